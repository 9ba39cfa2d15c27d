"""The maximum regret of a score rule over all means, at any size.

The search goes through which choice is best, and through blocks of its mean. The block with the
highest bound is halved until that no longer helps. docs/proofs.md has the argument.
"""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.blocks import Block, BlockBounds
from mmrjax.numerics import clock
from mmrjax.numerics.binomial import OUT_OF_REACH
from mmrjax.rules.scores import AbstractScoreRule

# Rounding in sums of positive terms is far below this share of a bound.
_ROUNDING = 1e-6
# The default limit on work: about five seconds. It counts operations, so that results repeat.
WORK = 5.5e9
# Under caution, blocks this many times too high are halved at this rough precision.
_FAR_TOO_HIGH = 1.3
_ROUGH = 0.16
# Each pass makes the precision finer by this factor, down to the finest.
_FINER = 0.7
_FINEST = 0.015
# A descent goes on while its block's bound is this share of the highest.
_STILL_HIGH = 0.97
# A count with less variance than this takes so few values that a fine precision is slow.
_SMOOTH_VARIANCE = 15
_FIRST_CUTS = np.array([0, 1, 2, 3, 4, 6, 8, 10, 12, 13, 14, 15]) / 16


class Effort(NamedTuple):
    """The precision to start at, and two ratios of the bounds.

    By default the search ends at the first, and raises its precision only while above the second.
    """

    precision: float
    ratio: float
    acceptable: float
    work: float = WORK


def effort_for(trial: LargeTrial) -> Effort:
    sizes = trial.sizes
    if trial.caution != 1:
        # Caution takes more halving near the ends of the means' range.
        return Effort(0.06, 1.02, 1.045, 1.6 * WORK)
    if trial.choices == 2:
        spreads = [size * trial.contested_variance(arm) for arm, size in enumerate(sizes)]
        if min(sizes) >= 100 and min(spreads) >= _SMOOTH_VARIANCE:
            return Effort(0.04, 1.007, 1.009)
        return Effort(0.08, 1.02, 1.04)
    if len(sizes) <= 3:
        alike = max(sizes) <= 1.5 * min(sizes) and trial.status_quo is None
        return Effort(0.08, 1.03, 1.04) if alike else Effort(0.12, 1.1, 1.24)
    return Effort(0.08, 1.1, 1.3) if len(sizes) <= 6 else Effort(0.07, 1.3, 1.85)


class LevelSearch:
    """Keeps `blocks` that cover every state, with the highest bound first.

    That tuple is only ever replaced whole, and a block leaves it only as its halves enter. So
    `upper` is true at every line, wherever the search is interrupted.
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
        ignored = 2 * OUT_OF_REACH * len(self.trial.sizes) * self.trial.largest_loss
        return min(self.blocks[0].bound * (1 + _ROUNDING) + ignored, self.trial.largest_loss)

    @property
    def spent(self) -> float:
        return self.bounds.spent

    @property
    def means(self) -> np.ndarray:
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
        cuts = _FIRST_CUTS if len(self.trial.sizes) > 3 else _FIRST_CUTS[::2]
        precision = self._precision_for(math.inf)
        blocks = []
        for best, low, high in self._ranges():
            ends = [low, *cuts[(cuts > low) & (cuts < high)].tolist(), high]
            blocks += [self._block(best, *pair, precision) for pair in itertools.pairwise(ends)]
        self.blocks = _highest_first(blocks)

    def narrow(self, most_work: float, deadline: float = math.inf, acceptable: float = 0.0) -> None:
        """Refine, at finer and finer precision, until a limit is reached or nothing is gained."""
        if not self.blocks:
            self.start()
        while self._refine(most_work, deadline):
            if self.precision <= _FINEST or self.upper <= acceptable:
                return
            self.precision *= _FINER

    def _ranges(self) -> Iterable[tuple[int, float, float]]:
        """One of each kind of choice that can be best, and the means at which it can."""
        for best, *_ in self.bounds.leaders:
            low, high = self.trial.range_as_best(best)
            if low <= high:
                yield best, low, high

    def _refine(self, most_work: float, deadline: float) -> bool:
        """Halve blocks until the bound is low enough or a limit is reached. True if, before that,
        the precision is used up."""
        floor = 0.0  # The highest bound of a block that cannot be refined.
        while self.upper > self.bounds.enough:
            if self.blocks[0].bound <= floor * (1 + self.precision**2):
                return True
            if self.spent >= most_work or clock.now() >= deadline:
                break
            block = self.blocks[0]
            if not self._is_settled(block):
                block = self._split(block)
            # With few arms, going straight down finds a floor early, which spares the neighbours.
            while not floor and len(self.trial.sizes) <= 3 and self.spent < most_work:
                if self._is_settled(block) or self._has_fallen(block):
                    break
                block = self._split(block)
            if self._is_settled(block):
                floor = max(floor, block.bound)
        return False

    def _is_settled(self, block: Block) -> bool:
        return block.is_finest and block.precision <= self.precision

    def _has_fallen(self, block: Block) -> bool:
        return block.bound <= max(self.bounds.enough, _STILL_HIGH * self.blocks[0].bound)

    def _split(self, block: Block) -> Block:
        """Replace `block` by its children, and return the highest of them."""
        children = _highest_first(self._children(block))
        others = (other for other in self.blocks if other is not block)
        self.blocks = _highest_first([*others, *children])
        return children[0]

    def _children(self, block: Block) -> list[Block]:
        if block.is_finest:
            children = [self._block(block.best, block.low, block.high, self.precision)]
        else:
            middle = (block.low + block.high) / 2
            precision = self._precision_for(block.bound)
            halves = [(block.low, middle), (middle, block.high)]
            children = [self._block(block.best, *half, precision) for half in halves]
        # The parent's bound holds for each child too.
        return [child._replace(bound=min(child.bound, block.bound)) for child in children]

    def _precision_for(self, bound: float) -> float:
        """Caution multiplies a wide block's looseness, so many are halved, and roughly at first."""
        if self.trial.caution != 1 and bound > _FAR_TOO_HIGH * self.bounds.enough > 0:
            return max(self.precision, _ROUGH)
        return self.precision

    def _block(self, best: int, low: float, high: float, precision: float) -> Block:
        before = self.spent
        block = self.bounds.bound(best, low, high, precision)
        clock.spend(self.spent - before)
        return block


def _highest_first(blocks: Iterable[Block]) -> tuple[Block, ...]:
    return tuple(sorted(blocks, key=lambda block: -block.bound))
