"""From a trial's results to the probability of giving each treatment."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from mmrjax.data.options import as_list
from mmrjax.data.tables import Cell
from mmrjax.errors import InputError, one_of
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.states import Where
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import given_options
from mmrjax.runs.solution import Solution, load
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.decisions.estimates import NormalOptions
from mmrjax.trials.decisions.exact import exact_decision
from mmrjax.trials.decisions.normal import normal_decision
from mmrjax.trials.decisions.question import RULES, Question
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.group_options import StatusQuos, require_below_cap
from mmrjax.trials.named_control import NamedControl
from mmrjax.trials.plans import StoppingPlan
from mmrjax.trials.stopping.decide import stopping_decision, stops_early

if TYPE_CHECKING:
    from mmrjax.data.sources import Source


def decide(
    data: "Source | None" = None,
    *,
    sizes: Sequence[int] | None = None,
    successes: Sequence[int] | None = None,
    estimates: ArrayLike | None = None,
    standard_errors: ArrayLike | None = None,
    status_quo: StatusQuos = None,
    where: Where = None,
    probabilities: Sequence[float] | None = None,
    policy: AbstractPolicy | None = None,
    benchmark: str | None = None,
    payoff: AbstractPayoff | NamedControl | None = None,
    rule: str = "auto",
    normal: bool = False,
    sd: Cell | None = None,
    clusters: Cell | None = None,
    adjust: Cell | Sequence[Cell] | None = None,
    bias: ArrayLike | None = None,
    solution: Solution | StoppingPlan | str | os.PathLike | None = None,
    seed: int | None = None,
    solver: Solver | None = None,
    limits: Mapping[str, object] | None = None,
    earlier_looks: Sequence[Sequence[int]] | None = None,
    **reading: object,
) -> Decision:
    """Choose a treatment from a trial's data, from its counts, or from its estimates.

    Args:
        data: A file or a pandas frame, or a list of those, which without `arm` has one for each
            arm. Leave it out to give counts or estimates instead.
        sizes, successes: Each arm's units and good outcomes.
        estimates, standard_errors: Each arm's estimated mean and its standard error, for the normal
            model. One estimated effect needs `status_quo=0`.
        status_quo: The known mean of a further choice, in the outcome's own units. With `by`, it
            may be a dict from each group to its own.
        where: What is known of the means, in the outcome's own units.
        probabilities: Says that units were assigned at random, with these chances.
        policy, benchmark: As for `FixedAssignment`.
        payoff: Such as `Payoff(costs=(0, 0.1))`, in the outcome's own units. With
            `bound_missing=True`, rows without an outcome are kept, and give it its `observed`.
        rule: For outcomes in a `range`: `"means"` takes the highest sample mean, and `"minimax"`
            coarsens. `"auto"` takes the first if its bound is within 10% of the least possible.
        normal: Estimate each arm's mean and standard error from the data, and use the normal
            model. It needs no range. The next four options imply it.
        sd: With `units`, the column of standard deviations. Each row's outcome is then a mean.
        clusters: The column that says which units were assigned together.
        adjust: Columns that were measured before treatment, to reduce the variance.
        bias: How far an estimate's expectation may be from the true mean, as for `NormalEstimates`.
        solution: A `Solution` or its file, whose rule is applied without solving. That of a trial
            with several looks may say to go on, and takes `estimates` with `sizes` too.
        seed: Coarsening counts a bounded outcome as a success with a chance in proportion to its
            level. The result is the exact average over those draws, or with a seed one draw.
        solver: By default, a rule that is written out as a table has the least average regret
            of the monotone rules within 0.1% of the minimax value. With a solver, it is whatever
            minimax rule that finds.
        limits: A dict of the keyword arguments of `solve`. `max_seconds` narrows the bracket.
        earlier_looks: For a normal plan, each earlier look's sizes, if they were not as planned.
        reading: How to read `data`: the columns `arm` and `outcome`, and the other options of
            docs/data-files.md, with underscores for hyphens. A row is one unit unless `count`,
            `units` or `failures` names a column. With `units`, `rate=True` makes the outcome a
            share of them. `cumulative` names the column that orders running totals, and `id` the
            one that joins a unit's rows.

    Returns:
        A decision: the `probabilities` of the `choices`, and the proven `max_regret`. At a look,
        also the `look`, counted from 1, and the probability `go_on`.

    Example:
        >>> import mmrjax as mj
        >>> decision = mj.decide(sizes=(52, 55), successes=(17, 38))
        >>> decision.probabilities, round(decision.max_regret, 4)
        ((0.0, 1.0), 0.0164)
        >>> decision = mj.decide(estimates=(4.1, 5.0), standard_errors=(0.3, 0.4))
        >>> decision.probabilities, round(decision.max_regret, 4), decision.model
        ((0.0, 1.0), 0.085, 'normal')
    """
    require_below_cap(status_quo, reading.get("cap"))
    if not isinstance(solution, Solution | None):
        solution = _saved(solution)
    question = Question(
        data=data,
        sizes=sizes,
        successes=successes,
        reading=reading,
        status_quo=status_quo,
        where=where,
        payoff=payoff,
        design=GameOptions(probabilities=probabilities, policy=policy, benchmark=benchmark),
        rule=one_of(rule, "--rule", RULES),
        solution=solution,
        seed=seed,
        solver=solver,
        limits=given_options(limits),
    )
    for_normal = NormalOptions(
        estimates=estimates,
        standard_errors=standard_errors,
        sd=sd,
        clusters=clusters,
        adjust=as_list(adjust) or None,
        bias=bias,
    )
    is_normal = one_of(normal, "normal", (True, False))
    if stops_early(solution):
        return stopping_decision(question, for_normal, is_normal, earlier_looks)
    if earlier_looks is not None:
        raise InputError("--earlier-looks is for a plan with several looks, given with --solution.")
    if is_normal or for_normal.are_given:
        return normal_decision(question, for_normal)
    return exact_decision(question)


def _saved(source: StoppingPlan | str | os.PathLike) -> Solution:
    return source.solution if isinstance(source, StoppingPlan) else load(source)
