"""The one place that chooses a solver when the user has named none."""

from mmrjax.games.base import AbstractGame
from mmrjax.games.obstacles import Obstacle, obstacle
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.table_limits import Work, needs_no_table, require_table
from mmrjax.solvers.base import Aim
from mmrjax.solvers.boundary_search import BoundarySearch
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.solvers.normal_search import NormalSearch


def default_solver(
    game: AbstractGame, grid: int | None, work: Work
) -> ColumnGeneration | IndexSearch | NormalSearch | BoundarySearch:
    """The index search if a table is too large, or too slow for the `work`; or else a table.

    A game that needs a table and cannot have one is refused here.
    """
    if game.normal_model() is not None:
        return NormalSearch()
    if isinstance(game.stopping_model(), NormalLooks):
        return BoundarySearch()
    parts = game.trial_parts()
    if grid is None and needs_no_table(parts, work):
        return IndexSearch()
    # A game defined by code is played on a grid, which has limits and remedies of its own.
    if obstacle(parts) is not Obstacle.CODE:
        require_table(game)
    return ColumnGeneration()


def work_for(aim: Aim) -> Work:
    """How long `solve` will wait for a table.

    Only a tolerance below the default makes it wait longer. So a looser tolerance never chooses a
    heavier algorithm.
    """
    is_strict = max(aim.atol, aim.rtol) < Aim().rtol
    return Work.PATIENT if is_strict else Work.SOLVING
