"""The samples whose choice the linear program decides. All others follow the evidence."""

import numpy as np
from jaxtyping import Float

from mmrjax.nature.problem import Problem, Table

# Evidence is overwhelming once the best choice's expected loss is this share of the runner-up's.
_OVERWHELMING = 1e-3


class WorkingSet:
    """The default rule, and how to depart from it at a few samples.

    Of samples that symmetries map onto one another, only the first is ever listed. A menu has a
    single column of actions in place of the samples.
    """

    def __init__(
        self, game: Problem, costs: np.ndarray, favoured: np.ndarray, known: Table | None = None
    ) -> None:
        """The default is the `known` minimax rule, or else takes the actions that a prior with
        these `costs` has `favoured`."""
        self.game, self.may_be_minimax, self.is_menu = (
            game,
            known is not None,
            game.policy.whole_rules,
        )
        mixture = favoured / favoured.sum(0) if known is None else np.asarray(known)
        self.rule = np.asarray(game.symmetrised(np.ascontiguousarray(game.policy.rule(mixture))))
        costs, self.mixture = costs.reshape(len(costs), -1), mixture.reshape(len(costs), -1)
        self.copies = np.ones(1, int) if self.is_menu else game.sample_copies()
        self.doubt = np.ones(1) if self.is_menu else _doubt(costs)
        # Otherwise a hopeless choice gets an even share at samples that no listed state reaches.
        self.leaning = np.maximum(((costs.min(0) + 1e-300) / (costs + 1e-300)) ** 2, 1e-3)
        if favoured.dtype != bool:  # The default rule randomises on purpose, so stay near it.
            self.may_be_minimax = True
            self.leaning = np.maximum(self.mixture, 1e-3)

    def first_samples(self) -> np.ndarray:
        """The samples with the weakest evidence: roughly those beside the decision boundary."""
        listed = np.flatnonzero((self.copies > 0) & (self.doubt > _OVERWHELMING))
        if not listed.size:
            return np.zeros(1, int)
        longest = max(self.game.counts, default=1)
        count = 100 + len(self.rule) * np.count_nonzero(self.copies) // longest
        return np.sort(listed[np.argsort(-self.doubt[listed], kind="stable")[:count]])

    def priced_in(self, costs: np.ndarray, free: np.ndarray, tolerance: float) -> np.ndarray:
        """Samples outside `free` at which the default costs more than `tolerance` in all."""
        excess = ((self.mixture * costs).sum(0) - costs.min(0)) * self.copies
        excess[free] = 0
        # An interior solution would blur a sample that the prior hardly reaches, so those with
        # overwhelming evidence are freed only when nothing else is left to gain.
        doubtful = np.where(self.doubt > _OVERWHELMING, excess, 0)
        if doubtful.sum() > tolerance:
            excess = doubtful
        candidates = np.flatnonzero(excess > tolerance / len(excess))
        candidates = candidates[np.argsort(excess[candidates], kind="stable")]
        spared = excess[candidates].cumsum() <= max(tolerance, 1e-3 * excess.sum())
        return candidates[~spared][-max(200, len(free) // 2) :]

    def rule_with(self, free: np.ndarray, mixture: Float[np.ndarray, "actions free"]) -> np.ndarray:
        """The default rule with `mixture` at the samples `free` and at their images."""
        policy = self.game.policy
        if self.is_menu:
            return np.asarray(policy.rule(mixture[:, 0]))
        change = np.zeros((len(self.rule), len(self.copies)))
        change[:, free] = policy.rule(mixture - self.mixture[:, free]) * self.copies[free]
        return np.clip(self.rule + self.game.symmetrised(change.reshape(self.rule.shape)), 0, 1)


def _doubt(costs: Float[np.ndarray, "actions samples"]) -> np.ndarray:
    """The best action's expected loss as a share of the runner-up's."""
    if len(costs) < 2:
        return np.ones(costs.shape[1])
    best, second = np.partition(costs, 1, 0)[:2]
    return best / np.maximum(second, 1e-300)
