"""Among the rules whose worst case is under a cap, the one with the least average regret.

This is the second aim of Hodges and Lehmann (1952). The method is by cutting planes: a linear
program caps the regret in a list of states, and states where its rule does worse join the list.
"""

from typing import NamedTuple

import numpy as np

from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.nature.uniform_prior import average_regret
from mmrjax.numerics import clock
from mmrjax.solvers.least_average.monotone import Neighbours
from mmrjax.solvers.least_average.program import Cap, Program

_MOST_ROUNDS = 400
# States to list at first, and to add in a round for each arm after the first.
_FIRST_STATES = 100
_BATCH = 40
# The first free samples are those where the minimax rule gives a choice this much more.
_NOTABLE_SHARE = 0.05
# Samples stay fixed if freeing them all would lower the average by less than this share of the cap.
_NEGLIGIBLE_GAIN = 1e-7
# The share of the accuracy that the proof of the worst case may use up.
_PROOF_SHARE = 0.25


class Candidate(NamedTuple):
    """A rule with choices first, and a proven bound on its regret.

    If it `is_final`, no other rule under the cap has a lower average, or none meets the cap.
    """

    rule: np.ndarray
    upper: float
    is_final: bool


def least_average(
    problem: TrialProblem,
    cap: Cap,
    neighbours: Neighbours,
    minimax: np.ndarray,
    states: np.ndarray,
    deadline: float,
) -> Candidate | None:
    """The rule, which does not fall between `neighbours`; or the best found by the `deadline`.

    The `minimax` rule, and the `states` of its prior, only say where to look first.
    """
    average = average_regret(problem)
    program = Program(problem, average, cap)
    program.add_samples(np.flatnonzero(minimax > program.working.rule + _NOTABLE_SHARE))
    program.add_states(problem.spread(states, _FIRST_STATES))
    batch = _BATCH * max(len(problem.counts) - 1, 1)

    best = None
    for _ in range(_MOST_ROUNDS):
        if clock.now() > deadline or not program.solve(deadline):
            break
        rule = program.rule()
        promising = program.promising_samples(_NEGLIGIBLE_GAIN * average.total)
        falls = neighbours.falls(rule).any()
        if promising.size:
            program.add_samples(promising)
        if falls:
            disturbed = neighbours.disturbed(rule)
            program.add_pairs(neighbours.fewer[disturbed], neighbours.more[disturbed])
        if promising.size or falls:
            continue

        floor = cap.limit + program.excess
        worst, upper = worst_case(problem, rule, floor, cap.accuracy, deadline)
        if upper <= floor + cap.accuracy:
            return Candidate(rule, upper, is_final=True)
        if best is None or upper < best.upper:
            best = Candidate(rule, upper, is_final=False)
        program.add_states(problem.spread(worst, batch))
    return best


def worst_case(
    problem: TrialProblem,
    rule: np.ndarray,
    floor: float | None,
    accuracy: float,
    deadline: float,
) -> tuple[np.ndarray, float]:
    """States where the rule's regret is above `floor`, and a proven bound on it in every state."""
    search = problem.survey(floor, _PROOF_SHARE * accuracy, deadline)
    states, upper, _ = search.worst(problem, rule, None)
    upper = np.asarray(upper, np.float64)
    return np.asarray(states), float(problem.widened(upper, upper, 0)[1])
