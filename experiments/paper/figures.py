"""The printed figures, and the runs that they call for."""

import csv
import dataclasses
from decimal import Decimal
from pathlib import Path

from experiments.paper.runs import Case, Play, Run, Value

QUICK = (Case("I", (5, 5)), Case("II", (10, 20)), Case("III", (5, 5)), Case("IV", (5, 5), 0.5))
# These are run a second time with nothing changed but the policymaker's ties.
TIE_PROBES = (Play(Case("III", (5, 5))), Play(Case("I", (200, 200)), "robinson", "suboptimal"))


@dataclasses.dataclass(frozen=True)
class Figure:
    """A number as printed. `part` is "table", "text", "symmetry" or "rule".

    `play` is None for Stoye's formula, and `sample` is given for an entry of a rule.
    """

    part: str
    case: Case
    quantity: str
    printed: str
    play: Play | None = None
    step: int | None = None
    sample: tuple[int, int] | None = None

    @property
    def digits(self) -> int:
        """Decimal places. A rule's bare 0 or 1 is held to the places of its other entries."""
        places = -int(Decimal(self.printed).as_tuple().exponent)
        return max(places, 4 if self.case.table == "II" else 6) if self.sample else places

    @property
    def unit(self) -> float:
        return 10.0**-self.digits


def published(quick: bool = False) -> list[Figure]:
    """Every printed figure, or with `quick` those of one small game from each table."""
    figures = [
        *(_number("table", row) for row in _rows("tables.csv")),
        *(_number("symmetry" if row["symmetry"] else "text", row) for row in _rows("text.csv")),
        *(_entry(row) for row in _rows("rules.csv")),
    ]
    return [figure for figure in figures if not quick or figure.case in QUICK]


def runs_for(figures: list[Figure]) -> list[Run]:
    """Each run once, a game at a time, so that what has been compiled is used again."""
    plays: dict[Case, dict[Play, None]] = {}
    for figure in figures:
        plays.setdefault(figure.case, {}).update({figure.play: None} if figure.play else {})
    for play in TIE_PROBES:
        if play in plays.get(play.case, {}):
            plays[play.case][dataclasses.replace(play, even_ties=True)] = None
    return [run for case in plays for run in (Value(case, False), Value(case, True), *plays[case])]


def _rows(name: str) -> list[dict[str, str]]:
    lines = (Path(__file__).parent / "published" / name).read_text("utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def _case(row: dict[str, str]) -> Case:
    status_quo = float(row["status_quo"]) if row.get("status_quo") else None
    return Case(row["table"], (int(row["size1"]), int(row["size2"])), status_quo)


def _number(part: str, row: dict[str, str]) -> Figure:
    case = _case(row)
    if row["quantity"] == "exact_value":
        return Figure(part, case, row["quantity"], row["value"])
    play = Play(case, row["weights"], row["start"], row.get("symmetry") != "without")
    return Figure(part, case, row["quantity"], row["value"], play, int(row["step"]))


def _entry(row: dict[str, str]) -> Figure:
    case, step = _case(row), int(row["step"])
    sample = int(row["successes1"]), int(row["successes2"])
    play = Play(case, steps=step, last=True)
    return Figure("rule", case, "treatment_2", row["value"], play, step, sample)
