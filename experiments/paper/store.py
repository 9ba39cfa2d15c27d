"""Doing the runs, each saved as it ends, so that a second start resumes."""

import sys
from pathlib import Path

from tqdm import tqdm

import mmrjax as mj
from experiments.paper.runs import Run, Solutions


def solve_all(runs: list[Run], folder: Path) -> Solutions:
    """The solution of every run, from `folder` if it is there. Progress goes to standard error."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise mj.InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another --out."
        ) from error
    solutions = {run: saved for run in runs if (saved := _saved(run, folder)) is not None}
    print(f"{len(solutions)} of {len(runs)} runs are already done.", file=sys.stderr)
    with tqdm(total=len(runs), initial=len(solutions), unit="run", disable=None) as bar:
        for run in [run for run in runs if run not in solutions]:
            bar.set_description(run.case.name)
            solution = run.solve()
            # On Ctrl-C, solve returns its bounds so far, which must not pass for a whole run.
            if solution.status == "interrupted":
                raise KeyboardInterrupt
            solution.save(_path(run, folder))
            solutions[run] = solution
            bar.update()
            if bar.disable:
                print(f"{len(solutions)}/{len(runs)} {run.name}", file=sys.stderr, flush=True)
    return solutions


def _path(run: Run, folder: Path) -> Path:
    return folder / f"{run.name}.npz"


def _saved(run: Run, folder: Path) -> mj.Solution | None:
    path = _path(run, folder)
    if not path.exists():
        return None
    try:
        solution = mj.load(path)
    except mj.InputError as error:
        print(f"{error} That run is done again.", file=sys.stderr)
        return None
    return solution if solution.status == run.ending else None
