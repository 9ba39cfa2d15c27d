"""One measurement in a process of its own, so that its peak memory and compiling are its own.

`python -m experiments.benchmarks.cases NAME JSON` prints the figures as JSON.
"""

import functools
import json
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mmrjax as mj
from experiments.benchmarks.sweeps import SWEEPS
from mmrjax.games.serialization import normal_game, sequential_game, trial_game
from mmrjax.runs.named_solvers import named_solver


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def memory_gib(field: str) -> float:
    """VmHWM is this process's peak, and VmRSS its present size (Linux)."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status[field].split()[0]) / 2**20


def solve(game: dict, solver: dict, repeats: int = 1, **limits: Any) -> dict[str, Any]:
    """The median time of whole calls to `solve`, and what a first call of one step takes before."""
    problem = trial_game(**game), named_solver(**solver)
    first = 0.0
    if solver["name"] != "column-generation":
        first = timed(lambda: mj.solve(*problem, **limits | {"max_steps": 1}))[0]
    runs = [timed(lambda: mj.solve(*problem, **limits)) for _ in range(repeats)]
    found = runs[0][1]
    figures = {"seconds": float(np.median([run[0] for run in runs])), "compile": first}
    return figures | {"lower": found.lower, "upper": found.upper, "status": found.status}


def own_loss(sizes: list[int], cost: float) -> dict[str, Any]:
    """The dense search with a `Loss` and with the built-in payoff, compiling aside."""

    def loss(means: Any) -> Any:
        welfare = means - np.array([0, cost])
        return welfare.max() - welfare

    # A cost breaks the symmetry, so neither run may use it.
    solver, figures = mj.FictitiousPlay(symmetric=False if cost else "auto", search="dense"), {}
    for name, payoff in (("built_in", mj.Payoff()), ("own", mj.Loss(loss))):
        run = functools.partial(mj.solve, mj.FixedAssignment(sizes, payoff=payoff), solver, rtol=0)
        run(max_steps=1)
        figures[name] = timed(run)[0]
    return figures


def decide(sizes: list[int], **options: Any) -> dict[str, Any]:
    decision = mj.decide(sizes=sizes, successes=[size // 3 for size in sizes], **options)
    return {"ratio": decision.max_regret / decision.minimax_lower}


def normal(game: dict) -> dict[str, Any]:
    """The first call to `solve` in a process, which loads SciPy, and its relative gap."""
    seconds, found = timed(lambda: mj.solve(normal_game(**game)))
    return {"seconds": seconds, "gap": found.gap / found.lower}


def stopping(game: dict, solver: str | None = None, **limits: Any) -> dict[str, Any]:
    """The first call to `solve` in a process, and its relative gap."""
    chosen = None if solver is None else named_solver(solver)
    seconds, found = timed(lambda: mj.solve(sequential_game(**game), chosen, **limits))
    return {"seconds": seconds, "gap": found.gap / found.lower}


def stopping_plan(**arguments: Any) -> dict[str, Any]:
    seconds, plan = timed(lambda: mj.plan(**arguments))
    ratios = {
        "share": plan.worst_units / sum(plan.fixed_sizes),
        "excess": plan.worst_units / plan.least_units,
    }
    return {"seconds": seconds, **ratios}


def race(sizes: list[int]) -> dict[str, Any]:
    """Each solver's seconds and relative gap, and its seconds to two relative gaps."""
    solvers = {
        "fictitious play": mj.FictitiousPlay(),
        "adaptive weights": mj.FictitiousPlay(mj.AdaptiveWeights()),
    }
    solvers |= {
        f"mirror descent, {p}": mj.MirrorDescent(p) for p in ("both", "nature", "policymaker")
    }
    game, rows = mj.FixedAssignment(sizes), []
    for name, solver in (solvers | {"column generation": mj.ColumnGeneration()}).items():
        run = mj.compare(game, {name: solver}, grid=1000, rtol=1e-8).isel(solver=0)
        lower = np.maximum.accumulate(run.lower.values)
        gaps = (np.minimum.accumulate(run.upper.values) - lower) / lower[-1]
        times = [next(iter(run.seconds.values[gaps <= gap]), None) for gap in (1e-3, 1e-4)]
        rows.append([name, float(run.seconds[-1]), gaps[-1], *times])
    return {"rows": rows}


def test(sizes: list[int], randomized: bool) -> dict[str, Any]:
    found = mj.optimal_test(sizes, randomized=randomized)
    return {"power": found.power, "short": found.power_bound - found.power}


def matrix(path: str) -> dict[str, Any]:
    problem = mj.MatrixGame(np.load(path)), mj.FictitiousPlay(mj.RobinsonWeights())
    first = timed(lambda: mj.solve(*problem, max_steps=1))[0]
    seconds, found = timed(lambda: mj.solve(*problem, rtol=0))
    return {"seconds": seconds, "compile": first, "lower": found.lower, "upper": found.upper}


def weight_sweep() -> dict[str, Any]:
    """The paper's 110 weights at 40 per arm, compiling included."""
    game = mj.FixedAssignment((40, 40))

    def build(c: float, eta: float) -> tuple:
        return game, mj.FictitiousPlay(mj.PolynomialWeights(c, eta))

    axes = {"c": range(11), "eta": np.arange(1, 11) / 10}
    seconds, found = timed(lambda: mj.sweep(build, axes, grid=1000, max_steps=2000, rtol=0))
    assert (found.steps == 2000).all()
    return {"seconds": seconds}


def sweep_and_loop(points: str) -> dict[str, Any]:
    """Both begin with the first point's program compiled."""
    build, values, limits = SWEEPS[points]

    def swept(values: Sequence[Any]) -> None:
        mj.sweep(lambda value: build(value), {"value": values}, **limits)

    mj.solve(*build(values[0]), **limits)
    swept(values[:1])
    sweep_seconds, _ = timed(lambda: swept(values))
    loop_seconds, _ = timed(lambda: [mj.solve(*build(value), **limits) for value in values])
    return {"sweep": sweep_seconds, "loop": loop_seconds}


def many_groups(arms: int, is_binary: bool) -> dict[str, Any]:
    """Deciding from a frame with a row for each group, arm and outcome."""
    import pandas as pd

    rng = np.random.default_rng(0)
    levels = 2 if is_binary else 11
    index = pd.MultiIndex.from_product([range(300), range(arms), range(levels)])
    counts = rng.multinomial(rng.integers(2700, 3300, 300 * arms), [1 / levels] * levels)
    frame = index.to_frame(name=["site", "arm", "y"]).assign(n=counts.ravel())
    options = {} if is_binary else {"range": (0, levels - 1)}
    columns = {"arm": "arm", "outcome": "y", "count": "n", "by": "site"}
    seconds, decision = timed(lambda: mj.decide(frame, **columns, **options))
    ratio = max(group.max_regret / group.minimax_lower for group in decision.groups)
    return {"seconds": seconds, "ratio": ratio}


def many_games(count: int) -> dict[str, Any]:
    """The process's size after each of many different games, each compiled and proven."""
    sizes = []
    for n in range(count):
        game = mj.FixedAssignment((5 + n // 10, 20 + n % 10))
        mj.solve(game, mj.FictitiousPlay(), max_steps=20)
        mj.solve(game, rtol=1e-4)
        sizes.append(memory_gib("VmRSS"))
    return {"sizes": sizes}


if __name__ == "__main__":
    case = globals()[sys.argv[1]]
    print(json.dumps(case(**json.loads(sys.argv[2])) | {"gib": memory_gib("VmHWM")}))
