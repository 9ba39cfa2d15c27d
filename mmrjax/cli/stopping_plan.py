"""What `mmrjax plan --looks` takes and prints."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmrjax.cli.options import look_list
from mmrjax.cli.output import Fields, note, report
from mmrjax.cli.pictures import save_panels

if TYPE_CHECKING:
    from mmrjax.trials.plans import StoppingPlan


def count_or_sizes(text: str | None) -> Any:
    """`--looks` is one number, or each look's sizes."""
    looks = look_list(text, "--looks")
    if looks is not None and [len(sizes) for sizes in looks] == [1]:
        return looks[0][0]
    return looks


def report_stopping_plan(
    found: "StoppingPlan", fields: Fields, out: Path | None, plot: Path | None, as_json: bool
) -> None:
    """`fields` are those that every plan has."""
    protocol = str(found).splitlines()
    fields = fields | {
        "looks": found.looks,
        "worst_units": found.worst_units,
        "least_units": found.least_units,
        "fixed_sizes": found.fixed_sizes,
        "protocol": protocol,
    }
    try:
        if out:
            found.solution.save(out)
    finally:  # A file that cannot be written must not cost the plan too.
        report(as_json, fields, protocol)
    if out:
        note(f"Saved the plan to {out}. At each look, run: mmrjax decide ... --solution {out}")
    if plot:
        _draw(plot, found)


def _draw(path: Path, found: "StoppingPlan") -> None:
    from mmrjax import plots

    if found.solution.rule.choices > 2:
        note("Note: there is no picture, since boundaries are drawn only for two choices.")
        return
    panels = [lambda ax: plots.rule(found.solution, ax), lambda ax: plots.trial_size(found, ax)]
    save_panels(path, panels, lambda draw, ax: draw(ax))
