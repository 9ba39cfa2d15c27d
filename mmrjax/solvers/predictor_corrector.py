"""One step of Mehrotra's predictor-corrector method, for the program in interior_point.py.

With the value v, and a price for each sample, a solution satisfies

    regrets(mixture) + slacks = v                          in every state,
    action_costs(prior) - reduced_costs = the price        for every action at every sample,
    mixture * reduced_costs = 0  and  prior * slacks = 0,

where all four arrays are at least 0. A step is Newton's, with small positive targets in place of
the last line's zeros. The mixture eliminates sample by sample, which leaves one dense system for
the change in the prior.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics import clock

PerState = Float[np.ndarray, " states"]
PerAction = Float[np.ndarray, "actions samples"]
_Matrix = Float[np.ndarray, "states states"]

# A step goes at most this share of the way to where an unknown would be 0.
_STEP_SHARE = 0.995
# Where no unknown falls, this stands for the rate of fall, so that nothing is divided by 0.
_SLOWEST_FALL = 1e-30
# A step aims for no less than this share of the present complementarity, to stay central.
_LEAST_CENTRING = 1e-3
# How often a step reads the whole array of costs.
_PASSES_PER_STEP = 8
# The ridge that repairs a matrix with a unit diagonal starts at the size of rounding. It grows
# fast, since each failed try costs a factoring.
_FIRST_RIDGE = 1e-15
_RIDGE_GROWTH = 30


class Point(NamedTuple):
    """The unknowns that stay positive, or changes in them. The first two are the primal ones."""

    mixture: PerAction
    slacks: PerState
    reduced_costs: PerAction
    prior: PerState

    def complementarity(self) -> float:
        """The average of the products that are 0 at a solution."""
        total = np.vdot(self.mixture, self.reduced_costs) + self.slacks @ self.prior
        return float(total) / (self.mixture.size + self.slacks.size)

    def normalised(self) -> "Point":
        """The point with strategies that sum to 1, from which rounding lets them drift."""
        mixture = self.mixture / self.mixture.sum(axis=0)
        return self._replace(mixture=mixture, prior=self.prior / self.prior.sum())

    def moved(self, change: "Point", share: float) -> "Point":
        """The point after the whole `change`, or `share` of the way to 0 if that is shorter."""
        primal_fall = max(
            _fastest_fall(self.mixture, change.mixture),
            _fastest_fall(self.slacks, change.slacks),
        )
        dual_fall = max(
            _fastest_fall(self.reduced_costs, change.reduced_costs),
            _fastest_fall(self.prior, change.prior),
        )
        primal_length = min(1, share / primal_fall)
        dual_length = min(1, share / dual_fall)
        return Point(
            mixture=self.mixture + primal_length * change.mixture,
            slacks=self.slacks + primal_length * change.slacks,
            reduced_costs=self.reduced_costs + dual_length * change.reduced_costs,
            prior=self.prior + dual_length * change.prior,
        )


def _fastest_fall(values: np.ndarray, changes: np.ndarray) -> float:
    """The largest share of itself that any value loses."""
    return max(-(changes / values).min(), _SLOWEST_FALL)


class Program:
    """The linear program. Its first action costs nothing, and `costs` are those of the others."""

    def __init__(
        self,
        fixed: PerState,
        costs: Float[np.ndarray, "others states samples"],
        leaning: PerAction,
    ) -> None:
        self.fixed = fixed
        self.costs = costs
        self.leaning = leaning
        others, states, samples = costs.shape
        # Room for `covariance` to work in, which is too large to allocate at every step.
        self._factors = np.empty((states, others, samples))

    def regrets(self, mixture: PerAction) -> PerState:
        by_action = self.costs @ mixture[1:, :, None]
        return self.fixed + by_action.sum(axis=(0, 2))

    def action_costs(self, prior: PerState) -> PerAction:
        """Each action's expected cost at each sample."""
        first_action = np.zeros(self.costs.shape[2])
        return np.vstack([first_action, prior @ self.costs])

    def covariance(self, weights: PerAction) -> _Matrix:
        """The sum over samples of the costs' scatter about their mean, with `weights` on actions.

        Entry (s, t) sums weight * (cost_s - mean_s) * (cost_t - mean_t) over samples and actions.
        It is how far regret in state s falls, through the mixture, as state t gains prior weight.
        Welford's update gives it as a sum of squares, which stays accurate as weights spread out.
        """
        total = weights[0]
        mean = None  # So far it is the first action's cost of 0, which is not worth subtracting.
        for action, (cost, weight) in enumerate(zip(self.costs, weights[1:])):
            deviation = cost if mean is None else cost - mean
            share = weight / (total + weight)
            np.multiply(deviation, np.sqrt(total * share), out=self._factors[:, action])
            if action + 1 < len(self.costs):
                mean = share * deviation if mean is None else mean + share * deviation
            total = total + weight
        states = len(self.fixed)
        factors = self._factors.reshape(states, -1)
        # This product and the factoring of its result are nearly all of a step's work.
        products = states * factors.size / 2 + states**3
        clock.spend(products / clock.PRODUCTS_PER_OPERATION + _PASSES_PER_STEP * factors.size)
        return factors @ factors.T


