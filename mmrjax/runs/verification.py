"""From a finished loop to a solution, with both bounds recomputed on the host."""

import numpy as np

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, on_host
from mmrjax.rules.rule import Rule, normalised
from mmrjax.runs.loop import Record, Run, Status, best_prior
from mmrjax.runs.settings import Task, solver_name
from mmrjax.runs.solution import History, Prior, Solution

# A float64 run's own bound stands if it is true and this close, so that it matches its history.
_AGREEMENT = 1e-11


def verified(task: Task, run: Run, records: Record, reason: str) -> Solution:
    """The solution so far. `reason` is why a run that could go on has stopped."""
    (run, records), problem = on_host((run, records)), task.problem
    steps, status = int(run.steps), Status(int(run.status)).name.lower()
    if steps == 0:
        raise InputError(
            "The solver's first step gave NaN or infinity, so there are no bounds. Check its "
            "weights or its step size."
        )
    if status == "running":
        status = "max_steps" if steps >= task.max_steps else reason

    rule = problem.policy.nearby(normalised(run.rule, axis=0))
    rule, claimed_upper = np.ascontiguousarray(problem.symmetrised(rule)), float(run.upper)
    attained, upper = problem.bracket(rule, claimed_upper)

    states, weights = map(np.asarray, best_prior(run, records))
    states, weights = problem.admitted(states[weights > 0], weights[weights > 0])
    if not len(states):
        raise InputError("The solver's prior puts no weight on any state that the game allows.")
    weights, claimed_lower = weights / weights.sum(), float(run.lower)
    risk = problem.policy.costs(problem.losses_at(states, weights)).min(0).sum()
    # A weight for every state is summed axis by axis, which the problem's own allowance covers.
    sums = 0 if isinstance(run.prior, np.ndarray) else len(states) // 4
    lower = float(problem.widened(risk, risk, sums)[0])

    history = History(*(np.array(bounds[:steps]) for bounds in records[:2]))
    if claimed_lower > risk + abs(risk - lower) or claimed_upper < attained:
        # A solver that misreports cannot be trusted at any step, beyond what is proven here.
        history = History(np.minimum(history.lower, lower), np.maximum(history.upper, upper))
        status = "unsound"
    return Solution(
        lower=claimed_lower if 0 <= lower - claimed_lower < _AGREEMENT else lower,
        upper=claimed_upper if 0 <= claimed_upper - upper < _AGREEMENT else upper,
        grid=problem.grid,
        rule=Rule(np.moveaxis(rule, 0, -1), problem.samples),
        prior=_merged(*problem.written_out(states, weights)),
        history=history,
        status=status,
        solver=solver_name(task.solver),
        game=task.game,
    )


def _merged(means: Array, weights: Array) -> Prior:
    """Each state once, the heaviest first."""
    order = np.lexsort(means.T[::-1])
    means = means[order]
    firsts = np.flatnonzero(np.r_[True, (means[1:] != means[:-1]).any(1)])
    weights = np.add.reduceat(weights[order], firsts)
    heaviest = np.argsort(-weights, kind="stable")
    return Prior(means[firsts][heaviest], weights[heaviest])
