"""The Markdown report."""

from experiments.paper import differences
from experiments.paper.checks import Check
from experiments.paper.comparison import FAILS, HOLDS, NEARLY, Row
from experiments.paper.formats import bracket, marked, table
from experiments.paper.runs import GRID, RESTRICTION, Solutions

_ALL_MEANS = "Value over all means"
_TABLES = {
    "I": "Two equal arms. The weights are 1/n (robinson) or (5+n)^-0.7 (polynomial). Empirical "
    "success gives ties to treatment 2 above 1/2 and to treatment 1 below.",
    "II": "Two unequal arms. The start has its ties the other way round from the paper's text: "
    "treatment 2 below 1/2 and treatment 1 above.",
    "III": f"Two arms with {RESTRICTION}, tested exactly. Ties go to treatment 2, in the start "
    "and in every reply.",
    "IV": "Two innovations against a known status quo. The grid leaves out mu1 = mu2.",
}
_INTRODUCTION = f"""\
The printed figures are from Patrik Guggenberger and Jiaqi Huang, *On the numerical approximation of
minimax regret rules via fictitious play* (arXiv 2503.10932).

- **Ours** is the same run of fictitious play in mmrjax. Like the printed figure, it holds on the
  paper's grid, whose means are multiples of 1/{GRID}. Step n mixes both strategies with weight a_n,
  and the prior starts wholly on nature's first reply.
- **Value** is the minimax regret, between proven bounds from column generation.
- Figures **agree** if they are within a unit of the last printed digit, since the paper mostly cuts
  digits off. Ours is marked ≠ where they do not. Our bounds are rounded outwards.
- A printed bound **holds** if it is true as printed, and **holds within a digit** if it needs that
  unit. A gap gives a lower bound when taken from its maximum regret, and is allowed both units."""


def report(rows: list[Row], solutions: Solutions, checks: list[Check], quick: bool) -> str:
    parts = [
        "# The paper's figures beside ours",
        f"Written by `python -m experiments.paper --out DIR{' --quick' if quick else ''}`."
        + (" This covers one small game from each table." if quick else ""),
        _INTRODUCTION,
        "## Checks",
        summary(checks),
        "## Differences",
        *differences.later_steps(rows, solutions),
        *differences.diagonal(rows),
        *differences.first_steps(rows),
        *_values(rows),
        *_intervals(rows),
    ]
    for name, setting in _TABLES.items():
        own = [row for row in _part(rows, "table") if row.figure.case.table == name]
        parts += _steps(f"Table {name}", setting, own)
    parts += _steps("250 and 300 per arm", "The setting is Table I's.", _part(rows, "text"))
    parts += _symmetry(_part(rows, "symmetry"))
    parts += differences.rules(rows, solutions)
    return "\n\n".join(parts) + "\n"


def summary(checks: list[Check]) -> str:
    lines = (
        [claim, f"{total - len(failures)} of {total}", ", ".join(failures) or "none"]
        for claim, total, failures in checks
    )
    return table(["Check", "Passed", "Failures"], lines)


def _part(rows: list[Row], part: str) -> list[Row]:
    return [row for row in rows if row.figure.part == part]


def _values(rows: list[Row]) -> list[str]:
    games = sorted(
        {row.figure.case: row for row in rows}.items(),
        key=lambda item: (item[0].table, item[0].sizes),
    )
    return [
        "## Values",
        table(
            ["Table", "Game", "Value on the grid", _ALL_MEANS, "Gap over all means"],
            (
                [c.table, c, bracket(r.on_grid), bracket(r.all_means), f"{r.all_means.gap:.1e}"]
                for c, r in games
            ),
        ),
        "### Stoye's formula",
        "Stoye (2009, Corollary 1) gives the value over all means for equal arms.",
        table(
            ["Game", "Printed", "Formula", _ALL_MEANS],
            (
                [row.figure.case, row.figure.printed, marked(row), bracket(row.all_means)]
                for row in rows
                if row.figure.quantity == "exact_value"
            ),
        ),
    ]


def _intervals(rows: list[Row]) -> list[str]:
    uppers = {row.figure.play: row for row in rows if row.figure.quantity == "best_upper"}
    ends = [(row, uppers[row.figure.play]) for row in rows if row.figure.quantity == "best_lower"]
    lines = (
        [
            low.figure.case.table,
            low.figure.case,
            f"[{low.figure.printed}, {high.figure.printed}]",
            f"[{marked(low)}, {marked(high)}]",
            bracket(low.on_grid),
            _weakest(low, high),
            bracket(low.all_means),
        ]
        for low, high in sorted(ends, key=lambda pair: pair[0].figure.case.table)
    )
    header = ["Table", "Game", "Printed", "Ours", "Value on the grid", "As bounds", _ALL_MEANS]
    return [
        "## Intervals",
        "I_2000 runs from the best lower bound to the best upper bound of 2000 steps. It bounds "
        "the value on the grid; the value over all means can lie above it.",
        table(header, lines),
    ]


def _steps(title: str, setting: str, rows: list[Row]) -> list[str]:
    regrets = [row for row in rows if row.figure.quantity == "max_regret"]
    if not regrets:
        return []
    gaps = {(r.figure.play, r.figure.step): r for r in rows if r.figure.quantity == "gap"}
    runs = list(dict.fromkeys(row.figure.play for row in regrets))
    lines = []
    for row in sorted(regrets, key=lambda row: runs.index(row.figure.play)):
        figure, play = row.figure, row.figure.play
        assert play is not None
        pair = [row, gaps[play, figure.step]] if gaps else [row]
        lines.append(
            [
                figure.case,
                *([] if gaps else [play.weights, play.start]),
                figure.step,
                *(cell for one in pair for cell in (one.figure.printed, marked(one))),
                _weakest(*pair),
                bracket(row.all_means),
            ]
        )
    header = ["Step", "Printed maximum regret", "Ours"]
    header = [*header, "Printed gap", "Ours"] if gaps else ["Weights", "Start", *header]
    return [f"## {title}", setting, table(["Game", *header, "As bounds", _ALL_MEANS], lines)]


def _symmetry(rows: list[Row]) -> list[str]:
    if not rows:
        return []
    lines = (
        [
            row.figure.case,
            "with" if row.figure.play and row.figure.play.symmetric else "without",
            row.figure.printed,
            marked(row),
            row.bound,
            bracket(row.all_means),
        ]
        for row in rows
    )
    return [
        "## With and without symmetry",
        "Maximum regret at step 2000, from the start of the game's table.",
        table(["Game", "Symmetry", "Printed", "Ours", "As a bound", _ALL_MEANS], lines),
    ]


def _weakest(*rows: Row) -> str:
    return next(word for word in (FAILS, NEARLY, HOLDS) if any(r.bound == word for r in rows))
