"""The samples whose choice a linear program decides. All others follow the evidence."""

import numpy as np
from jaxtyping import Float

from mmrjax.nature.problem import Problem
from mmrjax.rules.policies.base import Table

# Evidence is overwhelming once the best choice's expected loss is this share of the runner-up's.
_OVERWHELMING = 1e-3
# No action leans less than this, so that the interior-point method starts inside.
_LEAST_LEANING = 1e-3
# At first, this many samples are free besides about one layer along each decision boundary.
_SPARE_SAMPLES = 100
# At a time, up to this many samples are freed, or half as many as are free already.
_BATCH = 200
# The samples that together hold no more than this share of what is to gain stay fixed.
_NEGLIGIBLE = 1e-3
# It keeps a division from being by 0.
_TINY = 1e-300


class WorkingSet:
    """The default rule, and how to depart from it at a few samples.

    Samples are flattened, and of those that symmetries map onto one another only the first is ever
    listed. A mixture that ignores the sample, as on a menu, counts as having one sample.

    Attributes:
        rule: The default rule.
        mixture: The default rule's mixture of actions at each sample.
        may_be_minimax: Whether the default rule may need no change at all.
        copies: How many samples each stands for. It is 0 for all but the first of its images.
        doubt: At each sample, the best action's expected loss as a share of the runner-up's.
        leaning: How to split a choice that the listed states leave open.
    """

    def __init__(
        self, game: Problem, costs: np.ndarray, favoured: np.ndarray, known: Table | None = None
    ) -> None:
        """The default is the `known` minimax rule, or else takes the actions that a prior with
        these `costs` has `favoured`. That is a mask of the best actions, or else their shares."""
        mixture = favoured / favoured.sum(0) if known is None else np.asarray(known)
        costs = costs.reshape(len(costs), -1)
        self.game = game
        self.mixture_shape = mixture.shape
        self.mixture = mixture.reshape(costs.shape)
        self.rule = np.asarray(game.symmetrised(np.ascontiguousarray(game.policy.rule(mixture))))
        self.copies = game.sample_copies() if game.symmetries else np.ones(costs.shape[1], int)
        self.doubt = _doubt(costs)

        randomises_on_purpose = favoured.dtype != bool
        self.may_be_minimax = known is not None or randomises_on_purpose
        if randomises_on_purpose:
            leaning = self.mixture
        else:
            # An even leaning would give a hopeless choice its share where no listed state reaches.
            leaning = ((costs.min(0) + _TINY) / (costs + _TINY)) ** 2
        self.leaning = np.maximum(leaning, _LEAST_LEANING)

    def first_samples(self) -> np.ndarray:
        """The samples with the weakest evidence: roughly those beside the decision boundary."""
        doubtful = np.flatnonzero((self.copies > 0) & (self.doubt > _OVERWHELMING))
        if not doubtful.size:
            return np.zeros(1, int)
        longest = max(self.game.counts, default=1)
        count = _SPARE_SAMPLES + self.game.choices * np.count_nonzero(self.copies) // longest
        weakest_first = np.argsort(-self.doubt[doubtful], kind="stable")
        return np.sort(doubtful[weakest_first[:count]])

    def priced_in(self, costs: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray:
        """The samples to free next: those where the default loses most to the best action.

        `costs` are under some prior. Samples that together lose at most `tolerance` stay fixed.
        """
        excess = ((self.mixture * costs).sum(0) - costs.min(0)) * self.copies
        excess[free] = 0
        # An interior solution would blur a sample that the prior hardly reaches, so those with
        # overwhelming evidence are freed only when nothing else is left to gain.
        doubtful = np.where(self.doubt > _OVERWHELMING, excess, 0)
        if doubtful.sum() > tolerance:
            excess = doubtful
        candidates = np.flatnonzero(excess > tolerance / len(excess))
        least_first = candidates[np.argsort(excess[candidates], kind="stable")]
        spared = excess[least_first].cumsum() <= max(tolerance, _NEGLIGIBLE * excess.sum())
        most = max(_BATCH, len(free) // 2)
        return least_first[~spared][-most:]

    def rule_with(self, free: np.ndarray, mixture: Float[np.ndarray, "actions free"]) -> np.ndarray:
        """The default rule with `mixture` at the samples `free` and at their images."""
        change = np.zeros(self.mixture.shape)
        # Averaging over the images then spreads each sample's change among its copies.
        change[:, free] = (mixture - self.mixture[:, free]) * self.copies[free]
        in_choices = self.game.policy.rule(change.reshape(self.mixture_shape))
        return np.clip(self.rule + self.game.symmetrised(in_choices), 0, 1)


def _doubt(costs: Float[np.ndarray, "actions samples"]) -> np.ndarray:
    if len(costs) < 2:
        return np.ones(costs.shape[1])
    best, second = np.partition(costs, 1, axis=0)[:2]
    return best / np.maximum(second, _TINY)
