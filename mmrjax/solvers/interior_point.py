"""The game on a few states, solved as a linear program.

    minimise v  subject to  fixed[s] + sum(costs[:, s, :] * mixture) <= v  for every state s,

where each sample's column of the mixture is a probability distribution. The constraints'
multipliers are the least favourable prior. A step of the interior-point method is one dense system
of states by states. General LP solvers miss that, and discard the tiny coefficients that eight
digits need.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.numerics import clock
from mmrjax.solvers.predictor_corrector import PerAction, PerState, Point, Program, step

Costs = Float[np.ndarray, "actions states samples"]

# A backstop: the method ordinarily ends by its tolerance, or by stalling.
_MOST_STEPS = 80
# The program is scaled to a size of 1. Costs below this are then dropped, since their squares,
# times a step's smallest weights, would be subnormal, which is slow.
_NEGLIGIBLE_COST = 1e-40
# The start is well inside: every state has at least this slack.
_FIRST_SLACK = 0.5
# Below this complementarity rounding takes over. So many steps in a row that bring no smaller gap
# there end the search.
_AT_ROUNDING = 1e-13
_MOST_IDLE_STEPS = 3
# The weights below which a state may be dropped, as shares of the largest; the boldest first.
_LIGHT_STATES = np.geomspace(1e-3, 1e-15, 25)
# The shares below which an action may be dropped; the boldest first. The last drops none.
_TRACES = np.array([1e-4, 1e-6, 1e-8, 0])


class Equilibrium(NamedTuple):
    """The policymaker's `mixture`, with its `regrets`, and the `weights` of nature's prior."""

    mixture: PerAction
    weights: PerState
    regrets: PerState


def equilibrium(
    fixed: PerState,
    costs: Costs,
    leaning: PerAction,
    tolerance: float,
    deadline: float = math.inf,
) -> Equilibrium:
    """Strategies whose gap is at most `tolerance`, or the closest that rounding and time allow.

    Where the states leave a sample's choice open, it is in proportion to `leaning`, from 0 to 1.
    """
    program, scale = _scaled_program(fixed, costs, leaning)
    best = _solved(program, tolerance / scale, deadline)
    return best._replace(regrets=best.regrets * scale)


def _scaled_program(fixed: PerState, costs: Costs, leaning: PerAction) -> tuple[Program, float]:
    """The program in units that give it a size of 1, and that unit."""
    # Each sample's shares sum to 1, so the first action's costs can move into the fixed part.
    fixed = fixed + costs[0].sum(axis=1)
    differences = costs[1:] - costs[0]
    largest_effect = np.abs(differences).sum(axis=2).max(initial=0)
    scale = max(largest_effect, np.ptp(fixed))
    if scale == 0:  # Regret is constant, and any unit will do.
        scale = 1.0
    differences = differences / scale
    differences[np.abs(differences) < _NEGLIGIBLE_COST] = 0
    return Program(fixed / scale, differences, leaning), scale


def _solved(program: Program, tolerance: float, deadline: float) -> Equilibrium:
    """The strategies with the least gap among those that the steps pass through."""
    point = _start(program)
    best = Equilibrium(point.mixture, point.prior, program.regrets(point.mixture))
    least_gap = math.inf
    idle_steps = 0
    for _ in range(_MOST_STEPS):
        is_at_rounding = point.complementarity() <= _AT_ROUNDING
        point = point.normalised()
        regrets = program.regrets(point.mixture)
        action_costs = program.action_costs(point.prior)
        # The mixture's highest regret, less the prior's Bayes risk.
        gap = regrets.max() - point.prior @ program.fixed - action_costs.min(axis=0).sum()
        if gap < least_gap:
            best = Equilibrium(point.mixture, point.prior, regrets)
            least_gap = gap
            idle_steps = 0
        elif is_at_rounding:
            idle_steps += 1
        else:
            idle_steps = 0
        has_stalled = idle_steps == _MOST_IDLE_STEPS or not np.isfinite(gap)
        if gap <= tolerance or has_stalled or clock.now() > deadline:
            break
        point = step(program, point, regrets, action_costs)
    return best


def _start(program: Program) -> Point:
    """A feasible point: the leaning as the mixture, and a uniform prior."""
    states = len(program.fixed)
    total_leaning = program.leaning.sum(axis=0)
    mixture = program.leaning / total_leaning
    prior = np.full(states, 1 / states)
    regrets = program.regrets(mixture)
    slacks = regrets.max() - regrets + _FIRST_SLACK
    action_costs = program.action_costs(prior)
    # This makes mixture * reduced_costs about the leaning times the average of prior * slacks.
    least_reduced_cost = total_leaning * slacks.mean() / states
    reduced_costs = action_costs - action_costs.min(axis=0) + least_reduced_cost
    return Point(mixture, slacks, reduced_costs, prior)


def pruned(weights: PerState, fixed: PerState, costs: Costs, budget: float) -> PerState:
    """`weights` without as many light states as can go for a loss of `budget` in Bayes risk."""
    # A row for each cut-off. The last drops next to nothing, and the others are compared with it.
    is_kept = weights >= _LIGHT_STATES[:, None] * weights.max()
    priors = np.where(is_kept, weights, 0)
    priors /= priors.sum(axis=1, keepdims=True)
    least_costs = (priors @ costs).min(axis=0)
    risks = priors @ fixed + least_costs.sum(axis=1)
    is_affordable = risks >= risks[-1] - budget
    boldest = is_affordable.argmax()
    return priors[boldest]


def sharpened(
    mixture: PerAction, fixed: PerState, costs: Costs, budget: float
) -> tuple[PerAction, float]:
    """`mixture` without the traces of other actions that an interior method leaves, as far as
    `budget` allows; and its highest regret in the small game."""
    is_kept = mixture >= _TRACES[:, None, None]
    options = np.where(is_kept, mixture, 0)
    # A sample at which every action is a mere trace keeps them all.
    has_an_action = options.any(axis=1, keepdims=True)
    options = np.where(has_an_action, options, mixture)
    options /= options.sum(axis=1, keepdims=True)

    options_last = np.moveaxis(options, 0, -1)
    regrets = fixed[:, None] + (costs @ options_last).sum(axis=0)
    highest = regrets.max(axis=0)
    is_affordable = highest <= highest[-1] + budget
    boldest = is_affordable.argmax()
    return options[boldest], float(highest[boldest])
