"""From a finished loop to a solution, with both bounds recomputed on the host."""

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.symmetry import orbits, symmetrised
from mmrjax.nature.finite import FiniteGame
from mmrjax.rules.rule import Rule, normalised
from mmrjax.solvers.loop import Record, Run, Status, visit_weights
from mmrjax.solvers.settings import Problem, solver_name
from mmrjax.solvers.solution import History, Prior, Solution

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
    lower, upper = float(run.lower), float(run.upper)
    table = normalised(np.moveaxis(run.rule, 0, -1))
    if isinstance(problem.view, FiniteGame):
        game = problem.view
        states, weights = _support(game, run, records)
        rule = np.ascontiguousarray(np.moveaxis(table, -1, 0))
        rule = symmetrised(game._group, rule, problem.game._samples)
        risk = game.best_rule(game._sparse_losses(states, weights))[1]
        regret = game.worst_state(rule)[1]
        proven = game._widened(risk, regret, 0)
        if lower > risk + (risk - proven[0]) or upper < regret - (proven[1] - regret):
            status = "unsound"
        lower = lower if 0 <= proven[0] - lower < _AGREEMENT else float(proven[0])
        upper = upper if 0 <= upper - proven[1] < _AGREEMENT else float(proven[1])
        means, weights = orbits(game._group, game._means(states), weights)
        if game._group:
            arms = len(game._group[0].order)
            means[:, :arms] = np.rint(means[:, :arms] * game._grid) / game._grid
        grid = game._grid
    else:
        (means, weights), grid = run.prior, problem.view.opponent.grid
    return Solution(
        lower=lower,
        upper=upper,
        grid=grid,
        rule=Rule(table, problem.game._samples),
        prior=_merged(means, weights),
        history=History(*(np.array(bounds[:steps], np.float64) for bounds in records[:2])),
        status=status,
        solver=solver_name(problem.solver),
        game=problem.game,
    )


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
