"""mmrjax test"""

from typing import TYPE_CHECKING, Annotated, Any

from mmrjax.cli import options as o
from mmrjax.cli.data_options import reads_a_trial
from mmrjax.cli.output import note, report, table
from mmrjax.cli.pictures import MOST_PANELS, picture, require_picture

if TYPE_CHECKING:
    from mmrjax.data.trial import Trial
    from mmrjax.trials.optimal_tests.verdicts import Verdict


@reads_a_trial
def test(
    trial: dict[str, Any],
    level: Annotated[
        float, o.option("X", "The highest chance of a false rejection. Default 0.05.")
    ] = 0.05,
    margin: Annotated[
        float, o.option("X", "The null allows the second arm to be better by X. Default 0.")
    ] = 0,
    two_sided: Annotated[
        bool, o.flag("--two-sided", "The null is a difference of exactly --margin.")
    ] = False,
    randomized: Annotated[
        bool, o.flag("--randomized", "Allow a draw at the boundary, for more power.")
    ] = False,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Test whether the second of two arms is better, exactly and with the most average power.

    --plot draws the rejection region, with the sample on it.
    """
    require_picture(plot, trial["data"])
    from mmrjax.trials.optimal_tests.verdicts import verdicts

    options = {"level": level, "two_sided": two_sided, "randomized": randomized}
    read, found = verdicts(**trial, margin=margin, options=options)
    notes = [
        *read.notes,
        *["Each group is tested on its own, with no correction."] * (len(found) > 1),
    ]
    for text in notes:
        note(f"Note: {text}")
    first, second = read.arms
    lines = [f"Null hypothesis: {second} is {_claim(first, margin, two_sided)}.", ""]
    lines += [line for verdict in found for line in _words(read, verdict)]
    lines += [
        read.direction,
        "This holds only if the level, the margin and the side were fixed before seeing the data.",
    ]
    groups = [_fields(read, verdict) for verdict in found]
    fields = groups[0] if found[0].group.label is None else {"groups": groups}
    about = {"arms": read.arms, "margin": margin, "direction": read.direction, "notes": notes}
    report(json, fields | options | about, lines)
    if plot:
        import numpy as np

        import mmrjax as mj
        from mmrjax.plots.canvas import plain

        with picture(plot, len(shown := found[:MOST_PANELS])) as panels:
            for verdict, own, ax in zip(shown, groups, panels):
                rule = mj.Rule(np.stack([1 - verdict.test.table, verdict.test.table], -1))
                mj.plots.rule(rule, ax, successes=own["successes"], names=read.arms)
                ax.images[0].colorbar.set_label("Probability of rejecting")
                ax.set_title(f"Group {plain(own['group'])}" if own["group"] else "")


def _claim(first: str, margin: float, two_sided: bool) -> str:
    if not margin:
        return f"exactly as good as {first}" if two_sided else f"no better than {first}"
    extent = "exactly" if two_sided else "at most" if margin > 0 else "at least"
    return f"{'better' if margin > 0 else 'worse'} than {first} by {extent} {abs(margin):g}"


def _fields(trial: "Trial", verdict: "Verdict") -> dict[str, Any]:
    group, test, reject = verdict
    successes = [round(arm.total) for arm in group.tallies] if trial.binary else None
    fields = {"group": group.label, "sizes": group.sizes, "successes": successes, "reject": reject}
    return fields | {name: getattr(test, name) for name in ("size", "power", "power_bound")}


def _words(trial: "Trial", verdict: "Verdict") -> list[str]:
    from mmrjax.numerics.rounding import rounded

    group, test, reject = verdict
    counts = (
        f"{y.total:.0f} of {y.size}" if trial.binary else f"{y.size} units" for y in group.tallies
    )
    answer = {0: "Do not reject", 1: "Reject"}.get(round(reject, 5))  # pyright: ignore[reportArgumentType, reportCallIssue]
    answer = answer or f"Draw at random, and with probability {reject:.4g} reject"
    size, bound = (rounded(x, up=True, digits=4) for x in (test.size, test.power_bound))
    return [
        *([] if group.label is None else [f"Group {group.label}"]),
        *table([("", "good outcomes" if trial.binary else "outcomes"), *zip(trial.arms, counts)]),
        f"{answer} the null hypothesis at level {test.level:g}.",
        f"Wherever the null holds, the test rejects with probability at most {size}.",
        f"Its average power is {test.power:.4f}, and no test of this level has more than {bound}.",
        "",
    ]
