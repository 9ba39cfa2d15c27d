"""From a game to the problem that a solver plays."""

import dataclasses
import warnings

import jax
import numpy as np

from mmrjax.errors import InputError, one_of, whole_number
from mmrjax.games.base import AbstractGame, concrete, require_game, require_untraced
from mmrjax.games.parts import Parts
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.continuum.game import continuum_game
from mmrjax.nature.grid.build import grid_game, require_grid
from mmrjax.nature.grid.finite import DenseSearch, FiniteGame
from mmrjax.nature.grid.game import GridGame
from mmrjax.nature.grid.listed import ListedGame
from mmrjax.nature.grid.screen import Screen, can_screen
from mmrjax.nature.problem import Problem, Table, choices_first
from mmrjax.nature.scenarios import GridScenarios, Scenarios
from mmrjax.numerics.arrays import is_traced, on_device, on_host
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.rule import RuleLike

# By the number of unknown means. Each has about a million points, or a few million.
_DEFAULT_GRIDS = {1: 1000, 2: 1000, 3: 100, 4: 30, 5: 16, 6: 10, 7: 6, 8: 4}
# Rule tables that the least demanding solver holds. A game is refused before the first is made.
_TABLES = 12


def discretize(
    game: AbstractGame,
    grid: int | None = None,
    *,
    symmetric: bool = False,
    search: str | AbstractNature = "auto",
    start: RuleLike | None = None,
) -> FiniteGame:
    """The `FiniteGame` that a solver's `init` and `step` take.

    Args:
        game: Any game.
        grid: Means are confined to multiples of 1/grid. The default is 1000 for up to two unknown
            means, and less for more.
        symmetric: Whether to use the symmetries that the game and `start` share. Each state then
            stands for a mixture of its images, and every rule must be symmetric, as best replies
            and their mixtures are.
        search: The game's `nature`. `"dense"` looks at every state. `"screened"` finds the same
            maximum from a few tiles of the grid, where the payoff allows. `"auto"` screens on a
            CPU. An `AbstractNature` is used as it is.
        start: The game's `start`: a `Rule`, a table or a function of the sample. By default it
            makes the best allowed choice for the sample means.

    Example:
        >>> import mmrjax as mj
        >>> finite, solver = mj.discretize(mj.FixedAssignment((5, 5)), 100), mj.FictitiousPlay()
        >>> state, step = solver.step(finite, solver.init(finite), 1)
        >>> round(float(step.upper), 4)
        0.0703
    """
    return on_device(finite_game(require_game(game), grid, _TABLES, symmetric, search, start))


def finite_game(
    game: AbstractGame,
    grid: int | None,
    tables: int,
    symmetric: bool = False,
    search: str | AbstractNature = "dense",
    start: RuleLike | None = None,
) -> FiniteGame:
    """`discretize`, in NumPy unless traced, for work that will hold this many rule `tables`."""
    nature = require_search(search)
    grid, parts = None if grid is None else whole_number(grid, "grid", 1), game.trial_parts()
    if own := game.own_problem():
        return dataclasses.replace(
            own, nature=nature, start=own.start if start is None else _start(game, start)
        )
    if parts is None:
        return ListedGame(game, grid or _DEFAULT_GRIDS[1], nature, _start(game, start))
    parts.require_tables(tables)
    rule = _start(game, start)
    if rule is not None and parts.restricted:
        _require_allowed(parts, rule)
    grid, scenarios = grid or _DEFAULT_GRIDS[parts.states.arms], len(parts.payoff.scenarios)
    require_grid(parts, grid, max(scenarios, 1))
    screened = search == "screened" or search == "auto" and jax.default_backend() == "cpu"

    def on_grid(parts: Parts, screened: bool) -> GridGame:
        finite = grid_game(game, parts, grid, nature, rule, symmetric and not scenarios)
        return (
            dataclasses.replace(finite, nature=Screen(finite))
            if screened and can_screen(finite)
            else finite
        )

    if not scenarios:
        return on_grid(parts, screened)
    games = [on_grid(each, screened) for each in parts.scenarios()]
    return GridScenarios.of(
        on_grid(parts, False), games, None if isinstance(search, str) else search
    )


def require_search(search: str | AbstractNature) -> AbstractNature:
    """The search to use where there is no screen."""
    if isinstance(search, AbstractNature):
        return search
    one_of(search, "search", ("auto", "dense", "screened"))
    return DenseSearch()


def _start(game: AbstractGame, start: RuleLike | None) -> Table | None:
    if start is None:
        return None
    return choices_first(start, game.sample_space(), game.rule_shape[-1], "The start")


def _require_allowed(parts: Parts, start: Table) -> None:
    if is_traced(start, parts.rules):
        raise InputError("Under a policy the start must be checked, so it cannot be traced.")
    if not on_host(parts.rules).allows(np.asarray(start, float)):
        raise InputError("The start is not among the rules that the game's policy allows.")


def pose(game: AbstractGame, grid: int | None = None) -> Problem:
    """The problem that column generation plays, for a solver that runs on the host.

    It is in NumPy and float64, and has the game's symmetries.

    Args:
        game: Any game.
        grid: Confines the means to multiples of 1/grid. Without it nature may use all allowed
            means, if a bound between grid points can be proven.

    Example:
        >>> import mmrjax as mj
        >>> problem = mj.pose(mj.FixedAssignment((5, 5)))
        >>> states, upper, _ = problem.nature.worst(problem, problem.start, None)
        >>> round(upper, 7), problem.grid
        (0.0543089, None)
    """
    return host_problem(game, grid, "Column generation", _TABLES + 4, symmetric=True)


def host_problem(
    game: AbstractGame, grid: int | None, what: str, tables: int, symmetric: bool
) -> Problem:
    game = concrete(game, what)
    with enable_x64():
        parts = game.trial_parts()
        require_untraced(parts, what)
        if parts is not None and grid is None and parts.is_provable:
            parts.require_tables(tables)
            whole = continuum_game(game, parts, symmetric)
            each = [continuum_game(game, parts.given(u), False) for u in parts.payoff.scenarios]
            return Scenarios.of(whole, each) if each else whole
        finite = finite_game(game, grid, tables, symmetric)
    require_untraced(finite, what)
    if parts is not None and grid is None and not parts.states.is_polytope:
        warnings.warn(
            "`where` is a Python predicate, so nothing can be proven between grid points: the "
            f"bound holds on grid {finite.grid} only. Write `where` as text to cover all means.",
            stacklevel=3,
        )
    return on_host(finite)
