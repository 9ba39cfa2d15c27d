"""From a game and a grid to the finite game that solvers play."""

from collections.abc import Callable

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Symmetry
from mmrjax.nature.finite import FiniteGame
from mmrjax.nature.grid.game import GridGame, require_grid
from mmrjax.nature.listed import ListedGame

# By the number of unknown means. Each has about a million points, or a few million.
_DEFAULT_GRIDS = {1: 1000, 2: 1000, 3: 100, 4: 30, 5: 16, 6: 10, 7: 6, 8: 4}


def default_grid(game: AbstractGame) -> int:
    return _DEFAULT_GRIDS[game._arms] if isinstance(game, AbstractBinomialGame) else 1000


def discretize(
    game: AbstractGame,
    grid: int | None,
    *,
    usable: Callable[[Symmetry], bool] = lambda symmetry: False,
    screened: bool = False,
    tables: int = 12,
    grids: int = 0,
) -> FiniteGame:
    """`game` on `grid`, with those of its symmetries that are `usable`.

    The solver will hold so many rule `tables` and arrays over the grid (`grids`).
    """
    grid = grid or default_grid(game)
    if not isinstance(game, AbstractBinomialGame):
        return ListedGame(game, grid)
    require_grid(game, grid, tables, grids)
    mask = game._allowed(grid)
    group = tuple(
        symmetry
        for symmetry in game._symmetries()
        if usable(symmetry) and (mask is None or np.array_equal(symmetry.of_lattice(mask), mask))
    )
    return GridGame(game, grid, mask, group, screened)
