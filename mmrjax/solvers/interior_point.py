"""The game on a few states, solved as a linear program.

    minimise v  subject to  fixed[s] + sum(costs[:, s, :] * x) <= v  for every state s,

where each sample's column of x is a probability distribution. The constraints' multipliers are
the least favourable prior. The x's eliminate sample by sample, so a step of Mehrotra's
predictor-corrector method is one dense system of states by states. General LP solvers miss that,
and discard the tiny coefficients that eight digits need.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics import clock

_MOST_STEPS = 80
_STEP_SHARE = 0.995
# How often a step reads the whole array of costs.
_PASSES_PER_STEP = 8


class Equilibrium(NamedTuple):
    mixture: Float[np.ndarray, "actions samples"]
    weights: Float[np.ndarray, " states"]
    regrets: Float[np.ndarray, " states"]


class _Point(NamedTuple):
    """The unknowns that stay positive: x with its reduced costs, the prior with the slacks."""

    x: np.ndarray
    slack: np.ndarray
    reduced: np.ndarray
    weights: np.ndarray

    def complementarity(self) -> float:
        total = np.vdot(self.x, self.reduced) + self.slack @ self.weights
        return float(total) / (self.x.size + self.slack.size)

    def moved(self, change: "_Point", share: float) -> "_Point":
        rates = [max(-(d / v).min(), 1e-30) for v, d in zip(self, change)]
        primal, dual = min(1, share / max(rates[:2])), min(1, share / max(rates[2:]))
        return _Point(*(v + t * d for v, d, t in zip(self, change, (primal, primal, dual, dual))))


def equilibrium(
    fixed: Float[np.ndarray, " states"],
    costs: Float[np.ndarray, "actions states samples"],
    leaning: Float[np.ndarray, "actions samples"],
    tolerance: float,
    deadline: float = math.inf,
) -> Equilibrium:
    """Strategies whose gap is at most `tolerance`, or the closest that rounding and time allow.

    Where the states leave a sample's choice open, it is in proportion to `leaning`, from 0 to 1.
    """
    states = len(fixed)
    # Only differences between actions matter, so the first action's costs become zeros.
    fixed, costs = fixed + costs[0].sum(1), costs[1:] - costs[0]
    scale = max(np.abs(costs).sum(2).max(initial=0), np.ptp(fixed)) or 1.0
    fixed, costs, tolerance = fixed / scale, costs / scale, tolerance / scale
    costs[np.abs(costs) < 1e-40] = 0  # Their squares would be subnormal, which is slow.
    problem = _Problem(fixed, costs, leaning)

    x, weights = leaning / leaning.sum(0), np.full(states, 1 / states)
    regrets, prices = problem.regrets(x), problem.prices(weights)
    slack = regrets.max() - regrets + 0.5
    point = _Point(
        x, slack, prices - prices.min(0) + leaning.sum(0) * slack.mean() / states, weights
    )
    best, least_gap, idle = Equilibrium(x, weights, regrets), math.inf, 0
    for _ in range(_MOST_STEPS):
        x, weights = point.x / point.x.sum(0), point.weights / point.weights.sum()
        regrets, prices = problem.regrets(x), problem.prices(weights)
        gap = regrets.max() - weights @ fixed - prices.min(0).sum()
        idle = 0 if gap < least_gap or point.complementarity() > 1e-13 else idle + 1
        if gap < least_gap:
            best, least_gap = Equilibrium(x, weights, regrets), gap
        if gap <= tolerance or idle == 3 or not np.isfinite(gap) or clock.now() > deadline:
            break
        point = problem.step(point._replace(x=x, weights=weights), regrets, prices)
    return best._replace(regrets=best.regrets * scale)


class _Problem:
    def __init__(self, fixed: np.ndarray, costs: np.ndarray, leaning: np.ndarray) -> None:
        self.fixed, self.costs, self.leaning = fixed, costs, leaning
        self.factors = np.empty((costs.shape[1], len(costs), costs.shape[2]))

    def regrets(self, x: np.ndarray) -> np.ndarray:
        return self.fixed + (self.costs @ x[1:, :, None]).sum((0, 2))

    def prices(self, weights: np.ndarray) -> np.ndarray:
        return np.vstack([np.zeros(self.costs.shape[2]), weights @ self.costs])

    def step(self, point: _Point, regrets: np.ndarray, prices: np.ndarray) -> _Point:
        x, slack, reduced, weights = point
        ease = x / reduced
        covariance = self._covariance(ease)
        # Near the solution the matrix is singular along the prior. The prior's changes sum to 0,
        # so adding a constant to every entry mends that and leaves the step as it is.
        covariance += weights @ covariance.diagonal()
        solve = _cholesky_solver(covariance, slack / weights)
        level = solve(np.ones(len(slack)))

        def centred(values: np.ndarray) -> np.ndarray:
            values = values - np.take_along_axis(values, ease.argmax(0)[None], 0)
            return values - (ease * values).sum(0) / ease.sum(0)

        # Feasibility is met up to a constant: v for the states, one price for each sample.
        primal_drift = regrets + slack - (regrets + slack).mean()
        dual_drift = centred(prices - reduced)

        def direction(x_target: np.ndarray | float, state_target: np.ndarray | float) -> _Point:
            pull = x_target / x - reduced - dual_drift
            push = state_target / weights - slack
            response = solve(self.regrets(ease * centred(pull)) - self.fixed + push + primal_drift)
            d_weights = response - level * response.sum() / level.sum()
            d_x = ease * centred(pull - self.prices(d_weights))
            d_reduced = x_target / x - reduced - d_x / ease
            return _Point(d_x, push - slack / weights * d_weights, d_reduced, d_weights)

        guess, now = direction(0, 0), point.complementarity()
        target = now * max((point.moved(guess, 1).complementarity() / now) ** 2, 1e-3)
        target *= (x.size + slack.size) / (self.leaning.sum() + slack.size)
        x_target = target * self.leaning - guess.x * guess.reduced
        change = direction(x_target, target - guess.slack * guess.weights)
        return point.moved(change, _STEP_SHARE)

    def _covariance(self, ease: np.ndarray) -> np.ndarray:
        """The sum over samples of the costs' covariance across actions, weighted by `ease`.

        Welford's update gives it as a sum of squares, which stays accurate as `ease` spreads out.
        """
        total, mean = ease[0], None
        for action, (cost, weight) in enumerate(zip(self.costs, ease[1:])):
            deviation = cost if mean is None else cost - mean
            share = weight / (total + weight)
            np.multiply(deviation, np.sqrt(total * share), out=self.factors[:, action])
            if action + 1 < len(self.costs):
                mean = share * deviation if mean is None else mean + share * deviation
            total = total + weight
        factors = self.factors.reshape(len(self.factors), -1)
        # This product and the factoring of its result are nearly all of a step's work.
        products = len(factors) * factors.size / 2 + len(factors) ** 3
        clock.spend(products / clock.PRODUCTS_PER_OPERATION + _PASSES_PER_STEP * factors.size)
        return factors @ factors.T


def _cholesky_solver(covariance: np.ndarray, diagonal: np.ndarray) -> Callable:
    from scipy.linalg import cho_solve

    covariance[np.diag_indices_from(covariance)] += diagonal
    scale = 1 / np.sqrt(covariance.diagonal())
    matrix = covariance * scale * scale[:, None]
    # Near-identical states make the matrix singular to rounding; a small ridge repairs that.
    ridge = 1e-15
    while True:
        try:
            factor = np.linalg.cholesky(matrix + ridge * np.eye(len(matrix)))
            return lambda b: scale * cho_solve((factor.T, False), scale * b, check_finite=False)
        except np.linalg.LinAlgError:
            if ridge > 1:
                raise
            ridge *= 30


def pruned(weights: np.ndarray, fixed: np.ndarray, costs: np.ndarray, budget: float) -> np.ndarray:
    """`weights` without as many light states as can go for a loss of `budget` in Bayes risk."""
    priors = np.where(weights >= np.geomspace(1e-3, 1e-15, 25)[:, None] * weights.max(), weights, 0)
    priors /= priors.sum(1, keepdims=True)
    risks = priors @ fixed + (priors @ costs).min(0).sum(1)
    return priors[(risks >= risks[-1] - budget).argmax()]


def sharpened(
    mixture: np.ndarray, fixed: np.ndarray, costs: np.ndarray, budget: float
) -> tuple[np.ndarray, float]:
    """`mixture` without the traces of other actions that an interior method leaves, as far as
    `budget` allows; and its highest regret in the small game."""
    options = np.where(mixture >= np.array([1e-4, 1e-6, 1e-8, 0])[:, None, None], mixture, 0)
    options = np.where(options.any(1, keepdims=True), options, mixture)
    options /= options.sum(1, keepdims=True)
    highest = (fixed[:, None] + (costs @ options.transpose(1, 2, 0)).sum(0)).max(0)
    best = (highest <= highest[-1] + budget).argmax()
    return options[best], float(highest[best])
