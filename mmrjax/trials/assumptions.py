"""Notes on what a trial's game assumes, and for when its data contradict that."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.data.trial import MISSING_AT_RANDOM, Trial
from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.random import RandomSizes
from mmrjax.games.states import States
from mmrjax.rules.coarsening import Tally

# Data that fit the assumption are questioned about this often, or less.
_LEVEL = 1e-3
# Means are kept this far from 0 and 1, where a deviance can be infinite.
_EDGE = 1e-12
# The search minimises the deviance per unit, so this is sharp enough even for a billion units.
_SEARCH_TOLERANCE = 1e-10

PerArm = Float[np.ndarray, " arms"]


def contradictions(game: AbstractGame | None, arms: Sequence[Tally], grid: int | None) -> list[str]:
    """A note on each assumption of `game` that a likelihood-ratio test rejects.

    For bounded outcomes, the binomial's test is a cautious one: of all outcomes in [0, 1] with a
    given mean, those that are 0 or 1 vary most.
    """
    parts = None if game is None else game.trial_parts()
    if parts is None:
        return []
    sizes = np.array([arm.size for arm in arms], float)
    means = np.array([arm.total / max(arm.size, 1) for arm in arms])
    notes = _on_where(parts.states, sizes, means, grid)
    if isinstance(parts.design, RandomSizes):
        notes += _on_assignment(np.asarray(parts.design.probabilities), sizes)
    return notes


def _is_rejected(deviance: float, degrees_of_freedom: int) -> bool:
    from scipy.special import chdtri

    return deviance > chdtri(degrees_of_freedom, _LEVEL)


def _on_where(states: States, sizes: PerArm, sample_means: PerArm, grid: int | None) -> list[str]:
    if states.where is None or not sizes.any():
        return []
    # At most, `where` fixes every mean, so one degree of freedom for each arm is the cautious test.
    if not _is_rejected(_least_deviance(states, sizes, sample_means, grid), len(sizes)):
        return []
    return [
        "The data contradict --where: the sample means are far from any that it allows. If it "
        "is wrong, the guarantee does not hold and the choice may be poor."
    ]


def _on_assignment(probabilities: PerArm, sizes: PerArm) -> list[str]:
    from scipy.special import rel_entr

    expected = sizes.sum() * probabilities
    deviance = 2 * rel_entr(sizes, expected).sum()
    if not _is_rejected(deviance, max(len(sizes) - 1, 1)):
        return []
    return [
        f"The arms' sizes ({_listed(sizes)}) contradict --probabilities, which would give about "
        f"{_listed(expected)}. Check the order of the arms, and whether units were lost."
    ]


def _listed(sizes: PerArm) -> str:
    return ", ".join(f"{size:.0f}" for size in sizes)


def _least_deviance(states: States, sizes: PerArm, sample_means: PerArm, grid: int | None) -> float:
    """Twice the log likelihood that is lost by keeping the means where `states` allows."""
    from scipy.special import rel_entr

    def deviance(means: Float[np.ndarray, "*states arms"]) -> Float[np.ndarray, "*states"]:
        means = np.clip(means, _EDGE, 1 - _EDGE)
        per_unit = rel_entr(sample_means, means) + rel_entr(1 - sample_means, 1 - means)
        return 2 * per_unit @ sizes

    if not states.is_polytope:  # A predicate is known only on the grid.
        steps = 1 if grid is None else grid
        allowed = states.on_grid(steps)
        assert allowed is not None
        return float(deviance(np.argwhere(allowed) / steps).min())

    region = states.region
    if region.box is not None:  # Each arm's term is least at the allowed mean nearest its own.
        lows, highs = np.array(region.box, float)
        return float(deviance(np.clip(sample_means, lows, highs)))

    from scipy.optimize import minimize

    # The deviance is convex, so a local minimum is the least.
    normals, bounds = region.halfspaces
    found = minimize(
        lambda means: deviance(means) / sizes.sum(),
        region.corners.mean(axis=0),
        method="SLSQP",
        bounds=[(0, 1)] * len(sample_means),
        constraints={"type": "ineq", "fun": lambda means: bounds - normals @ means},
        tol=_SEARCH_TOLERANCE,
    )
    return float(deviance(found.x))


def on_dropped_rows(game: AbstractGame | None, trial: Trial) -> str:
    """What the guarantee assumes of rows that were dropped."""
    parts = None if game is None else game.trial_parts()
    payoff = None if parts is None else parts.payoff.linear
    if payoff is None or payoff.unseen is None:
        return MISSING_AT_RANDOM
    # With --bound-missing, `observed` counts only the rows that were kept.
    if any(any(group.unseen) for group in trial.groups):
        return MISSING_AT_RANDOM
    covered = (
        "they count among the outcomes that --observed says cannot be seen, so the guarantee holds "
        "whatever they are"
    )
    # An arm is wholly seen if no choice's gain depends on the mean of its unseen outcomes.
    all_seen = [arm for arm, slopes in zip(trial.arms, payoff.unseen.T) if not slopes.any()]
    if not all_seen:
        return covered
    return f"in {', '.join(all_seen)}, {MISSING_AT_RANDOM}; in the other arms {covered}"
