"""The tests that have a given level against one distribution, and the best of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.rules.policies.base import AbstractPolicy, Table

# It keeps a likelihood ratio finite where the null cannot give the sample.
_TINY = 1e-250
Chances = Float[np.ndarray, "*samples"]


class _Threshold(NamedTuple):
    """Each sample's ratio of what rejecting saves to its chance under the null, and the ratio at
    which the level is used up."""

    ratios: Chances
    critical: float


class NeymanPearson(AbstractPolicy):
    """The choices are to accept and to reject, and under `null` a rule may reject at `level`."""

    null: Chances
    level: float

    def best_reply(self, losses: Table) -> Table:
        """Neyman and Pearson's lemma: reject where that saves most for the level that it uses."""
        ratios, critical = self._threshold(losses)
        rejects = np.where(ratios > critical, 1.0, 0.0)
        # What is left of the level is spread over the samples at the critical ratio.
        at_the_edge = ratios == critical
        left = self.level - (rejects * self.null).sum()
        rejects[at_the_edge] = np.clip(left / (self.null[at_the_edge].sum() + _TINY), 0, 1)
        return np.stack([1 - rejects, rejects])

    def critical_ratio(self, losses: Table) -> float:
        """The best reply rejects where that saves over this times the null's chance."""
        return self._threshold(losses).critical

    def most_saved(self, losses: Table) -> float:
        """Lemma 2.13. A bound on what any allowed test saves beside always accepting.

        For every c >= 0 that is at most c * level + sum(max(savings - c * null, 0)). So the bound
        holds however the critical ratio was rounded, and at that ratio it is attained.
        """
        critical = self.critical_ratio(losses)
        surplus = np.maximum(_savings(losses) - critical * self.null, 0)
        return critical * self.level + float(surplus.sum())

    def _threshold(self, losses: Table) -> _Threshold:
        ratios = _savings(losses) / (self.null + _TINY)
        order = np.argsort(-ratios, axis=None)
        used = self.null.ravel()[order].cumsum()
        last = min(np.searchsorted(used, self.level), len(order) - 1)
        # A sample at which rejecting loses more is never rejected, even with level to spare.
        return _Threshold(ratios, max(float(ratios.flat[order[last]]), 0.0))


def missing(alternative: Chances) -> Table:
    """The losses of a tester who wants power: to accept loses the chance of the alternative."""
    return np.stack([alternative, np.zeros_like(alternative)])


def _savings(losses: Table) -> Chances:
    accepting, rejecting = np.asarray(losses)
    return accepting - rejecting