def step(program: Program, point: Point, regrets: PerState, action_costs: PerAction) -> Point:
    """The next point. `regrets` and `action_costs` are those of this point's strategies."""
    system = _NewtonSystem(program, point, regrets, action_costs)
    # The predictor aims straight for a solution. The less far it gets, the more the step centres.
    predictor = system.direction(mixture_target=0, prior_target=0)
    present = point.complementarity()
    predicted = point.moved(predictor, share=1).complementarity()
    target = present * max((predicted / present) ** 2, _LEAST_CENTRING)
    # The mixture's targets follow the leaning. This keeps the average of all targets as it is.
    states = point.slacks.size
    target *= (point.mixture.size + states) / (program.leaning.sum() + states)
    # The corrector also makes up for the products of changes, which Newton's method leaves out.
    corrector = system.direction(
        mixture_target=target * program.leaning - predictor.mixture * predictor.reduced_costs,
        prior_target=target - predictor.slacks * predictor.prior,
    )
    return point.moved(corrector, _STEP_SHARE)


class _NewtonSystem:
    """The equations of a solution, linearised at one point and factored once for both directions.

    `sensitivity` is how far an action's share falls for each unit that its reduced cost rises.
    """

    def __init__(
        self, program: Program, point: Point, regrets: PerState, action_costs: PerAction
    ) -> None:
        self.program = program
        self.point = point
        self.sensitivity = point.mixture / point.reduced_costs

        matrix = program.covariance(self.sensitivity)
        # Near the solution the matrix is singular along the prior. The prior's changes sum to 0,
        # so adding a constant to every entry mends that and leaves the step as it is.
        matrix += point.prior @ matrix.diagonal()
        matrix[np.diag_indices_from(matrix)] += point.slacks / point.prior
        self.cholesky = _Cholesky(matrix)
        self.response_to_value = self.cholesky.solve(np.ones(len(regrets)))

        # Feasibility is met up to a constant: v for the states, one price for each sample.
        values = regrets + point.slacks
        self.primal_residual = values - values.mean()
        self.dual_residual = self._centred(action_costs - point.reduced_costs)

    def direction(self, mixture_target: PerAction | float, prior_target: PerState | float) -> Point:
        """Newton's change, for these targets of mixture * reduced_costs and of prior * slacks."""
        program = self.program
        mixture, slacks, reduced_costs, prior = self.point
        # The changes that would meet the targets, if the strategies stayed as they are.
        cost_shortfall = mixture_target / mixture - reduced_costs
        slack_shortfall = prior_target / prior - slacks

        # How the mixture would move if the prior did not, and what that would do to the regrets.
        pull = cost_shortfall - self.dual_residual
        regret_change = program.regrets(self.sensitivity * self._centred(pull)) - program.fixed
        response = self.cholesky.solve(regret_change + slack_shortfall + self.primal_residual)
        # The value moves by just enough that the prior's changes sum to 0.
        to_value = self.response_to_value
        prior_change = response - to_value * response.sum() / to_value.sum()
        mixture_change = self.sensitivity * self._centred(pull - program.action_costs(prior_change))
        return Point(
            mixture=mixture_change,
            slacks=slack_shortfall - slacks / prior * prior_change,
            reduced_costs=cost_shortfall - mixture_change / self.sensitivity,
            prior=prior_change,
        )

    def _centred(self, values: PerAction) -> PerAction:
        """`values` less their mean at each sample, weighted by the sensitivity."""
        weights = self.sensitivity
        # One weight can dwarf the others. With its value taken off first, the mean does not cancel.
        heaviest = weights.argmax(axis=0)
        values = values - np.take_along_axis(values, heaviest[None], axis=0)
        return values - (weights * values).sum(axis=0) / weights.sum(axis=0)


class _Cholesky:
    """Solves systems with a positive definite matrix, which it scales to a unit diagonal."""

    def __init__(self, matrix: _Matrix) -> None:
        self.scale = 1 / np.sqrt(matrix.diagonal())
        self.lower = _factor_with_ridge(matrix * self.scale * self.scale[:, None])

    def solve(self, right_side: PerState) -> PerState:
        from scipy.linalg import cho_solve

        upper_factor = (self.lower.T, False)
        return self.scale * cho_solve(upper_factor, self.scale * right_side, check_finite=False)


def _factor_with_ridge(matrix: _Matrix) -> _Matrix:
    """Near-identical states make the matrix singular to rounding. A small ridge repairs that."""
    ridge = _FIRST_RIDGE
    while True:
        try:
            return np.linalg.cholesky(matrix + ridge * np.eye(len(matrix)))
        except np.linalg.LinAlgError:
            if ridge > 1:  # Larger than the diagonal, so rounding is not the cause.
                raise
            ridge *= _RIDGE_GROWTH
