"""Solving a game: limits on time, the progress bar and Ctrl-C."""

import contextlib
import math
from collections.abc import Callable, Iterator

import equinox as eqx
from numpy.typing import DTypeLike

from mmrjax.games.base import AbstractGame, concrete
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.runs.arm_order import in_canonical_order
from mmrjax.runs.faults import naming_faults
from mmrjax.runs.loop import Solver
from mmrjax.runs.plain_stopping import with_plain_stopping
from mmrjax.runs.runners import CHUNK, AbstractRunner, runner_for
from mmrjax.runs.settings import Settings, prepare, solver_for, solver_name
from mmrjax.runs.solution import Solution
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.index_search import IndexSearch

# The host looks in about this often. Each chunk gets its memory afresh, which for large tables
# takes a tenth of a second.
_CHUNK_SECONDS = 1.5
# A chunk has at most this many times the steps of the last, since early steps may be quick.
_CHUNK_GROWTH = 4
# A chunk is taken to last at least this many seconds, so that its pace is finite.
_INSTANT = 1e-9
# A run that ends within this many seconds shows no bar.
BAR_DELAY = 0.5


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
        solver: The default is `ColumnGeneration()`, or `IndexSearch()` if a table would not fit or
            would take minutes. With both tolerances below 1e-6, any table that fits is used.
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
    game = concrete(game, "solve")
    chosen = solver_for(game, solver, settings)
    if isinstance(game.stopping_model(), CountLooks) and _is_plain(chosen):
        return with_plain_stopping(lambda limits: minimax(game, chosen, limits), settings)
    return minimax(game, chosen, settings)


def minimax(game: AbstractGame, solver: Solver, settings: Settings) -> Solution:
    """A run whose rule is chosen for its worst case alone, whatever the order of the arms."""
    # Another solver may hold something, such as a start, that is for the arms as they were given.
    if _is_plain(solver):
        return in_canonical_order(game, lambda ordered: run(ordered, solver, settings))
    return run(game, solver, settings)


def _is_plain(solver: Solver) -> bool:
    return any(eqx.tree_equal(solver, ours) for ours in (ColumnGeneration(), IndexSearch()))


def run(game: AbstractGame, solver: Solver, settings: Settings) -> Solution:
    """The path of every answer: prepare the problem, take the steps, and check the result."""
    with naming_faults():
        runner = runner_for(prepare(game, solver, settings), settings)
        return runner.solution(drive(runner))


def drive(
    runner: AbstractRunner,
    between: Callable[[], None] = lambda: None,
    agree: Callable[[float], float] = lambda seconds: seconds,
    may_show: bool = True,
) -> str:
    """Advance `runner` until it ends, and name the limit that applies to its unfinished problems.

    `between` is called after each chunk. Hosts that step together must `agree` on each time.
    Only a run that `may_show` its progress has a bar.
    """
    limit = math.inf if runner.settings.max_seconds is None else runner.settings.max_seconds
    spent = agree(runner.seconds)
    chunk = 1
    try:
        with _bar(runner, may_show) as show:
            while not runner.finished:
                if spent >= limit and spent > 0:  # One step is taken under any limit.
                    return "max_seconds"
                steps_before = runner.progress.steps
                spent_before = spent
                runner.advance(chunk, limit - spent)
                spent = agree(runner.seconds)
                pace = (runner.progress.steps - steps_before) / max(spent - spent_before, _INSTANT)
                chunk = _next_chunk(chunk, pace, limit - spent)
                show()
                between()
    except KeyboardInterrupt:
        if not runner.progress.steps:
            raise
        return "interrupted"
    return "max_steps"


def _next_chunk(last: int, steps_per_second: float, seconds_left: float) -> int:
    """How many steps to take before the host looks in again. It changes no result."""
    affordable = steps_per_second * min(_CHUNK_SECONDS, seconds_left)
    return int(max(1, min(CHUNK, _CHUNK_GROWTH * last, affordable)))


@contextlib.contextmanager
def _bar(runner: AbstractRunner, may_show: bool) -> Iterator[Callable[[], None]]:
    if not (may_show and runner.settings.progress):
        yield lambda: None
        return
    from tqdm import tqdm

    name = solver_name(runner.tasks[0].solver)
    with tqdm(desc=name, total=runner.max_steps, unit="step", leave=False, delay=BAR_DELAY) as bar:

        def show() -> None:
            bar.set_postfix_str(f"gap {runner.progress.gap:.1e}", refresh=False)
            bar.update(runner.progress.steps - bar.n)

        yield show
