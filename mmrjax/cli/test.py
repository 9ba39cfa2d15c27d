"""mmrjax test"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mmrjax.cli import options as o
from mmrjax.cli.data_options import reads_a_trial
from mmrjax.cli.output import note, report, table
from mmrjax.cli.pictures import MOST_PANELS, picture, require_picture

if TYPE_CHECKING:
    from mmrjax.data.trial import Trial
    from mmrjax.trials.optimal_tests.verdicts import Verdict

# A probability of rejecting that is this close to 0 or 1 is reported as a plain answer.
_AS_GOOD_AS_CERTAIN = 5e-6
# Four digits would show a probability above this as 1.
_SHOWN_AS_ONE = 0.9999
_COARSENING = (
    "The test is for successes and failures, so each outcome is coarsened: it counts as a success "
    "with a probability that rises from 0 at the worst end of the range to 1 at the best."
)
_WHY_RANDOM = (
    "Coarsening the outcomes to successes and failures is random, and so is the answer. In place "
    "of --range, --above X tests the share of outcomes above X, which needs no coarsening."
)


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
        bool, o.flag("--randomized", "Allow a draw, for the most power but no p-value.")
    ] = False,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Test whether the second of two arms is better, by an exact test of high average power.

    Power is averaged uniformly over all pairs of means at which the null is false.

    --plot draws the rejection region, with the sample on it.
    """
    require_picture(plot, trial["data"])
    from mmrjax.trials.optimal_tests.verdicts import verdicts

    options = {"level": level, "two_sided": two_sided, "randomized": randomized}
    read, found = verdicts(**trial, margin=margin, options=options)
    notes = _notes(read, found)
    for text in notes:
        note(f"Note: {text}")
    first, second = read.arms
    lines = [f"Null hypothesis: {second} is {_claim(first, margin, two_sided)}.", ""]
    lines += [line for verdict in found for line in _words(read, verdict)]
    caveats = _caveats(found)
    lines += [
        *caveats,
        "Power is averaged uniformly over all pairs of means at which the null is false.",
        read.direction,
        "This holds only if the level, the margin and the side were fixed before seeing the data.",
    ]
    groups = [_fields(read, verdict) for verdict in found]
    fields = groups[0] if found[0].group.label is None else {"groups": groups}
    about = {
        "arms": read.arms,
        "margin": margin,
        "direction": read.direction,
        "notes": notes + caveats,
    }
    report(json, fields | options | about, lines)
    if plot:
        _draw(plot, read, found)


def _draw(path: Path, trial: "Trial", found: list["Verdict"]) -> None:
    import numpy as np

    import mmrjax as mj
    from mmrjax.plots.labels import plain

    shown = found[:MOST_PANELS]
    if len(shown) < len(found):
        note(f"Note: the picture shows the first {len(shown)} of {len(found)} groups.")
    with picture(path, len(shown)) as panels:
        for verdict, ax in zip(shown, panels):
            rule = mj.Rule(np.stack([1 - verdict.test.table, verdict.test.table], -1))
            mj.plots.rule(rule, ax, successes=_successes(trial, verdict), names=trial.arms)
            ax.images[0].colorbar.set_label("Probability of rejecting")
            label = verdict.group.label
            ax.set_title(f"Group {plain(label)}" if label else "")


def _notes(trial: "Trial", found: list["Verdict"]) -> list[str]:
    notes = list(trial.notes)
    if len(found) > 1:
        notes.append("Each group is tested on its own, with no correction.")
    return notes


def _caveats(found: list["Verdict"]) -> list[str]:
    """What the reader must know of the test itself. These are printed with the result."""
    caveats = []
    if any(verdict.coarsened for verdict in found):
        caveats.append(_COARSENING)
    # Groups of the same sizes share a test, and so a sentence.
    tests = {verdict.group.sizes: verdict.test for verdict in found}
    for sizes, made in tests.items():
        if made.reversal is None:
            continue
        sample, more_extreme = made.reversal
        caveats.append(
            f"The randomised test for arms of {sizes[0]} and {sizes[1]} is not monotone: it "
            f"rejects more often at {sample[0]},{sample[1]} good outcomes than at the more extreme "
            f"{more_extreme[0]},{more_extreme[1]}. Leave out --randomized to avoid that."
        )
    return caveats


def _claim(first: str, margin: float, two_sided: bool) -> str:
    if not margin:
        return f"exactly as good as {first}" if two_sided else f"no better than {first}"
    extent = "exactly" if two_sided else "at most" if margin > 0 else "at least"
    return f"{'better' if margin > 0 else 'worse'} than {first} by {extent} {abs(margin):g}"


def _successes(trial: "Trial", verdict: "Verdict") -> list[int] | None:
    if not trial.binary:
        return None
    return [round(arm.total) for arm in verdict.group.tallies]


def _fields(trial: "Trial", verdict: "Verdict") -> dict[str, Any]:
    return {
        "group": verdict.group.label,
        "sizes": verdict.group.sizes,
        "successes": _successes(trial, verdict),
        "means": verdict.means,
        "reject": verdict.reject,
        "p_value": verdict.p_value,
        "size": verdict.test.size,
        "power": verdict.test.power,
        "power_bound": verdict.test.power_bound,
    }


def _words(trial: "Trial", verdict: "Verdict") -> list[str]:
    from mmrjax.numerics.rounding import rounded

    test = verdict.test
    size = rounded(test.size, up=True, digits=4)
    bound = rounded(test.power_bound, up=True, digits=4)
    rivals = "test of this level"
    if not trial.binary:
        rivals = "test of coarsened outcomes at this level"
    lines = []
    if verdict.group.label is not None:
        lines.append(f"Group {verdict.group.label}")
    return [
        *lines,
        *_results(trial, verdict),
        *_answer(verdict),
        f"Wherever the null holds, the test rejects with probability at most {size}.",
        f"Its average power is {test.power:.4f}, and no {rivals} has more than {bound}.",
        "",
    ]


def _results(trial: "Trial", verdict: "Verdict") -> list[str]:
    arms = verdict.group.tallies
    if trial.binary:
        counts = [f"{arm.total:.0f} of {arm.size}" for arm in arms]
        return table([("", "good outcomes"), *zip(trial.arms, counts)])
    rows = [("", "outcomes")]
    for name, arm, mean in zip(trial.arms, arms, verdict.means):
        words = f"{arm.size} units"
        if mean is not None:
            words += f", mean {mean:.6g}"
        rows.append((name, words))
    return table(rows)


def _answer(verdict: "Verdict") -> list[str]:
    from mmrjax.numerics.rounding import rounded

    hypothesis = f"the null hypothesis at level {verdict.test.level:g}."
    if verdict.reject < _AS_GOOD_AS_CERTAIN:
        lines = [f"Do not reject {hypothesis}"]
    elif verdict.reject > 1 - _AS_GOOD_AS_CERTAIN:
        lines = [f"Reject {hypothesis}"]
    else:
        digits = 5 if verdict.reject > _SHOWN_AS_ONE else 4
        chance = f"{verdict.reject:.{digits}g}"
        lines = [f"Draw at random, and with probability {chance} reject {hypothesis}"]
        if verdict.coarsened:
            lines.append(_WHY_RANDOM)
    if verdict.p_value is not None:
        p_value = rounded(verdict.p_value, up=True, digits=4)
        meaning = "the least level at which the test rejects, rounded up"
        lines.append(f"The p-value is {p_value} ({meaning}).")
    elif verdict.coarsened:
        lines.append("There is no p-value, because it would depend on how the coarsening falls.")
    return lines
