"""From a game to the problem that a solver plays, with its rules as tables."""

import dataclasses
import warnings

import equinox as eqx
import jax
import numpy as np

from mmrjax.errors import InputError, one_of, whole_number
from mmrjax.games.base import AbstractGame, concrete, require_game, require_untraced, state_parts
from mmrjax.games.parts import Parts
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.table_limits import COLUMN_GENERATION_TABLES, PLAY_TABLES
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.continuum.space import continuum_problem
from mmrjax.nature.forms import Tables
from mmrjax.nature.grid.build import grid_space, require_grid
from mmrjax.nature.grid.dense import DenseSearch
from mmrjax.nature.grid.screen import Screen, can_screen
from mmrjax.nature.grid.space import GridSpace
from mmrjax.nature.normal.cells import cell_problem
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.listed import listed_problem
from mmrjax.nature.spaces.scenarios import scenario_problem
from mmrjax.nature.spaces.trial import TrialProblem, trial_problem
from mmrjax.nature.stopping.continuum import continuum_looks
from mmrjax.nature.stopping.grid import grid_looks
from mmrjax.nature.stopping.space import SequenceForms
from mmrjax.numerics.arrays import is_traced, on_device, on_host
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.policies.base import Table
from mmrjax.rules.rule import RuleLike

# By the number of unknown means, up to the most arms that a table may have. With two or more, each
# grid has between 0.4 and 1.8 million points.
_DEFAULT_GRIDS = {1: 1000, 2: 1000, 3: 100, 4: 30, 5: 16, 6: 10, 7: 6, 8: 4}


def discretize(
    game: AbstractGame,
    grid: int | None = None,
    *,
    symmetric: bool = False,
    search: str | AbstractNature = "auto",
    start: RuleLike | None = None,
) -> Problem:
    """The `FiniteGame` that a solver's `init` and `step` take.

    Args:
        game: Any game.
        grid: Means are confined to multiples of 1/grid. The default is 1000 for up to two unknown
            means, and less for more. In the normal model it is the number of cells into which the
            lead is cut, and the bounds hold for all means.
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
    return on_device(finite_game(require_game(game), grid, PLAY_TABLES, symmetric, search, start))


def finite_game(
    game: AbstractGame,
    grid: int | None,
    tables: int,
    symmetric: bool = False,
    search: str | AbstractNature = "dense",
    start: RuleLike | None = None,
) -> Problem:
    """`discretize`, in NumPy unless traced, for work that will hold this many rule `tables`."""
    nature = require_search(search)
    if grid is not None:
        grid = whole_number(grid, "grid", 1)
    looks = _count_looks(game)
    if looks is not None:
        return _looks_on_a_grid(game, looks, grid, tables, symmetric, nature, start)
    model = game.normal_model()
    own = game.own_problem() if model is None else cell_problem(game, model, grid, nature)
    if own is not None:
        return _with_options(own, nature, start)
    parts = game.trial_parts()
    if parts is None:
        return listed_problem(game, grid or _DEFAULT_GRIDS[1], nature, _start_table(game, start))

    parts.require_tables(tables)
    table = _start_table(game, start)
    if table is not None and parts.restricted:
        _require_allowed(parts, table)
    if grid is None:
        grid = _DEFAULT_GRIDS[parts.states.arms]
    return _on_a_grid(game, parts, grid, symmetric, search, table)


def grid_shape(game: AbstractGame, grid: int | None) -> tuple[int, ...] | None:
    """The points on each axis of the grid that `discretize` would make; None if it makes a list."""
    parts = state_parts(require_game(game))
    if parts is None or parts.payoff.scenarios:
        return None
    (_count_looks(game) or parts).require_tables(PLAY_TABLES)
    arms = parts.states.arms
    steps = _DEFAULT_GRIDS[arms] if grid is None else whole_number(grid, "grid", 1)
    return (steps + 1,) * arms


def _on_a_grid(
    game: AbstractGame,
    parts: Parts,
    grid: int,
    symmetric: bool,
    search: str | AbstractNature,
    start: Table | None,
) -> TrialProblem:
    """A trial's problem on a grid: one space, or one for each scenario if it has any."""
    require_grid(parts, grid, max(len(parts.payoff.scenarios), 1))

    def problem_of(
        parts: Parts, symmetric: bool, search: str | AbstractNature
    ) -> Problem[GridSpace]:
        space = grid_space(parts, grid, start, symmetric)
        return trial_problem(game, space, _nature_for(space, search), grid)

    if not parts.payoff.scenarios:
        return problem_of(parts, symmetric, search)
    centre = problem_of(parts, False, "dense")
    scenarios = [problem_of(each, False, search) for each in parts.scenarios()]
    own_search = None if isinstance(search, str) else search
    return scenario_problem(centre, scenarios, own_search)


