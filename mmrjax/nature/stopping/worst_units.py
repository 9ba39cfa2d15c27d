"""The most units that a stopping rule can be expected to use."""

import dataclasses

import numpy as np

from mmrjax.games.payoffs import Payoff
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import Sequential, host_looks
from mmrjax.nature.discretize import host_problem
from mmrjax.nature.max_regret import WorstCase, bracketed
from mmrjax.nature.stopping.normal_worst import worst_effect
from mmrjax.rules.rule import RuleLike

# The bracket is this share of the last look's units wide.
_TOLERANCE = 1e-6
# The copies of the rule's table that are held.
_TABLES = 4


def worst_units(game: Sequential, rule: RuleLike, grid: int | None = None) -> WorstCase:
    """Bounds on the highest expected number of units, all arms together, over the allowed means."""
    most = sum(game.looks[-1])
    model = host_looks(game, "worst_units")
    if isinstance(model, NormalLooks):
        lower, upper, (means,) = worst_effect(model.counting_units(), rule)
        return WorstCase(most * lower, most * min(upper, 1), means, None)
    assert model is not None
    # In this game all choices are worth the same, so regret is the share of the units that is used.
    indifferent = Payoff(values=np.zeros((model.choices, model.parts.states.count)))
    counting = dataclasses.replace(
        game, unit_cost=1 / max(most, 1), population=None, payoff=indifferent
    )
    problem = host_problem(counting, grid, "worst_units", _TABLES, symmetric=False)
    share = bracketed(problem, problem.as_rule(rule), _TOLERANCE)
    return WorstCase(most * share.lower, most * min(share.upper, 1), share.means, share.grid)
