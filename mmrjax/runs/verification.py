"""From a finished loop to a solution, with both bounds recomputed on the host."""

import dataclasses
import functools

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.symmetry import symmetrised
from mmrjax.nature.finite import FiniteGame
from mmrjax.rules.rule import Rule, normalised
from mmrjax.runs.loop import Record, Run, Status, visit_weights
from mmrjax.runs.settings import Problem, solver_name
from mmrjax.runs.solution import History, Prior, Solution

# A float64 run's own bound stands if it is true and this close, so that it matches its history.
_AGREEMENT = 1e-11


def conclude(problem: Problem, run: Run, records: Record, reason: str) -> Solution:
    """The solution so far. `reason` is why a run that could go on has stopped."""
    steps, status = int(run.steps), Status(int(run.status))
    if steps == 0:
        raise InputError(
            "The solver's first step gave NaN or infinity, so there are no bounds. Check its "
            "weights or its step size."
        )
    if status is Status.RUNNING:
        status = "max_steps" if steps >= problem.max_steps else reason
    else:
        status = status.name.lower()
    table, game = normalised(np.moveaxis(run.rule, 0, -1)), problem.game
    solution = functools.partial(
        Solution,
        history=History(*(np.array(bounds[:steps], np.float64) for bounds in records[:2])),
        status=status,
        solver=solver_name(problem.solver),
        game=game,
    )
    if not isinstance(problem.view, FiniteGame):
        return solution(
            lower=float(run.lower),
            upper=float(run.upper),
            grid=problem.view.opponent.grid,
            rule=Rule(table, game._samples),
            prior=_merged(*run.prior),
        )
    finite = problem.view
    rule = finite._policy.nearby(np.moveaxis(table, -1, 0))
    rule = np.ascontiguousarray(symmetrised(finite._group, rule, game._samples))
    states, weights = _support(finite, run, records)
    risk = finite.best_rule(finite._sparse_losses(states, weights))[1]
    regret = finite.worst_state(rule)[1]
    lower, upper = map(float, finite._widened(risk, regret, 0))
    claimed_lower, claimed_upper = float(run.lower), float(run.upper)
    result = solution(
        lower=claimed_lower if 0 <= lower - claimed_lower < _AGREEMENT else lower,
        upper=claimed_upper if 0 <= claimed_upper - upper < _AGREEMENT else upper,
        grid=finite._grid,
        rule=Rule(np.moveaxis(rule, 0, -1), game._samples),
        prior=_merged(*finite._prior(states, weights)),
    )
    if claimed_lower <= risk + abs(risk - lower) and claimed_upper >= 2 * regret - upper:
        return result
    # A solver that misreports cannot be trusted at any step, beyond what is proven here.
    history = History(
        np.minimum(result.history.lower, lower), np.maximum(result.history.upper, upper)
    )
    return dataclasses.replace(result, status="unsound", history=history)


def _support(game: FiniteGame, run: Run, records: Record) -> tuple[np.ndarray, np.ndarray]:
    """The best prior's states and weights, as a distribution on allowed states."""
    if run.prior is None:
        states, visits = np.unique(records.state, return_inverse=True)
        weights = np.bincount(visits, visit_weights(records.weight.astype(float), run.prior_step))
    else:
        states, weights = np.arange(game._count), run.prior.astype(float)
    kept = (weights > 0) & game._allows(states)
    if not kept.any():
        raise InputError("The solver's prior puts no weight on any state that the game allows.")
    return states[kept], weights[kept] / weights[kept].sum()


def _merged(means: np.ndarray, weights: np.ndarray) -> Prior:
    """Each state once, the heaviest first."""
    order = np.lexsort(means.T[::-1])
    means = means[order]
    firsts = np.flatnonzero(np.r_[True, (means[1:] != means[:-1]).any(1)])
    weights = np.add.reduceat(weights[order], firsts)
    heaviest = np.argsort(-weights, kind="stable")
    return Prior(means[firsts][heaviest], weights[heaviest])
