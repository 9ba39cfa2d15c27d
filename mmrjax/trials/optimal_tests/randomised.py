"""The most powerful test, which randomises, and its least favourable null distribution."""

import numpy as np

from mmrjax.nature.hypothesis_tests.game import TestGame
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples
from mmrjax.runs.loop import Solver
from mmrjax.runs.solution import Prior, Solution
from mmrjax.runs.solve import solve
from mmrjax.solvers.randomised_tests import GAP, Randomised, most_powerful_test

# The default solver may play this many games, each with one more state. A user's plays one.
_ROUNDS = 3


def randomised_test(
    null: Null, chances: Samples, level: float, solver: Solver | None
) -> Randomised[Solution]:
    """The test with the most power where samples have these `chances`, and its proven size."""

    def solved(game: TestGame) -> Solution:
        solution = solve(game, solver, atol=GAP, rtol=0)
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        return solution

    rounds = _ROUNDS if solver is None else 1
    return most_powerful_test(null, chances, level, solved, rounds)


def least_favourable(null: Null, prior: Prior) -> Prior:
    """Nature's prior, given that it challenges. If it never does, any state will serve."""
    # A state of the game is two means, and then 1 for a challenge or 0 for none.
    means = prior.means[:, :2]
    is_challenge = prior.means[:, 2] > 0
    if not is_challenge.any():
        _, middle, _ = null.boundary(3)
        return Prior(middle[None], np.ones(1))
    weights = prior.weights[is_challenge]
    return Prior(means[is_challenge], weights / weights.sum())
