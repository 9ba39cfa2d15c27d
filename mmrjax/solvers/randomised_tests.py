"""The most powerful test, which randomises: from a game's solution to a proven size.

The game lists finitely many states of the null, and the proof of the size covers them all. If the
size is well over the level, the state where it is highest joins the list.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from mmrjax.nature.hypothesis_tests.barnard import without_noise
from mmrjax.nature.hypothesis_tests.game import TestGame
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.nature.hypothesis_tests.symmetry import orbit_labels, symmetrised
from mmrjax.rules.rule import Rule

# The game is solved to this gap.
GAP = 5e-7
# Its level is lower by this share, to leave room for what lies between the listed states.
_ROOM = 10 * GAP
# A size that is over the level by this share is scaled away. A greater one is worth a new round.
_SMALL_EXCESS = 5 * GAP
# Rounding in scaling a table changes its size by less than this share.
_SCALING_ERROR = 1e-12
# The game lists this many states on the null's line per root of the units, and a grid inside it.
_STATES_PER_ROOT = 200
_INTERIOR_SIDE = 25
# The game's choices are to accept and to reject.
_REJECT = 1


class HasRule(Protocol):
    @property
    def rule(self) -> Rule: ...


Solved = TypeVar("Solved", bound=HasRule)


class Randomised(NamedTuple, Generic[Solved]):
    """`size` is a proven bound for the `table`, which comes from the game's `solution`."""

    solution: Solved
    table: Samples
    size: float


def most_powerful_test(
    null: Null, chances: Samples, level: float, solve: Callable[[TestGame], Solved], rounds: int
) -> Randomised[Solved]:
    """The test of size at most `level`, with the most power where samples have these `chances`.

    `solve` must solve a game to within `GAP`. It is called at most `rounds` times.
    """
    boundary = null.dense_boundary(_STATES_PER_ROOT)
    others = null.interior(_INTERIOR_SIDE)
    orbits = orbit_labels(null, chances)
    rounds_left = rounds
    while True:
        solution = solve(TestGame(null, level * (1 - _ROOM), chances, boundary, others))
        rejections = np.asarray(solution.rule.table[..., _REJECT])
        table = without_noise(null, symmetrised(rejections, orbits))
        size, worst_state = null.size(table, level)
        if size <= level:
            return Randomised(solution, table, size)
        rounds_left -= 1
        if size <= level * (1 + _SMALL_EXCESS) or rounds_left == 0:
            # The size is linear in the table. With e for the scaling error, the rounded product's
            # is at most level (1 - 2e) (1 + e), which is below the level (1 - e) that is reported.
            scale = level / size * (1 - 2 * _SCALING_ERROR)
            return Randomised(solution, table * scale, level * (1 - _SCALING_ERROR))
        others = np.concatenate([others, worst_state])
