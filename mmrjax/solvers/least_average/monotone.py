"""Whether a rule is monotone: one more success on an arm never lowers that arm's probability."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from mmrjax.nature.spaces.trial import TrialProblem

# A smaller fall in probability is rounding.
_ROUNDING = 1e-7

HostTable = Float[np.ndarray, "choices *samples"]
FlatRule = Float[np.ndarray, " places"]
Places = Int[np.ndarray, " pairs"]


class Neighbours(NamedTuple):
    """Pairs of places in a flattened rule: an arm's probability with `fewer` and `more` successes.

    The pairs form chains, each along one arm's successes, so no place starts two pairs.
    """

    fewer: Places
    more: Places

    def falls(self, rule: HostTable) -> Bool[np.ndarray, " pairs"]:
        """The pairs at which one more success lowers the arm's probability."""
        flat = rule.ravel()
        return flat[self.fewer] > flat[self.more] + _ROUNDING

    def disturbed(self, rule: HostTable) -> Bool[np.ndarray, " pairs"]:
        """The pairs on which the nearest monotone rules above and below `rule` differ."""
        flat = rule.ravel()
        above = _running_maximum(flat, self.fewer, self.more)
        below = -_running_maximum(-flat, self.more, self.fewer)
        differ = above > below + _ROUNDING
        return differ[self.fewer] & differ[self.more]


NO_NEIGHBOURS = Neighbours(np.zeros(0, int), np.zeros(0, int))


def neighbours_in(problem: TrialProblem) -> Neighbours:
    """Every pair. Where the choices are not the arms, monotonicity has no meaning: none."""
    if not problem.space.parts.chooses_arms:
        return NO_NEIGHBOURS
    sample_count = math.prod(problem.samples.shape)
    pairs = []
    for arm in range(len(problem.counts)):
        first_place = arm * sample_count
        pairs.append(first_place + problem.policy.successors(problem.samples, arm))
    fewer, more = np.hstack(pairs)
    return Neighbours(fewer, more)


def _running_maximum(values: FlatRule, sources: Places, targets: Places) -> FlatRule:
    """The least values, at or above these, that never fall from a source to its target."""
    values = values.copy()
    # The last place of a chain is its own target.
    target_of = np.arange(len(values))
    target_of[sources] = targets
    to_check = sources
    while to_check.size > 0:
        falling = to_check[values[to_check] > values[target_of[to_check]]]
        raised = target_of[falling]
        values[raised] = values[falling]
        to_check = raised
    return values


def levelled(problem: TrialProblem, rule: HostTable) -> HostTable | None:
    """The mean of the nearest monotone rules above and below `rule`.

    It is None unless there are two choices, and the arms' sizes are fixed.
    """
    if problem.choices > 2 or rule.shape[1:] != problem.counts:
        return None
    # The first choice gains from the first arm's successes, and from the second's failures. So with
    # any second axis reversed, its probability should rise along every axis.
    second_axis = tuple(range(1, len(problem.counts)))
    rising = np.flip(rule[0], second_axis)
    above = rising
    below_reversed = np.flip(rising)
    for axis in range(rising.ndim):
        above = np.maximum.accumulate(above, axis)
        below_reversed = np.minimum.accumulate(below_reversed, axis)
    below = np.flip(below_reversed)
    first_choice = np.flip(above + below, second_axis) / 2
    return np.asarray(problem.symmetrised(np.stack([first_choice, 1 - first_choice])))
