"""Ordering samples greedily, in the manner of Barnard's test, but with an eye on power."""

import math

import numpy as np
from jaxtyping import Float
from scipy import sparse

from mmrjax.games.designs.base import Rows
from mmrjax.nature.hypothesis_tests.barnard import excess
from mmrjax.solvers.ordered_tests.orbits import Chosen, Orbits, Order

# States of the null that are watched, per root of the units: about two to a standard error.
_STATES_PER_ROOT = 6
# Size is measured by the sum of the rejection rates to the power 2^_SQUARINGS. The maximum would
# be blind to what a sample costs outside the worst state. Lower powers leave more level unspent.
_SQUARINGS = 7
# Samples that could have a p-value below this cost too little to matter at any allowed level.
_FAR_TAIL = 1e-9
# Twice the highest level that has an anchor.
_PAST_THE_ANCHORS = 0.2
# Once the size is this high, so is every remaining p-value, and no choice is worth its time.
_NEARLY_CERTAIN = 0.99
# Between these sizes, where levels usually lie, orbits are added one at a time. Elsewhere a step
# takes one in so many of those that are ready, since to score them all after each one is slow.
_CAREFUL_FROM = 0.004
_CAREFUL_TO = 0.11
_READY_PER_CHOICE = 30
# Keeps logarithms finite.
_TINY = 1e-300


def first_order(orbits: Orbits) -> Order:
    """A monotone order of all the orbits, which is careful as far as the anchors can reach."""
    everything = np.ones(orbits.count, bool)
    return _continued(orbits, np.empty(0, int), [everything], _PAST_THE_ANCHORS)


def order_through(orbits: Orbits, first: Order, anchors: list[Chosen]) -> Order:
    """A monotone order of all the orbits, of which each of the nested `anchors` is a prefix."""
    # Until the `first` order leaves the smallest anchor, the same choices would be made again.
    start = first[np.logical_and.accumulate(anchors[0][first])]
    everything = np.ones(orbits.count, bool)
    return _continued(orbits, start, [*anchors, everything], _NEARLY_CERTAIN)


def _continued(orbits: Orbits, start: Order, regions: list[Chosen], last_size: float) -> Order:
    """After `start`, fill each of the nested `regions` in turn.

    The far tail, and whatever comes after the size reaches `last_size`, are in the plain order.
    """
    states = orbits.listed_states(_STATES_PER_ROOT)
    least_p_values = _least_p_values(orbits, states)
    plain_order = _plain_order(orbits, least_p_values)
    taken = orbits.region(start)
    parts = [start]
    for region in regions:
        layer = plain_order[region[plain_order] & ~taken[plain_order]]
        tail = layer[least_p_values[layer] < _FAR_TAIL]
        taken[tail] = True
        middle = _greedily(orbits, taken, region & ~taken, states, last_size)
        taken[middle] = True
        rest = layer[~taken[layer]]
        taken[rest] = True
        parts += [tail, middle, rest]
    return np.concatenate(parts)


def _least_p_values(orbits: Orbits, states: Rows) -> Float[np.ndarray, " orbits"]:
    """The highest chance of a sample or a more extreme one. No monotone test's p-value is less."""
    first, second = map(np.asarray, states)
    least = _highest_products(_lower_tails(first), _upper_tails(second))
    if orbits.null.two_sided:
        downwards = _highest_products(_upper_tails(first), _lower_tails(second))
        excesses = excess(orbits.null)
        least = np.select([excesses > 0, excesses < 0], [least, downwards], default=np.inf)
    # The maximum over an orbit removes differences of rounding, and stays monotone.
    by_orbit = np.zeros(orbits.count)
    np.maximum.at(by_orbit, orbits.labels, least)
    return by_orbit


def _lower_tails(chances: np.ndarray) -> np.ndarray:
    return chances.cumsum(axis=1)


def _upper_tails(chances: np.ndarray) -> np.ndarray:
    return chances[:, ::-1].cumsum(axis=1)[:, ::-1]


def _highest_products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    highest = np.zeros((first.shape[1], second.shape[1]))
    for one, other in zip(first, second):
        np.maximum(highest, np.outer(one, other), out=highest)
    return highest


def _plain_order(orbits: Orbits, least_p_values: np.ndarray) -> Order:
    """Ties go to the orbit further from the null, so the order is monotone where they underflow."""
    distances = excess(orbits.null)
    if orbits.null.two_sided:
        distances = np.abs(distances)
    by_orbit = np.zeros(orbits.count)
    by_orbit[orbits.labels] = distances
    return np.lexsort([-by_orbit, least_p_values])


def _greedily(
    orbits: Orbits, taken: Chosen, allowed: Chosen, states: Rows, last_size: float
) -> Order:
    """Of the orbits whose more extreme neighbours are all in, add the most power for its size."""
    pending = allowed[orbits.weaker] & allowed[orbits.stronger]
    weaker = orbits.weaker[pending]
    stronger = orbits.stronger[pending]
    waits_for = np.bincount(weaker, minlength=orbits.count)
    followers = sparse.csr_array((np.ones(len(weaker)), (stronger, weaker)), (orbits.count,) * 2)
    log_gains = np.log(orbits.gains + _TINY)

    rates = orbits.rejection_rates(taken, states)
    ready = np.flatnonzero(allowed & (waits_for == 0)).tolist()
    chances = [orbits.chances(orbit, states) for orbit in ready]
    order = []
    while ready and rates.max() < last_size:
        scores = log_gains[ready] - _log_costs(rates, np.array(chances))
        best = np.argsort(-scores, kind="stable")[: _step_length(rates.max(), len(ready))]
        chosen = [ready[place] for place in best]
        order += chosen
        for place in sorted(best, reverse=True):
            del ready[place]
            rates += chances.pop(place)
        for orbit in chosen:
            start, end = followers.indptr[orbit : orbit + 2]
            for follower in followers.indices[start:end]:
                waits_for[follower] -= 1
                if waits_for[follower] == 0:
                    ready.append(follower)
                    chances.append(orbits.chances(follower, states))
    return np.array(order, int)


def _step_length(size: float, ready: int) -> int:
    if _CAREFUL_FROM <= size <= _CAREFUL_TO:
        return 1
    return math.ceil(ready / _READY_PER_CHOICE)


def _log_costs(rates: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """How much each row of `chances` would add to the measure of size.

    (r + c)^2 - r^2 is c (2 r + c), so repeated squaring needs no subtraction that could cancel.
    """
    # On this scale the cheapest rows stay in range. Those that overflow are rightly passed over.
    scale = rates.max() + chances.max(axis=1).min() + _TINY
    powers = rates / scale
    with np.errstate(over="ignore"):
        growth = chances / scale
        for _ in range(_SQUARINGS):
            growth *= 2 * powers + growth
            powers *= powers
        return np.log(growth.sum(axis=1) + _TINY)
