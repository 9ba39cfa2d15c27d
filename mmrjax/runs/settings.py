"""What a run is asked for, and a game and solver made ready for it."""

import dataclasses
import re
import sys
from typing import Any, NamedTuple

import jax
import numpy as np

from mmrjax.errors import InputError, non_negative, whole_number
from mmrjax.games.base import AbstractGame
from mmrjax.nature.finite import FiniteGame
from mmrjax.nature.max_regret import concrete
from mmrjax.numerics.arrays import on_host
from mmrjax.runs.compilation import floats_as_arrays
from mmrjax.solvers.base import AbstractHostSolver, AbstractSolver
from mmrjax.solvers.column_generation import ColumnGeneration

Solver = AbstractSolver | AbstractHostSolver
_MOST_STEPS = 2 * 10**9


@dataclasses.dataclass
class Settings:
    """The keyword arguments of `solve`, checked."""

    grid: int | None = None
    max_steps: int | None = None
    max_seconds: float | None = None
    atol: float = 0.0
    rtol: float = 1e-6
    dtype: Any = "float64"
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.grid is not None:
            self.grid = whole_number(self.grid, "grid", 1)
        if self.max_steps is not None:
            self.max_steps = min(whole_number(self.max_steps, "max_steps", 1), _MOST_STEPS)
        if self.max_seconds is not None:
            self.max_seconds = non_negative(self.max_seconds, "max_seconds")
        self.atol, self.rtol = non_negative(self.atol, "atol"), non_negative(self.rtol, "rtol")
        try:
            self.dtype = {"float32": np.float32, "float64": np.float64}[np.dtype(self.dtype).name]
        except (TypeError, KeyError):
            raise InputError(f"dtype must be float32 or float64; got {self.dtype!r}.") from None
        if self.progress is None:
            self.progress = sys.stderr is not None and sys.stderr.isatty()

    def precision(self) -> Any:
        """A context in which JAX has this precision. It changes nothing outside itself."""
        return jax.enable_x64(self.dtype is np.float64)


class Problem(NamedTuple):
    """A game and a solver, with `view` the game as the solver's steps see it. All on the host."""

    game: AbstractGame
    solver: Solver
    view: Any
    max_steps: int


def require_solver(solver: Any) -> Solver:
    if not isinstance(solver, Solver):
        raise InputError(f"Expected a solver such as FictitiousPlay(); got {solver!r:.80}.")
    return solver


def prepare(game: Any, solver: Any, settings: Settings) -> Problem:
    """Check everything, and refuse what is too large, before any work is done."""
    game = concrete(game, "solve")
    solver = ColumnGeneration() if solver is None else require_solver(solver)
    with jax.enable_x64():
        solver, view = on_host(solver._prepare(game, settings.grid))
        steps = solver._steps(view, settings.max_steps)
    spread = float(view._loss_range) if isinstance(view, FiniteGame) else 1
    if settings.dtype is np.float32 and not 1e-20 < spread < 1e20:
        raise InputError(
            f"Regrets {spread:.1e} apart do not suit float32. Rescale, or use float64."
        )
    return Problem(game, floats_as_arrays(solver), view, steps)


def solver_name(solver: Solver) -> str:
    """The class's name as the command line spells it."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", type(solver).__name__).lower()
