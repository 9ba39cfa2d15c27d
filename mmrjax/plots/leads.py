"""A large trial's regret along one line, since its surface is too thin a ridge to see."""

import numpy as np
from matplotlib.axes import Axes

from mmrjax.games.large_trials import large_trial
from mmrjax.numerics.rounding import rounded
from mmrjax.plots.canvas import legend, line_style, titled
from mmrjax.rules.rule import RuleLike
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution

_POINTS = 61


def regret_by_lead(solution: Solution, other: RuleLike | None, ax: Axes) -> Axes:
    """Regret as the best choice's lead over the others changes, around the prior's heaviest
    state."""
    game = solution.game
    assert game and (parts := game.trial_parts())
    trial, state = large_trial(parts), np.asarray(solution.prior.means[0])
    welfare = state - trial.costs
    best, lead = int(welfare.argmax()), np.ptp(np.sort(welfare)[-2:])
    moved = best if best < len(trial.sizes) else int(np.argsort(welfare)[-2])
    states = np.tile(state, (_POINTS, 1))
    reach = 8 * (lead or solution.upper) * (1 if other is None else 1.5)
    ends = np.clip(
        state[moved] + np.array([-1, 1]) * reach / 2 - (moved == best) * lead,
        trial.lows[moved],
        trial.highs[moved],
    )
    states[:, moved], keys = np.linspace(ends[0], ends[1], _POINTS), []
    rules = {"the solution's rule": solution.rule} | ({} if other is None else {"this rule": other})
    for number, (label, rule) in enumerate(rules.items()):
        if isinstance(rule, AbstractScoreRule):
            chances = np.array([rule.least_chances(means, 2**15) for means in states])
            regrets = (chances * trial.losses(states)).sum(1)
        else:
            regrets = game.regret(rule, states)  # pyright: ignore[reportArgumentType]
        keys += ax.plot(states[:, moved], regrets, label=label, **line_style(number))
    bound = f"its proven bound, {rounded(solution.upper, up=True, digits=4)}"
    keys.insert(1, ax.axhline(solution.upper, color="grey", linewidth=1, label=bound))
    ax.grid(alpha=0.25)
    legend(ax, keys, below=True, ncols=2)
    title = "The other means are those of a least favourable state"
    return titled(ax, title, f"Mean of arm {moved + 1} (mu{moved + 1})", "Regret")
