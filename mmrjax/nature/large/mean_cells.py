"""Cutting each arm's range of means into cells, and bounding regret on each product of cells."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from mmrjax.games.large_trials import LargeTrial
from mmrjax.numerics.binomial import OUT_OF_REACH

Counts = Int[np.ndarray, " counts"]
Edges = Float[np.ndarray, " edges"]

# Rounding in sums of positive terms is far below this share of a bound.
_ROUNDING = 1e-6


def counts_within_reach(trial: LargeTrial, arm: int) -> range:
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


def regret_at_an_edge(
    trial: LargeTrial, chances: Sequence[np.ndarray], edges: list[Edges]
) -> tuple[float, np.ndarray]:
    """A lower bound on regret and its state, from lower bounds on each choice's chance there."""
    regrets = _regrets(trial, chances, edges, edges)
    place = np.unravel_index(regrets.argmax(), regrets.shape)
    means = np.array(trial.lows)
    means[: len(edges)] = [own[at] for own, at in zip(edges, place)]
    regret = np.dot([own[place] for own in chances], trial.losses(means))
    return float(regret) * (1 - _ROUNDING), means


def regret_on_cells(trial: LargeTrial, chances: Sequence[np.ndarray], edges: list[Edges]) -> float:
    """An upper bound on regret, from upper bounds on each choice's chance within each cell."""
    lows = [own[:-1] for own in edges]
    highs = [own[1:] for own in edges]
    highest = float(_regrets(trial, chances, lows, highs).max())
    ignored = 2 * OUT_OF_REACH * len(trial.sizes) * trial.largest_loss
    return highest * (1 + _ROUNDING) + ignored + trial.rounding * max(trial.caution, 1)


def _regrets(
    trial: LargeTrial, chances: Sequence[np.ndarray], lows: list[Edges], highs: list[Edges]
) -> np.ndarray:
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


def _welfare(trial: LargeTrial, means: list[Edges]) -> list[np.ndarray]:
    """Each choice's welfare, shaped to broadcast over the cells."""
    every = list(np.meshgrid(*means, indexing="ij", sparse=True))
    if trial.status_quo is not None:
        every.append(np.array(trial.status_quo))
    return [mean - cost for mean, cost in zip(every, trial.costs)]
