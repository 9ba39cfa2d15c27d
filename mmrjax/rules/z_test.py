"""The z-test as a score rule, so that it can be bounded at any size."""

import dataclasses
import statistics

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.rules.samples import SomeSamples
from mmrjax.rules.scores import AbstractScoreRule, Batch, Chances
from mmrjax.rules.textbook import z_test_table

# Rounding moves the edge of significance by less than this, as a difference of means.
_ROUNDING = 1e-13
# A control that not even a sample mean of 1 beats scores this much above 1.
_OUT_OF_RANGE = 1e-12
# The arms' significant differences are compared on this many cells of the control's sample mean.
_CELLS = 2000


@dataclasses.dataclass(frozen=True, repr=False)
class ZTest(AbstractScoreRule):
    """The rule of `z_test`. A control arm scores the least sample mean that beats it significantly.

    Where the other arms need different leads to be significant, `margins` cover the difference.
    """

    level: float

    def __post_init__(self) -> None:
        self.decide(np.zeros((1, len(self.sizes)), int))
        if self.level > 0.5 or 0 in self.sizes:
            raise InputError("A trial this large needs a level of at most 0.5, and no empty arm.")

    def decide(self, successes: Batch) -> Chances:
        known = None if self.status_quo is None else np.asarray(self.status_quo)
        return np.asarray(z_test_table(SomeSamples(self.sizes, successes), known, self.level))

    def kind(self, choice: int) -> object:
        return choice == self._control

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores = counts / self.sizes[arm]
        if arm == self._control:
            beaten_above = np.minimum(scores + self._leads(scores[..., None]).min(-1), 1)
            scores = np.where(
                scores > self._unbeatable + _ROUNDING, 1 + _OUT_OF_RANGE, beaten_above
            )
        return scores, scores

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        if arm != self._control:
            return 0.0, 0.0
        ends = np.clip([low, high], 0, 1)
        least, most = self._lead_ranges(ends)
        return min(least.min(), 1 - ends[1]), most.min() + _OUT_OF_RANGE

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        return abs(lift) + reach + self.offsets(arm, low - reach, high + reach)[1]

    def margins(self, choice: int, low: float, high: float) -> tuple[float, float]:
        least = 0.0
        if self.status_quo is not None:
            variance = self.status_quo * (1 - self.status_quo)
            leads = self._critical * np.sqrt(variance / np.array(self.sizes))
            least = leads.min()
            spread = np.ptp(leads)
        elif len(set(self.sizes[1:])) == 1:
            spread = 0.0
        else:
            first, last = np.arcsin(np.sqrt([low, high]))
            angles = np.linspace(first, last, _CELLS + 1)
            lowest, highest = self._lead_ranges(np.r_[low, np.sin(angles[1:-1]) ** 2, high])
            spread = (highest.max(-1) - lowest.min(-1)).max()
        if choice == self._control:
            return least - _ROUNDING, least + spread + _ROUNDING
        # A higher arm that is not significant can lose to a lower one that is.
        return -spread, 0.0

    @property
    def _control(self) -> int:
        return 0 if self.status_quo is None else len(self.sizes)

    @property
    def _critical(self) -> float:
        return -statistics.NormalDist().inv_cdf(self.level)

    @property
    def _coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """For each other size: A = z^2 (1/N_0 + 1/N), and w, the share N / (N_0 + N)."""
        others = np.unique(self.sizes[1:]).astype(float)
        control = self.sizes[0]
        return self._critical**2 * (1 / control + 1 / others), others / (control + others)

    @property
    def _unbeatable(self) -> float:
        """The control's sample mean x from which no lead is significant, not even t = 1 - x."""
        scale, share = self._coefficients
        return float(1 - (scale * (1 - share) / (1 + scale * (1 - share) ** 2)).min())

    def _leads(self, means: np.ndarray) -> Float[np.ndarray, "*means sizes"]:
        """The lead t over a control's sample mean x beyond which an arm is significant.

        It is the larger root of t^2 = A p (1 - p), where p = x + w t is the pooled mean.
        """
        scale, share = self._coefficients
        square = 1 + scale * share**2
        linear = scale * share * (1 - 2 * means)
        constant = scale * means * (1 - means)
        return (linear + np.sqrt(linear**2 + 4 * square * constant)) / (2 * square)

    def _lead_ranges(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest lead between each two of some rising `means`.

        A lead is concave in x, as the top of an ellipse, and peaks where the pooled mean is 1/2.
        """
        scale, share = self._coefficients
        peaks = (1 - share * np.sqrt(scale)) / 2
        at_ends = self._leads(means[:, None])
        highest = self._leads(np.clip(peaks, means[:-1, None], means[1:, None]))
        return np.minimum(at_ends[:-1], at_ends[1:]), highest
