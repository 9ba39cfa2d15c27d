"""Points that a worker process can solve: those with one of the package's own host solvers."""

from typing import Any

from mmrjax.batch.points import Point
from mmrjax.batch.results import Outcome, outcome_of, outcomes_from_bytes, outcomes_to_bytes
from mmrjax.games.base import AbstractGame
from mmrjax.games.table_limits import table_floats
from mmrjax.runs.cores.workers import Errand
from mmrjax.runs.settings import Settings, solver_name
from mmrjax.runs.solve import run
from mmrjax.solvers.boundary_search import BoundarySearch
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.solvers.normal_search import NormalSearch

# These have no settings, so a name says all.
_SOLVERS = {
    solver_name(solver): solver
    for solver in (ColumnGeneration(), IndexSearch(), NormalSearch(), BoundarySearch())
}


def errands_for(points: dict[int, Point]) -> dict[int, Errand]:
    errands = {}
    for number, (game, solver, settings) in points.items():
        name = solver_name(solver)
        if type(solver) is not type(_SOLVERS.get(name)):
            continue
        floats = table_floats(game) if isinstance(solver, ColumnGeneration) else 0
        options = {"solver": name, **settings.record()}
        errands[number] = Errand(solved_point, game, options, floats)
    return errands


def solved_point(game: AbstractGame, solver: str, **limits: Any) -> bytes:
    solution = run(game, _SOLVERS[solver], Settings(**limits))
    return outcomes_to_bytes({0: outcome_of(solution)})


def outcome_in(answer: bytes) -> Outcome:
    return outcomes_from_bytes(answer, "a worker's result")[0]
