"""The test of two proportions with the highest weighted average power."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from threadpoolctl import threadpool_limits

from mmrjax.errors import InputError, non_negative, one_of, require_ordered
from mmrjax.nature.hypothesis_tests.alternatives import Weights, alternative
from mmrjax.nature.hypothesis_tests.barnard import Reversal, largest_reversal
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.policies.neyman_pearson import NeymanPearson, missing
from mmrjax.rules.samples import checked_batch, counts_of
from mmrjax.runs.loop import Solver
from mmrjax.runs.solution import Prior, Solution
from mmrjax.trials.optimal_tests.randomised import least_favourable, randomised_test

# One number for one sample, or an array of them for many.
_PerSample = Float[np.ndarray, "*batch"] | float

# The largest trials that are tested. The allowances of Lemmas 5.5 and 5.6 rely on these limits.
MAX_SAMPLES = 100_000
MAX_UNITS = 1000
# The game's losses grow as 1 / level, and so do their rounding errors.
_LEAST_LEVEL = 1e-5
# Rounding adds far less than this to a power.
_ROUNDING = 1e-10
# A test's repr rounds its bounds up to this many digits.
_SHOWN_DIGITS = 7


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OptimalTest:
    """`table` holds the probability of rejecting at each sample.

    `size` is a proven bound on the rejection rate over the whole null. `power` is the chance of
    rejecting, averaged over the alternative's pairs of means with the test's weights. No test of
    this `level` has more than `power_bound`. `null` is the least favourable null distribution, and
    `solution` that of the game behind that bound.

    `p_values` holds each sample's p-value, and is None if the test is randomised. `reversal` is
    None if the test is monotone, and otherwise the two neighbours between which it falls most.
    """

    table: Samples
    level: float
    size: float
    power: float
    power_bound: float
    null: Prior
    solution: Solution
    p_values: Samples | None = None
    reversal: Reversal | None = None

    @property
    def monotone(self) -> bool:
        """Whether the table never falls from a sample to a more extreme one."""
        return self.reversal is None

    def __call__(self, successes: Sequence[int]) -> _PerSample:
        """The probability of rejecting. Many samples may be given, with the arms last."""
        return _look_up(self.table, successes)

    def p_value(self, sample: Sequence[int]) -> _PerSample:
        """The least level at which the test rejects. Many samples may be given, arms last.

        It is a proven bound on the chance, anywhere in the null, of a p-value this small or less.
        """
        if self.p_values is None:
            raise InputError(
                "A randomised test has no p-value, because its tests at different levels need "
                "not be nested. Make the test with randomized=False."
            )
        return _look_up(self.p_values, sample)

    def __repr__(self) -> str:
        size = rounded(self.size, up=True, digits=_SHOWN_DIGITS)
        bound = rounded(self.power_bound, up=True, digits=_SHOWN_DIGITS)
        words = f"size at most {size}, power {self.power:.6f}; no test has over {bound}"
        if self.reversal is not None:
            sample, more_extreme = self.reversal
            words += f"; not monotone: it rejects more often at {sample} than at {more_extreme}"
        return f"OptimalTest({words})"


def _look_up(table: Samples, successes: Sequence[int]) -> _PerSample:
    sizes = tuple(length - 1 for length in table.shape)
    counts = checked_batch(successes, sizes)
    first, second = np.moveaxis(counts, -1, 0)
    return table[first, second]


def optimal_test(
    sizes: Sequence[int],
    level: float = 0.05,
    margin: float = 0.0,
    two_sided: bool = False,
    weights: Weights = None,
    randomized: bool = True,
    *,
    solver: Solver | None = None,
) -> OptimalTest:
    """The exact test of two proportions with the highest weighted average power.

    The average is over the pairs of means at which the null is false. Fix every argument before
    seeing the data.

    Args:
        sizes: The units on each of two arms.
        level: The most that the rejection rate may be, anywhere in the null.
        margin: The null is `mu2 - mu1 <= margin`. Below 0, this is a test of non-inferiority.
        two_sided: Makes the null `mu2 - mu1 == margin`.
        weights: A distribution over the alternative: a pair `(means, weights)`, or a density as a
            function of the vector of two means. The default is uniform on all of it.
        randomized: If False, the table holds only 0 and 1, at some cost in power. The tests of all
            levels then come from one ordering of the samples, so they are nested and have a
            p-value. They are monotone, which the randomised test need not be.
        solver: What plays the game. The default comes within 1e-5 of the highest power. A
            test that does not randomise uses the game only for `power_bound` and `null`.

    Returns:
        A test: its `table`, `size`, `power`, `power_bound` and `null`. Call it on a sample,
        or ask for the sample's `p_value`.

    Example:
        >>> import mmrjax as mj
        >>> test = mj.optimal_test((10, 10))
        >>> round(test.power, 4), float(test((2, 8)))
        (0.4846, 1.0)
        >>> test = mj.optimal_test((10, 10), randomized=False)
        >>> round(float(test.p_value((2, 8))), 4)
        0.0036
    """
    null = checked_null(sizes, margin, two_sided)
    level = _checked_level(level)
    one_of(randomized, "randomized", (True, False))
    with threadpool_limits(1, "blas"):
        chances = alternative(null, weights)
        solution, table, size = randomised_test(null, chances, level, solver)
        prior = least_favourable(null, solution.prior)
        p_values = None
        if not randomized:
            p_values = _p_values(null, weights, chances)
            # Lemma 5.2 at the largest p-value that rejects: P(p(X) <= size) <= size.
            rejected = p_values <= level
            table = rejected.astype(float)
            size = float(p_values[rejected].max(initial=0))
        power, bound = _power_and_bound(null, chances, table, prior, level)
    reversal = largest_reversal(null, table)
    return OptimalTest(table, level, size, power, bound, prior, solution, p_values, reversal)


def _p_values(null: Null, weights: Weights, chances: Samples) -> Samples:
    # The search needs HiGHS and scipy.stats, which are slow to import.
    from mmrjax.solvers.ordered_tests import ordering

    if weights is None:
        # The ordering makes its own uniform chances, the same for every relabelling of the null.
        return ordering.p_values(null, None)
    return ordering.p_values(null, chances)


def _power_and_bound(
    null: Null, chances: Samples, table: Samples, prior: Prior, level: float
) -> tuple[float, float]:
    """The power of the `table`, and Neyman and Pearson's bound on that of any test of the level."""
    mixture = null.mixture(np.asarray(prior.means), np.asarray(prior.weights))
    bound = NeymanPearson(mixture, level).most_saved(missing(chances))
    bound = float(bound) + _ROUNDING
    power = float((table * chances).sum())
    require_ordered(power, bound, "the highest average power")
    # Both are probabilities, though rounding can take their sums past 1.
    return min(power, 1.0), min(bound, 1.0)


