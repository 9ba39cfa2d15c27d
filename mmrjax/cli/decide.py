"""mmrjax decide"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mmrjax.cli import options
from mmrjax.cli.data_options import DataFlags, MeasurementFlags, Several
from mmrjax.cli.decision_report import report_decision
from mmrjax.cli.game_options import PayoffFlags, PolicyFlags, SolverFlags
from mmrjax.cli.options import label_list, look_list, number_list, option, switch, with_flag_groups
from mmrjax.cli.output import INTERRUPTED, listed
from mmrjax.cli.pictures import require_picture, save_panels
from mmrjax.errors import InputError

if TYPE_CHECKING:
    from mmrjax.trials.decisions.decision import Decision

BoundMissing = Annotated[
    bool, switch("--bound-missing", "Keep rows with no outcome, and guard against the worst.")
]
EarlierLooks = Annotated[
    str | None,
    option("N,N;N,N", "With a normal plan: the sizes at the earlier looks, if not as planned."),
]
StatusQuos = Annotated[
    Several, option("X", "Known mean of a last choice; or GROUP=X for each group of --by.")
]


@with_flag_groups
def decide(
    *,
    data: DataFlags,
    measurements: MeasurementFlags,
    bound_missing: BoundMissing = False,
    seed: Annotated[int | None, option("N", "Coarsen by one draw, not by averaging.")] = None,
    total: options.Total = None,
    probabilities: options.Probabilities = None,
    status_quo: StatusQuos = None,
    where: options.Where = None,
    payoff: PayoffFlags,
    policy: PolicyFlags,
    solution: Annotated[Path | None, option("FILE", "Apply a saved solution or plan.")] = None,
    earlier_looks: EarlierLooks = None,
    solving: SolverFlags,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Choose a treatment from a trial's data file, from its counts, or from its estimates.

    --plot draws the rule with the sample on it, or the estimates, for each group.
    """
    require_picture(plot, *(data.file or ()), solution)
    import mmrjax as mj

    if total is not None and probabilities is None:
        raise InputError("--total is for random assignment, so it needs --probabilities.")
    decision = mj.decide(
        **data.arguments(),
        **measurements.arguments(),
        bound_missing=bound_missing,
        seed=seed,
        probabilities=number_list(probabilities, "--probabilities"),
        status_quo=_status_quo(status_quo),
        where=where,
        payoff=payoff.for_named_arms(),
        **policy.arguments(),
        solution=solution,
        earlier_looks=look_list(earlier_looks, "--earlier-looks"),
        solver=solving.named_solver(),
        limits=solving.limits(),
    )
    units = sum(decision.sizes or ())
    if total is not None and total != units:
        raise InputError(f"--total is {total}, but the trial has {units} units.")

    groups = decision.groups or (decision,)
    report_decision(json, decision, groups, bounded=data.range is not None)
    if plot:
        save_panels(plot, groups, mj.plots.rule)
    # A saved solution's status tells of the run that made it, and not of this one.
    if solution is None and any(_was_interrupted(group) for group in groups):
        raise typer.Exit(INTERRUPTED)


def _was_interrupted(decision: "Decision") -> bool:
    return decision.solution is not None and decision.solution.status == "interrupted"


def _status_quo(given: list[str] | None) -> float | dict[str, float] | None:
    """One number, the last given; or GROUP=X for each group, repeated or joined by commas."""
    if not given:
        return None
    items = []
    for text in given:
        if text.count("=") > 1:
            items += label_list(text)
        else:  # A comma is then part of the group's name.
            items.append(text)

    means = {}
    for item in items:
        group, _, mean = item.rpartition("=")
        try:
            means[group] = float(mean)
        except ValueError:
            message = f"--status-quo takes a number, or GROUP=X; got {listed(given)}."
            raise InputError(message) from None
    if "" not in means:  # Every mean came with a group.
        return means
    if len(means) > 1:
        raise InputError("Give --status-quo either one number, or GROUP=X for every group.")
    return means[""]
