"""The most powerful test, which randomises: from the game's solution to a proven size."""

from typing import NamedTuple

import numpy as np

from mmrjax.nature.hypothesis_tests.barnard import without_noise
from mmrjax.nature.hypothesis_tests.game import TestGame
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.nature.hypothesis_tests.symmetry import orbit_labels, symmetrised
from mmrjax.runs.loop import Solver
from mmrjax.runs.solution import Prior, Solution
from mmrjax.runs.solve import solve

# The game is solved to this gap.
_GAP = 5e-7
# Its level is lower by this share, to leave room for what lies between the listed states.
_ROOM = 10 * _GAP
# A size that is over the level by this share is scaled away. A greater one is worth a new round.
_SMALL_EXCESS = 5 * _GAP
_ROUNDS = 3
# Rounding in scaling a table changes its size by less than this share.
_SCALING_ERROR = 1e-12
# The game lists this many states on the null's line per root of the units, and a grid inside it.
_STATES_PER_ROOT = 200
_INTERIOR_SIDE = 25


class Randomised(NamedTuple):
    """`size` is a proven bound for the `table`, which comes from the game's `solution`."""

    solution: Solution
    table: Samples
    size: float


def randomised_test(
    null: Null, chances: Samples, level: float, solver: Solver | None
) -> Randomised:
    """The game lists finitely many states of the null, and the proof covers them all."""
    boundary = null.dense_boundary(_STATES_PER_ROOT)
    others = null.interior(_INTERIOR_SIDE)
    orbits = orbit_labels(null, chances)
    rounds_left = _ROUNDS if solver is None else 1
    while True:
        game = TestGame(null, level * (1 - _ROOM), chances, boundary, others)
        solution = solve(game, solver, atol=_GAP, rtol=0)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        table = symmetrised(np.asarray(solution.rule.table[..., 1]), orbits)
        table = without_noise(null, table)
        size, worst = null.size(table, level)
        if size <= level:
            return Randomised(solution, table, size)
        rounds_left -= 1
        if size <= level * (1 + _SMALL_EXCESS) or not rounds_left:
            scale = level / size * (1 - 2 * _SCALING_ERROR)
            return Randomised(solution, table * scale, level * (1 - _SCALING_ERROR))
        others = np.r_[others, worst]


def least_favourable(null: Null, prior: Prior) -> Prior:
    """Nature's prior, given that it challenges. If it never does, any state will serve."""
    made = prior.means[:, 2] > 0
    if not made.any():
        return Prior(null.boundary(3)[1:2], np.ones(1))
    return Prior(prior.means[made, :2], prior.weights[made] / prior.weights[made].sum())
