"""Applying a rule for successes and failures to outcomes anywhere in [0, 1].

An outcome y counts as a success with probability y (Guggenberger and Huang, Proposition 2).
"""

from collections.abc import Sequence

import numpy as np

from mmrjax.numerics.contractions import contract
from mmrjax.rules.rule import Rule


def success_counts(outcomes: np.ndarray) -> np.ndarray:
    """The Poisson-binomial distribution of the number of successes."""
    counts = np.ones(1)
    for outcome in outcomes[(outcomes > 0) & (outcomes < 1)]:
        counts = np.convolve(counts, [1 - outcome, outcome])
    return np.pad(counts, (np.count_nonzero(outcomes == 1), np.count_nonzero(outcomes == 0)))


def coarsened_choice(rule: Rule, outcomes: Sequence[np.ndarray]) -> np.ndarray:
    """The probability of each choice, averaged over all the ways the draws can fall."""
    block = rule.samples.block(np.asarray(rule.table), [len(arm) for arm in outcomes])
    choice = contract(block, [success_counts(arm)[None] for arm in outcomes]).ravel()
    return choice / choice.sum()


def coarsened_draw(outcomes: Sequence[np.ndarray], rng: np.random.Generator) -> list[int]:
    """Each arm's successes in one draw. The order of the outcomes does not matter."""
    return [int((rng.random(len(arm)) < np.sort(arm)).sum()) for arm in outcomes]
