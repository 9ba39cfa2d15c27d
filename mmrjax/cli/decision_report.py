"""What `mmrjax decide` prints."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mmrjax.cli.output import Fields, note, report, table

if TYPE_CHECKING:
    from mmrjax.trials.decide import Decision

# A probability this near to 1 differs from it only by the solver's tolerance.
_CERTAIN = 1 - 1e-6
# From here the table shows a probability as 100%, so the advice says what it leaves out.
_SHOWN_AS_CERTAIN = 0.9995


def report_decision(
    as_json: bool, decision: "Decision", groups: Sequence["Decision"], bounded: bool
) -> None:
    """Without --by, the one group is the decision itself. A `bounded` outcome has a --range."""
    for text in decision.notes:
        note(f"Note: {text}")
    lines = []
    for group in groups:
        lines += _words(group, bounded)
    lines += [decision.direction, decision.guarantee]
    remarks = {
        "dropped": decision.dropped,
        "notes": decision.notes,
        "direction": decision.direction,
        "guarantee": decision.guarantee,
    }
    report(as_json, _fields(decision) | remarks, lines)


def _fields(decision: "Decision") -> Fields:
    fields: Fields = {
        "arms": decision.arms,
        "choices": decision.choices,
        "sizes": decision.sizes,
        "successes": decision.successes,
        "means": decision.means,
        "probabilities": decision.probabilities,
        "max_regret": decision.max_regret,
        "minimax_lower": decision.minimax_lower,
        "grid": decision.grid,
    }
    if decision.groups:
        fields["groups"] = [{"group": group.group, **_fields(group)} for group in decision.groups]
    elif decision.solution is not None:
        fields["solver"] = decision.solution.solver
        fields["status"] = decision.solution.status
    return fields


def _words(decision: "Decision", bounded: bool) -> list[str]:
    """One group's results, the advice, and the bounds."""
    from mmrjax.nature.max_regret import scope
    from mmrjax.numerics.rounding import rounded
    from mmrjax.trials.guarantees import rules_compared

    chances = decision.probabilities
    assert chances is not None and decision.solution is not None, "One group has both."
    upper = rounded(decision.max_regret, up=True, digits=3)
    lower = rounded(decision.minimax_lower, up=False, digits=3)

    lines = []
    if decision.group is not None:
        lines.append(f"Group {decision.group}")
    return [
        *lines,
        *_results_table(decision, chances, bounded),
        _advice(decision.choices, chances),
        f"Worst-case regret: at most {upper}, proven {scope(decision.grid)}.",
        f"No {rules_compared(decision.solution.game)}'s worst case is below {lower}.",
        "",
    ]


def _results_table(decision: "Decision", chances: Sequence[float], bounded: bool) -> list[str]:
    arms = decision.arms
    results = [_result(decision, arm, bounded) for arm in range(len(arms))]
    shares = [_percent(chance) for chance in chances]
    rows = [("", "outcomes" if bounded else "good outcomes", "probability")]
    if decision.choices[: len(arms)] == arms:
        # A choice after the arms is the status quo, whose mean is known.
        rows += zip(decision.choices, [*results, "known"], shares)
    else:  # The payoff has choices of its own, which get their own rows.
        rows += [(arm, result, "") for arm, result in zip(arms, results)]
        rows += [(choice, "", share) for choice, share in zip(decision.choices, shares)]
    return table(rows)


def _result(decision: "Decision", arm: int, bounded: bool) -> str:
    size = decision.sizes[arm]
    if decision.successes is None:
        words = f"{size} units"
    else:
        words = f"{decision.successes[arm]} of {size}"
    if bounded and size > 0:
        words += f", mean {decision.means[arm]:.4g}"
    return words


def _percent(chance: float) -> str:
    return f"{chance:.1%}".replace(".0%", "%")


def _advice(choices: Sequence[str], chances: Sequence[float]) -> str:
    chance, name = max(zip(chances, choices))
    if chance >= _CERTAIN:
        return f"Choose {name}."
    if chance >= _SHOWN_AS_CERTAIN:
        return f"Choose {name}, except with a probability of {1 - chance:.1g}."
    return "Choose at random with these probabilities, or treat these shares of the people."
