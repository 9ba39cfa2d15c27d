"""Where nature may go: the arms' means, perhaps restricted by `where`, beside any status quo."""

import contextlib
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError
from mmrjax.games.polytope import Region, mentions_status_quo, region_of
from mmrjax.games.symmetry import Symmetry
from mmrjax.numerics.arrays import Array, along, is_traced, namespace
from mmrjax.numerics.modules import Part

Predicate = Callable[[Array], Array | bool]
Where = str | Region | Predicate | None


class States(Part):
    """A state lists the unknown means of the `arms`, and then the status quo if there is one."""

    arms: int = eqx.field(static=True)
    status_quo: Float[Array, ""] | None
    where: Where = eqx.field(static=True)

    @property
    def count(self) -> int:
        """The number of means in a state."""
        return self.arms if self.status_quo is None else self.arms + 1

    @property
    def is_polytope(self) -> bool:
        return not callable(self.where)

    @property
    def region(self) -> Region:
        """The allowed means, if they form a polytope."""
        assert not callable(self.where)
        if isinstance(self.where, Region):
            return self.where
        if self.where is None or self.status_quo is None:
            return region_of(self.where, self.arms)
        if not mentions_status_quo(self.where, self.arms):
            # Any value gives the same region, and the real one may be traced.
            return region_of(self.where, self.arms, status_quo=0.0)
        if is_traced(self.status_quo):
            raise InputError(
                f"`where` names the status quo, mu{self.count}, so the status quo cannot be "
                "traced or differentiated. Write its value in `where` instead."
            )
        return region_of(self.where, self.arms, float(self.status_quo))

    def completed(self, unknown: Float[Array, "*batch arms"]) -> Float[Array, "*batch count"]:
        """The arms' means with the status quo appended."""
        if self.status_quo is None:
            return unknown
        xp = namespace(unknown, self.status_quo)
        known = xp.broadcast_to(xp.asarray(self.status_quo, unknown.dtype), unknown.shape[:-1])
        return xp.concatenate([unknown, known[..., None]], axis=-1)

    def with_known(self, unknown: Sequence[Array]) -> list[Array]:
        """`completed`, for means that come as an array for each arm."""
        if self.status_quo is None:
            return [*unknown]
        return [*unknown, self.status_quo]

    def lattice(self, points: Sequence[Array]) -> list[Array]:
        """All the means, shaped to broadcast over every combination of each arm's `points`."""
        return self.with_known([along(axis, arm, self.arms) for arm, axis in enumerate(points)])

    def keeps(self, symmetry: Symmetry) -> bool:
        """Whether a symmetry maps the polytope's closure onto itself: it permutes the corners."""
        region = self.region
        if not region.inequalities:
            return True
        images = symmetry.of_means(np.array(list(region.vertices), object))
        return {tuple(image) for image in images} == region.vertices

    def reordered_where(self, order: Sequence[int]) -> Where:
        """`where` for the arms in another order, in a form that ignores its spelling."""
        where = self.where
        if callable(where):
            original_order = np.concatenate([np.argsort(order), np.arange(self.arms, self.count)])
            return lambda means: where(means[original_order])
        if not self.region.inequalities:
            return None
        return self.region.reordered(order)

    def on_grid(self, grid: int) -> Bool[np.ndarray, "*points"] | None:
        """Which multiples of 1/grid nature may use; None if all."""
        if self.where is None:
            return None
        if callable(self.where):
            allowed = self._satisfying(self.where, grid)
        else:
            allowed = self.region.on_grid(grid)
        if not allowed.any():
            raise InputError(
                f"`where` leaves no grid point among the multiples of 1/{grid}. Choose a grid "
                "that meets the set, or solve a linear `where` over all means, without a grid."
            )
        return allowed

    def _satisfying(self, predicate: Predicate, grid: int) -> Bool[np.ndarray, "*points"]:
        """Which multiples of 1/grid satisfy `predicate`."""
        if is_traced(self.status_quo):
            raise InputError("With a predicate for `where`, the status quo cannot be traced.")
        shape = (grid + 1,) * self.arms
        steps = np.indices(shape).reshape(self.arms, -1).T
        states = np.asarray(self.completed(steps / grid))
        answers = _answers(predicate, states)
        if answers.dtype != bool or answers.shape != (len(states),):
            raise InputError("`where` must return one True or False for a vector of means.")
        return answers.reshape(shape)

    def in_words(self) -> str:
        """The clauses that follow a design's own words."""
        words = ""
        if self.status_quo is not None:
            words += f", against a status quo of {float(self.status_quo):.6g}"
        if callable(self.where):
            words += ", where a predicate holds"
        elif self.where is not None:
            words += f", where {self.where}"
        return words


def _answers(predicate: Predicate, states: Float[np.ndarray, "states count"]) -> np.ndarray:
    """What `predicate` returns in each state: in all at once, if JAX can trace it."""
    with (
        contextlib.suppress(TypeError, jax.errors.JAXIndexError),
        jax.ensure_compile_time_eval(),
    ):
        return np.asarray(jax.vmap(predicate)(states))
    # It is written in plain Python or NumPy, then.
    try:
        return np.array([predicate(state) for state in states])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"`where` must take one array of {states.shape[1]} means, but failed: {error}"
        ) from error
