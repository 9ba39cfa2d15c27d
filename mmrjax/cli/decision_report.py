"""What `mmrjax decide` prints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mmrjax.cli.group_table import FEW_GROUPS, group_table, notes_in_brief
from mmrjax.cli.output import Fields, note, report, table

if TYPE_CHECKING:
    from mmrjax.trials.decisions.decision import Decision

# A probability this near to 1 differs from it only by the solver's tolerance.
_CERTAIN = 1 - 1e-6
# From here the table shows a probability as 100%, so the advice says what it leaves out.
_SHOWN_AS_CERTAIN = 0.9995
# A status quo is shown as it was typed, up to so many digits.
_KNOWN_DIGITS = 10


def report_decision(
    as_json: bool, decision: "Decision", groups: Sequence["Decision"], bounded: bool
) -> None:
    """Without --by, the one group is the decision itself. A `bounded` outcome has a --range."""
    if len(groups) > FEW_GROUPS:
        lines = group_table(decision)
        notes = notes_in_brief(decision)
    else:
        lines = [line for group in groups for line in _words(group, bounded)]
        # What following the means would do is among the notes, but is said with the bounds.
        said = tuple(group.alternative for group in groups if group.alternative)
        notes = [text for text in decision.notes if not text.endswith(said)]
    lines += [decision.direction, decision.guarantee]
    remarks = {
        "dropped": decision.dropped,
        "notes": decision.notes,
        "direction": decision.direction,
        "guarantee": decision.guarantee,
    }
    report(as_json, _fields(decision) | remarks, lines)
    for text in notes:
        note(f"Note: {text}")


def _fields(decision: "Decision") -> Fields:
    fields: Fields = {
        "arms": decision.arms,
        "choices": decision.choices,
        "sizes": decision.sizes,
        "successes": decision.successes,
        "means": decision.means,
        "standard_errors": decision.standard_errors,
        "margin": None if decision.margin is None else decision.margin._asdict(),
        "probabilities": decision.probabilities,
        "max_regret": decision.max_regret,
        "minimax_lower": decision.minimax_lower,
        "grid": decision.grid,
        "rule": decision.rule,
        "model": decision.model,
    }
    if decision.look is not None:
        fields |= {"look": decision.look, "go_on": decision.go_on, "looks": decision.looks}
    if decision.groups:
        fields["groups"] = [
            {"group": group.group, **_fields(group), "absent": group.absent}
            for group in decision.groups
        ]
    elif decision.solution is not None:
        fields["solver"] = decision.solution.solver
        fields["status"] = decision.solution.status
    return fields


def _words(decision: "Decision", bounded: bool) -> list[str]:
    """One group's advice, its results, and the bounds."""
    chances = decision.probabilities
    assert chances is not None, "One group has them."
    lines = [] if decision.group is None else [f"Group {decision.group}"]
    if decision.look is None:
        lines.append(_advice(decision.choices, chances))
    else:
        lines.append(_advice_at_a_look(decision, chances))
    lines += _results_table(decision, chances, bounded)
    if decision.margin is not None:
        lines.append(str(decision.margin))
    lines += _bounds(decision)
    if decision.alternative is not None:
        lines.append(decision.alternative)
    return [*lines, ""]


def _bounds(decision: "Decision") -> list[str]:
    from mmrjax.nature.max_regret import scope
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.guarantees import rules_compared

    if len(decision.choices) - len(decision.absent) == 1:
        return ["It is this group's only choice, so nothing has been compared."]
    assert decision.solution is not None
    upper = rounded(decision.max_regret, up=True, digits=3)
    lower = rounded(decision.minimax_lower, up=False, digits=3)
    if decision.look is not None:
        holds = f"proven {scope(decision.grid)}"
        if decision.model == "normal":
            holds = "for all means, if the sample means are normal"
        return [f"Worst-case regret of the whole rule: at most {upper}, {holds}."]
    if decision.model == "normal":
        return [
            f"Worst-case regret: at most {upper} for all means, if the estimates are normal.",
            f"In that model, no rule's worst case is below {lower}.",
        ]
    whose = " of following the sample means" if decision.rule == "means" else ""
    return [
        f"Worst-case regret{whose}: at most {upper}, proven {scope(decision.grid)}.",
        f"No {rules_compared(decision.solution.game)}'s worst case is below {lower}.",
    ]


def _results_table(decision: "Decision", chances: Sequence[float], bounded: bool) -> list[str]:
    """A row for each arm and for any status quo. A payoff's own choices get further rows."""
    from mmrjax.trials.decisions.margins import in_digits

    errors = decision.standard_errors
    assert errors is not None, "One group has them."
    finest = min((error for error in errors if error), default=None)

    def shown(number: float | None) -> str:
        return "" if number is None else in_digits(number, finest)

    heading, counts = _counts(decision, bounded)
    results = [
        [name, count, shown(mean), shown(error)]
        for name, count, mean, error in zip(decision.arms, counts, decision.means, errors)
    ]
    if decision.status_quo is not None:
        results.append(["status quo", "", f"{decision.status_quo:.{_KNOWN_DIGITS}g}", "known"])
    shares = [_percent(chance) for chance in chances]
    if decision.choices == tuple(name for name, *_ in results):
        rows = [[*result, share] for result, share in zip(results, shares)]
    else:
        rows = [[*result, ""] for result in results]
        rows += [[choice, "", "", "", share] for choice, share in zip(decision.choices, shares)]
    if decision.go_on:
        rows.append(["go on", "", "", "", _percent(decision.go_on)])
    rows.insert(0, ["", heading, "mean", "standard error", "probability"])
    columns = [column for column in zip(*rows) if any(column)]
    return table(list(zip(*columns)))


def _counts(decision: "Decision", bounded: bool) -> tuple[str, list[str]]:
    """The heading of the column that counts each arm's units, and its cells."""
    if decision.sizes is None:
        return "", [""] * len(decision.arms)
    if decision.successes is None:
        return "units", [str(size) for size in decision.sizes]
    cells = [f"{good} of {size}" for good, size in zip(decision.successes, decision.sizes)]
    is_drawn = bounded and decision.model == "exact"
    return "successes drawn" if is_drawn else "good outcomes", cells


def _percent(chance: float) -> str:
    return f"{chance:.1%}".replace(".0%", "%")


def _advice(choices: Sequence[str], chances: Sequence[float]) -> str:
    chance, name = max(zip(chances, choices))
    if chance >= _CERTAIN:
        return f"Choose {name}."
    if chance >= _SHOWN_AS_CERTAIN:
        return f"Choose {name}, except with a probability of {1 - chance:.1g}."
    return "Choose at random with these probabilities, or treat these shares of the people."


def _advice_at_a_look(decision: "Decision", chances: Sequence[float]) -> str:
    from mmrjax.trials.stopping.protocol import sizes_in_words

    look = decision.look
    assert look is not None and decision.looks is not None and decision.go_on is not None
    heading = f"Look {look} of {len(decision.looks)}:"
    chance, name = max(zip(chances, decision.choices))
    if chance >= _CERTAIN:
        return f"{heading} stop and choose {name}."
    if decision.go_on <= 1 - _CERTAIN:
        return f"{heading} stop, and choose at random with these probabilities."
    onward = f"go on to look {look + 1}, at {sizes_in_words(decision.looks[look])}"
    if decision.go_on >= _CERTAIN:
        return f"{heading} {onward}."
    return f"{heading} draw at random with these probabilities, whether to stop or to {onward}."
