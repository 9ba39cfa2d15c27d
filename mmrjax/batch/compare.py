"""Several solvers on one game, by step and by second."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mmrjax.batch.results import outcome_of, padded, to_dataset, without_bounds
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.runs.runners import runner_for
from mmrjax.runs.settings import Settings, Solver, prepare, require_solver
from mmrjax.runs.solve import drive

if TYPE_CHECKING:
    import xarray as xr


def compare(game: AbstractGame, solvers: Mapping[str, Solver], **limits: Any) -> "xr.Dataset":
    """Run each of `solvers` in turn. `limits` are the keyword arguments of `solve`.

    The dataset is that of `sweep`, with the axis `solver`. It adds `seconds`, the time at the end
    of each step, and `compile_seconds`, which `seconds` leaves out. Give a `grid` for all solvers
    to face the same problem: without one, column generation solves over all means.
    """
    settings = Settings(**limits)
    if not isinstance(solvers, Mapping) or not solvers:
        raise InputError("compare needs named solvers, such as {'fp': FictitiousPlay()}.")
    problems = [prepare(game, require_solver(solver), settings) for solver in solvers.values()]
    outcomes = [without_bounds("interrupted")] * len(problems)
    times, compiling = [np.zeros(0)] * len(problems), np.zeros(len(problems))
    for i, problem in enumerate(problems):
        runner = runner_for(problem, settings)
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
