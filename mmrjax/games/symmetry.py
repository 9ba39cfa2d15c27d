"""Relabellings that leave a game as it is."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.numerics.arrays import Array, namespace
from mmrjax.rules.samples import Samples, moved_axes

# Only the first arms are permuted, since every step pays for each of the group's elements.
PERMUTED_ARMS = 4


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
        """An array with an axis for each arm's mean, moved."""
        return moved_axes(values, self.order, self.complement)

    def of_rule(self, rule: Array, samples: Samples, order: Sequence[int] | None = None) -> Array:
        """An array of choices by samples, moved. `order` moves actions instead of choices."""
        tables = (rule[i] for i in order or self.choices(len(rule)))
        return namespace(rule).stack(
            [samples.moved(t, self.order, self.complement) for t in tables]
        )

    def then(self, other: "Symmetry") -> "Symmetry":
        order = tuple(self.order[arm] for arm in other.order)
        return Symmetry(order, self.complement != other.complement)


Group = tuple[Symmetry, ...]
"""A group of symmetries without its identity."""


def relabellings(kinds: Sequence[object], complement: bool) -> Group:
    """Every permutation of arms of the same kind, and with `complement` the complement of each."""
    arms = tuple(range(len(kinds)))
    orders = [(*head, *arms[len(head) :]) for head in itertools.permutations(arms[:PERMUTED_ARMS])]
    return tuple(
        Symmetry(order, flipped)
        for flipped in (False, True)[: 1 + complement]
        for order in orders
        if all(kinds[a] == kinds[b] for a, b in zip(arms, order))
    )[1:]


def has_complement(group: Group) -> bool:
    """Whether swapping successes and failures, and nothing else, is among the symmetries."""
    return Symmetry((0, 1), complement=True) in group


def subgroup(group: Group, keeps: Callable[[Symmetry], bool]) -> Group:
    """The symmetries that pass a test. If its tolerance has left them no group, none is used."""
    kept = tuple(filter(keeps, group))
    return kept if len({*kept, *(a.then(b) for a in kept for b in kept)}) <= len(kept) + 1 else ()


def symmetrised(group: Group, rule: Array, samples: Samples) -> Array:
    """The average of the images of an array of choices by samples."""
    return sum((symmetry.of_rule(rule, samples) for symmetry in group), rule) / (len(group) + 1)
