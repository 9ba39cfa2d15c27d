"""Applying a rule for successes and failures to outcomes anywhere in [0, 1].

An outcome y counts as a success with probability y (Guggenberger and Huang, Proposition 2).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mmrjax.numerics.binomial import Distribution, binomial
from mmrjax.rules.rule import Rule

# Up to this many units are drawn one by one. More would take too much memory, so they get one
# binomial draw for each distinct outcome. The two ways give different draws for the same seed.
_DRAWN_SINGLY = 2 * 10**7
# This many units with one outcome are worth a binomial of their own. Units with rarer outcomes are
# taken in blocks of this size, all blocks at once.
_BLOCK = 64
# From this length on, a convolution is faster by the Fourier transform.
_LEAST_FOURIER_LENGTH = 500
# The transform leaves noise in the tails, so chances below this share of the largest are dropped.
_NEGLIGIBLE_AFTER_FOURIER = 1e-14
# A direct convolution has no such noise, and its tails are cut only to keep it short.
_NEGLIGIBLE = _NEGLIGIBLE_AFTER_FOURIER**2


class Tally(NamedTuple):
    """An arm's distinct outcomes in rising order, and how many units had each."""

    outcomes: Float[np.ndarray, " distinct"]
    units: Int[np.ndarray, " distinct"]

    @property
    def size(self) -> int:
        return int(self.units.sum())

    @property
    def total(self) -> float:
        return float(self.outcomes @ self.units)


def tally(
    outcomes: Float[np.ndarray, " rows"], units: Int[np.ndarray, " rows"] | None = None
) -> Tally:
    """Each of `outcomes` stands for so many `units`, or for one."""
    if units is None:
        distinct, counts = np.unique(outcomes, return_counts=True)
        return Tally(distinct, counts)
    distinct, places = np.unique(outcomes, return_inverse=True)
    counts = np.bincount(places, weights=units, minlength=len(distinct))
    return Tally(distinct, counts.astype(np.int64))


def coarsened_choice(rule: Rule, arms: Sequence[Tally]) -> Float[np.ndarray, " choices"]:
    """The probability of each choice, averaged over all the ways the draws can fall."""
    return rule.averaged([success_counts(arm) for arm in arms], [arm.size for arm in arms])


def coarsened_draw(arms: Sequence[Tally], rng: np.random.Generator) -> list[int]:
    """Each arm's successes in one draw. The order of the outcomes does not matter."""
    return [_drawn_successes(arm, rng) for arm in arms]


def _drawn_successes(arm: Tally, rng: np.random.Generator) -> int:
    if arm.size > _DRAWN_SINGLY:
        return int(rng.binomial(arm.units, arm.outcomes).sum())
    outcomes = np.repeat(arm.outcomes, arm.units)
    return int(np.count_nonzero(rng.random(arm.size) < outcomes))


def success_counts(arm: Tally) -> Distribution:
    """The Poisson-binomial distribution of the number of successes."""
    common = arm.units >= _BLOCK
    parts = []
    for outcome, units in zip(arm.outcomes[common], arm.units[common]):
        parts.append(binomial(int(units), float(outcome)))
    parts += _successes_in_blocks(np.repeat(arm.outcomes[~common], arm.units[~common]))
    return _sum_of_all([_trimmed(part, share=0) for part in parts])


def _successes_in_blocks(outcomes: Float[np.ndarray, " units"]) -> list[Distribution]:
    """The distribution of the successes in each of one or more blocks that share out the units."""
    # The blocks are filled up with outcomes of 0, which never succeed.
    padding = _BLOCK - len(outcomes) % _BLOCK
    units = np.pad(outcomes, (0, padding)).reshape(_BLOCK, -1)
    blocks = units.shape[1]
    # Entry [k, b] is the chance of k successes among the units of block b that were added so far.
    chances = np.zeros((_BLOCK + 1, blocks))
    chances[0] = 1
    for outcome in units:
        one_more = np.roll(chances, 1, axis=0)  # The row that wraps round is still 0.
        chances = chances * (1 - outcome) + one_more * outcome
    return [Distribution(0, column) for column in chances.T]


def _sum_of_all(parts: list[Distribution]) -> Distribution:
    """The distribution of a sum of independent counts. Adding in pairs keeps most of them short."""
    while len(parts) > 1:
        sums = [_sum(first, second) for first, second in zip(parts[::2], parts[1::2])]
        if len(parts) % 2 == 1:
            sums.append(parts[-1])
        parts = sums
    return parts[0]


def _sum(one: Distribution, other: Distribution) -> Distribution:
    """The distribution of the sum of two independent counts."""
    first = one.first + other.first
    if min(len(one.chances), len(other.chances)) < _LEAST_FOURIER_LENGTH:
        chances = np.convolve(one.chances, other.chances)
        return _trimmed(Distribution(first, chances), _NEGLIGIBLE)
    length = len(one.chances) + len(other.chances) - 1
    padded_length = 2 ** length.bit_length()
    spectrum = np.fft.rfft(one.chances, padded_length) * np.fft.rfft(other.chances, padded_length)
    chances = np.maximum(np.fft.irfft(spectrum)[:length], 0)
    return _trimmed(Distribution(first, chances), _NEGLIGIBLE_AFTER_FOURIER)


def _trimmed(counts: Distribution, share: float) -> Distribution:
    """`counts` without the tails in which no chance exceeds this `share` of the largest."""
    kept = np.flatnonzero(counts.chances > share * counts.chances.max())
    start = int(kept[0])
    stop = int(kept[-1]) + 1
    return Distribution(counts.first + start, counts.chances[start:stop])
