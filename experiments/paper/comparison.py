"""Each printed figure beside ours, and against the value that we prove."""

import dataclasses

import mmrjax as mj
from experiments.paper.figures import Figure
from experiments.paper.runs import Case, Solutions, Value

HOLDS, NEARLY, FAILS = "holds", "holds within a digit", "fails"


@dataclasses.dataclass(frozen=True)
class Row:
    """`bound` says whether the figure, read as a bound on the paper's grid, is true."""

    figure: Figure
    ours: float
    on_grid: mj.Solution
    all_means: mj.Solution
    bound: str | None

    @property
    def difference(self) -> float:
        return self.ours - float(self.figure.printed)

    @property
    def agrees(self) -> bool:
        return abs(self.difference) <= self.figure.unit


def compare(figures: list[Figure], solutions: Solutions) -> list[Row]:
    regrets = {
        (figure.play, figure.step): figure for figure in figures if figure.quantity == "max_regret"
    }
    rows = []
    for figure in figures:
        on_grid, all_means = (solutions[Value(figure.case, grid)] for grid in (True, False))
        printed, bound = float(figure.printed), None
        if figure.quantity in ("max_regret", "best_upper"):
            bound = verdict(printed - on_grid.upper, on_grid.gap, figure.unit)
        elif figure.quantity == "best_lower":
            bound = verdict(on_grid.lower - printed, on_grid.gap, figure.unit)
        elif figure.quantity == "gap":
            # The lower bound is the difference of two printed figures, each with its own error.
            regret = regrets[figure.play, figure.step]
            lower = float(regret.printed) - printed
            bound = verdict(on_grid.lower - lower, on_grid.gap, figure.unit + regret.unit)
        rows.append(Row(figure, _ours(figure, solutions), on_grid, all_means, bound))
    return rows


def verdict(margin: float, gap: float, unit: float) -> str:
    """Judge a bound that clears our bracket, of width `gap`, by `margin`.

    It fails only if it is false wherever in the bracket the value lies, and by more than `unit`.
    """
    if margin >= 0:
        return HOLDS
    return NEARLY if margin + gap + unit >= 0 else FAILS


def stoye(case: Case) -> float:
    value = mj.closed_form(case.game()).value
    assert value is not None
    return value


def _ours(figure: Figure, solutions: Solutions) -> float:
    if figure.play is None or figure.step is None:
        return stoye(figure.case)
    solution = solutions[figure.play]
    if figure.sample is not None:
        return float(solution.rule(figure.sample)[1])
    lower, upper = (bounds[: figure.step] for bounds in solution.history)
    quantities = {
        "max_regret": upper[-1],
        "gap": upper[-1] - lower[-1],
        "best_lower": lower.max(),
        "best_upper": upper.min(),
    }
    return float(quantities[figure.quantity])