def _count_looks(game: AbstractGame) -> CountLooks | None:
    """The game's looks, if it has any. Those at normal outcomes have no tables, and are refused."""
    looks = game.stopping_model()
    if isinstance(looks, NormalLooks):
        raise InputError(
            "With `sd`, a trial that may stop early has no tables, and this solver needs them. "
            "Leave the solver out: the default one finds boundaries, for all means."
        )
    return looks


def _looks_on_a_grid(
    game: AbstractGame,
    looks: CountLooks,
    grid: int | None,
    tables: int,
    symmetric: bool,
    nature: AbstractNature,
    start: RuleLike | None,
) -> Problem:
    """A start of the user's own may lack the game's symmetries, so none is used with one."""
    looks.require_tables(tables)
    table = None
    if start is not None:
        table = SequenceForms(looks.samples, looks.choices + 1).held(start, "The start")
    if grid is None:
        grid = _DEFAULT_GRIDS[looks.samples.arms]
    trial = _on_a_grid(game, looks.parts, grid, symmetric and start is None, "dense", None)
    return grid_looks(game, trial, looks, nature, table)


def _nature_for(space: GridSpace, search: str | AbstractNature) -> AbstractNature:
    wants_screen = search == "screened" or (search == "auto" and jax.default_backend() == "cpu")
    if wants_screen and can_screen(space):
        return Screen(space)
    return require_search(search)


def require_search(search: str | AbstractNature) -> AbstractNature:
    """The search to use where there is no screen."""
    if isinstance(search, AbstractNature):
        return search
    one_of(search, "search", ("auto", "dense", "screened"))
    return DenseSearch()


def _with_options(problem: Problem, nature: AbstractNature, start: RuleLike | None) -> Problem:
    problem = dataclasses.replace(problem, nature=nature)
    if start is None:
        return problem
    table = problem.form.held(problem.space.tabulated(start), "The start")
    return eqx.tree_at(lambda problem: problem.space.start, problem, table)


def _start_table(game: AbstractGame, start: RuleLike | None) -> Table | None:
    if start is None:
        return None
    return Tables(game.sample_space(), game.rule_shape[-1]).held(start, "The start")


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
    return host_problem(game, grid, "Column generation", COLUMN_GENERATION_TABLES, symmetric=True)


def host_problem(
    game: AbstractGame, grid: int | None, what: str, tables: int, symmetric: bool
) -> Problem:
    """`pose`, for work that is called `what` in errors and will hold this many rule `tables`."""
    game = concrete(game, what)
    with enable_x64():
        parts = state_parts(game)
        require_untraced(parts, what)
        if parts is not None and grid is None and parts.is_provable:
            return _over_all_means(game, parts, tables, symmetric)
        problem = finite_game(game, grid, tables, symmetric)
    require_untraced(problem, what)
    if parts is not None and grid is None and not parts.states.is_polytope:
        warnings.warn(
            "`where` is a Python predicate, so nothing can be proven between grid points: the "
            f"bound holds on grid {problem.grid} only. Write `where` as text to cover all means.",
            stacklevel=3,
        )
    return on_host(problem)


def _over_all_means(game: AbstractGame, parts: Parts, tables: int, symmetric: bool) -> Problem:
    looks = _count_looks(game)
    if looks is None:
        parts.require_tables(tables)
        return _fixed_over_all_means(game, parts, symmetric)
    looks.require_tables(tables)
    return continuum_looks(game, _fixed_over_all_means(game, parts, symmetric), looks)


def _fixed_over_all_means(game: AbstractGame, parts: Parts, symmetric: bool) -> TrialProblem:
    if not parts.payoff.scenarios:
        return continuum_problem(game, parts, symmetric)
    centre = continuum_problem(game, parts, symmetric=False)
    scenarios = [continuum_problem(game, each, symmetric=False) for each in parts.scenarios()]
    return scenario_problem(centre, scenarios)
