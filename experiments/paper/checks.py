"""What must be true for the reproduction to stand."""

from collections.abc import Iterable
from typing import NamedTuple

from experiments.paper.comparison import FAILS, Row, stoye
from experiments.paper.runs import TOLERANCE, Case, Solutions, Value


class Check(NamedTuple):
    claim: str
    total: int
    failures: list[str]


def check_all(rows: list[Row], solutions: Solutions) -> list[Check]:
    cases = list(dict.fromkeys(row.figure.case for row in rows))
    all_means, on_grid = ({c: solutions[Value(c, grid)] for c in cases} for grid in (False, True))
    first = [row for row in rows if row.figure.part == "table" and row.figure.step == 1]
    intervals: dict[Case, list[Row]] = {}
    for row in _of(rows, "best_lower", "best_upper"):
        intervals.setdefault(row.figure.case, []).append(row)
    return [
        _check(
            "The tables' maximum regrets at step 1 agree with ours",
            ((_label(row), row.agrees) for row in _of(first, "max_regret")),
        ),
        _check(
            "The tables' gaps at step 1 agree with ours",
            ((_label(row), row.agrees) for row in _of(first, "gap")),
        ),
        _check(
            "The printed values of Stoye's formula agree with ours",
            ((_label(row), row.agrees) for row in _of(rows, "exact_value")),
        ),
        _check(
            "The printed intervals contain our value on the same grid, within a digit",
            ((c.name, all(end.bound != FAILS for end in ends)) for c, ends in intervals.items()),
        ),
        _check(
            "The printed maximum regrets and gaps bound that value, within a digit",
            ((_label(row), row.bound != FAILS) for row in _of(rows, "max_regret", "gap")),
        ),
        _check(
            f"Our gap over all means is at most {TOLERANCE:g}",
            ((c.name, s.grid is None and s.gap <= TOLERANCE) for c, s in all_means.items()),
        ),
        _check(
            f"Our gap on the paper's grid is at most {TOLERANCE:g}",
            ((c.name, s.gap <= TOLERANCE) for c, s in on_grid.items()),
        ),
        _check(
            "Our bounds over all means contain Stoye's value at each equal size",
            (
                (c.name, s.lower <= stoye(c) <= s.upper)
                for c, s in all_means.items()
                if c.table == "I"
            ),
        ),
        _check(
            "Each of our runs ends as planned, with bounds that fit those on the grid",
            (
                (
                    run.name,
                    s.status == run.ending
                    and s.upper >= on_grid[run.case].lower
                    # The value over all means may exceed the grid's.
                    and (s.grid is None or s.lower <= on_grid[run.case].upper),
                )
                for run, s in solutions.items()
            ),
        ),
    ]


def _of(rows: list[Row], *quantities: str) -> list[Row]:
    return [row for row in rows if row.figure.quantity in quantities]


def _label(row: Row) -> str:
    figure = row.figure
    return f"{figure.case.name} {figure.quantity} {figure.printed}"


def _check(claim: str, outcomes: Iterable[tuple[str, bool]]) -> Check:
    listed = list(outcomes)
    return Check(claim, len(listed), [name for name, passed in listed if not passed])
