"""The null hypothesis: its states, the samples' chances in them, and any test's size."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import Rows
from mmrjax.games.named_games import FixedAssignment
from mmrjax.games.payoffs import Payoff
from mmrjax.nature.discretize import pose
from mmrjax.nature.problem import Problem
from mmrjax.numerics.binomial import basis
from mmrjax.numerics.contractions import over_states

# A number for each sample, indexed by the two arms' successes.
Samples = Float[np.ndarray, "first second"]
# Pairs of means.
States = Float[np.ndarray, "states 2"]

# Small trials' rejection rates curve more sharply than their standard errors suggest.
_EXTRA_UNITS = 25
# A mixture takes this many states at a time, which limits the memory for their probabilities.
_STATES_AT_ONCE = 4096
# A state whose difference of means is this close to the margin belongs to the boundary.
_ON_THE_BOUNDARY = 1e-9
# A bound on a test's size is sharpened to this share of the level: about the digits that are shown.
_SIZE_TOLERANCE = 1e-7


@dataclasses.dataclass(frozen=True)
class Null:
    """mu2 - mu1 is at most `margin`; or equal to it, if the test is `two_sided`."""

    sizes: tuple[int, ...]
    margin: float
    two_sided: bool

    def __str__(self) -> str:
        """The null as a `where`."""
        margin = np.format_float_positional(self.margin, trim="-")
        relation = "==" if self.two_sided else "<="
        return f"mu2 - mu1 {relation} {margin}"

    def rows(self, states: States) -> Rows:
        """For each arm, the probability of each count in each state."""
        return [basis(size, means) for size, means in zip(self.sizes, states.T)]

    def mixture(self, states: States, weights: Float[np.ndarray, " states"]) -> Samples:
        """Each sample's probability, summed over the `states` with these `weights`."""
        partial_sums = []
        for start in range(0, len(states), _STATES_AT_ONCE):
            batch = slice(start, start + _STATES_AT_ONCE)
            partial_sums.append(over_states(weights[batch], self.rows(states[batch])))
        return np.sum(partial_sums, axis=0)

    def boundary(self, count: int) -> States:
        """States in which mu2 - mu1 is the margin, about equal shares of a standard error apart."""
        lower_mean = (1 - abs(self.margin)) * _arcsine_grid(count)
        first = lower_mean + max(-self.margin, 0)
        second = lower_mean + max(self.margin, 0)
        return np.clip(np.stack([first, second], axis=1), 0, 1)

    def dense_boundary(self, per_root: float) -> States:
        """`per_root` states of the boundary for each root of the number of units."""
        units = sum(self.sizes) + _EXTRA_UNITS
        return self.boundary(math.ceil(per_root * math.sqrt(units)))

    def interior(self, side: int) -> States:
        """The states of a `side` by `side` grid that are in the null and off its boundary."""
        if self.two_sided:  # The null is all boundary.
            return np.empty((0, 2))
        means = _arcsine_grid(side)
        states = np.stack(np.meshgrid(means, means), axis=-1).reshape(-1, 2)
        differences = states[:, 1] - states[:, 0]
        return states[differences < self.margin - _ON_THE_BOUNDARY]

    @functools.cached_property
    def _rejections(self) -> Problem:
        """The trial in which rejecting loses 1 and accepting nothing, so that regret is size."""
        payoff = Payoff(np.zeros((2, 2)), costs=(0, 1))
        return pose(FixedAssignment(self.sizes, where=str(self), payoff=payoff))

    def size(self, table: Samples, level: float) -> tuple[float, States]:
        """A proven bound on the rejection rate over the whole null, and where it is highest."""
        problem = self._rejections
        rule = np.stack([1 - table, table])
        search = problem.survey(None, _SIZE_TOLERANCE * level)
        states, upper, _ = search.worst(problem, rule, None)
        return float(upper), problem.locate(np.asarray(states[:1]))


def _arcsine_grid(count: int) -> Float[np.ndarray, " count"]:
    """Means from 0 to 1, evenly spaced on the scale where standard errors are constant."""
    return np.sin(np.linspace(0, np.pi / 2, count)) ** 2
