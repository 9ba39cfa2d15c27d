"""The rule that `decide` uses: a table where one is quick to find, and otherwise an index rule."""

import dataclasses

from threadpoolctl import threadpool_limits

from mmrjax.games.base import AbstractGame
from mmrjax.games.obstacles import obstacle
from mmrjax.games.table_limits import Work
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.spaces.trial import ZERO_GAP
from mmrjax.runs.arm_order import in_canonical_order
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import run
from mmrjax.solvers.default import default_solver
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.trials.tables import long_arms
from mmrjax.trials.tables.stages import Outcome, allowed_gap, average_stage, minimax_stage

# Beside a long arm the rule is found in this many steps, and only the prior would need more.
_SHORTENED_STEPS = 40


class _GivenTolerance(Settings):
    """`decide` is looser than `solve` by default, so it must meet `solve`'s default if asked to."""

    @property
    def has_tolerance(self) -> bool:
        return True


def sensible_solution(game: AbstractTrialGame, limits: dict, notes: list[str]) -> Solution:
    """`limits` are those of `solve`. What the user must know is added to `notes`."""
    is_given = "rtol" in limits or "atol" in limits
    settings = _GivenTolerance(**limits) if is_given else Settings(**limits)

    def solved(game: AbstractGame) -> Solution:
        assert isinstance(game, AbstractTrialGame)
        solver = default_solver(game, settings.grid, Work.DECIDING)
        if isinstance(solver, IndexSearch):
            found = run(game, solver, settings)
            # A table can meet a tolerance that an index rule cannot, if `solve` would wait for it.
            falls_short = settings.has_tolerance and found.status == "approximate"
            slower = default_solver(game, settings.grid, Work.SOLVING)
            if not falls_short or isinstance(slower, IndexSearch):
                return found
        with threadpool_limits(1, "blas"):
            outcome = _table(game, settings)
        notes.extend(outcome.notes)
        return outcome.solution

    return in_canonical_order(game, solved)


def _table(game: AbstractTrialGame, settings: Settings) -> Outcome:
    # Rounding a long arm costs a little regret, which a tolerance might not allow.
    is_exact = settings.grid is not None or settings.has_tolerance
    played = game if is_exact else long_arms.shortened(game)
    if played is game:
        first = minimax_stage(game, settings, None)
        found, notes = average_stage(first, first.lower, settings)
    else:
        has_other_prior = obstacle(game.declared_parts()) is None
        first = minimax_stage(played, settings, _SHORTENED_STEPS if has_other_prior else None)
        lower, prior = long_arms.whole_lower_bound(game, first.prior)
        found, notes = average_stage(first, lower, settings)
        found = long_arms.for_whole_counts(found, lower, prior)
    status = _status(found, allowed_gap(game, abs(found.lower), settings))
    return Outcome(dataclasses.replace(found, game=game, status=status), notes)


def _status(found: Solution, allowed: float) -> str:
    """The status of both stages together. That of `found` is still the first stage's."""
    if found.status == "interrupted":
        return found.status
    if found.gap <= allowed:
        return "converged"
    is_zero = found.lower <= 0 and found.upper <= ZERO_GAP
    if found.status == "converged" and not is_zero:
        return "stalled"
    return found.status
