"""Priors whose Bayes risk can be bounded from below at any size.

Each arm takes one of two means, so its sample matters only through a likelihood ratio. Spreading
those ratios onto a grid tells the policymaker more, and so can only lower the risk. The priors are
tuned on smaller trials that are about as informative. docs/proofs.md has the argument.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax

from mmrjax.games.large_trials import LargeTrial, cautious_threshold
from mmrjax.numerics.binomial import binomial
from mmrjax.numerics.contractions import contract

# Rounding, and the counts out of reach, add far less than this share to a risk.
_ROUNDING = 1e-7
# A range counts as at least this wide, so that no standard error is 0.
_NARROWEST = 1e-12
# Among arms whose sizes are this close, the worst case involves them all.
_ALIKE = 8
# While tuning, no arm's count has a larger variance than this.
_TUNING_VARIANCE = 200
# Log likelihood ratios are spread onto this many points, by the number of arms that vary.
_TUNING_POINTS, _FINAL_POINTS = {1: 200, 2: 60, 3: 20}, {1: 10**5, 2: 1500, 3: 130}


class Prior(NamedTuple):
    """`risk` is at most the Bayes risk."""

    risk: float
    means: np.ndarray
    weights: np.ndarray


def least_favourable(trial: LargeTrial) -> Prior:
    """The best prior found, of two kinds."""
    alike = len(trial.sizes) > 3 and max(trial.sizes) <= _ALIKE * min(trial.sizes)
    plain = trial.status_quo is None and len({*zip(trial.lows, trial.highs, trial.costs)}) == 1
    levels = [] if alike and plain else _levels(trial)
    found = [_on_corners(trial, _varying(trial, level), level) for level in levels]
    if len(trial.sizes) > 3:
        found.append(_one_ahead(trial, _levels(trial)[-1]))
    risk, means, weights = max(found, key=lambda prior: prior.risk)
    return Prior(rounded_down(risk), means[weights > 0], weights[weights > 0])


def _varying(trial: LargeTrial, level: float) -> list[int]:
    """Up to three arms whose means nature varies near this welfare, with the longest last."""
    by_size = sorted(range(len(trial.sizes)), key=trial.size)
    if len(by_size) <= 3:
        return by_size
    reaching = [arm for arm in by_size if trial.highs[arm] - trial.costs[arm] >= level]
    *shorter, longest = reaching or by_size
    return [*shorter[:2], longest]


def rounded_down(risk: float) -> float:
    """A computed Bayes risk, lowered so that it is a true bound."""
    return max(risk * (1 - _ROUNDING) - 1e-15, 0)


def _likelihoods(size: int, low: float, high: float, tuning: bool) -> np.ndarray:
    """The chance of each count under either mean. Counts out of one's reach get none from it."""
    variance = size * max(low * (1 - low), high * (1 - high))
    if tuning and variance > _TUNING_VARIANCE:
        smaller = round(size * _TUNING_VARIANCE / variance)
        half = (high - low) * math.sqrt(size / smaller) / 2
        size, low, high = (
            smaller,
            *np.clip([(low + high) / 2 - half, (low + high) / 2 + half], 0, 1),
        )
    first, second = binomial(size, low), binomial(size, high)
    start = int(np.clip(second.first - first.first, -len(second.chances), len(first.chances)))
    pair = np.zeros((2, max(len(first.chances), start + len(second.chances)) - min(start, 0)))
    pair[0, max(-start, 0) :][: len(first.chances)] = first.chances
    pair[1, max(start, 0) :][: len(second.chances)] = second.chances
    return pair


