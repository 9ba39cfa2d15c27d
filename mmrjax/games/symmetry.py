"""Relabellings that leave a game as it is."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.games.polytope import Region
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.rules.samples import FixedSamples, RandomSamples, Samples

# Only the first arms are permuted, since every step pays for each of the group's elements.
_PERMUTED_ARMS = 4


@dataclasses.dataclass(frozen=True)
class Symmetry:
    """Arm t takes the place of arm `order[t]`; with `complement`, successes become failures.

    Complements turn the better of two arms into the worse, so they also swap the two choices.
    """

    order: tuple[int, ...]
    complement: bool = False

    def choices(self, count: int) -> tuple[int, ...]:
        """Which choice each choice stands for. A status quo stays put."""
        order = self.order[::-1] if self.complement else self.order
        return (*order, *range(len(order), count))

    def of_means(self, means: Float[Array, "*batch choices"], one: int = 1) -> Array:
        """The image of each state. Means may be counted in steps, of which 1 is `one`."""
        moved = means[..., np.array([*self.order, *range(len(self.order), means.shape[-1])])]
        return one - moved if self.complement else moved

    def of_lattice(self, values: Array) -> Array:
        """An array with an axis per arm, such as a grid or the samples of fixed sizes, moved."""
        moved = values.transpose(self.order)
        return namespace(values).flip(moved) if self.complement else moved

    def of_samples(self, values: Float[Array, "*samples"], samples: Samples) -> Array:
        if isinstance(samples, FixedSamples):
            return self.of_lattice(values)
        return values[_row_images(self, samples)]

    def of_rule(self, rule: Array, samples: Samples, order: Sequence[int] | None = None) -> Array:
        """An array of choices by samples, moved. `order` moves actions instead of choices."""
        order = order or self.choices(len(rule))
        return namespace(rule).stack([self.of_samples(rule[i], samples) for i in order])

    def keeps(self, region: Region) -> bool:
        if not region.inequalities:
            return True
        corners = np.array(list(region.vertices), object)
        return set(map(tuple, self.of_means(corners))) == region.vertices


Group = tuple[Symmetry, ...]
"""A group of symmetries without its identity."""


def relabellings(kinds: Sequence[object], complement: bool) -> Group:
    """Every permutation of arms of the same kind, and with `complement` the complement of each."""
    arms = tuple(range(len(kinds)))
    orders = [(*head, *arms[len(head) :]) for head in itertools.permutations(arms[:_PERMUTED_ARMS])]
    return tuple(
        Symmetry(order, flipped)
        for flipped in (False, True)[: 1 + complement]
        for order in orders
        if all(kinds[a] == kinds[b] for a, b in zip(arms, order))
    )[1:]


def has_complement(group: Group) -> bool:
    """Whether swapping successes and failures, and nothing else, is among the symmetries."""
    return Symmetry((0, 1), complement=True) in group


def orbits(group: Group, means: Array, weights: Array) -> tuple[Array, Array]:
    """A prior with each state's weight shared among its images."""
    xp = namespace(means, weights)
    images = xp.concatenate([means, *(symmetry.of_means(means) for symmetry in group)])
    return images, xp.tile(weights, len(group) + 1) / (len(group) + 1)


def symmetrised(group: Group, rule: Array, samples: Samples) -> Array:
    """The average of the images of an array of choices by samples."""
    return sum((symmetry.of_rule(rule, samples) for symmetry in group), rule) / (len(group) + 1)


@functools.lru_cache(maxsize=24)
def _row_images(symmetry: Symmetry, samples: RandomSamples) -> np.ndarray:
    successes, sizes = samples.counts()
    if symmetry.complement:
        successes = [size - count for count, size in zip(successes, sizes)]
    keys = [counts[arm] for counts in (sizes, successes) for arm in symmetry.order]
    return np.lexsort(keys[::-1]).astype(np.int32)
