"""Several solvers on one game, by step and by second."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mmrjax.batch.results import outcome_of, padded, to_dataset, without_bounds
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.runs.faults import naming_faults
from mmrjax.runs.loop import Solver
from mmrjax.runs.runners import runner_for
from mmrjax.runs.settings import Settings, prepare, solver_for
from mmrjax.runs.solve import drive

if TYPE_CHECKING:
    import xarray as xr


@naming_faults()
def compare(
    game: AbstractGame, solvers: Mapping[str, Solver | None], **limits: Any
) -> "xr.Dataset":
    """Run several solvers on one game, each in turn.

    Args:
        game: Any game.
        solvers: The solvers, by name. None stands for the default.
        limits: The keyword arguments of `solve`. Give a `grid` for all solvers to face the same
            problem: without one, column generation solves over all means.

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
    tasks = [
        prepare(game, solver_for(game, solver, settings), settings) for solver in solvers.values()
    ]
    outcomes = [without_bounds("interrupted")] * len(tasks)
    times, compiling = [np.zeros(0)] * len(tasks), np.zeros(len(tasks))
    for i, task in enumerate(tasks):
        runner = runner_for(task, settings)
        try:
            reason = drive(runner)
        except KeyboardInterrupt:
            if i == 0:
                raise
            break
        solution = runner.solution(reason)
        outcomes[i], compiling[i] = outcome_of(solution), runner.compiler.seconds
        times[i] = runner.history()[1][: solution.steps]
        if reason == "interrupted":
            break
    dataset = to_dataset(outcomes, {"solver": list(solvers)}, settings.max_steps)
    seconds = [padded(t, dataset.sizes["step"], t[-1] if len(t) else np.nan) for t in times]
    return dataset.assign(
        seconds=(("solver", "step"), np.array(seconds)), compile_seconds=("solver", compiling)
    )
