"""Ordering samples greedily, in the manner of Barnard's test, but with an eye on power."""

import math

import numpy as np
from jaxtyping import Float
from scipy import sparse

from mmrjax.games.designs.base import Rows
from mmrjax.nature.hypothesis_tests.barnard import excess
from mmrjax.nature.hypothesis_tests.hypotheses import Samples
from mmrjax.solvers.ordered_tests.orbits import Chosen, Orbits, Order, PerOrbit, PerState

# A number for each of one arm's counts, in each state.
_PerCount = Float[np.ndarray, "states counts"]

# States of the null that are watched, per square root of the units: about two to a standard error.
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
    start = np.empty(0, int)
    return _continued(orbits, start, [orbits.everything()], _PAST_THE_ANCHORS)


def order_through(orbits: Orbits, first: Order, anchors: list[Chosen]) -> Order:
    """A monotone order of all the orbits, of which each of the nested `anchors` is a prefix."""
    # Until the `first` order leaves the smallest anchor, the same choices would be made again.
    smallest = anchors[0]
    has_stayed_inside = np.logical_and.accumulate(smallest[first])
    start = first[has_stayed_inside]
    return _continued(orbits, start, [*anchors, orbits.everything()], _NEARLY_CERTAIN)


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
        is_new = region & ~taken
        layer = plain_order[is_new[plain_order]]
        tail = layer[least_p_values[layer] < _FAR_TAIL]
        taken[tail] = True
        middle = _greedily(orbits, taken, region & ~taken, states, last_size)
        taken[middle] = True
        rest = layer[~taken[layer]]
        taken[rest] = True
        parts += [tail, middle, rest]
    return np.concatenate(parts)


def _least_p_values(orbits: Orbits, states: Rows) -> PerOrbit:
    """The highest chance of a sample or a more extreme one. No monotone test's p-value is less."""
    first, second = map(np.asarray, states)
    upwards = _highest_products(_lower_tails(first), _upper_tails(second))
    least = upwards
    if orbits.null.two_sided:
        downwards = _highest_products(_upper_tails(first), _lower_tails(second))
        excesses = excess(orbits.null)
        # A sample on the null's line is no evidence either way, and comes last.
        least = np.select([excesses > 0, excesses < 0], [upwards, downwards], default=np.inf)
    # The maximum over an orbit removes differences of rounding, and stays monotone.
    by_orbit = np.zeros(orbits.count)
    np.maximum.at(by_orbit, orbits.labels, least)
    return by_orbit


def _lower_tails(chances: _PerCount) -> _PerCount:
    return chances.cumsum(axis=1)


def _upper_tails(chances: _PerCount) -> _PerCount:
    return chances[:, ::-1].cumsum(axis=1)[:, ::-1]


def _highest_products(first: _PerCount, second: _PerCount) -> Samples:
    """For each sample, the product of the two arms' numbers in the state where that is highest."""
    highest = np.zeros((first.shape[1], second.shape[1]))
    for one, other in zip(first, second):
        np.maximum(highest, np.outer(one, other), out=highest)
    return highest


def _plain_order(orbits: Orbits, least_p_values: PerOrbit) -> Order:
    """The orbits by their least p-values.

    Ties go to the orbit further from the null, so the order is monotone where those underflow.
    """
    distances = excess(orbits.null)
    if orbits.null.two_sided:
        distances = np.abs(distances)
    by_orbit = np.zeros(orbits.count)
    by_orbit[orbits.labels] = distances
    return np.lexsort([-by_orbit, least_p_values])


class _Frontier:
    """The orbits that are `ready`: allowed, and with all their more extreme neighbours taken.

    `chances` has each ready orbit's probability in the watched `states`.
    """

    def __init__(self, orbits: Orbits, allowed: Chosen, states: Rows) -> None:
        self.orbits = orbits
        self.states = states
        both_allowed = allowed[orbits.weaker] & allowed[orbits.stronger]
        weaker = orbits.weaker[both_allowed]
        stronger = orbits.stronger[both_allowed]
        # How many neighbours each orbit waits for, and in each orbit's row those that wait for it.
        self.waits_for = np.bincount(weaker, minlength=orbits.count)
        links = (np.ones(len(weaker)), (stronger, weaker))
        self.followers = sparse.csr_array(links, shape=(orbits.count, orbits.count))
        self.ready: list[int] = np.flatnonzero(allowed & (self.waits_for == 0)).tolist()
        self.chances = [orbits.chances(orbit, states) for orbit in self.ready]

    def remove(self, place: int) -> PerState:
        """Remove the orbit at this `place` in the list, and return its chances."""
        del self.ready[place]
        return self.chances.pop(place)

    def release_followers(self, taken: int) -> None:
        """Add the orbits that waited only for the one just `taken`."""
        start, end = self.followers.indptr[taken : taken + 2]
        for follower in self.followers.indices[start:end]:
            self.waits_for[follower] -= 1
            if self.waits_for[follower] == 0:
                self.ready.append(follower)
                self.chances.append(self.orbits.chances(follower, self.states))


def _greedily(
    orbits: Orbits, taken: Chosen, allowed: Chosen, states: Rows, last_size: float
) -> Order:
    """Of the orbits whose more extreme neighbours are all in, add the most power for its size."""
    frontier = _Frontier(orbits, allowed, states)
    log_gains = np.log(orbits.gains + _TINY)
    rates = orbits.rejection_rates(taken, states)
    order = []
    while frontier.ready and rates.max() < last_size:
        scores = log_gains[frontier.ready] - _log_costs(rates, np.array(frontier.chances))
        count = _step_length(rates.max(), len(frontier.ready))
        best_places = np.argsort(-scores, kind="stable")[:count]
        chosen = [frontier.ready[place] for place in best_places]
        order += chosen
        # From the back, so that the other places stay as they are.
        for place in sorted(best_places, reverse=True):
            rates += frontier.remove(place)
        for orbit in chosen:
            frontier.release_followers(orbit)
    return np.array(order, int)


def _step_length(size: float, ready: int) -> int:
    """How many of the `ready` orbits to take in one step, from a region of this `size`."""
    if _CAREFUL_FROM <= size <= _CAREFUL_TO:
        return 1
    return math.ceil(ready / _READY_PER_CHOICE)


def _log_costs(
    rates: PerState, chances: Float[np.ndarray, "ready states"]
) -> Float[np.ndarray, " ready"]:
    """The logarithm of what each row of `chances` would add to the measure of size.

    That is the sum over states of (r + c)^128 - r^128, up to a factor that all rows share.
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
