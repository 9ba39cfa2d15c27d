"""The maximum regret of a given rule."""

import dataclasses
import warnings
from typing import cast

import numpy as np

from mmrjax.errors import InputError, non_negative, require_ordered
from mmrjax.games.base import AbstractGame, concrete, state_parts
from mmrjax.games.large_trials import large_trial
from mmrjax.games.normal import host_model
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import host_looks
from mmrjax.games.table_limits import Work, needs_no_table
from mmrjax.nature.discretize import host_problem
from mmrjax.nature.normal.worst_case import worst_case
from mmrjax.nature.problem import Problem
from mmrjax.nature.stopping.normal_worst import worst_effect
from mmrjax.numerics.rounding import state_in_words
from mmrjax.rules.estimates.base import AbstractEstimateRule
from mmrjax.rules.policies.base import Table
from mmrjax.rules.rule import RuleLike
from mmrjax.rules.scores import AbstractScoreRule

# If a search is cut short, a second one aims only for this tolerance, as a share of the range of
# losses. Both bounds are true, so the lower of the two is kept.
_ROUGH = 1e-5
# The search may use up this share of the tolerance. The rest is for rounding.
_SHARE_FOR_THE_SEARCH = 0.9
# The copies of the rule's table that are held.
_TABLES = 4


@dataclasses.dataclass(frozen=True, eq=False)
class WorstCase:
    """A rule's maximum regret lies in `[lower, upper]`, and is at least `lower` at `means`.

    `grid` is the grid on which `upper` holds, or None if it holds for all allowed means.
    """

    lower: float
    upper: float
    means: np.ndarray
    grid: int | None

    def __post_init__(self) -> None:
        require_ordered(self.lower, self.upper, "the rule's maximum regret")

    def __repr__(self) -> str:
        means = state_in_words(self.means, self.lower)
        return (
            f"WorstCase(lower={self.lower:.12g}, upper={self.upper:.12g}, means=({means}), "
            f"{scope(self.grid)})"
        )


def scope(grid: int | None) -> str:
    """Where a bound holds, in words."""
    return "for all allowed means" if grid is None else f"on grid {grid}"


def has_continuum(game: AbstractGame) -> bool:
    """Whether a bound between grid points can be proven."""
    parts = state_parts(game)
    return parts is not None and parts.is_provable


def without_table(game: AbstractGame, rule: AbstractScoreRule, enough: float = 0.0) -> WorstCase:
    """The worst case of a score rule, refined until its bound is low `enough` or nearly tight."""
    from mmrjax.nature.large.score_brackets import bracket

    parts = game.trial_parts()
    assert parts
    trial = large_trial(parts)
    if (rule.sizes, rule.status_quo) != (trial.sizes, trial.status_quo):
        known = "" if rule.status_quo is None else f" and a status quo of {rule.status_quo}"
        raise InputError(f"The rule is for {rule.samples}{known}, not for {game.in_words()}.")
    return WorstCase(*bracket(trial, rule, enough), None)


def max_regret(
    game: AbstractGame, rule: RuleLike, atol: float = 1e-9, *, grid: int | None = None
) -> WorstCase:
    """Bracket a rule's worst-case regret, rounding included.

    Args:
        game: Any game.
        rule: A `Rule`, a table or a function of the sample.
        atol: How wide the bracket may be. For a trial too large for a table, and in the normal
            model, it is as narrow as a few seconds make it.
        grid: Confines the means to multiples of 1/grid. Without it the bracket holds for all
            allowed means, unless some part of the game is a Python function.

    Returns:
        `lower` and `upper`, the `means` at which regret is at least `lower`, and the `grid` on
        which `upper` holds, which is None for all allowed means.

    Example:
        >>> import mmrjax as mj
        >>> game = mj.FixedAssignment((5, 5))
        >>> round(mj.max_regret(game, mj.z_test(game)).upper, 3)
        0.273
    """
    atol = non_negative(atol, "atol")
    game = concrete(game, "max_regret")
    model = host_model(game, "max_regret")
    if model is not None:
        lower, upper, states = worst_case(model, cast(AbstractEstimateRule, rule))
        return WorstCase(lower, upper, states[0], None)
    looks = host_looks(game, "max_regret")
    if isinstance(looks, NormalLooks):
        lower, upper, states = worst_effect(looks, rule)
        return WorstCase(lower, upper, states[0], None)
    is_large = grid is None and needs_no_table(game.trial_parts(), Work.EVALUATING)
    if isinstance(rule, AbstractScoreRule) and is_large:
        return without_table(game, rule)
    # The rule need not be symmetric, so no symmetry is used.
    problem = host_problem(game, grid, "max_regret", _TABLES, symmetric=False)
    worst = bracketed(problem, problem.as_rule(rule), atol)
    width = worst.upper - worst.lower
    if width > atol and has_continuum(game):
        warnings.warn(
            f"The bracket is true but {width:.2g} wide, not {atol:.2g}: rounding or the "
            "limit on work allows no better.",
            stacklevel=2,
        )
    return worst


def bracketed(problem: Problem, rule: Table, atol: float) -> WorstCase:
    """The upper bound is that of nature's search, and the lower one the regret in one state."""
    search = problem.survey(None, _SHARE_FOR_THE_SEARCH * atol)
    states, upper, cut_short = search.worst(problem, rule, None)
    if cut_short:  # Boxes that it never reached have crude bounds.
        rough = problem.survey(None, _ROUGH * float(problem.loss_range))
        upper = min(upper, rough.worst(problem, rule, None).upper)
    worst, _ = problem.admitted(np.asarray(states[:1]), np.ones(1))
    (regret,) = problem.regrets_at(rule, worst)
    (means,) = problem.means(worst)
    below, above = problem.rounding(regret, regret, 0)
    return WorstCase(float(regret - below), float(upper + above), np.asarray(means), problem.grid)