def _spread(values: np.ndarray, masses: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Masses on `grid` that have the same total and the same mean, cell by cell."""
    cells = np.clip(np.searchsorted(grid, values) - 1, 0, len(grid) - 2)
    upper = masses * np.clip((values - grid[cells]) / (grid[cells + 1] - grid[cells]), 0, 1)
    return np.bincount(cells, masses - upper, len(grid)) + np.bincount(cells + 1, upper, len(grid))


def _coarse(pair: np.ndarray, points: int) -> np.ndarray:
    """An experiment with few outcomes that is at least as informative as `pair`."""
    pair = pair[:, pair.sum(0) > 0]
    if pair.shape[1] <= points:
        return pair
    masses = pair.sum(0)
    beliefs = pair[1] / masses
    apart = math.sqrt(max(-8 * math.log(max(np.sqrt(pair.prod(0)).sum(), 1e-9)), 0))
    edge = min(apart * (apart / 2 + 2 + math.log10(points) / 2), 12) + 1e-6
    grid = np.r_[0, expit(np.linspace(-edge, edge, points - 2)), 1]
    return _spread(beliefs, masses, grid) * [1 - grid, grid]


def _levels(trial: LargeTrial) -> list[float]:
    """The welfare near which choices are hardest to tell apart: beside a status quo, and above
    it."""
    lows, highs = np.subtract([trial.lows, trial.highs], trial.costs)
    weights, floor = 1 / (np.array(trial.sizes) + 1.0), float(lows.max())
    widest = 0.5 - weights @ trial.costs[: len(weights)] / weights.sum()
    # Up to the second highest end two choices can tie, and up to the third, three.
    ceilings = np.sort(highs)[-3:-1]
    levels = {float(np.clip(widest, floor, max(ceiling, floor))) for ceiling in ceilings}
    if trial.status_quo is not None:
        levels.add(floor)
    return sorted(levels)


def _errors(trial: LargeTrial, sizes: Sequence[int], level: float) -> np.ndarray:
    """About each arm's standard error, where its welfare is `level`."""
    means, cells = (
        np.clip(level + np.array(trial.costs[: len(sizes)]), 0, 1),
        1 / np.add(sizes, 1.0),
    )
    errors = np.sqrt((means * (1 - means) + cells / 4) * cells)
    # A mean is known to within its range, however short its arm.
    widths = np.subtract(trial.highs, trial.lows)[: len(sizes)]
    return np.minimum(errors, np.maximum(widths, _NARROWEST))


def _on_corners(trial: LargeTrial, arms: list[int], level: float) -> Prior:
    """Any weights on the corners of a box of means. The other arms are as low as they may be."""
    errors, count = _errors(trial, trial.sizes, level)[arms], len(arms)
    scale = min(math.hypot(*errors), trial.largest_gap + 1e-300)
    corners = np.array(list(itertools.product((0, 1), repeat=count)))
    lows, highs, costs = (np.array(x)[arms] for x in (trial.lows, trial.highs, trial.costs))
    units = scale * errors / math.hypot(*errors)

    def prior(x: np.ndarray, tuning: bool = True) -> Prior:
        centres, radii = (
            x[0] + costs + scale * x[1 : count + 1],
            abs(x[count + 1 : 2 * count + 1]) * units,
        )
        ends = np.clip([centres - radii, centres + radii], lows, highs)
        means = np.tile(np.array(trial.lows), (len(corners), 1))
        means[:, arms], weights = (
            ends[corners, np.arange(count)],
            (abs(x[2 * count + 1 :]) + 1e-30) / (abs(x[2 * count + 1 :]) + 1e-30).sum(),
        )
        points = (_TUNING_POINTS if tuning else _FINAL_POINTS)[count]
        pairs = [
            _likelihoods(trial.sizes[arm], ends[0, i], ends[1, i], tuning)
            for i, arm in enumerate(arms)
        ]
        rest = [c for c in range(trial.choices) if c not in arms]
        losses = trial.losses(means)
        losses = np.c_[losses[:, arms], losses[:, rest].min(1)] if rest else losses
        losses = (weights[:, None] * losses).T.reshape(-1, *[2] * count)
        tables = [_coarse(pair, points).T for pair in pairs]
        risk = np.minimum.reduce([contract(loss, tables) for loss in losses]).sum()
        return Prior(float(risk), means, weights)

    def tuned(start: np.ndarray) -> np.ndarray:
        def loss(x: np.ndarray) -> float:
            return -prior(np.r_[start[0], x]).risk / scale

        bounds = [(None, None)] * (2 * count) + [(0, None)] * len(corners)
        options = {"eps": 2e-3, "maxfun": 40 * len(start), "ftol": 1e-6}
        return np.r_[
            start[0], minimize(loss, start[1:], method="L-BFGS-B", bounds=bounds, options=options).x
        ]

    # One arm is ahead, or none is. Small arms have many local optima, a count or so apart.
    ahead = corners.sum(1)
    rivals = np.maximum(errors / errors.max(), 0.3 if trial.choices > 2 else 1)
    starts = [
        np.r_[level + shift, np.zeros(count), radius * units / scale, weights]
        for shift in (np.linspace(-0.9, 0.9, 13) if min(trial.sizes) <= 200 else np.zeros(1))
        / (min(trial.sizes) + 2)
        for radius in (0.75, 1.1)
        for none in (1, 0)
        for weights in [np.where(ahead == 1, corners @ rivals, none * (ahead == 0))]
    ]
    if count > 1:
        # The best-known arm stands still, and the others are above or below it.
        starts += [
            np.r_[x[: 2 * count], 0, (corners[:, :-1].sum(1) <= 1) * (corners[:, -1] == 0)]
            for x in starts[::2]
        ]
    if trial.caution != 1:
        starts = [*_cautious_starts(trial, arms, level, errors, corners), *starts]
    usual = [x for x in starts if x[0] == level][trial.caution == 1 :][:1]
    starts.sort(key=lambda x: -prior(x).risk)
    levels = list({x[0]: x for x in starts[::-1]}.values())
    levels.sort(key=lambda x: -prior(x).risk)
    tries = 1 if min(trial.sizes) > 200 or count == 3 else 3
    best = max(map(tuned, levels[:tries]), key=lambda x: prior(x).risk)
    if count < 3 and min(trial.sizes) <= 200:
        # With few counts the best prior lies on a kink, which gradients do not find.
        free = np.flatnonzero((best > 0) | (np.arange(len(best)) <= 2 * count))
        moves = np.eye(len(best))[free] * np.r_[scale, np.ones(len(best) - 1)]
        for reach in (0.1, 0.03):
            simplex = reach * np.vstack([np.zeros(len(free)), np.eye(len(free))])
            options = {"initial_simplex": simplex, "maxfev": 300, "adaptive": True}

            def loss(x: np.ndarray, start: np.ndarray = best) -> float:
                return -prior(start + x @ moves).risk

            best = (
                best + minimize(loss, simplex[0], method="Nelder-Mead", options=options).x @ moves
            )
    # Tuning can fit the stand-in's own counts, so the usual prior is tried as well.
    return max((prior(x, False) for x in [best, *usual[: count < 3]]), key=lambda p: p.risk)


def _cautious_starts(
    trial: LargeTrial, arms: list[int], level: float, errors: np.ndarray, corners: np.ndarray
) -> list[np.ndarray]:
    """The normal limit's two states, with weights that make its threshold the Bayes rule."""
    lead, ahead, behind = cautious_threshold(trial.caution)
    odds = (
        math.exp(((lead + ahead) ** 2 - (lead - behind) ** 2) / 2) * behind / ahead / trial.caution
    )
    signs, shares = np.where(np.array(arms) == trial.control, 1, -1), errors / math.hypot(*errors)
    weights = odds * (corners == (signs > 0)).all(1) + (corners == (signs < 0)).all(1)
    places = signs * shares**2 * (ahead - behind) / 2, shares * (ahead + behind) / 2
    shifts = np.linspace(-0.9, 0.9, 13) if min(trial.sizes) <= 200 else np.zeros(1)
    return [
        np.r_[level + x / (min(trial.sizes) + 2), *places, weights / weights.sum()] for x in shifts
    ]


def _one_ahead(trial: LargeTrial, level: float) -> Prior:
    """One arm is ahead, and all the others have the same welfare."""
    scale, count = _errors(trial, trial.sizes, level).max(), len(trial.sizes)
    # Tuning rounds the sizes, so that many arms share one calculation.
    rounded = [round(math.expm1(round(8 * math.log1p(size)) / 8)) for size in trial.sizes]
    lows, highs, costs = (np.array(x) for x in (trial.lows, trial.highs, trial.costs))
    floor = (lows - costs).max()

    def prior(x: np.ndarray, tuning: bool = True) -> Prior:
        sizes = rounded if tuning else trial.sizes
        errors = _errors(trial, sizes, level)
        behind = np.clip(max(level + scale * x[0], floor) + costs, lows, highs)
        # An arm that cannot reach the others is never ahead, nor worth choosing.
        ahead = np.minimum(
            behind[:count] + scale * abs(x[1]) * (errors / scale) ** x[2], highs[:count]
        )
        weights = softmax(x[3] * np.log(errors / scale))
        means = np.where(
            np.eye(count, len(behind), dtype=bool), np.r_[ahead, behind[count:]], behind
        )
        stakes = weights * (ahead - behind[:count])
        if not stakes.any():
            return Prior(0.0, means, weights)
        grid = stakes.max() * np.r_[0, np.geomspace(1e-4, 1e6, 150 if tuning else 3000)]
        # With Y = stake * likelihood ratio, the risk is the mean of sum(Y) - max(Y) if none is
        # ahead.
        total, logs, seen = 0.0, np.zeros(len(grid)), {}
        for arm in range(count):
            key = sizes[arm], lows[arm], highs[arm], costs[arm]
            if key not in seen:
                chances, raised = _likelihoods(sizes[arm], behind[arm], ahead[arm], tuning)
                values = stakes[arm] * raised / np.maximum(chances, 1e-300)
                seen[key] = _spread(values, chances * (values <= grid[-1]), grid)
            total += seen[key] @ grid
            logs += np.log1p(-np.minimum(np.r_[seen[key][:0:-1].cumsum()[::-1], 0], 1 - 1e-16))
        return Prior(float(total + np.expm1(logs[:-1]) @ np.diff(grid)), means, weights)

    start = np.array([-0.6, 1 + 0.25 * math.log(count), 1.0, 1.0])
    options = {"initial_simplex": np.vstack([start, start + 0.4 * np.eye(4)]), "maxfev": 120}
    return prior(
        minimize(lambda x: -prior(x).risk, start, method="Nelder-Mead", options=options).x, False
    )
