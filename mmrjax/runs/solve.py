"""Solving a game: limits on time, the progress bar and Ctrl-C."""

import contextlib
import math
from collections.abc import Callable, Iterator

import equinox as eqx
from numpy.typing import DTypeLike

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, concrete
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.games.large_trials import large_trial, needs_no_table, obstacle
from mmrjax.games.parts import Parts
from mmrjax.games.table_limits import fits_table
from mmrjax.numerics.memory import GIB, memory_limit
from mmrjax.runs.arm_order import in_canonical_order
from mmrjax.runs.faults import naming_faults
from mmrjax.runs.loop import Solver
from mmrjax.runs.runners import CHUNK, AbstractRunner, runner_for
from mmrjax.runs.settings import Settings, prepare, solver_name
from mmrjax.runs.solution import Solution
from mmrjax.solvers.column_generation import ColumnGeneration

# The host looks in about this often.
_CHUNK_SECONDS = 0.25
# Column generation takes about a minute for this many samples, by the number of arms (0: more).
_MOST_SAMPLES = {1: 5e4, 2: 1e7, 3: 1.5e5, 4: 2e4, 0: 4e3}
_REMEDIES = {
    "random assignment": "Leave out the probabilities, as a guarantee for the sizes seen holds too",
    "outcomes that are not all observed": "Leave out `observed`, or use --drop-missing",
    "`values`": "Leave them out, as costs alone need no table",
    "caution among three or more choices": "Leave out the caution, or compare two choices",
    "a policy": "Leave out the policy or the share bounds",
    "a `where` that compares means": "Leave it out, or bound single means, as in 'mu1 <= 0.05'",
}


def solve(
    game: AbstractGame,
    solver: Solver | None = None,
    *,
    grid: int | None = None,
    max_steps: int | None = None,
    max_seconds: float | None = None,
    atol: float = 0.0,
    rtol: float = 1e-6,
    dtype: DTypeLike = "float64",
    progress: bool | None = None,
) -> Solution:
    """Find a minimax-regret rule, with bounds that are true whenever it stops.

    Args:
        game: Any game.
        solver: The default is `ColumnGeneration()`, or an index rule if a table would be too large.
        grid: Confines nature to multiples of 1/grid. Without it, column generation works over all
            allowed means where it can, and other solvers take the default of `discretize`.
        max_steps: The default is 2,000, or 200 for column generation.
        max_seconds: A limit on time, not counting compiling. Ctrl-C also stops a run cleanly.
        atol, rtol: The run stops once `gap <= atol + rtol * lower`; never, if both are 0.
        dtype: `"float64"` or `"float32"`, for compiled solvers.
        progress: Whether to show a bar. By default there is one on a terminal.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((10, 20)))
        >>> round(solution.lower, 6), round(solution.upper, 6), solution.status
        (0.032728, 0.032728, 'converged')
    """
    settings = Settings(grid, max_steps, max_seconds, atol, rtol, dtype, progress)

    def solved(game: AbstractGame) -> Solution:
        parts = game.trial_parts()
        if solver is None and grid is None and parts and is_large(parts, settings):
            from mmrjax.runs.large_trials import solve_large

            return solve_large(game, large_trial(parts), settings)
        with naming_faults():
            runner = runner_for(prepare(game, solver, settings), settings)
            return runner.solution(drive(runner))

    game = concrete(game, "solve")
    if obstacle(game.trial_parts()) in _REMEDIES:
        require_table(game)
    if solver is not None and not eqx.tree_equal(solver, ColumnGeneration()):
        return solved(game)
    return in_canonical_order(game, solved)


def is_large(parts: Parts | None, settings: Settings) -> bool:
    """Whether a table would not fit, or would take minutes when no tolerance was asked for."""
    return needs_no_table(parts, {0: math.inf} if settings.has_tolerance else _MOST_SAMPLES)


def require_table(game: AbstractGame) -> None:
    """Refuse a game that needs a table too large, with what would let it do without."""
    parts = game.trial_parts()
    if parts and not fits_table(parts):
        why = obstacle(parts) or "a grid, or a solver other than the default"
        remedy = _REMEDIES.get(why, "Leave that out")
        raise InputError(
            f"With {why}, the rule must be a table, and one for {game.in_words()} would need over "
            f"{memory_limit() / GIB:.3g} GiB of memory or over {MAX_TABLE_ARMS} arms. {remedy}, or "
            "use fewer units."
        )


def drive(
    runner: AbstractRunner,
    between: Callable[[], None] = lambda: None,
    agree: Callable[[float], float] = lambda seconds: seconds,
) -> str:
    """Advance `runner` until it ends, and name the limit that applies to its unfinished problems.

    `between` is called after each chunk. Hosts that step together must `agree` on each time.
    """
    limit = math.inf if runner.settings.max_seconds is None else runner.settings.max_seconds
    steps, spent = 1, agree(runner.seconds)
    try:
        with _bar(runner) as show:
            while not runner.finished:
                if spent >= limit and spent > 0:
                    return "max_seconds"
                earlier_steps, earlier = runner.progress.steps, spent
                runner.advance(steps, limit - spent)
                spent = agree(runner.seconds)
                pace = (runner.progress.steps - earlier_steps) / max(spent - earlier, 1e-9)
                steps = int(
                    max(1, min(CHUNK, 4 * steps, pace * min(_CHUNK_SECONDS, limit - spent)))
                )
                show()
                between()
    except KeyboardInterrupt:
        if not runner.progress.steps:
            raise
        return "interrupted"
    return "max_steps"


@contextlib.contextmanager
def _bar(runner: AbstractRunner) -> Iterator[Callable[[], None]]:
    if not runner.settings.progress:
        yield lambda: None
        return
    from tqdm import tqdm

    name = solver_name(runner.tasks[0].solver)
    with tqdm(desc=name, total=runner.max_steps, unit="step", leave=False, delay=0.5) as bar:

        def show() -> None:
            bar.set_postfix_str(f"gap {runner.progress.gap:.1e}", refresh=False)
            bar.update(runner.progress.steps - bar.n)

        yield show
