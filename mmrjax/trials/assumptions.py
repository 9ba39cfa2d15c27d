"""Notes on what a trial's game assumes, and for when its data contradict that."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri, rel_entr

from mmrjax.data.trial import MISSING_AT_RANDOM, Trial
from mmrjax.games.base import AbstractGame
from mmrjax.games.states import States
from mmrjax.rules.coarsening import Tally

# Data that fit the assumption are questioned about this often, or less.
_LEVEL = 1e-3
_EDGE = 1e-12


def contradictions(game: AbstractGame | None, arms: Sequence[Tally], grid: int | None) -> list[str]:
    """By likelihood-ratio tests. For bounded outcomes the binomial's is a cautious one."""
    if game is None or (parts := game.trial_parts()) is None:
        return []
    sizes, notes = np.array([arm.size for arm in arms], float), []
    means = np.array([arm.total / max(arm.size, 1) for arm in arms])
    if _deviance(parts.states, sizes, means, grid) > chdtri(len(arms), _LEVEL):
        notes.append(
            "The data contradict --where: the sample means are far from any that it allows. If it "
            "is wrong, the guarantee does not hold and the choice may be poor."
        )
    if (chances := getattr(game, "probabilities", None)) is not None:
        expected = sizes.sum() * np.asarray(chances)
        if 2 * rel_entr(sizes, expected).sum() > chdtri(max(len(arms) - 1, 1), _LEVEL):
            seen, usual = (", ".join(f"{n:.0f}" for n in each) for each in (sizes, expected))
            notes.append(
                f"The arms' sizes ({seen}) contradict --probabilities, which would give about "
                f"{usual}. Check the order of the arms, and whether units were lost."
            )
    return notes


def on_dropped_rows(game: AbstractGame | None, trial: Trial) -> str:
    """What the guarantee assumes of rows that were dropped."""
    parts = game and game.trial_parts()
    linear = parts and parts.payoff.linear
    # With --bound-missing, `observed` counts only the rows that were kept.
    if not linear or linear.unseen is None or any(any(group.unseen) for group in trial.groups):
        return MISSING_AT_RANDOM
    covered = (
        "they count among the outcomes that --observed says cannot be seen, so the guarantee holds "
        "whatever they are"
    )
    all_seen = [arm for arm, slopes in zip(trial.arms, linear.unseen.T) if not slopes.any()]
    if not all_seen:
        return covered
    return f"in {', '.join(all_seen)}, {MISSING_AT_RANDOM}; in the other arms {covered}"


def _deviance(states: States, sizes: np.ndarray, seen: np.ndarray, grid: int | None) -> float:
    """Twice the log likelihood that is lost by keeping the means where `states` allows."""

    def deviance(means: np.ndarray) -> np.ndarray:
        means = np.clip(means, _EDGE, 1 - _EDGE)
        return 2 * (rel_entr(seen, means) + rel_entr(1 - seen, 1 - means)) @ sizes

    if states.where is None or not sizes.any():
        return 0.0
    if not states.is_polytope:
        allowed = states.on_grid(grid or 1)
        assert allowed is not None
        return deviance(np.argwhere(allowed) / (grid or 1)).min()
    if box := states.region.box:
        return float(deviance(np.clip(seen, *np.array(box, float))))
    from scipy.optimize import minimize

    normals, bounds = states.region.halfspaces
    found = minimize(
        lambda means: deviance(means) / sizes.sum(),
        states.region.corners.mean(0),
        method="SLSQP",
        bounds=[(0, 1)] * len(seen),
        constraints={"type": "ineq", "fun": lambda means: bounds - normals @ means},
        tol=1e-10,
    )
    return float(deviance(found.x))
