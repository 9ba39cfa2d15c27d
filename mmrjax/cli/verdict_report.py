"""What `mmrjax test` prints."""

from typing import TYPE_CHECKING, NamedTuple

from mmrjax.cli.output import Fields, note, report, table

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


class Question(NamedTuple):
    """The test that was asked for. The `margin` is in the outcome's units."""

    level: float
    margin: float
    two_sided: bool
    randomized: bool


def report_verdicts(
    as_json: bool, question: Question, trial: "Trial", verdicts: list["Verdict"]
) -> None:
    notes = _notes(trial, verdicts)
    caveats = _caveats(verdicts)
    for text in notes:
        note(f"Note: {text}")

    first, second = trial.arms
    claim = _claim(first, question.margin, question.two_sided)
    lines = [f"Null hypothesis: {second} is {claim}.", ""]
    for verdict in verdicts:
        lines += _words(trial, verdict)
    lines += [
        *caveats,
        "Power is averaged uniformly over all pairs of means at which the null is false.",
        trial.direction,
        "This holds only if the level, the margin and the side were fixed before seeing the data.",
    ]

    if verdicts[0].group.label is None:  # There was no --by.
        fields = _fields(trial, verdicts[0])
    else:
        fields = {"groups": [_fields(trial, verdict) for verdict in verdicts]}
    shared = {
        "level": question.level,
        "two_sided": question.two_sided,
        "randomized": question.randomized,
        "arms": trial.arms,
        "margin": question.margin,
        "direction": trial.direction,
        "notes": notes + caveats,
    }
    report(as_json, fields | shared, lines)


def _notes(trial: "Trial", verdicts: list["Verdict"]) -> list[str]:
    notes = list(trial.notes)
    if len(verdicts) > 1:
        notes.append("Each group is tested on its own, with no correction.")
    return notes


def _caveats(verdicts: list["Verdict"]) -> list[str]:
    """What the reader must know of the test itself. These are printed with the result."""
    caveats = []
    if any(verdict.coarsened for verdict in verdicts):
        caveats.append(_COARSENING)
    # Groups of the same sizes share a test, and so a sentence.
    tests = {verdict.group.sizes: verdict.test for verdict in verdicts}
    for sizes, test in tests.items():
        if test.reversal is None:
            continue
        sample, more_extreme = test.reversal
        caveats.append(
            f"The randomised test for arms of {sizes[0]} and {sizes[1]} is not monotone: it "
            f"rejects more often at {sample[0]},{sample[1]} good outcomes than at the more extreme "
            f"{more_extreme[0]},{more_extreme[1]}. Leave out --randomized to avoid that."
        )
    return caveats


def _claim(first: str, margin: float, two_sided: bool) -> str:
    """What the null hypothesis says of the second arm."""
    if margin == 0 and two_sided:
        return f"exactly as good as {first}"
    if margin == 0:
        return f"no better than {first}"
    if margin > 0:
        extent = "exactly" if two_sided else "at most"
        return f"better than {first} by {extent} {margin:g}"
    extent = "exactly" if two_sided else "at least"
    return f"worse than {first} by {extent} {-margin:g}"


def successes_of(trial: "Trial", verdict: "Verdict") -> list[int] | None:
    """Each arm's good outcomes. A bounded outcome has no such count."""
    if not trial.binary:
        return None
    return [round(arm.total) for arm in verdict.group.tallies]


def _fields(trial: "Trial", verdict: "Verdict") -> Fields:
    return {
        "group": verdict.group.label,
        "sizes": verdict.group.sizes,
        "successes": successes_of(trial, verdict),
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
