"""Among the rules whose worst case is under a cap, the one with the least average regret.

This is the second aim of Hodges and Lehmann (1952). The method is by cutting planes: a linear
program caps the regret in a list of states, and states where its rule does worse join the list.
"""

from typing import NamedTuple

import numpy as np

from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.nature.uniform_prior import average_regret
from mmrjax.numerics import clock
from mmrjax.solvers.least_average.monotone import HostTable, Neighbours
from mmrjax.solvers.least_average.moves import States
from mmrjax.solvers.least_average.program import Program
from mmrjax.solvers.least_average.tolerances import Cap

# So many rounds end a search that has no deadline and makes no progress.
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


class Minimax(NamedTuple):
    """A minimax `rule`, and the `states` of its least favourable prior."""

    rule: HostTable
    states: States


class Candidate(NamedTuple):
    """A rule, and a proven bound on its regret.

    If it `is_final`, the linear program had nothing left to add. The rule then has the least
    average under the cap; or it is over the cap, which monotone rules meet barely or not at all.
    """

    rule: HostTable
    upper: float
    is_final: bool


def least_average(
    problem: TrialProblem, cap: Cap, neighbours: Neighbours, minimax: Minimax, deadline: float
) -> Candidate | None:
    """The rule, which does not fall between `neighbours`; or the best found by the `deadline`.

    The `minimax` solution only says where to look first.
    """
    average = average_regret(problem)
    program = Program(problem, average, cap)
    program.add_samples(np.flatnonzero(minimax.rule > program.default_rule + _NOTABLE_SHARE))
    program.add_states(problem.spread(minimax.states, _FIRST_STATES))
    batch = _BATCH * max(len(problem.counts) - 1, 1)

    best = None
    for _ in range(_MOST_ROUNDS):
        if clock.now() > deadline or not program.solve(deadline):
            break
        rule = program.rule()
        # A proof of the worst case is costly, so it waits until the listed states are dealt with.
        if _add_samples_and_pairs(program, rule, neighbours, _NEGLIGIBLE_GAIN * average.total):
            continue

        listed_worst = cap.limit + program.excess
        worse_states, upper = worst_case(problem, rule, listed_worst, cap.accuracy, deadline)
        if upper <= listed_worst + cap.accuracy:
            return Candidate(rule, upper, is_final=True)
        if best is None or upper < best.upper:
            best = Candidate(rule, upper, is_final=False)
        program.add_states(problem.spread(worse_states, batch))
    return best


def _add_samples_and_pairs(
    program: Program, rule: HostTable, neighbours: Neighbours, negligible_gain: float
) -> bool:
    """Free the samples that promise a gain, and forbid the rule's falls. Whether there were any."""
    promising = program.promising_samples(negligible_gain)
    can_gain = promising.size > 0
    if can_gain:
        program.add_samples(promising)
    has_falls = bool(neighbours.falls(rule).any())
    if has_falls:
        disturbed = neighbours.disturbed(rule)
        program.add_pairs(neighbours.fewer[disturbed], neighbours.more[disturbed])
    return can_gain or has_falls


def worst_case(
    problem: TrialProblem, rule: HostTable, floor: float | None, accuracy: float, deadline: float
) -> tuple[States, float]:
    """States where the rule's regret is above `floor`, and a proven bound on it in every state."""
    search = problem.survey(floor, _PROOF_SHARE * accuracy, deadline)
    states, computed, _ = search.worst(problem, rule, None)
    computed = np.asarray(computed, np.float64)
    _, upper = problem.widened(computed, computed, steps=0)
    return np.asarray(states), float(upper)
