"""Whether a rule is monotone: one more success on an arm never lowers that arm's probability."""

import numpy as np
from jaxtyping import Bool

from mmrjax.nature.problem import Problem

# A smaller fall in probability is rounding.
ROUNDING = 1e-7


class Neighbours:
    """Pairs of places in a flattened rule: an arm's probability with `fewer` and `more` successes.

    Where the choices are not the arms, monotonicity has no meaning and there are no pairs.
    """

    def __init__(self, problem: Problem, arms: int) -> None:
        samples = int(np.prod(problem.samples.shape))
        pairs = [
            problem.policy.successors(problem.samples, arm) + arm * samples for arm in range(arms)
        ]
        self.fewer, self.more = np.hstack([np.zeros((2, 0), int), *pairs])

    def falls(self, rule: np.ndarray) -> Bool[np.ndarray, " pairs"]:
        flat = rule.ravel()
        return flat[self.fewer] > flat[self.more] + ROUNDING

    def disturbed(self, rule: np.ndarray) -> Bool[np.ndarray, " pairs"]:
        """The pairs on which the nearest monotone rules above and below `rule` differ."""
        above = _carried(rule.ravel(), self.fewer, self.more)
        below = -_carried(-rule.ravel(), self.more, self.fewer)
        differ = above > below + ROUNDING
        return differ[self.fewer] & differ[self.more]


def _carried(values: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The least values, at or above these, that never fall from a source to its target."""
    values = values.copy()
    # The last place of a chain is its own target.
    target_of = np.arange(len(values))
    target_of[sources] = targets
    moving = sources
    while moving.size:
        moving = moving[values[moving] > values[target_of[moving]]]
        values[target_of[moving]] = values[moving]
        moving = target_of[moving]
    return values


def levelled(problem: Problem, rule: np.ndarray) -> np.ndarray | None:
    """For two choices and fixed sizes: the mean of the nearest monotone rules above and below."""
    if problem.choices > 2 or rule.shape[1:] != problem.counts:
        return None
    # The first choice gains from the first arm's successes, and from the second's failures.
    second = tuple(range(1, rule.ndim - 1))
    above = np.flip(rule[0], second)
    below = np.flip(above)
    for axis in range(above.ndim):
        above = np.maximum.accumulate(above, axis)
        below = np.minimum.accumulate(below, axis)
    first = np.flip(above + np.flip(below), second) / 2
    return np.asarray(problem.symmetrised(np.stack([first, 1 - first])))
