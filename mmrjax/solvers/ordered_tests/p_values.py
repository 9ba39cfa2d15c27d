"""From any ordering of the samples to proven p-values. Nothing is taken from the search on trust.

The lemmas are those of "The p-values of a test" in docs/proofs.md.
"""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from mmrjax.nature.hypothesis_tests.hypotheses import Samples
from mmrjax.nature.hypothesis_tests.size_bounds import prefix_sizes
from mmrjax.solvers.ordered_tests.orbits import Chosen, Orbits, Order, PerOrbit


def proven_p_values(orbits: Orbits, order: Order, anchor_lengths: Mapping[float, int]) -> Samples:
    """Lemma 5.2: with p_k = min(1, b_k, b_(k+1), ...), P(p(X) <= alpha) <= alpha in the null.

    b_k bounds the chance, on the null's line, of the first k orbits of the `order`.
    `anchor_lengths` says how many of them the search meant to reject at each of some levels.
    """
    _require_each_orbit_once(orbits, order)
    # These never fall as k grows, so each is already the least of those from it on.
    bounds = _prefix_bounds(orbits, order)
    for level, length in anchor_lengths.items():
        sharper = _anchor_bound(orbits, orbits.region(order[:length]), level)
        # A region's bound holds for its subsets too, which keeps the p-values in order.
        bounds[:length] = np.minimum(bounds[:length], sharper)
    p_values = np.empty(orbits.count)
    p_values[order] = np.minimum(bounds, 1)
    _require_monotone(orbits, p_values)
    return p_values[orbits.labels]


def _prefix_bounds(orbits: Orbits, order: Order) -> Float[np.ndarray, " listed"]:
    """The samples of an orbit tie, so each has the bound that is reached with the last of them."""
    members = orbits.members[order]
    samples_in_order = members.indices
    last_of_each_orbit = members.indptr[1:] - 1
    return prefix_sizes(orbits.null, samples_in_order)[last_of_each_orbit]


def _anchor_bound(orbits: Orbits, region: Chosen, level: float) -> float:
    """A sharp bound on the region's chance, and at most the `level` if that can be proven."""
    bound = orbits.size(region)
    # The proof for a level stops at other cells, so it can succeed where this bound is just over.
    if bound > level and orbits.keeps_level(region, level):
        return level
    return bound


def _require_each_orbit_once(orbits: Orbits, order: Order) -> None:
    """Lemma 5.2 needs regions that grow until they hold every sample."""
    if not np.array_equal(np.sort(order), np.arange(orbits.count)):
        raise _fault(orbits, "does not list each sample once")


def _require_monotone(orbits: Orbits, p_values: PerOrbit) -> None:
    """Lemma 5.1: a region's size <= its highest chance on the line, if the region is monotone.

    Every region {p <= alpha} is so, if no more extreme neighbour has a higher p-value.
    """
    if not (p_values[orbits.stronger] <= p_values[orbits.weaker]).all():
        raise _fault(orbits, "is not monotone")


def _fault(orbits: Orbits, what: str) -> RuntimeError:
    null = orbits.null
    return RuntimeError(
        f"The ordering for the test of {null} with arms of {null.sizes} {what}. "
        "This is a fault in mmrjax: please report it."
    )
