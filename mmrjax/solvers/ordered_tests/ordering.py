"""The one ordering of the samples behind every test that does not randomise, and its p-values.

Nothing here knows the level. The test of level α rejects where the p-value is at most α.
"""

import functools

import numpy as np

from mmrjax.nature.hypothesis_tests.alternatives import alternative
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.nature.hypothesis_tests.symmetry import standard_form
from mmrjax.solvers.ordered_tests.anchors import anchors
from mmrjax.solvers.ordered_tests.greedy import first_order, order_through
from mmrjax.solvers.ordered_tests.orbits import Orbits
from mmrjax.solvers.ordered_tests.p_values import proven_p_values

# Tests at several levels share an ordering, so the latest are kept. Each takes under 2 MB.
_REMEMBERED = 8


def p_values(null: Null, chances: Samples | None) -> Samples:
    """For each sample, a proven bound on the size of the region that ends with it.

    `chances` are the samples' under the user's weights, or None for the uniform weights.
    """
    # Relabelled problems are solved in one form, so that their answers mirror each other exactly.
    standard, steps = standard_form(null)
    if chances is None:
        chances = alternative(standard, None)
    else:
        for relabel in steps:
            chances = relabel(chances)
    table = _standard_p_values(standard, chances.tobytes())
    for relabel in reversed(steps):
        table = relabel(table)
    return table.copy()  # The caller must not be able to change what is remembered.


@functools.lru_cache(maxsize=_REMEMBERED)
def _standard_p_values(null: Null, chances: bytes) -> Samples:
    """Search, then prove. The `chances` come as bytes, because an array cannot be a key."""
    shape = [size + 1 for size in null.sizes]
    orbits = Orbits.of(null, np.frombuffer(chances).reshape(shape))
    first = first_order(orbits)
    regions = anchors(orbits, first)
    order = order_through(orbits, first, list(regions.values()))
    lengths = {level: int(region.sum()) for level, region in regions.items()}
    return proven_p_values(orbits, order, lengths)
