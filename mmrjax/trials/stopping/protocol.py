"""A stopping rule in words, for a trial's protocol."""

from collections.abc import Sequence

import numpy as np

from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import host_looks
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.looks import Looks
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.runs.solution import Solution
from mmrjax.trials.stopping.table_words import table_in_words


def protocol(solution: Solution) -> list[str]:
    """For each look, the sizes and when to stop."""
    assert solution.game is not None
    rule = solution.rule
    assert isinstance(rule, StoppingTables | BoundaryRule)
    arms = len(rule.looks[0])
    names = [*(f"treatment {arm + 1}" for arm in range(arms)), "the status quo"]
    model = host_looks(solution.game, "A protocol")
    if isinstance(rule, BoundaryRule):
        assert isinstance(model, NormalLooks)
        lines = [_lead_in_words(rule, names)]
        bodies = [_at_boundaries(rule, look, model, names) for look in range(len(rule.looks))]
    else:
        assert isinstance(model, CountLooks)
        lines = []
        bodies = [table_in_words(np.asarray(table), model, names) for table in rule.tables]

    reached = looks_reached(rule)
    for number, (sizes, body) in enumerate(zip(reached, bodies), 1):
        lines += [f"Look {number}, with {sizes_in_words(sizes)}:", *body]
    if reached != rule.looks:
        lines.append("The trial never goes on past this look.")
    return lines


def looks_reached(rule: object) -> Looks:
    """A stopping rule's looks, up to the first at which the trial always stops."""
    assert isinstance(rule, StoppingTables | BoundaryRule)
    last = next(look for look in range(len(rule.looks)) if not _may_go_on(rule, look))
    return rule.looks[: last + 1]


def sizes_in_words(sizes: Sequence[int]) -> str:
    units = "1 unit" if sizes[0] == 1 else f"{sizes[0]} units"
    if len(sizes) == 1:
        return units
    if len(set(sizes)) == 1:
        return f"{units} in each arm"
    return f"arms of {', '.join(map(str, sizes))} units"


def _may_go_on(rule: StoppingTables | BoundaryRule, look: int) -> bool:
    if isinstance(rule, BoundaryRule):
        return rule.lows[look] < rule.highs[look]
    return bool(rule.tables[look][..., -1].any())


def _lead_in_words(rule: BoundaryRule, names: Sequence[str]) -> str:
    """With a status quo the words are about the arm's mean, and otherwise about a difference."""
    terms = []
    for name, value in zip(names, rule.values):
        factor = "" if value == 1 else f"{value:g} times "
        terms.append(f"{factor}the sample mean of {name}")
    return f"At each look, let D be {', less '.join(reversed(terms))}."


def _at_boundaries(
    rule: BoundaryRule, look: int, model: NormalLooks, names: Sequence[str]
) -> list[str]:
    first, second = rule.offsets
    low, high = (own[look] + first - second for own in (rule.lows, rule.highs))
    if len(rule.values) == 1:  # D is then the first choice's, and the lead falls as it rises.
        low, high = 0 - high, 0 - low
        names = names[::-1]
    below, above = (np.format_float_positional(x, model.decimals, trim="-") for x in (low, high))
    if low == high:
        return [
            f"  Stop. Choose {names[1]} if D > {above}, and {names[0]} if D < {below}. At a tie, "
            "toss a coin."
        ]
    return [
        f"  Stop and choose {names[1]} if D >= {above}, or {names[0]} if D <= {below}. Otherwise "
        "go on."
    ]
