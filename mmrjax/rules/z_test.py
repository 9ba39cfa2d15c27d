"""The z-test as a score rule, so that it can be bounded at any size.

The lemmas are those of docs/proofs.md.
"""

import dataclasses
import statistics
from collections.abc import Hashable

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.rules.samples import SomeSamples
from mmrjax.rules.score_chances import Margins
from mmrjax.rules.scores import AbstractScoreRule, Batch, Chances
from mmrjax.rules.textbook import z_test_table

# Rounding moves the edge of significance by less than this, as a difference of means.
_ROUNDING = 1e-13
# A control that not even a sample mean of 1 beats scores this much above 1.
_OUT_OF_RANGE = 1e-12
# The arms' significant differences are compared on this many cells of the control's sample mean.
_CELLS = 2000

BySize = Float[np.ndarray, " sizes"]
Leads = Float[np.ndarray, "*means sizes"]


@dataclasses.dataclass(frozen=True, repr=False)
class ZTest(AbstractScoreRule):
    """The rule of `z_test`. A control arm scores the least sample mean that beats it significantly.

    Where the other arms need different leads to be significant, `margins` cover the difference.
    """

    level: float

    def __post_init__(self) -> None:
        self.decide(np.zeros((1, len(self.sizes)), int))  # This checks the level.
        if self.level > 0.5 or 0 in self.sizes:
            raise InputError("A trial this large needs a level of at most 0.5, and no empty arm.")

    def decide(self, successes: Batch) -> Chances:
        known = None if self.status_quo is None else np.asarray(self.status_quo)
        return np.asarray(z_test_table(SomeSamples(self.sizes, successes), known, self.level))

    def kind(self, choice: int) -> Hashable:
        return choice == self._control

    def edges(self, arm: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = counts / self.sizes[arm]
        if arm != self._control:
            return means, means
        least_lead = self._leads(means[..., None]).min(-1)
        beaten_above = np.minimum(means + least_lead, 1)
        is_unbeatable = means > self._unbeatable + _ROUNDING
        scores = np.where(is_unbeatable, 1 + _OUT_OF_RANGE, beaten_above)
        return scores, scores

    def margins(self, choice: int, low: float, high: float) -> Margins:
        """Lemma 4.4. A higher arm that is not significant can lose to a lower one that is.

        It is then higher by at most the spread of the leads that the arms need.
        """
        if self.status_quo is None:
            least_lead = 0.0  # It is a part of the control's score.
            spread = self._spread_of_leads(low, high)
        else:
            variance = self.status_quo * (1 - self.status_quo)
            leads = self._critical * np.sqrt(variance / np.array(self.sizes))
            least_lead = leads.min()
            spread = np.ptp(leads)
        if choice == self._control:
            return Margins(as_rival=least_lead - _ROUNDING, as_winner=least_lead + _ROUNDING)
        return Margins(as_rival=-spread, as_winner=0.0)

    def offsets(self, arm: int, low: float, high: float) -> tuple[float, float]:
        """Lemma 4.5. The control's score less its sample mean x is min(least lead, 1 - x)."""
        if arm != self._control:
            return 0.0, 0.0
        ends = np.clip([low, high], 0, 1)
        least, greatest = self._lead_ranges(ends)
        return min(least.min(), 1 - ends[1]), greatest.min() + _OUT_OF_RANGE

    def distance(self, arm: int, low: float, high: float, reach: float, lift: float) -> float:
        _, greatest_offset = self.offsets(arm, low - reach, high + reach)
        return abs(lift) + reach + greatest_offset

    @property
    def _control(self) -> int:
        return 0 if self.status_quo is None else len(self.sizes)

    @property
    def _critical(self) -> float:
        return -statistics.NormalDist().inv_cdf(self.level)

    @property
    def _coefficients(self) -> tuple[BySize, BySize]:
        """For each other size: A = z^2 (1/N_0 + 1/N), and w, the share N / (N_0 + N)."""
        others = np.unique(self.sizes[1:]).astype(float)
        control = self.sizes[0]
        scale = self._critical**2 * (1 / control + 1 / others)
        share = others / (control + others)
        return scale, share

    @property
    def _unbeatable(self) -> float:
        """The control's sample mean x from which no lead is significant, not even t = 1 - x."""
        scale, share = self._coefficients
        room_needed = scale * (1 - share) / (1 + scale * (1 - share) ** 2)
        return float(1 - room_needed.min())

    def _leads(self, means: np.ndarray) -> Leads:
        """The lead t over a control's sample mean x beyond which an arm is significant.

        It is the larger root of t^2 = A p (1 - p), where p = x + w t is the pooled mean.
        """
        scale, share = self._coefficients
        square = 1 + scale * share**2
        linear = scale * share * (1 - 2 * means)
        constant = scale * means * (1 - means)
        return (linear + np.sqrt(linear**2 + 4 * square * constant)) / (2 * square)

    def _lead_ranges(self, means: Float[np.ndarray, " means"]) -> tuple[Leads, Leads]:
        """The least and the greatest lead between each two of some rising `means`.

        A lead is concave in x, as the top of an ellipse, and peaks where the pooled mean is 1/2.
        """
        scale, share = self._coefficients
        peaks = (1 - share * np.sqrt(scale)) / 2
        at_ends = self._leads(means[:, None])
        least = np.minimum(at_ends[:-1], at_ends[1:])
        greatest = self._leads(np.clip(peaks, means[:-1, None], means[1:, None]))
        return least, greatest

    def _spread_of_leads(self, low: float, high: float) -> float:
        """A bound on how far two arms' leads differ, for a control's sample mean in this range."""
        if len(set(self.sizes[1:])) == 1:
            return 0.0
        # Leads change fastest near 0 and 1, where equal steps of this angle are shortest.
        first, last = np.arcsin(np.sqrt([low, high]))
        inner = np.sin(np.linspace(first, last, _CELLS + 1)[1:-1]) ** 2
        least, greatest = self._lead_ranges(np.r_[low, inner, high])
        return (greatest.max(-1) - least.min(-1)).max()
