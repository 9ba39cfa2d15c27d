"""Tables of the rules that people use or start from."""

import statistics

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.rules.samples import Samples

TIES = ("even", "first", "last", "level", "reversed")


def sample_means(samples: Samples) -> list[np.ndarray]:
    """Each arm's sample mean, shaped to broadcast over the samples."""
    # A correctly rounded division gives equal fractions the same float and keeps the order of
    # unequal ones, so comparing these is as exact as cross-multiplying. An empty arm counts as 1/2.
    return [np.where(n > 0, k / np.maximum(n, 1), 0.5) for k, n in zip(*samples.counts())]


def _two_choices(second: np.ndarray) -> np.ndarray:
    return np.stack([1.0 - second, second], -1)


def _require_two_arms(samples: Samples, status_quo: Array | None, what: str) -> None:
    if samples.arms != 2 or status_quo is not None:
        raise InputError(f"{what} is defined for two arms and no status quo.")


def empirical_success_table(samples: Samples, status_quo: Array | None, ties: str) -> Array:
    """Choose the highest sample mean."""
    one_of(ties, "ties", TIES)
    if ties in ("level", "reversed"):
        _require_two_arms(samples, status_quo, f"ties={ties!r}")
        means = sample_means(samples)
        level = (means[0] - 0.5) * (1 if ties == "level" else -1)
        lead = means[1] - means[0]
        return _two_choices(0.5 + 0.5 * np.sign(np.where(lead == 0, level, lead)))
    means, xp = sample_means(samples), namespace(status_quo)
    if status_quo is not None:
        means = [*(mean.astype(status_quo.dtype) for mean in means), status_quo]
    return _highest(xp.stack(xp.broadcast_arrays(*means)), ties)


def _highest(
    scores: Float[Array, "choices *samples"], ties: str
) -> Float[Array, "*samples choices"]:
    best = scores == scores.max(0)
    if ties == "first":
        best = best & (best.cumsum(0) == 1)
    elif ties == "last":
        best = best & (best.cumsum(0) == best.sum(0))
    return namespace(best).moveaxis(best / best.sum(0), 0, -1)


def suboptimal_table(samples: Samples, status_quo: Array | None) -> np.ndarray:
    """The paper's poor start: treatment 2 when the first arm did worse than 1/2."""
    _require_two_arms(samples, status_quo, "The suboptimal rule")
    first, second = (0.5 - mean for mean in sample_means(samples))
    return _two_choices(0.5 + 0.5 * np.sign(np.where(first == 0, second, first)))


def z_test_table(samples: Samples, status_quo: Array | None, level: float) -> Array:
    """Keep the control unless the best other arm beats it in a one-sided z-test."""
    if not 0 < non_negative(level, "The test's level") < 1:
        raise InputError(f"The test's level must lie strictly between 0 and 1; got {level}.")
    critical = -statistics.NormalDist().inv_cdf(level)
    successes, sizes = samples.counts()
    means = sample_means(samples)
    control = 0 if status_quo is None else samples.arms
    scores = np.full((samples.arms + (status_quo is not None), *samples.shape), -np.inf)
    scores[control] = -1
    for arm in range(status_quo is None, samples.arms):
        with np.errstate(divide="ignore", invalid="ignore"):
            if status_quo is None:
                pooled = (successes[0] + successes[arm]) / (sizes[0] + sizes[arm])
                variance = pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[arm])
                z = (means[arm] - means[0]) / np.sqrt(variance)
            else:
                z = (means[arm] - status_quo) / np.sqrt(status_quo * (1 - status_quo) / sizes[arm])
        tested = (sizes[arm] > 0) & (status_quo is not None or sizes[0] > 0)
        scores[arm] = np.where(tested & (z > critical), means[arm], -np.inf)
    return _highest(scores, "even")
