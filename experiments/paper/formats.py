"""Numbers as text, Markdown tables and the CSV."""

import csv
import decimal
import io
from collections.abc import Iterable, Sequence
from typing import Any

from experiments.paper.comparison import Row

_OUTWARDS = {"best_lower": decimal.ROUND_FLOOR} | dict.fromkeys(
    ("max_regret", "gap", "best_upper"), decimal.ROUND_CEILING
)


def down(bound: float, places: int = 9) -> str:
    return _fixed(bound, places, decimal.ROUND_FLOOR)


def up(bound: float, places: int = 9) -> str:
    return _fixed(bound, places, decimal.ROUND_CEILING)


def bracket(bounds: Any) -> str:
    """The `lower` and `upper` of a solution or a worst case."""
    return f"[{down(bounds.lower)}, {up(bounds.upper)}]"


def ours(row: Row, places: int) -> str:
    """Our figure. A bound is rounded outwards, so that it stays true."""
    return _fixed(row.ours, places, _OUTWARDS.get(row.figure.quantity, decimal.ROUND_HALF_EVEN))


def marked(row: Row) -> str:
    """Our figure, to two more places than the paper's, and marked if the two differ."""
    return ours(row, row.figure.digits + 2) + ("" if row.agrees else " ≠")


def table(header: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    cells = [header, ["---"] * len(header), *lines]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in cells)


def as_csv(rows: list[Row]) -> str:
    records = [_record(row) for row in rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def _record(row: Row) -> dict[str, object]:
    figure, case, play = row.figure, row.figure.case, row.figure.play
    return {
        "part": figure.part,
        "table": case.table,
        "size1": case.sizes[0],
        "size2": case.sizes[1],
        "status_quo": case.status_quo,
        "weights": play and play.weights,
        "start": play and play.start,
        "symmetry": play and ("with" if play.uses_symmetry else "without"),
        "step": figure.step,
        "successes1": figure.sample and figure.sample[0],
        "successes2": figure.sample and figure.sample[1],
        "quantity": figure.quantity,
        "printed": figure.printed,
        "ours": ours(row, 10),
        "agrees": "yes" if row.agrees else "no",
        "as_a_bound": row.bound,
        "grid_lower": down(row.on_grid.lower, 10),
        "grid_upper": up(row.on_grid.upper, 10),
        "all_means_lower": down(row.all_means.lower, 10),
        "all_means_upper": up(row.all_means.upper, 10),
    }


def _fixed(number: float, places: int, rounding: str) -> str:
    return f"{decimal.Decimal(number).quantize(decimal.Decimal(1).scaleb(-places), rounding):f}"
