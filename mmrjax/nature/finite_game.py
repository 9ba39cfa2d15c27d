"""`FiniteGame`, the public name for a problem whose states are numbered."""

from mmrjax.nature.problem import Problem


class _NumberedProblems(type):
    """Makes a class a view of `Problem`: it shows the same members, and has as its instances the
    problems whose states are numbered."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, Problem) and instance.space.numbering is not None

    def __getattr__(cls, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(Problem, name)

    def __dir__(cls) -> list[str]:
        members = [*dir(Problem), *Problem.__dataclass_fields__]
        return [name for name in members if not name.startswith("_")]


class FiniteGame(metaclass=_NumberedProblems):
    """A game whose states are numbered: its two linear maps, and each player's best reply.

    `discretize` makes one, and solvers take it. Choices come first here, so a rule has shape
    `(choices, *samples)`. docs/extending.md lists the members.

    Example:
        >>> import mmrjax as mj
        >>> finite = mj.discretize(mj.FixedAssignment((2, 3)), grid=10)
        >>> state, upper = finite.worst_state(finite.start)
        >>> reply, lower = finite.best_rule(finite.state_losses(state))
        >>> reply.shape, finite.state_count, bool(lower <= upper)
        ((2, 3, 4), 121, True)
        >>> isinstance(finite, mj.FiniteGame)
        True
    """
