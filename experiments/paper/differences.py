"""The report's account of where the paper's figures and ours part, with the measurements."""

import dataclasses

import numpy as np

import mmrjax as mj
from experiments.paper.comparison import Row
from experiments.paper.figures import TIE_PROBES
from experiments.paper.formats import bracket, marked, ours, table, up
from experiments.paper.runs import GRID, Play, Solutions, Value


def later_steps(rows: list[Row], solutions: Solutions) -> list[str]:
    regrets = [r for r in rows if r.figure.part == "table" and r.figure.quantity == "max_regret"]
    counts = []
    for name in dict.fromkeys(row.figure.case.table for row in regrets):
        later = [r for r in regrets if r.figure.case.table == name and r.figure.step != 1]
        final = [abs(row.difference) for row in later if row.figure.step == 2000]
        counts.append(
            [name, f"{sum(r.agrees for r in later)} of {len(later)}", f"{max(final):.1e}"]
        )
    probes = []
    for row in regrets:
        play, step = row.figure.play, row.figure.step
        if play in TIE_PROBES and play and step and step > 1:
            even = solutions[dataclasses.replace(play, even_ties=True)].history.upper[step - 1]
            run = f"Table {play.case.table}, {play.case}, {play.weights}, {play.start}"
            probes.append([run, step, row.figure.printed, ours(row, 8), up(even, 8)])
    return [
        "### Later steps",
        table(["Table", "Later maximum regrets that agree", "Largest difference at 2000"], counts),
        "Best replies are not unique: the policymaker is indifferent at samples that the prior "
        "balances or does not reach, and nature between mirror images. The paper does not say how "
        "such ties fall, and once two runs take different replies they follow different paths to "
        "the same value. Changing only the policymaker's ties moves the maximum regret as follows.",
        table(["Run", "Step", "Printed", "Ours", "Ours, ties split evenly"], probes),
        "Our ties follow the sample means, except in Table III. After the suboptimal start "
        "nature's first reply reaches few samples, so with weights 1/n our second rule is already "
        "close to a minimax-regret rule. These runs show that ties can move a cell this far, not "
        "that ties are the only cause. The test of a later cell is whether it is a true bound.",
    ]


def first_steps(rows: list[Row]) -> list[str]:
    lines = [
        [row.figure.case, row.figure.quantity, row.figure.printed, marked(row)]
        for row in rows
        if row.figure.step == 1 and not row.agrees
    ]
    if not lines:
        return []
    return [
        "### Step 1",
        "At step 1 the runs have not yet parted, so paths do not explain this. We know of no "
        "convention that does.",
        table(["Game", "Quantity", "Printed", "Ours"], lines),
    ]


def diagonal(rows: list[Row]) -> list[str]:
    lines = []
    for row in rows:
        figure, case = row.figure, row.figure.case
        if (case.table, figure.step, figure.quantity) == ("IV", 1, "max_regret"):
            whole = mj.max_regret(case.game(), case.empirical_success(), grid=GRID)
            if abs(whole.upper - float(figure.printed)) > figure.unit:
                lines.append([case, figure.printed, ours(row, 8), up(whole.upper, 8)])
    return [
        "### Table IV's grid",
        "The first row of Table IV is reproduced by a grid without the points where mu1 = mu2, so "
        "our runs and grid values for that table leave them out too. The values over all means "
        f"keep them. With them, {len(lines)} of the maximum regrets at step 1 no longer agree.",
        *([table(["Game", "Printed", "Ours", "Ours, whole grid"], lines)] if lines else []),
    ]


def rules(rows: list[Row], solutions: Solutions) -> list[str]:
    entries: dict[Play, list[Row]] = {}
    for row in rows:
        if row.figure.sample is not None and row.figure.play is not None:
            entries.setdefault(row.figure.play, []).append(row)
    parts = [
        "## Printed rules",
        "Entries are the probability of treatment 2 at the last step. Those that are 0 or 1 in the "
        "paper and agree with ours are listed only in the CSV. Quite different rules can be almost "
        "equally good, so each rule's maximum regret is given too.",
    ]
    for play, listed in entries.items():
        parts += _rule(play, listed, solutions) + _in_its_table(play, rows)
    return parts


def _rule(play: Play, entries: list[Row], solutions: Solutions) -> list[str]:
    case, own = play.case, solutions[play].rule.table
    printed = np.array(own)
    for row in entries:
        printed[row.figure.sample] = 1 - float(row.figure.printed), float(row.figure.printed)
    whole = len(entries) == printed[..., 0].size
    regrets = [
        [name, *(bracket(mj.max_regret(case.game(), rule, grid=grid)) for grid in (GRID, None))]
        for name, rule in (
            ("Printed" if whole else "Ours with these entries", printed),
            ("Ours", own),
        )
    ]
    values = ["Minimax regret", *(bracket(solutions[Value(case, grid)]) for grid in (True, False))]
    shown = [row for row in entries if not row.agrees or 0 < float(row.figure.printed) < 1]
    return [
        f"### {case} as in Table {case.table}, after {play.steps} steps",
        f"{sum(row.agrees for row in entries)} of {len(entries)} printed entries agree.",
        table(
            ["Successes", "Printed", "Ours"],
            ([row.figure.sample, row.figure.printed, marked(row)] for row in shown),
        ),
        table(["Maximum regret", "On the grid", "Over all means"], [*regrets, values]),
    ]


def _in_its_table(play: Play, rows: list[Row]) -> list[str]:
    """What a table prints for the same rule, if one goes as far as its step."""
    same = (Play(play.case), play.steps, "max_regret")
    return [
        f"Table {play.case.table} gives {row.figure.printed} as the maximum regret on the grid at "
        "this step. A rule with another maximum regret does not come from that run."
        for row in rows
        if (row.figure.play, row.figure.step, row.figure.quantity) == same
    ]
