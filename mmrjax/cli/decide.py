"""mmrjax decide"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmrjax.cli import options as o
from mmrjax.cli.data_options import Several, reads_a_trial
from mmrjax.cli.output import INTERRUPTED, listed, note, report, table
from mmrjax.cli.pictures import MOST_PANELS, picture, require_picture
from mmrjax.errors import InputError

if TYPE_CHECKING:
    from mmrjax.trials.decide import Decision


@reads_a_trial
def decide(
    trial: dict[str, Any],
    bound_missing: Annotated[
        bool, o.flag("--bound-missing", "Keep rows with no outcome, and guard against the worst.")
    ] = False,
    seed: Annotated[int | None, o.option("N", "Coarsen by one draw, not by averaging.")] = None,
    total: o.Total = None,
    probabilities: o.Probabilities = None,
    status_quo: Annotated[
        Several, o.option("X", "Known mean of a last choice; or GROUP=X for each group of --by.")
    ] = None,
    where: o.Where = None,
    values: o.Values = None,
    costs: o.Costs = None,
    caution: o.Caution = None,
    observed: o.Observed = None,
    share_lower: o.ShareLower = None,
    share_upper: o.ShareUpper = None,
    benchmark: o.Benchmark = None,
    solution: Annotated[Path | None, o.option("FILE", "Apply a saved solution.")] = None,
    solver: o.Solver = None,
    grid: o.Grid = None,
    steps: o.Steps = None,
    seconds: o.Seconds = None,
    atol: o.Atol = None,
    rtol: o.Rtol = None,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Choose a treatment from a trial's data file, or from its counts.

    --plot draws the rule, with the sample on it, for each group.
    """
    require_picture(plot, trial["data"], solution)
    import mmrjax as mj

    if total is not None and probabilities is None:
        raise InputError("--total is for random assignment, so it needs --probabilities.")
    chosen, limits = o.solving(
        solver, grid=grid, max_steps=steps, max_seconds=seconds, atol=atol, rtol=rtol
    )
    decision = mj.decide(
        **trial,
        seed=seed,
        probabilities=o.number_list(probabilities, "--probabilities"),
        status_quo=_status_quo(status_quo or []),
        where=where,
        solution=solution,
        solver=chosen,
        limits=limits,
        **o.policy_options(share_lower, share_upper, benchmark),
        **o.payoff_option(values, costs, caution, observed),
        bound_missing=bound_missing,
    )
    if total not in (None, sum(decision.sizes)):
        raise InputError(f"--total is {total}, but the trial has {sum(decision.sizes)} units.")
    for text in decision.notes:
        note(f"Note: {text}")
    parts = decision.groups or [decision]
    lines = [line for part in parts for line in _words(part, bounded=trial["range"] is not None)]
    remarks = ("dropped", "notes", "direction", "guarantee")
    fields = _fields(decision) | {name: getattr(decision, name) for name in remarks}
    report(json, fields, [*lines, decision.direction, decision.guarantee])
    if plot:
        if len(parts) > MOST_PANELS:
            note(f"Note: the picture shows the first {MOST_PANELS} of {len(parts)} groups.")
        with picture(plot, min(len(parts), MOST_PANELS)) as panels:
            for part, ax in zip(parts, panels):
                mj.plots.rule(part, ax)
    if solution is None and any(p.solution and p.solution.status == "interrupted" for p in parts):
        raise typer.Exit(INTERRUPTED)


def _status_quo(given: list[str]) -> float | dict[str, float] | None:
    """One number, the last given; or GROUP=X for each group, repeated or joined by commas."""
    items = [x for text in given for x in (text.count("=") > 1 and o.label_list(text) or [text])]
    try:
        means = {group: float(mean) for group, _, mean in (x.rpartition("=") for x in items)}
    except ValueError:
        raise InputError(f"--status-quo takes a number, or GROUP=X; got {listed(given)}.") from None
    if "" in means and len(means) > 1:
        raise InputError("Give --status-quo either one number, or GROUP=X for every group.")
    return means.get("", means or None)


def _fields(decision: "Decision") -> dict[str, Any]:
    names = (
        "arms",
        "choices",
        "sizes",
        "successes",
        "means",
        "probabilities",
        "max_regret",
        "minimax_lower",
        "grid",
    )
    fields = {name: getattr(decision, name) for name in names}
    if decision.groups:
        fields["groups"] = [{"group": part.group, **_fields(part)} for part in decision.groups]
    elif decision.solution:
        fields |= {"solver": decision.solution.solver, "status": decision.solution.status}
    return fields


def _words(decision: "Decision", bounded: bool) -> list[str]:
    from mmrjax.nature.max_regret import scope
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.guarantees import rules_compared

    assert decision.probabilities
    results = []
    for arm, (size, mean) in enumerate(zip(decision.sizes, decision.means)):
        counted = f"{decision.successes[arm]} of {size}" if decision.successes else f"{size} units"
        results.append(f"{counted}, mean {mean:.4g}" if bounded and size else counted)
    shares = [*map(_percent, decision.probabilities)]
    rows = [*zip(decision.choices, [*results, "known"], shares)]
    if decision.choices[: len(results)] != decision.arms:
        rows = [(arm, result, "") for arm, result in zip(decision.arms, results)]
        rows += [(choice, "", share) for choice, share in zip(decision.choices, shares)]
    chance, name = max(zip(decision.probabilities, decision.choices))
    if chance >= 1 - 1e-6:
        advice = f"Choose {name}."
    elif chance >= 0.9995:
        advice = f"Choose {name}, except with a probability of {1 - chance:.1g}."
    else:
        advice = "Choose at random with these probabilities, or treat these shares of the people."
    regret = rounded(decision.max_regret, up=True, digits=3)
    rules = rules_compared(decision.solution and decision.solution.game)
    return [
        *([] if decision.group is None else [f"Group {decision.group}"]),
        *table([("", "outcomes" if bounded else "good outcomes", "probability"), *rows]),
        advice,
        f"Worst-case regret: at most {regret}, proven {scope(decision.grid)}.",
        f"No {rules}'s worst case is below {rounded(decision.minimax_lower, up=False, digits=3)}.",
        "",
    ]


def _percent(chance: float) -> str:
    return f"{chance:.1%}".replace(".0%", "%")
