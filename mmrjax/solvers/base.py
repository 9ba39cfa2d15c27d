"""The solver contract."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Float, Int

from mmrjax.games.base import AbstractGame
from mmrjax.nature.discretize import discretize
from mmrjax.nature.finite import FiniteGame
from mmrjax.numerics.arrays import Array


class Visit(NamedTuple):
    """A prior, given as the last step's with the share `weight` moved to one `state`."""

    state: Int[Array, ""]
    weight: Float[Array, ""]


class Step(NamedTuple):
    """What a step found: `lower`, the Bayes risk of `prior`, and `upper`, the worst for `rule`.

    `prior` is a weight for every state or, at no cost per state, a `Visit`.
    """

    lower: Float[Array, ""]
    upper: Float[Array, ""]
    rule: Float[Array, "choices *samples"]
    prior: Float[Array, " states"] | Visit


class AbstractSolver(eqx.Module):
    """An algorithm, as two pure functions that are compiled into a `lax.scan` loop.

    The loop owns the limits, the history and the best rule and prior. Fields that hold floats or
    arrays are traced, so a sweep over them compiles once.
    """

    @abc.abstractmethod
    def init(self, game: FiniteGame) -> Any:
        """The state before the first step: any pytree of arrays."""

    @abc.abstractmethod
    def step(self, game: FiniteGame, state: Any, n: Int[Array, ""]) -> tuple[Any, Step]:
        """Take step `n`, counted from 1, and return the next state and what the step found."""

    def _prepare(self, game: AbstractGame, grid: int | None) -> tuple["AbstractSolver", Any]:
        """This solver with its choices made for `game`, and the game as `step` will see it."""
        return self, discretize(game, grid, grids=8)

    def _floats(self, game: FiniteGame) -> int:
        """About how many numbers a run holds at its peak."""
        return 16 * game.start.size + 10 * game._count

    def _steps(self, game: FiniteGame, asked: int | None) -> int:
        """The most steps to take. Refuses settings that would fail within them."""
        return asked or 2000


class Aim(NamedTuple):
    """The gap that a run wants, and the `time.monotonic` at which it must give up."""

    atol: float
    rtol: float
    deadline: float


class AbstractHostSolver(eqx.Module):
    """A solver whose arrays change shape from step to step, so that it runs in NumPy.

    Its steps report bounds that already allow for rounding, and a prior as (means, weights).
    """

    @abc.abstractmethod
    def _prepare(
        self, game: AbstractGame, grid: int | None
    ) -> tuple["AbstractHostSolver", Any]: ...

    @abc.abstractmethod
    def _steps(self, game: Any, asked: int | None) -> int: ...

    @abc.abstractmethod
    def init(self, game: Any) -> Any: ...

    @abc.abstractmethod
    def step(self, game: Any, state: Any, n: int, aim: Aim) -> tuple[Any, Step]: ...

    @abc.abstractmethod
    def _stalled(self, state: Any) -> bool:
        """Whether more steps are of no use."""
