"""What each action at one look costs in each state, if the later looks' tables are followed."""

import functools

import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.parts import Sites
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.contractions import contract
from mmrjax.rules.stopping.looks import LookSamples
from mmrjax.rules.stopping.monotone import Mixture
from mmrjax.solvers.stopping.aims import Aim

# A count that is less likely than this in a state is left out of that state's costs.
_UNLIKELY = 1e-13

Cells = tuple[Int[np.ndarray, " cells"], ...]
"""Some samples of one look, as each arm's successes."""
Window = list[slice]
"""For each arm, the counts that are likely in one state."""


def costs_by_state(
    aim: Aim, mixtures: list[Mixture], look: int, cells: Cells
) -> Float[np.ndarray, "states actions cells"]:
    """Each action's part of the aim, beyond the first action's, if the trial gets there."""
    samples = aim.space.looks.samples
    sites = aim.space.sites(aim.states)
    costs = np.zeros((len(aim.states), len(mixtures[look]), len(cells[0])))
    for state in range(len(costs)):
        window, in_window = _costs_in_state(samples, mixtures, sites, state, look)
        spans = list(zip(window, cells))
        is_inside = np.all([(span.start <= at) & (at < span.stop) for span, at in spans], axis=0)
        inside = [at[is_inside] - span.start for span, at in spans]
        costs[state][:, is_inside] = in_window[:, *inside]
    return costs - costs[:, :1]


def _costs_in_state(
    samples: LookSamples, mixtures: list[Mixture], sites: list[Sites], state: int, look: int
) -> tuple[Window, Float[np.ndarray, "actions *window"]]:
    """`Stopping.costs_under` for one state and one look. Only a window of counts is computed."""
    window: Window = []
    value = np.zeros(0)
    costs = np.zeros(0)
    for later in reversed(range(look, len(mixtures))):
        losses, rows = sites[later]
        next_window = window
        window = [_likely(row[state]) for row in rows]
        by_arm = (row[state, span] for row, span in zip(rows, window))
        chances = functools.reduce(np.multiply.outer, by_arm)
        going_on = np.zeros(chances.shape)
        if next_window:
            blocks = zip(samples.matrices(later), next_window, window)
            going_on = contract(value, [matrix[new, old].T for matrix, new, old in blocks])
        costs = np.concatenate([np.multiply.outer(losses[:, state], chances), going_on[None]])
        value = (mixtures[later][:, *window] * costs).sum(0)
    return window, costs


def _likely(chances: Array) -> slice:
    counts = np.flatnonzero(chances > _UNLIKELY)
    return slice(counts[0], counts[-1] + 1)
