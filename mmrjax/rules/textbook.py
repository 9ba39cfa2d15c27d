"""Tables of the rules that people use or start from."""

import statistics

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.rules.samples import Samples

TIES = ("even", "first", "last", "level", "reversed")
# In a z-test the control's score is below every sample mean, so any arm that passes outranks it.
_CONTROL_SCORE = -1

PerSample = Float[np.ndarray, "*#samples"]
StatusQuo = Float[Array, ""] | None
Table = Float[Array, "*samples choices"]


def sample_means(samples: Samples) -> list[PerSample]:
    """Each arm's sample mean, shaped to broadcast over the samples. An empty arm counts as 1/2."""
    # A correctly rounded division gives equal fractions the same float, and never reverses unequal
    # ones. Those differ by at least 1 / (N1 N2), so they stay apart while N1 N2 is below 2**53.
    means = []
    for successes, size in zip(*samples.counts()):
        means.append(np.where(size > 0, successes / np.maximum(size, 1), 0.5))
    return means


def empirical_success_table(samples: Samples, status_quo: StatusQuo, ties: str) -> Table:
    """Choose the highest sample mean.

    With `ties="level"`, a tie goes to the second arm if the means are above 1/2, and to the first
    if they are below. `"reversed"` does the opposite.
    """
    one_of(ties, "ties", TIES)
    if ties in ("level", "reversed"):
        _require_two_arms(samples, status_quo, f"ties={ties!r}")
        first, second = sample_means(samples)
        tie_break = first - 0.5 if ties == "level" else 0.5 - first
        return _second_if_positive(second - first, tie_break)
    means = sample_means(samples)
    if status_quo is not None:
        # In the status quo's own precision, so that a mean that equals it stays a tie.
        means = [mean.astype(status_quo.dtype) for mean in means] + [status_quo]
    xp = namespace(status_quo)
    return _highest(xp.stack(xp.broadcast_arrays(*means)), ties)


def suboptimal_table(samples: Samples, status_quo: StatusQuo) -> Float[np.ndarray, "*samples 2"]:
    """The paper's poor start: treatment 2 when the first arm did worse than 1/2."""
    _require_two_arms(samples, status_quo, "The suboptimal rule")
    first, second = sample_means(samples)
    return _second_if_positive(0.5 - first, tie_break=0.5 - second)


def critical_value(level: float) -> float:
    """What a z statistic must exceed in a one-sided test at this level."""
    if not 0 < non_negative(level, "The test's level") < 1:
        raise InputError(f"The test's level must lie strictly between 0 and 1; got {level}.")
    return -statistics.NormalDist().inv_cdf(level)


def z_test_table(samples: Samples, status_quo: StatusQuo, level: float) -> Table:
    """Keep the control unless some other arm beats it in a one-sided z-test.

    The control is the status quo if there is one, and otherwise the first arm. Of the arms that
    beat it, the one with the highest sample mean is chosen.
    """
    critical = critical_value(level)
    choices = samples.arms if status_quo is None else samples.arms + 1
    control = control_of(samples, status_quo)
    means = sample_means(samples)
    scores = np.empty((choices, *samples.shape))
    scores[control] = _CONTROL_SCORE
    for arm, z in z_against_the_control(samples, status_quo).items():
        scores[arm] = np.where(z > critical, means[arm], -np.inf)
    return _highest(scores, "even")


def control_of(samples: Samples, status_quo: StatusQuo) -> int:
    """A test's control is the status quo if there is one, and otherwise the first arm."""
    return 0 if status_quo is None else samples.arms


def z_against_the_control(samples: Samples, status_quo: StatusQuo) -> dict[int, PerSample]:
    if status_quo is None:
        return _z_against_the_first_arm(samples)
    return _z_against_the_status_quo(samples, status_quo)


def _z_against_the_first_arm(samples: Samples) -> dict[int, PerSample]:
    """Each later arm's z, with the pooled variance. It is NaN where there is no evidence."""
    successes, sizes = samples.counts()
    means = sample_means(samples)
    z_statistics = {}
    for arm in range(1, samples.arms):
        with np.errstate(divide="ignore", invalid="ignore"):
            pooled = (successes[0] + successes[arm]) / (sizes[0] + sizes[arm])
            variance = pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[arm])
            z = (means[arm] - means[0]) / np.sqrt(variance)
        z_statistics[arm] = np.where((sizes[0] > 0) & (sizes[arm] > 0), z, np.nan)
    return z_statistics


def _z_against_the_status_quo(samples: Samples, status_quo: Array) -> dict[int, PerSample]:
    """Each arm's z, with the status quo's variance. It is NaN where there is no evidence."""
    _, sizes = samples.counts()
    z_statistics = {}
    for arm, mean in enumerate(sample_means(samples)):
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = status_quo * (1 - status_quo) / sizes[arm]
            z = (mean - status_quo) / np.sqrt(variance)
        z_statistics[arm] = np.where(sizes[arm] > 0, z, np.nan)
    return z_statistics


def _require_two_arms(samples: Samples, status_quo: StatusQuo, what: str) -> None:
    if samples.arms != 2 or status_quo is not None:
        raise InputError(f"{what} is defined for two arms and no status quo.")


def _second_if_positive(lead: PerSample, tie_break: PerSample) -> Float[np.ndarray, "*samples 2"]:
    """Choose by the sign of `lead`; where that is 0, by that of `tie_break`; and else evenly."""
    sign = np.sign(np.where(lead == 0, tie_break, lead))
    second = 0.5 + 0.5 * sign
    return np.stack([1.0 - second, second], axis=-1)


def _highest(scores: Float[Array, "choices *samples"], ties: str) -> Table:
    """Choose the highest score. Of several, the `"first"` or the `"last"`, or else all evenly."""
    best = scores == scores.max(axis=0)
    if ties == "first":
        best = best & (best.cumsum(axis=0) == 1)
    elif ties == "last":
        best = best & (best.cumsum(axis=0) == best.sum(axis=0))
    return namespace(best).moveaxis(best / best.sum(axis=0), 0, -1)
