"""Notes for a decision that is not what its reader might expect, or may not be the best."""

import math
from collections.abc import Sequence

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.parts import Parts
from mmrjax.rules.coarsening import Tally
from mmrjax.runs.solution import Solution
from mmrjax.trials.units import Units

# Bounds further apart than this share of the lower one always earn a note. If a limit ended the
# search, so that a higher limit would help, the smaller share does.
_WIDE = 0.25
_WIDE_AFTER_A_LIMIT = 0.01
# Bounds that are this close are both 0, but for rounding.
_ROUNDING = 1e-9
# An arm counts as short beside one with at least this many times its units.
_LONGER = 2
# Probabilities this close are tied.
_TIE = 1e-6


def on_the_gap(solution: Solution, max_regret: float, sizes: tuple[int, ...]) -> list[str]:
    """A note if the rule's proven `max_regret` is far above what no rule can beat."""
    stopped_early = solution.status not in ("approximate", "converged")
    notable = _WIDE_AFTER_A_LIMIT if stopped_early else _WIDE
    gap = max_regret - solution.lower
    if gap <= notable * abs(solution.lower) + _ROUNDING:
        return []
    cause = f"The bounds for sizes {sizes} are far apart."
    if stopped_early:
        cause = f"The search for sizes {sizes} stopped early ({solution.status})."
    gain = ""
    if solution.lower > 0:
        gain = f", with a worst case up to {math.ceil(100 * gap / max_regret)}% lower"
    return [f"{cause} The guarantee is true, but a better rule may exist{gain}."]


def on_a_short_arm(
    game: AbstractGame | None,
    arms: Sequence[Tally],
    choices: Sequence[str],
    chances: np.ndarray,
    units: Units,
) -> list[str]:
    """A note if the likeliest choice is a short arm whose results are worse than a long one's."""
    parts = game and game.trial_parts()
    if not parts or not _goes_by_the_means(parts):
        return []
    sizes: list[float] = [arm.size for arm in arms]
    means = [arm.total / max(arm.size, 1) for arm in arms]
    if parts.states.status_quo is not None:
        sizes.append(math.inf)
        means.append(float(parts.states.status_quo))
    likeliest = np.flatnonzero(chances >= chances.max() - _TIE)
    best_first = np.argsort(means)[::-1]
    for short in map(int, likeliest):
        for long in map(int, best_first):
            is_shorter = 0 < _LONGER * sizes[short] <= sizes[long]
            is_worse = means[short] < means[long]
            if is_shorter and is_worse and not _is_preferred_anyway(parts, means, short, long):
                size = arms[short].size
                return [_short_arm_note(choices[short], choices[long], size, chances[short], units)]
    return []


def _short_arm_note(short: str, long: str, size: int, chance: float, units: Units) -> str:
    few = "1 unit" if size == 1 else f"{size} units"
    good = "high" if units.best > units.worst else "low"
    return (
        f"{short!r} gets {chance:.0%} though its results are worse than those of {long!r}. With "
        f"only {few}, its true mean could still be the better one, and the rule guards against "
        f"missing that. If you know more, --where can rule out {good} means."
    )


def _goes_by_the_means(parts: Parts) -> bool:
    """Whether a choice is worth its own mean less a cost, and nothing else steers the rule."""
    payoff = parts.payoff.linear
    if not parts.is_provable or not payoff or payoff.costs is None or payoff.scenarios:
        return False
    return not parts.restricted and parts.states.region.box is not None


def _is_preferred_anyway(parts: Parts, means: list[float], short: int, long: int) -> bool:
    """Whether caution, costs or the means' ranges put the `short` arm ahead, whatever its size."""
    payoff = parts.payoff.linear
    box = parts.states.region.box
    assert payoff and payoff.costs is not None and box
    if payoff.caution is not None:
        favours_short = payoff.control == short and payoff.caution > 1
        counts_against_long = payoff.control == long and payoff.caution < 1
        if favours_short or counts_against_long:
            return True
    allowed = np.array(means)
    arms = parts.states.arms
    allowed[:arms] = np.clip(allowed[:arms], *np.array(box, float))
    welfare = allowed - payoff.costs
    return bool(welfare[short] >= welfare[long])
