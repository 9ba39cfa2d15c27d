"""Applying a rule for successes and failures to outcomes anywhere in [0, 1].

An outcome y counts as a success with probability y (Guggenberger and Huang, Proposition 2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.rules.rule import Rule

# Up to this many units are drawn one by one, so that a seed gives the same draw however the rows
# were grouped.
_DRAWN_SINGLY = 2 * 10**7
_BLOCK = 64
_NEGLIGIBLE = 1e-14


class Tally(NamedTuple):
    """An arm's distinct outcomes in rising order, and how many units had each."""

    outcomes: np.ndarray
    units: np.ndarray

    @property
    def size(self) -> int:
        return int(self.units.sum())

    @property
    def total(self) -> float:
        return float(self.outcomes @ self.units)


def tally(outcomes: np.ndarray, units: np.ndarray | None = None) -> Tally:
    """Each of `outcomes` stands for so many `units`, or for one."""
    if units is None:
        return Tally(*np.unique(outcomes, return_counts=True))
    distinct, at = np.unique(outcomes, return_inverse=True)
    return Tally(distinct, np.bincount(at, units, len(distinct)).astype(np.int64))


def success_counts(arm: Tally) -> Distribution:
    """The Poisson-binomial distribution of the number of successes."""
    common = arm.units >= _BLOCK
    parts = [binomial(int(n), float(y)) for y, n in zip(arm.outcomes[common], arm.units[common])]
    rare = np.repeat(arm.outcomes[~common], arm.units[~common])
    blocks = np.pad(rare, (0, _BLOCK - len(rare) % _BLOCK)).reshape(_BLOCK, -1)
    chances = np.eye(_BLOCK + 1, 1).repeat(blocks.shape[1], 1)
    for outcomes in blocks:
        chances = chances * (1 - outcomes) + np.roll(chances, 1, 0) * outcomes
    parts += [Distribution(0, column) for column in chances.T]
    parts = [_trimmed(part, 0) for part in parts]
    while len(parts) > 1:
        parts = [*map(_sum, parts[::2], parts[1::2]), *parts[len(parts) - len(parts) % 2 :]]
    return parts[0]


def _sum(first: Distribution, second: Distribution) -> Distribution:
    one, other, start = first.chances, second.chances, first.first + second.first
    if min(len(one), len(other)) < 500:
        return _trimmed(Distribution(start, np.convolve(one, other)), _NEGLIGIBLE**2)
    length = len(one) + len(other) - 1
    size = 1 << length.bit_length()
    chances = np.fft.irfft(np.fft.rfft(one, size) * np.fft.rfft(other, size))[:length]
    return _trimmed(Distribution(start, np.maximum(chances, 0)), _NEGLIGIBLE)


def _trimmed(law: Distribution, share: float) -> Distribution:
    kept = np.flatnonzero(law.chances > share * law.chances.max())
    return Distribution(law.first + int(kept[0]), law.chances[kept[0] : kept[-1] + 1])


def coarsened_choice(rule: Rule, arms: Sequence[Tally]) -> np.ndarray:
    """The probability of each choice, averaged over all the ways the draws can fall."""
    return rule.averaged([success_counts(arm) for arm in arms], [arm.size for arm in arms])


def coarsened_draw(arms: Sequence[Tally], rng: np.random.Generator) -> list[int]:
    """Each arm's successes in one draw. The order of the outcomes does not matter."""

    def successes(arm: Tally) -> int:
        if arm.size > _DRAWN_SINGLY:
            return int(rng.binomial(arm.units, arm.outcomes).sum())
        return int((rng.random(arm.size) < np.repeat(*arm)).sum())

    return [successes(arm) for arm in arms]
