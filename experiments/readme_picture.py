"""Draw the README's picture: `python experiments/readme_picture.py [FILE]`."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import mmrjax as mj
from mmrjax.storage.atomic import atomic_write

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "convergence.png"


def draw(path: str | Path) -> None:
    game = mj.FixedAssignment((10, 20))
    solvers = {
        "fictitious play": mj.FictitiousPlay(),
        "mirror descent": mj.MirrorDescent(),
        "column generation": mj.ColumnGeneration(),
    }
    runs, solution = mj.compare(game, solvers, grid=200, max_steps=2000), mj.solve(game)
    figure = Figure(figsize=(11.5, 3.6), layout="constrained")
    left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.06})
    mj.plots.rule(solution, left).set_title("The minimax-regret rule", fontsize="medium")
    mj.plots.regret(solution, middle)
    # By step, so that the picture is the same on every machine.
    mj.plots.convergence(runs, right)
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=125)


if __name__ == "__main__":
    draw(sys.argv[1] if len(sys.argv) > 1 else PICTURE)
