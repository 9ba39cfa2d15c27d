"""The maximum regret of a score rule over all means, at any size.

The search goes through which choice is best, and through blocks of its mean. The block with the
highest bound is halved until the rule in `effort.py` says to stop.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.allowances import regret_at_most
from mmrjax.nature.large.blocks import Block, BlockBounds
from mmrjax.numerics import clock
from mmrjax.rules.scores import AbstractScoreRule

# Under caution, blocks this many times too high are halved at this rough precision.
_FAR_TOO_HIGH = 1.3
_ROUGH = 0.16
# Each pass makes the precision finer by this factor, which halves its square, down to the finest.
_FINER = 0.7
_FINEST = 0.015
# A descent goes on while its block's bound is this share of the highest.
_STILL_HIGH = 0.97
# The first blocks are narrower towards 0 and 1, where variances change fastest. Few arms start
# from every other cut.
_FIRST_CUTS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 13, 14, 15]) / 16


class LevelSearch:
    """Lemma 4.18. Keeps `blocks` that cover every state, with the highest bound first.

    That tuple is only ever replaced whole, and a block leaves it only as its halves enter. So
    `upper` is true at every moment, wherever the search is interrupted.
    """

    def __init__(
        self, trial: LargeTrial, rule: AbstractScoreRule, precision: float, enough: float = 0.0
    ) -> None:
        self.trial = trial
        self.precision = precision
        self.bounds = BlockBounds(trial, rule, enough)
        self.blocks: tuple[Block, ...] = ()

    @property
    def upper(self) -> float:
        if not self.blocks:
            return self.trial.largest_loss
        return min(regret_at_most(self.trial, self.blocks[0].bound), self.trial.largest_loss)

    @property
    def spent(self) -> float:
        return self.bounds.spent

    @property
    def means(self) -> Float[np.ndarray, " choices"]:
        """A state near the highest bound."""
        return np.array(self.blocks[0].means)

    def near(self, welfare: float) -> float:
        """About the highest regret where the best choice is worth this much. It is no bound."""
        highest = 0.0
        for best, low, high in self._ranges():
            mean = min(max(welfare + self.trial.costs[best], low), high)
            highest = max(highest, self._block(best, mean, mean, self.precision).bound)
        return highest

    def start(self) -> None:
        """Cover every state with a few wide blocks."""
        cuts = _FIRST_CUTS[::2] if self.bounds.groups.has_few_arms else _FIRST_CUTS
        precision = self._precision_for(math.inf)
        blocks = []
        for best, low, high in self._ranges():
            inside = cuts[(cuts > low) & (cuts < high)].tolist()
            for left, right in itertools.pairwise([low, *inside, high]):
                blocks.append(self._block(best, left, right, precision))
        self.blocks = _highest_first(blocks)

    def narrow(self, most_work: float, deadline: float = math.inf, acceptable: float = 0.0) -> None:
        """Refine, at finer and finer precision, until a limit is reached or nothing is gained."""
        if not self.blocks:
            self.start()
        while self._settle(most_work, deadline):
            if self.precision <= _FINEST or self.upper <= acceptable:
                return
            self.precision *= _FINER

    def _ranges(self) -> Iterator[tuple[int, float, float]]:
        """One choice of each group, with the least and the greatest mean at which it is best."""
        for group in self.bounds.groups.best:
            low, high = self.trial.range_as_best(group[0])
            if low > high:  # This choice is never the best one.
                continue
            yield group[0], low, high

    def _settle(self, most_work: float, deadline: float) -> bool:
        """Halve blocks, and say whether that ended because this precision gives no lower bound.

        The other ends are a bound that is low enough, and a limit.
        """
        floor = 0.0  # The highest bound of a block that cannot be refined.
        while self.upper > self.bounds.enough:
            block = self.blocks[0]
            if block.bound <= floor * (1 + self.precision**2):
                return True
            if self._is_at_a_limit(most_work, deadline):
                return False
            if not self._is_settled(block):
                block = self._split(block)
            if floor == 0 and self.bounds.groups.has_few_arms:
                block = self._descend(block, most_work, deadline)
            if self._is_settled(block):
                floor = max(floor, block.bound)
        return False

    def _descend(self, block: Block, most_work: float, deadline: float) -> Block:
        """Going straight down finds a floor early, which spares the neighbouring blocks."""
        while not self._is_settled(block) and not self._is_at_a_limit(most_work, deadline):
            if block.bound <= max(self.bounds.enough, _STILL_HIGH * self.blocks[0].bound):
                break
            block = self._split(block)
        return block

    def _is_at_a_limit(self, most_work: float, deadline: float) -> bool:
        return self.spent >= most_work or clock.now() >= deadline

    def _is_settled(self, block: Block) -> bool:
        return block.is_finest and block.precision <= self.precision

    def _split(self, block: Block) -> Block:
        """Replace `block` by its children, and return the highest of them."""
        children = _highest_first(self._children(block))
        others = (other for other in self.blocks if other is not block)
        self.blocks = _highest_first([*others, *children])
        return children[0]

    def _children(self, block: Block) -> list[Block]:
        """The block's two halves or, if it is as narrow as helps, itself at this precision."""
        if block.is_finest:
            children = [self._block(block.best, block.low, block.high, self.precision)]
        else:
            middle = (block.low + block.high) / 2
            precision = self._precision_for(block.bound)
            children = [
                self._block(block.best, block.low, middle, precision),
                self._block(block.best, middle, block.high, precision),
            ]
        # The parent's bound holds for each child too.
        return [child._replace(bound=min(child.bound, block.bound)) for child in children]

    def _precision_for(self, bound: float) -> float:
        """Caution multiplies a wide block's looseness, so many are halved, and roughly at first."""
        enough = self.bounds.enough
        if self.trial.caution != 1 and enough > 0 and bound > _FAR_TOO_HIGH * enough:
            return max(self.precision, _ROUGH)
        return self.precision

    def _block(self, best: int, low: float, high: float, precision: float) -> Block:
        before = self.spent
        block = self.bounds.bound(best, low, high, precision)
        clock.spend(self.spent - before)
        return block


def _highest_first(blocks: Iterable[Block]) -> tuple[Block, ...]:
    return tuple(sorted(blocks, key=lambda block: -block.bound))
