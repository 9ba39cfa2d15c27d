"""Where nature may go: the arms' means, perhaps restricted by `where`, beside any status quo."""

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

Where = str | Region | Callable[[Array], Array | bool] | None


class States(Part):
    arms: int = eqx.field(static=True)
    status_quo: Float[Array, ""] | None
    where: Where = eqx.field(static=True)

    @property
    def count(self) -> int:
        """The number of means in a state."""
        return self.arms + (self.status_quo is not None)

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
            return region_of(self.where, self.arms, 0.0)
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
        return xp.concatenate([unknown, known[..., None]], -1)

    def with_known(self, unknown: Sequence[Array]) -> list[Array]:
        """`completed`, for means that come as an array for each arm."""
        return [*unknown] if self.status_quo is None else [*unknown, self.status_quo]

    def lattice(self, points: Sequence[Array]) -> list[Array]:
        """All the means, shaped to broadcast over every combination of each arm's `points`."""
        return self.with_known([along(axis, arm, self.arms) for arm, axis in enumerate(points)])

    def keeps(self, symmetry: Symmetry) -> bool:
        """Whether a symmetry maps the polytope onto itself."""
        if not self.region.inequalities:
            return True
        corners = np.array(list(self.region.vertices), object)
        return set(map(tuple, symmetry.of_means(corners))) == self.region.vertices

    def reordered_where(self, order: Sequence[int]) -> Where:
        """`where` for the arms in another order, in a form that ignores its spelling."""
        where, back = self.where, np.r_[np.argsort(order), self.arms : self.count]
        if callable(where):
            return lambda means: where(means[back])
        return None if not self.region.inequalities else self.region.reordered(order)

    def on_grid(self, grid: int) -> Bool[np.ndarray, "*points"] | None:
        """Which multiples of 1/grid nature may use; None if all."""
        if self.where is None:
            return None
        where = self.where
        allowed = self._satisfying(where, grid) if callable(where) else self.region.on_grid(grid)
        if not allowed.any():
            raise InputError(
                f"`where` leaves no grid point among the multiples of 1/{grid}. Choose a grid "
                "that meets the set, or solve a linear `where` over all means, without a grid."
            )
        return allowed

    def _satisfying(self, predicate: Callable, grid: int) -> np.ndarray:
        if is_traced(self.status_quo):
            raise InputError("With a predicate for `where`, the status quo cannot be traced.")
        shape = (grid + 1,) * self.arms
        means = np.asarray(self.completed(np.indices(shape).reshape(self.arms, -1).T / grid))
        try:
            with jax.ensure_compile_time_eval():
                answers = np.asarray(jax.vmap(predicate)(means))
        except (TypeError, jax.errors.JAXIndexError):  # Plain Python or NumPy, then.
            try:
                answers = np.array([predicate(state) for state in means])
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"`where` must take one array of {self.count} means, but failed: {error}"
                ) from error
        if answers.dtype != bool or answers.shape != (len(means),):
            raise InputError("`where` must return one True or False for a vector of means.")
        return answers.reshape(shape)

    def in_words(self) -> str:
        words = ""
        if self.status_quo is not None:
            words += f", against a status quo of {float(self.status_quo):.6g}"
        if self.where is not None:
            words += ", where " + ("a predicate holds" if callable(self.where) else str(self.where))
        return words
