"""The anchors: nested rejection regions at the customary levels.

Each is as powerful as a short search makes it, and the final ordering passes through them all.
"""

import bisect

import numpy as np
from scipy.stats import hypergeom

from mmrjax.solvers.ordered_tests.integer_program import best_addition
from mmrjax.solvers.ordered_tests.orbits import Chosen, Orbits, Order, PerOrbit

# In order of importance: each region must nest with those before it.
_LEVELS = (0.05, 0.025, 0.01, 0.1)
# At these levels a one-sided test with no margin has at least the power of Boschloo's.
_BOSCHLOO_LEVELS = (0.05, 0.025, 0.01)
# The integer program decides this many orbits on each side of the greedy order's cut. More take
# longer and gain almost nothing.
_REACH = 45
# Fisher's p-values this close in relative terms are equal, but for rounding.
_FISHER_TIE = 1e-12


def anchors(orbits: Orbits, order: Order) -> dict[float, Chosen]:
    """A monotone region of proven size for each customary level, from the smallest up.

    Each is sought near a prefix of the monotone `order`.
    """
    regions = _searched(orbits, order, starts={})
    boschloo_applies = not orbits.null.two_sided and orbits.null.margin == 0
    if boschloo_applies:
        boschloo = _boschloo(orbits)
        if any(orbits.power(regions[level]) < orbits.power(boschloo[level]) for level in boschloo):
            # Boschloo's regions are nested, and a search that starts from them can only gain.
            regions = _searched(orbits, order, starts=boschloo)
    return {level: regions[level] for level in sorted(regions)}


def _searched(orbits: Orbits, order: Order, starts: dict[float, Chosen]) -> dict[float, Chosen]:
    """Each level's region in turn, between the regions that the other levels have so far."""
    regions = dict(starts)
    for level in _LEVELS:
        inner = orbits.nothing()
        outer = orbits.everything()
        for other_level, region in regions.items():
            if other_level < level:
                inner |= region
            if other_level > level:
                outer &= region
        is_between = outer & ~inner
        candidates = _candidates(orbits, inner, order[is_between[order]], level)
        if level in starts:
            candidates.append(starts[level])
        regions[level] = max(candidates, key=orbits.power)
    return regions


def _candidates(orbits: Orbits, inner: Chosen, order: Order, level: float) -> list[Chosen]:
    """Regions within the `level` that add to `inner`: a prefix of `order`, and a choice near it."""
    cut = _longest_prefix(orbits, inner, order, level)
    prefix = inner | orbits.region(order[:cut])
    first_free = max(cut - _REACH, 0)
    fixed = inner | orbits.region(order[:first_free])
    free = order[first_free : cut + _REACH]
    programmed = best_addition(orbits, fixed, free, level)
    if programmed is None:
        return [prefix]
    return [prefix, programmed]


def _longest_prefix(orbits: Orbits, inner: Chosen, order: Order, level: float) -> int:
    """How many orbits of `order` can join the region `inner` within the `level`."""

    def is_too_long(length: int) -> bool:
        return not orbits.keeps_level(inner | orbits.region(order[:length]), level)

    # The place of the first length that is too long is the number of those that are not.
    lengths = range(1, len(order) + 1)
    return bisect.bisect_left(lengths, True, key=is_too_long)


def _boschloo(orbits: Orbits) -> dict[float, Chosen]:
    """Boschloo's test rejects at as many of Fisher's smallest p-values as the level allows."""
    fisher = _fisher_p_values(orbits)
    order = np.argsort(fisher, kind="stable")
    regions = {}
    for level in _BOSCHLOO_LEVELS:
        length = _longest_prefix(orbits, orbits.nothing(), order, level)
        # The first orbit that does not fit is refused, along with all that tie with it.
        least_refused = fisher[order[length]]
        regions[level] = fisher < least_refused * (1 - _FISHER_TIE)
    return regions


def _fisher_p_values(orbits: Orbits) -> PerOrbit:
    """Given the total of successes, the chance that the second arm has at least as many as seen."""
    first_size, second_size = orbits.null.sizes
    first, second = np.indices(orbits.labels.shape)
    units = max(first_size + second_size, 1)  # SciPy refuses an empty population.
    p_values = np.zeros(orbits.count)
    p_values[orbits.labels] = hypergeom.sf(second - 1, units, second_size, first + second)
    return p_values
