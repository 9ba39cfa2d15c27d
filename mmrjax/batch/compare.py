"""Several solvers on one game, by step and by second."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
from jaxtyping import Float

from mmrjax.batch.results import Outcome, outcome_of, padded, to_dataset, without_bounds
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.runs.faults import naming_faults
from mmrjax.runs.loop import Solver
from mmrjax.runs.runners import runner_for
from mmrjax.runs.settings import Settings, SolveOptions, Task, prepare, solver_for
from mmrjax.runs.solve import drive

if TYPE_CHECKING:
    import xarray as xr


class _TimedRun(NamedTuple):
    """One solver's outcome. `seconds` says when each step ended, compiling aside."""

    outcome: Outcome
    seconds: Float[np.ndarray, " steps"]
    compile_seconds: float

    def padded_seconds(self, length: int) -> Float[np.ndarray, " length"]:
        """After its last step, a run's clock stands still."""
        last = self.seconds[-1] if len(self.seconds) else math.nan
        return padded(self.seconds, length, last)


@naming_faults()
def compare(
    game: AbstractGame, solvers: Mapping[str, Solver | None], **limits: Unpack[SolveOptions]
) -> "xr.Dataset":
    """Run several solvers on one game, each in turn.

    Args:
        game: Any game.
        solvers: The solvers, by name. None stands for the one that `solve` would choose.
        limits: The keyword arguments of `solve`. Give a `grid` for all solvers to face the same
            problem: without one, column generation solves over all means. `IndexSearch` always
            does.

    Returns:
        The dataset of `sweep`, with the axis `solver`. It adds `seconds`, the time at the end of
        each step, and `compile_seconds`, which `seconds` leaves out.

    Example:
        >>> import mmrjax as mj
        >>> solvers = {"play": mj.FictitiousPlay(), "exact": mj.ColumnGeneration()}
        >>> runs = mj.compare(mj.FixedAssignment((5, 5)), solvers, grid=100)
        >>> runs.best_upper.values.round(4)
        array([0.0543, 0.0543])
    """
    settings = Settings(**limits)
    if not isinstance(solvers, Mapping) or not solvers:
        raise InputError("compare needs named solvers, such as {'fp': FictitiousPlay()}.")
    # All are prepared first, so that one that is refused costs the others no work.
    tasks = [
        prepare(game, solver_for(game, solver, settings), settings) for solver in solvers.values()
    ]
    runs = _each_in_turn(tasks, settings)
    outcomes = [run.outcome for run in runs]
    dataset = to_dataset(outcomes, {"solver": list(solvers)}, settings.max_steps)
    seconds = np.array([run.padded_seconds(dataset.sizes["step"]) for run in runs])
    compile_seconds = np.array([run.compile_seconds for run in runs])
    return dataset.assign(
        seconds=(("solver", "step"), seconds), compile_seconds=("solver", compile_seconds)
    )


def _each_in_turn(tasks: Sequence[Task], settings: Settings) -> list[_TimedRun]:
    """A run for each task. After Ctrl-C the rest are not begun, and have no bounds."""
    not_begun = _TimedRun(without_bounds("interrupted"), np.zeros(0), 0.0)
    runs = [not_begun] * len(tasks)
    for number, task in enumerate(tasks):
        runner = runner_for(task, settings)
        try:
            reason = drive(runner)
        except KeyboardInterrupt:
            if number == 0:  # There is nothing to return.
                raise
            break
        outcome = outcome_of(runner.solution(reason))
        _, seconds = runner.history()
        runs[number] = _TimedRun(outcome, seconds[: outcome.steps], runner.compiler.seconds)
        if reason == "interrupted":
            break
    return runs