def _checked_level(level: float) -> float:
    level = non_negative(level, "The level")
    if not _LEAST_LEVEL <= level < 1:
        raise InputError(f"The level must be at least {_LEAST_LEVEL:g} and below 1; got {level:g}.")
    return level


def checked_null(sizes: Sequence[int], margin: float, two_sided: bool) -> Null:
    """The null for a user's arguments, if they are sound and within the test's limits."""
    sizes = counts_of(sizes, "sizes")
    difference = numbers(margin, "The margin")
    if len(sizes) != 2:
        raise InputError(f"The test compares two arms, not {len(sizes)}.")
    samples = math.prod(size + 1 for size in sizes)
    if max(sizes) > MAX_UNITS or samples > MAX_SAMPLES:
        remedy = "Fisher's exact test (scipy.stats.fisher_exact) keeps its level at any size."
        if difference.any():
            remedy = "With a margin, mmrjax has no exact test for a trial this large."
        raise InputError(
            f"Arms of {sizes[0]} and {sizes[1]} are past the test's limit: {MAX_UNITS} units in an "
            f"arm, and {MAX_SAMPLES:,} possible samples, or 315 on each. {remedy}"
        )
    if difference.ndim != 0 or not abs(difference) < 1:
        raise InputError(f"The margin must be one number strictly between -1 and 1; got {margin}.")
    two_sided = one_of(two_sided, "two_sided", (True, False))
    # Adding 0 turns a margin of -0 into 0, so that the null is never shown with that sign.
    return Null(sizes, float(difference) + 0.0, two_sided)
