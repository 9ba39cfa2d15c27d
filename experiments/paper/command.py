"""Recompute the paper's figures, and write them beside the printed ones."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import mmrjax as mj
from experiments.paper.checks import check_all
from experiments.paper.comparison import compare
from experiments.paper.figures import published, runs_for
from experiments.paper.formats import as_csv
from experiments.paper.report import report, summary
from experiments.paper.store import solve_all
from mmrjax.storage.atomic import atomic_write


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status is 1 if a check fails, 2 for bad input and 130 after Ctrl-C."""
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="the folder for report.md, comparison.csv and the runs; those it holds are not redone",
    )
    parser.add_argument("--quick", action="store_true", help="one small game from each table")
    options = parser.parse_args(arguments)
    try:
        return _reproduce(options.out, options.quick)
    except mj.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Finished runs are saved; the same command resumes.", file=sys.stderr)
        return 130


def _reproduce(folder: Path, quick: bool) -> int:
    figures = published(quick)
    solutions = solve_all(runs_for(figures), folder / "runs")
    rows = compare(figures, solutions)
    checks = check_all(rows, solutions)
    files = {"comparison.csv": as_csv(rows), "report.md": report(rows, solutions, checks, quick)}
    # A quick run must not replace the report of a full one.
    paths = [folder / f"{'quick-' if quick else ''}{name}" for name in files]
    for path, text in zip(paths, files.values()):
        with atomic_write(path) as file:
            file.write(text.encode())
    print(summary(checks), f"Wrote {paths[0]} and {paths[1]}.", sep="\n\n")
    return int(any(check.failures for check in checks))
