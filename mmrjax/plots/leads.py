"""A large trial's regret along one line, since its surface is too thin a ridge to see."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.large_trials import LargeTrial, large_trial
from mmrjax.games.table_limits import Work, needs_no_table
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import axes, legend_below, set_titles
from mmrjax.plots.style import faint_grid, line_style
from mmrjax.rules.rule import Rule, RuleLike
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution

# Enough for a smooth curve. An odd number puts one in the middle.
_POINTS = 61
# How far the line reaches either way, as a multiple of the lead in the least favourable state.
# The minimax rule's regret peaks at about one such lead. Another rule's may peak further out.
_REACH = 4
_REACH_WITH_OTHER_RULE = 6
# The work spent on a rule's choice probabilities at each point. A picture needs few digits.
_WORK_PER_POINT = 2**15


def gets_index_rule(game: AbstractGame) -> bool:
    """Whether `solve`, left to itself, gives this game an index rule and not a table."""
    return needs_no_table(game.trial_parts(), Work.SOLVING)


def regret_by_lead(
    game: AbstractGame, solution: Solution, other: RuleLike | None, ax: Axes | None
) -> Axes:
    """Regret as one arm's mean moves, with the others as in the prior's heaviest state.

    The *lead* is how far the best choice's welfare is above the second best's.
    """
    parts = game.trial_parts()
    assert parts is not None, "Only a trial has a rule without a table."
    trial = large_trial(parts)
    reach = _REACH if other is None else _REACH_WITH_OTHER_RULE
    arm, states = _line_of_states(trial, solution, reach)
    means = states[:, arm]
    own_regrets = _regrets(game, trial, solution.rule, states)
    other_regrets = None if other is None else _regrets(game, trial, other, states)

    ax = axes(ax)
    keys: list[Artist] = []
    keys += ax.plot(means, own_regrets, label="the solution's rule", **line_style(0))
    if other_regrets is not None:
        keys += ax.plot(means, other_regrets, label="this rule", **line_style(1))
    label = f"its proven bound, {rounded(solution.upper, up=True, digits=4)}"
    bound = ax.axhline(solution.upper, color="grey", linewidth=1, label=label)
    keys.insert(1, bound)  # "Its" must follow the solution's rule.
    faint_grid(ax)
    legend_below(ax, keys, columns=2)
    set_titles(
        ax,
        "The other means are those of a least favourable state",
        x=f"Mean of arm {arm + 1} (mu{arm + 1})",
        y="Regret",
    )
    return ax


def _line_of_states(trial: LargeTrial, solution: Solution, reach: int) -> tuple[int, np.ndarray]:
    """The arm whose mean moves, and the states that it moves through."""
    state = np.asarray(solution.prior.means[0])  # A solution lists its heaviest state first.
    welfare = state - trial.costs
    best = int(welfare.argmax())
    second = int(np.argsort(welfare)[-2])
    lead = welfare[best] - welfare[second]
    if best < len(trial.sizes):
        arm = best
        centre = state[best] - lead  # Here it ties with the second best.
    else:  # The best choice is the status quo, whose mean is known and cannot move.
        arm = second
        centre = state[second]

    # At a tie there is no lead to set the scale. The minimax regret is of the same order.
    scale = lead if lead > 0 else solution.upper
    ends = [centre - reach * scale, centre + reach * scale]
    start, stop = np.clip(ends, trial.lows[arm], trial.highs[arm])
    states = np.tile(state, (_POINTS, 1))
    states[:, arm] = np.linspace(start, stop, _POINTS)
    return arm, states


def _regrets(
    game: AbstractGame, trial: LargeTrial, rule: RuleLike, states: np.ndarray
) -> np.ndarray:
    if isinstance(rule, AbstractScoreRule):
        chances = np.array([rule.least_chances(means, _WORK_PER_POINT) for means in states])
        return (chances * trial.losses(states)).sum(axis=1)
    if not isinstance(rule, Rule) and callable(rule):
        raise InputError("Beside an index rule, draw a Rule or a table, not a function.")
    return np.asarray(game.regret(rule, states))
