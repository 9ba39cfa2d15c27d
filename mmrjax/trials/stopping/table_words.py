"""One look's table in words: thresholds, and every sample that is an exception to them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.games.stopping.counts import CountLooks

# A look with more exceptions than this has no short description.
_MOST_EXCEPTIONS = 100
_CHANCE_DIGITS = 6
# Probabilities this close are the same.
_ROUNDING = 1e-9
_NO_SHORT_FORM = "  This look's table has no short form. Use `mmrjax decide --solution` to read it."


class _Cuts(NamedTuple):
    """In each row of a table, one choice is made up to the count `low`, and the other from `high`.

    A row is one count of the first of two arms, and the counts in it are the last arm's.
    """

    low: np.ndarray
    high: np.ndarray


def table_in_words(table: np.ndarray, model: CountLooks, names: Sequence[str]) -> list[str]:
    """`names` are the choices'. The lines are indented, to stand under the look's heading."""
    if (table[..., -1] == 1).all():
        return ["  Go on, whatever the results."]
    on_last_arm = model.directions[:, -1]
    is_describable = model.choices == model.parts.states.count == 2 and on_last_arm.all()
    if not is_describable:
        return [_NO_SHORT_FORM]
    rising = int(on_last_arm.argmax())
    rows = table.reshape(-1, *table.shape[-2:])
    counts = np.arange(rows.shape[1])
    is_certain = rows >= 1 - _ROUNDING
    cuts = _Cuts(
        low=is_certain[..., 1 - rising].cumprod(1).sum(1) - 1,
        high=len(counts) - is_certain[:, ::-1, rising].cumprod(1).sum(1),
    )
    described = np.zeros(rows.shape)
    described[..., 1 - rising] = counts <= cuts.low[:, None]
    described[..., rising] = counts >= cuts.high[:, None]

    if rising == 1 and _treats_arms_alike(table):
        ties = np.diag_indices(len(rows))
        stops_at_a_tie = rows[*ties, -1] <= _ROUNDING
        described[*ties, :2] = stops_at_a_tie[:, None] / 2
        lines = _by_the_lead(np.where(stops_at_a_tie, counts, cuts.high))
    else:
        forms = [_by_thresholds(cuts, len(counts) - 1, names, rising, model.samples.arms)]
        if len(rows) > 1 and (len(counts) - 1) % (len(rows) - 1) == 0:
            forms.append(_by_the_difference(cuts, len(counts) - 1, names, rising))
        lines = min(forms, key=len)
    described[..., -1] = 1 - described.sum(-1)

    exceptions = np.argwhere(abs(described.reshape(table.shape) - table).max(-1) > _ROUNDING)
    if len(exceptions) > _MOST_EXCEPTIONS:
        return [_NO_SHORT_FORM]
    lines += [_exception(sample, table[*sample], names) for sample in exceptions]
    if table[..., -1].any():
        lines.append("  Otherwise go on.")
    return lines


def _treats_arms_alike(table: np.ndarray) -> bool:
    """Whether swapping two equal arms swaps the choices, and no arm that trails is chosen."""
    if table.ndim != 3 or table.shape[0] != table.shape[1]:
        return False
    first, second, going_on = np.moveaxis(table, -1, 0)
    is_symmetric = abs(first - second.T).max() <= _ROUNDING
    goes_on_past_a_tie = (np.diagonal(going_on) <= _ROUNDING)[:, None] * np.triu(second < 1, 1)
    return bool(is_symmetric and not np.tril(second, -1).any() and not goes_on_past_a_tie.any())


def _by_the_lead(enough: np.ndarray) -> list[str]:
    """`enough` has, for each count of the arm that trails, the other's that ends the trial."""
    size = len(enough) - 1
    if (enough == np.arange(size + 1)).all():
        return ["  Stop, and choose the arm with more successes. At a tie, toss a coin."]

    def needed(trailing: int, leading: int) -> str:
        if leading > size:
            return ""
        if leading == trailing:
            return "any lead; at a tie, toss a coin"
        if leading == size:
            return f"all {size} successes"
        return f"a lead of {leading - trailing} or more"

    runs = _runs(list(itertools.starmap(needed, enumerate(enough.tolist()))))
    rows = [(span, words) for span, words in runs if words]
    if not rows:
        return []
    table = _aligned(("successes of the arm that trails", "the other arm needs"), rows)
    return ["  Stop and choose the arm that leads, if it leads by enough:", *table]


def _by_the_difference(cuts: _Cuts, size: int, names: Sequence[str], rising: int) -> list[str]:
    """For a second arm whose `size` is a multiple of the first's. Many rows then say the same."""
    times = size // (len(cuts.low) - 1)
    factor = "" if times == 1 else f"{times} times "
    conditions = []
    for count, (low, high) in enumerate(zip(cuts.low.tolist(), cuts.high.tolist())):
        few = {-1: "never", size: "always"}.get(low, f"D <= {low - times * count}")
        many = {size + 1: "never", 0: "always"}.get(high, f"D >= {high - times * count}")
        conditions.append((few, many))
    rows = [(span, *both) for span, both in _runs(conditions)]
    return [
        f"  Let D be the successes of {names[1]}, less {factor}those of {names[0]}. Stop if:",
        *_aligned(_heading(names, rising), rows),
    ]


def _heading(names: Sequence[str], rising: int) -> tuple[str, ...]:
    return (f"successes of {names[0]}", f"choose {names[1 - rising]}", f"choose {names[rising]}")


def _by_thresholds(
    cuts: _Cuts, size: int, names: Sequence[str], rising: int, arms: int
) -> list[str]:
    """`size` is that of the last arm, whose successes speak for the `rising` choice."""
    rows = []
    for span, (low, high) in _runs(list(zip(cuts.low.tolist(), cuts.high.tolist()))):
        few = "never" if low < 0 else _span(0, low)
        many = "never" if high > size else _span(high, size)
        rows.append((span, few, many))
    shown = slice(2 - arms, None)  # One arm has a single row, which needs no label.
    table = _aligned(_heading(names, rising)[shown], [row[shown] for row in rows])
    return [f"  Stop if the successes of {names[arms - 1]} are in one of these ranges:", *table]


def _exception(sample: np.ndarray, chances: np.ndarray, names: Sequence[str]) -> str:
    actions = [f"choose {names[0]}", f"choose {names[1]}", "go on"]
    shares = [
        f"{action} with probability {chance:.{_CHANCE_DIGITS}g}"
        for action, chance in zip(actions, chances)
        if chance > _ROUNDING
    ]
    return f"  With successes of {' and '.join(map(str, sample))}: {', '.join(shares)}."


def _runs(values: list) -> list[tuple]:
    """Each run of equal values, after the counts that it spans."""
    runs = []
    for value, members in itertools.groupby(enumerate(values), key=lambda pair: pair[1]):
        counts = [count for count, _ in members]
        runs.append((_span(counts[0], counts[-1]), value))
    return runs


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first} to {last}"


def _aligned(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(heading, *rows)]
    return [("    " + "   ".join(map(str.ljust, row, widths))).rstrip() for row in (heading, *rows)]
