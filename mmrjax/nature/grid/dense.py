"""The searches that look at every numbered state."""

import functools
import math

import numpy as np

from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.problem import Problem
from mmrjax.numerics import clock
from mmrjax.numerics.arrays import Array
from mmrjax.rules.policies.base import Table

# A grid is searched in slabs of about this many points, to keep memory flat.
SLAB = 2**21
# A search holds an array of regrets for each choice, and this many more.
_SPARE_ARRAYS = 3


def dense_survey(floor: float | None) -> AbstractNature:
    """`survey` for numbered states. It is exact and never gives up, so it needs no limits."""
    return DenseSearch() if floor is None else RidgeSearch(floor)


class DenseSearch(AbstractNature[Problem]):
    """Finds the worst state."""

    def worst(self, game: Problem, rule: Table, memory: None) -> Worst:
        state, regret = game.worst_state(rule)
        return Worst(state[None], regret, None)

    def peak_floats(self, game: Problem) -> int:
        return (game.choices + _SPARE_ARRAYS) * min(game.state_count, 2 * SLAB)


class RidgeSearch(AbstractNature[Problem]):
    """Finds the states above `floor` that no neighbour beats, along one axis at least.

    Until it meets a state above the floor, it lists the worst so far, so it always finds the worst.
    Its memory is False: as a survey, it never gives up.
    """

    floor: float

    def worst(self, game: Problem, rule: Table, memory: object) -> Worst:
        states = []
        values = []
        highest = -math.inf
        for first, regrets in game.slabs(rule):
            _report_work(game, rule, regrets.size)
            highest = max(highest, regrets.max())
            if highest == -math.inf:  # No state so far is allowed, so none of them is the worst.
                continue
            if highest > self.floor:
                places = np.nonzero(regrets > self.floor)
            else:
                places = np.nonzero(regrets == highest)
            on_a_ridge = _on_a_ridge(regrets, places)
            states.append(first + np.ravel_multi_index(places, regrets.shape)[on_a_ridge])
            values.append(regrets[places][on_a_ridge])
        worst_first = np.argsort(-np.concatenate(values), kind="stable")
        return Worst(np.concatenate(states)[worst_first], float(highest), False)


def _report_work(game: Problem, rule: Table, states: int) -> None:
    entries = game.choices * states
    # The last contraction dominates: along the longest arm, or over all samples if there are none.
    products = entries * max(game.counts, default=rule[0].size)
    clock.spend(products / clock.PRODUCTS_PER_OPERATION + entries)


def _on_a_ridge(regrets: Array, places: tuple[np.ndarray, ...]) -> Array:
    """For each of some places, whether there is an axis along which no neighbour is higher."""
    neighbours = (_higher_neighbour(regrets, places, axis) for axis in range(regrets.ndim))
    return regrets[places] >= functools.reduce(np.minimum, neighbours)


def _higher_neighbour(regrets: Array, places: tuple[np.ndarray, ...], axis: int) -> np.ndarray:
    def neighbour(step: int) -> Array:
        moved = list(places)
        moved[axis] = np.clip(places[axis] + step, 0, regrets.shape[axis] - 1)
        return regrets[tuple(moved)]

    return np.maximum(neighbour(-1), neighbour(1))
