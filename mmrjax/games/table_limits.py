"""Whether a game's rule can be written out as a table, and its worst case proven, in memory."""

import math

from mmrjax.errors import InputError
from mmrjax.games.parts import Parts
from mmrjax.numerics import chebyshev
from mmrjax.numerics.memory import require_memory

# A proof over all means makes its first boxes in slabs of about this many floats.
SLAB = 2**21
# The copies of the rule that column generation holds.
_TABLES = 16
# Along a longer arm, the likelihoods at the proof's nodes would take hundreds of GiB.
_MOST_UNITS = 10**6


def fits_table(parts: Parts) -> bool:
    """Whether column generation would accept the game."""
    if max(parts.design.degrees or (0,)) > _MOST_UNITS:
        return False
    try:
        parts.require_tables(_TABLES)
        if parts.is_provable:
            require_boxes(parts)
    except InputError:
        return False
    return True


def require_boxes(parts: Parts) -> None:
    """Refuse a game whose first boxes would not fit."""
    parts.require_tables(6)
    first, *others = (chebyshev.cover(degree).nodes for degree in parts.design.degrees or ())
    slab = first.shape[1] * math.prod(nodes.size for nodes in others)
    floats = 6 * parts.design.footprint(parts.payoff.choices)
    floats += 8 * (parts.rivals.actions(parts.payoff.choices) + 2) * max(slab, SLAB)
    counts = parts.design.counts
    floats += 6 * max(nodes.size * count for nodes, count in zip((first, *others), counts))
    require_memory(floats, "A bound over all means", "Use fewer units or fewer arms")
