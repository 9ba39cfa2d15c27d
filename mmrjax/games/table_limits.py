"""Whether a game's rule can be written out as a table in memory, and in how much time."""

import enum
import math

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.games.obstacles import obstacle
from mmrjax.games.parts import Parts
from mmrjax.numerics import chebyshev
from mmrjax.numerics.memory import FLOAT64_BYTES, GIB, memory_limit, require_memory

# A proof over all means makes its first boxes in slabs of about this many floats.
SLAB = 2**21
# The copies of a rule's table that each kind of work holds.
PLAY_TABLES = 12
COLUMN_GENERATION_TABLES = 16
_PROOF_TABLES = 6
# A proof also holds this many copies of a slab for each rival and for two more, and this many of
# the likelihoods at its nodes.
_SLAB_COPIES = 8
_BASIS_COPIES = 6
# Along a longer arm, the likelihoods at the proof's nodes would take hundreds of GiB.
_MOST_UNITS = 10**6


class Work(enum.Enum):
    """The most samples that a table may have to be quick enough for each kind of work.

    The columns are for 1, 2, 3, 4 and 5 arms, and the last for 6 or more. No other thresholds
    choose between a table and an index rule.
    """

    # fmt: off
    # Both stages of `decide` take seconds.
    DECIDING =   (3001,     110_000,  12_000,   1500,     250,      0)
    # Column generation takes about a minute.
    SOLVING =    (5e4,      1e7,      1.5e5,    2e4,      4e3,      4e3)
    # `plan` solves a dozen trials. One long arm is the slowest kind, and takes the most memory.
    PLANNING =   (1e4,      1e7,      1.5e5,    2e4,      4e3,      4e3)
    # One rule's worst case is proven in about a minute.
    EVALUATING = (5e4,      2e7,      2e6,      1e5,      1e4,      1e4)
    # `plan` rules out every smaller trial, one by one, in about a minute.
    RULING_OUT = (1e4,      6e7,      2e6,      1e5,      1e4,      1e4)
    # `plan` finds a stopping rule in a few minutes. These are the last look's samples.
    STOPPING =   (5001,     1.1e6,    3e4,      1e4,      4e3,      4e3)
    # Only a table will do, however long it takes.
    PATIENT =    (math.inf, math.inf, math.inf, math.inf, math.inf, math.inf)
    # fmt: on

    def most_samples(self, arms: int) -> float:
        return self.value[min(arms, len(self.value)) - 1]


def table_suits(parts: Parts, work: Work) -> bool:
    """Whether a table fits in memory, and is quick enough for the `work`."""
    counts = parts.design.counts
    return math.prod(counts) <= work.most_samples(len(counts)) and fits_table(parts)


def needs_no_table(parts: Parts | None, work: Work) -> bool:
    """Whether a game can do without a table, and one would be too large or too slow."""
    if parts is None or obstacle(parts) is not None:
        return False
    return not table_suits(parts, work)


def fits_table(parts: Parts) -> bool:
    """Whether column generation would accept the game."""
    if max(parts.design.degrees or (0,)) > _MOST_UNITS:
        return False
    try:
        parts.require_tables(COLUMN_GENERATION_TABLES)
        if parts.is_provable:
            require_boxes(parts)
    except InputError:
        return False
    return True


def require_table(game: AbstractGame) -> None:
    """Refuse a game that needs a table too large, with what would let it do without."""
    parts = game.trial_parts()
    if parts is None or fits_table(parts):
        return
    found = obstacle(parts)
    if found is None:
        cause = "a grid, or a solver other than the default"
        remedy = "Leave that out"
    else:
        cause = found.cause
        remedy = found.remedy
    raise InputError(
        f"With {cause}, the rule must be a table, and one for {game.in_words()} would need over "
        f"{memory_limit() / GIB:.3g} GiB of memory or over {MAX_TABLE_ARMS} arms. {remedy}, or "
        "use fewer units."
    )


def require_boxes(parts: Parts) -> None:
    """Refuse a game whose first boxes would not fit."""
    parts.require_tables(_PROOF_TABLES)
    require_memory(
        _floats_of_boxes(parts), "A bound over all means", "Use fewer units or fewer arms"
    )


def table_floats(game: AbstractGame) -> float:
    """About how many numbers column generation holds at once, for a game whose table fits."""
    parts = game.trial_parts()
    if parts is None:  # It is written out, and only the limit is known to bound it.
        return memory_limit() / FLOAT64_BYTES
    tables = COLUMN_GENERATION_TABLES * parts.design.footprint(parts.payoff.choices)
    return tables + _floats_of_boxes(parts) if parts.is_provable else tables


def _floats_of_boxes(parts: Parts) -> int:
    choices = parts.payoff.choices
    nodes = [chebyshev.cover(degree).nodes for degree in parts.design.degrees or ()]
    # Each arm's nodes have a row for each interval of its mean.
    # The thinnest slab has one interval of the first arm's mean, and all of the others'.
    thinnest = nodes[0].shape[1] * math.prod(own.size for own in nodes[1:])
    longest_basis = max(own.size * count for own, count in zip(nodes, parts.design.counts))

    floats = _PROOF_TABLES * parts.design.footprint(choices)
    floats += _SLAB_COPIES * (parts.rivals.actions(choices) + 2) * max(thinnest, SLAB)
    return floats + _BASIS_COPIES * longest_basis
