"""What `mmrjax plan --looks` takes and prints."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmrjax.cli.options import look_list
from mmrjax.cli.output import Fields, note, report
from mmrjax.cli.pictures import save_panels

if TYPE_CHECKING:
    from mmrjax.trials.plans import StoppingPlan

_UNIT_DIGITS = 5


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
        report(as_json, fields, [*_bounds(found), "", *protocol])
    if out:
        note(f"Saved the plan to {out}. At each look, run: mmrjax decide ... --solution {out}")
    if plot:
        _draw(plot, found)


def _bounds(found: "StoppingPlan") -> list[str]:
    from mmrjax.games.stopping.sequential import Sequential
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.stopping import words

    game = found.solution.game
    assert isinstance(game, Sequential)
    means = "all means" if game.where is None else f"all means that satisfy {game.where}"
    regret = rounded(found.max_regret, up=True, digits=6)
    worst = rounded(found.worst_units, up=True, digits=_UNIT_DIGITS)
    least = rounded(found.least_units, up=False, digits=_UNIT_DIGITS)
    return [
        f"For {means}, this plan's worst-case regret is at most {regret}, and it is expected to "
        f"use at most {worst} units in all.",
        f"It never uses more than {sum(found.sizes)}. A trial that cannot stop early uses "
        f"{sum(found.fixed_sizes)}.",
        f"No rule for these looks meets the target with fewer than {least} expected units in its "
        "worst case.",
        *words.on_normal_means(game),
        *words.counting(game),
    ]


def _draw(path: Path, found: "StoppingPlan") -> None:
    from mmrjax import plots

    if found.solution.rule.choices > 2:
        note("Note: there is no picture, since boundaries are drawn only for two choices.")
        return
    panels = [lambda ax: plots.rule(found.solution, ax), lambda ax: plots.trial_size(found, ax)]
    save_panels(path, panels, lambda draw, ax: draw(ax))
