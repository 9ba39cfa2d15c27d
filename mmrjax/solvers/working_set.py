"""The samples whose choice the linear program decides. All others follow the evidence."""

import functools

import numpy as np
from jaxtyping import Float

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.closed_forms import known_rule
from mmrjax.games.symmetry import symmetrised
from mmrjax.nature.grid.game import sensible_start
from mmrjax.nature.opponents import AbstractOpponent
from mmrjax.rules.restrictions import RuleMenu

# Evidence is overwhelming once the best choice's expected loss is this share of the runner-up's.
_OVERWHELMING = 1e-3


class WorkingSet:
    """The default rule, and how to depart from it at a few samples.

    Of samples that symmetries map onto one another, only the first is ever listed. A menu has a
    single column of actions in place of the samples.
    """

    def __init__(self, opponent: AbstractOpponent) -> None:
        self.opponent, game = opponent, opponent.game
        self.is_menu = isinstance(opponent.policy, RuleMenu)
        # Below 0 there is only rounding, as losses are measured against the best action.
        costs = np.maximum(opponent.policy.costs(opponent.diffuse_losses()), 0)
        self.known = known_rule(game)
        self.shape = costs.shape
        costs = costs.reshape(len(costs), -1)
        self.mixture = self._default(costs).reshape(costs.shape)
        self.rule = np.ascontiguousarray(opponent.policy.rule(self.mixture.reshape(self.shape)))
        self.rule = symmetrised(opponent.group, self.rule, game._samples)

        numbers = np.arange(costs.shape[1]).reshape(self.shape[1:])
        images = (symmetry.of_samples(numbers, game._samples) for symmetry in opponent.group)
        firsts = functools.reduce(np.minimum, images, numbers).ravel()
        self.copies = np.bincount(firsts, minlength=len(firsts))
        self.doubt = np.ones(1) if self.is_menu else _doubt(costs)
        # Otherwise a hopeless choice gets an even share at samples that no listed state reaches.
        self.leaning = np.maximum(((costs.min(0) + 1e-300) / (costs + 1e-300)) ** 2, 1e-3)

    def _default(self, costs: np.ndarray) -> np.ndarray:
        game = self.opponent.game
        if self.known is not None:
            return np.moveaxis(self.known.table, -1, 0)
        best = costs <= costs.min(0) * (1 + 1e-12)
        if isinstance(game, AbstractBinomialGame):
            evidence = sensible_start(game, self.opponent.group)[0].reshape(costs.shape)
            if game.where is None:
                best = evidence
            else:
                # Where the likelihood has underflowed, sample means choose among the actions
                # that are best somewhere.
                reached = costs.max(0) > 1e-140
                useful = (best & reached).any(1, keepdims=True) | ~reached.any()
                best = np.where(reached, best, useful & (evidence | ~(useful & evidence).any(0)))
        return best / best.sum(0)

    def first_samples(self) -> np.ndarray:
        """The samples with the weakest evidence: roughly those beside the decision boundary."""
        listed = np.flatnonzero((self.copies > 0) & (self.doubt > _OVERWHELMING))
        if not listed.size:
            return np.zeros(1, int)
        game = self.opponent.game
        longest = max(game._degrees) + 1 if isinstance(game, AbstractBinomialGame) else 1
        count = 100 + game.rule_shape[-1] * np.count_nonzero(self.copies) // longest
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
        opponent = self.opponent
        if self.is_menu:
            return opponent.policy.rule(mixture[:, 0])
        change = np.zeros((len(self.rule), len(self.copies)))
        change[:, free] = opponent.policy.rule(mixture - self.mixture[:, free]) * self.copies[free]
        change = symmetrised(
            opponent.group, change.reshape(self.rule.shape), opponent.game._samples
        )
        return np.clip(self.rule + change, 0, 1)


def _doubt(costs: Float[np.ndarray, "actions samples"]) -> np.ndarray:
    """The best action's expected loss as a share of the runner-up's."""
    if len(costs) < 2:
        return np.ones(costs.shape[1])
    best, second = np.partition(costs, 1, 0)[:2]
    return best / np.maximum(second, 1e-300)
