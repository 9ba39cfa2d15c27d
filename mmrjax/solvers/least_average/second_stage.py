"""From a minimax rule to the monotone one of least average regret, or to the next best thing.

1. The monotone rule of least average regret, if its worst case is affordable.
2. If no monotone rule's is, the rule of least average regret among all rules.
3. If the search did not finish, the minimax rule: levelled if it falls and that is affordable.
"""

from typing import NamedTuple

from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.numerics import clock
from mmrjax.solvers.least_average.cutting_planes import (
    Candidate,
    Minimax,
    least_average,
    worst_case,
)
from mmrjax.solvers.least_average.monotone import NO_NEIGHBOURS, Neighbours, levelled, neighbours_in
from mmrjax.solvers.least_average.tolerances import Cap


class Selection(NamedTuple):
    """The rule that the second stage settled on, and how it falls short.

    Attributes:
        replacement: The rule to use, or None if the minimax rule stays.
        by_average: Whether it was chosen for its average regret, and not its worst case alone.
        stays_falling: Whether the minimax rule is not monotone, and could not be levelled.
        monotone_upper: The best monotone rule's worst case, if it was given up as too high.
    """

    replacement: Candidate | None
    by_average: bool
    stays_falling: bool = False
    monotone_upper: float | None = None


def second_stage(problem: TrialProblem, minimax: Minimax, cap: Cap, seconds: float) -> Selection:
    """The first of the three rules above that can be had. Each search may take `seconds`."""

    def search(neighbours: Neighbours) -> Candidate | None:
        return least_average(problem, cap, neighbours, minimax, deadline=clock.now() + seconds)

    neighbours = neighbours_in(problem)
    monotone = search(neighbours)
    if monotone is not None and monotone.upper <= cap.affordable:
        return Selection(monotone, by_average=True)

    if monotone is not None and monotone.is_final and neighbours.fewer.size > 0:
        unconstrained = search(NO_NEIGHBOURS)
        if unconstrained is not None and unconstrained.upper <= cap.affordable:
            return Selection(unconstrained, by_average=True, monotone_upper=monotone.upper)
        return Selection(None, by_average=False, monotone_upper=monotone.upper)

    if not neighbours.falls(minimax.rule).any():
        return Selection(None, by_average=False)
    repaired = _levelled_if_affordable(problem, minimax, cap, seconds)
    return Selection(repaired, by_average=False, stays_falling=repaired is None)


def _levelled_if_affordable(
    problem: TrialProblem, minimax: Minimax, cap: Cap, seconds: float
) -> Candidate | None:
    rule = levelled(problem, minimax.rule)
    if rule is None:
        return None
    _, upper = worst_case(problem, rule, None, cap.accuracy, deadline=clock.now() + seconds)
    if upper <= cap.affordable:
        return Candidate(rule, upper, is_final=False)
    return None
