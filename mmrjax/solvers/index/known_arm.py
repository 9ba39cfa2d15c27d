"""Priors for tiny arms beside one long arm.

Tiny arms need more than two means each. If the long arm's mean is held still, they are a small game
against a status quo, which column generation can solve. Under such a prior the long arm's sample
tells nothing, so the Bayes risk is the same in both games.
"""

import math
from collections.abc import Iterator

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.games.named_games import Innovations
from mmrjax.nature.discretize import pose
from mmrjax.nature.large.priors import Prior
from mmrjax.solvers.base import Aim, Step
from mmrjax.solvers.column_generation import ColumnGeneration

# The most samples that arms may have together, to count as tiny.
_TINY = 60
# The means at which the long arm is held. With several rivals, the worst is above 1/2.
_KNOWN_MEANS = (0.3, 0.5, 0.7, 0.76)
# Each small game is solved to this relative gap, in at most so many steps.
_RTOL = 5e-3
_MOST_STEPS = 12


def with_a_known_arm(trial: LargeTrial) -> Iterator[Prior]:
    """Some priors, or none if the trial is not of this kind."""
    long_arm = int(np.argmax(trial.sizes))
    others = np.delete(trial.sizes, long_arm).tolist()
    are_tiny = math.prod(size + 1 for size in others) <= _TINY
    if not (trial.is_plain and len(others) > 1 and are_tiny):
        return
    # The small game is solved with its arms in order of size, so that their order cannot matter.
    as_given = np.argsort(np.argsort(others, kind="stable"))
    for known in _KNOWN_MEANS:
        small = _least_favourable(Innovations(sorted(others), known))
        yield small._replace(means=np.insert(small.means[:, as_given], long_arm, known, axis=1))


def _least_favourable(small_game: Innovations) -> Prior:
    problem = pose(small_game)
    solver = ColumnGeneration()
    state = solver.init(problem)
    steps: list[Step] = []
    for n in range(1, _MOST_STEPS + 1):
        state, step = solver.step(problem, state, n, Aim(rtol=_RTOL))
        steps.append(step)
        if state.upper - state.lower <= _RTOL * state.lower or solver.terminate(problem, state):
            break
    states, weights = map(np.asarray, max(steps, key=lambda step: float(step.lower)).prior)
    states, weights = problem.admitted(states, weights / weights.sum())
    means, shares = map(np.asarray, problem.written_out(states, weights))
    return Prior(problem.proven_risk(states, weights), means, shares)
