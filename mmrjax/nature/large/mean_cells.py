"""Lemma 4.23: cutting each arm's range of means into cells, and bounding regret on those."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.large_trials import LargeTrial
from mmrjax.nature.large.allowances import regret_at_least, regret_at_most

Counts = Int[np.ndarray, " counts"]
Edges = Float[np.ndarray, " edges"]
# An axis for each arm, along its cells or its edges.
Lattice = Float[np.ndarray, "*arms"]


class Bracket(NamedTuple):
    """Regret is at least `lower` at `means`, and at most `upper` everywhere."""

    lower: float
    upper: float
    means: Float[np.ndarray, " choices"]


def counts_within_reach(trial: LargeTrial, arm: int) -> range:
    """The counts that are within reach of some mean in the arm's range."""
    low, high = trial.sample_means(arm)
    size = trial.sizes[arm]
    return range(math.floor(size * low), math.ceil(size * high) + 1)


def angle(mean: float) -> float:
    """On this scale a standard error is 1 / (2 sqrt(N)), whatever the mean."""
    return math.asin(math.sqrt(mean))


def cell_edges(trial: LargeTrial, arm: int, cells: int) -> Edges:
    """The ends of cells that cover the arm's range, each the same share of a standard error."""
    low = trial.lows[arm]
    high = trial.highs[arm]
    angles = np.linspace(angle(low), angle(high), cells + 1)[1:-1]
    return np.r_[low, np.clip(np.sin(angles) ** 2, low, high), high]


def chances_at(size: int, counts: Counts, edges: Edges) -> Float[np.ndarray, "edges counts"]:
    from scipy.stats import binom

    return binom.pmf(counts, size, edges[:, None])


def highest_chances(size: int, counts: Counts, edges: Edges) -> Float[np.ndarray, "cells counts"]:
    """Within a cell, a count is likeliest at the mean that is nearest to its own share."""
    from scipy.stats import binom

    likeliest = np.clip(counts / max(size, 1), edges[:-1, None], edges[1:, None])
    return binom.pmf(counts, size, likeliest)


def bracket_on_cells(
    trial: LargeTrial, edges: Sequence[Edges], least: Sequence[Lattice], most: Sequence[Lattice]
) -> Bracket:
    """From each choice's `least` chance at the edges, and its `most` within each cell.

    In a cell, R <= sum_c most_c * (the largest loss of c there), but for the far tails.
    """
    lows = [own[:-1] for own in edges]
    highs = [own[1:] for own in edges]
    upper = regret_at_most(trial, float(_regrets(trial, most, lows, highs).max()))

    at_edges = _regrets(trial, least, edges, edges)
    place = np.unravel_index(at_edges.argmax(), at_edges.shape)
    means = np.array(trial.lows)
    means[: len(edges)] = [own[at] for own, at in zip(edges, place)]
    lower = regret_at_least(trial, means, np.array([chance[place] for chance in least]))
    return Bracket(lower, upper, means)


def _regrets(
    trial: LargeTrial, chances: Sequence[Lattice], lows: Sequence[Edges], highs: Sequence[Edges]
) -> Lattice:
    """For each cell, the sum of each choice's chance times the most that it can lose there."""
    least = _welfare(trial, lows)
    most = _welfare(trial, highs)
    regrets = np.zeros([len(own) for own in lows])
    for choice, chance in enumerate(chances):
        loss = np.zeros_like(regrets)
        for best in range(trial.choices):
            if best != choice:
                loss = np.maximum(loss, trial.caution_for(best) * (most[best] - least[choice]))
        regrets += loss * np.minimum(chance, 1)
    return regrets


def _welfare(trial: LargeTrial, means: Sequence[Edges]) -> list[Lattice]:
    """Each choice's welfare, shaped to broadcast over the cells."""
    every = list(np.meshgrid(*means, indexing="ij", sparse=True))
    if trial.status_quo is not None:
        every.append(np.array(trial.status_quo))
    return [mean - cost for mean, cost in zip(every, trial.costs)]
