"""The benchmark's tables. Each suite yields a header and then its rows."""

import functools
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mmrjax as mj
from experiments.benchmarks import formats as file_formats
from experiments.benchmarks import reading, rivals, stopping
from experiments.benchmarks.cases import timed
from experiments.benchmarks.estimates import GAMES, TIME_TARGET
from experiments.benchmarks.sweeps import SWEEPS
from experiments.benchmarks.trials import DESIGNS
from mmrjax.numerics.rounding import rounded

Rows = Iterator[tuple[str, ...]]
BAND = "0.9*mu1 <= mu2 <= 1.2*mu1"
RELEASE = "b1653d6"


@functools.cache
def baseline(*sizes: int) -> float:
    """B(game): the seconds that NumPy takes for 2,000 steps on grid 1000."""
    return timed(lambda: rivals.numpy_play(sizes))[0]


def _python(*arguments: str, checkout: str | None = None) -> str:
    command = [sys.executable, "-m", *arguments]
    return subprocess.check_output(command, cwd=checkout, text=True)


def _case(name: str, checkout: str | None = None, **arguments: Any) -> dict[str, Any]:
    module = "experiments.benchmarks.cases"
    return json.loads(_python(module, name, json.dumps(arguments), checkout=checkout))


def _play(sizes: tuple, design: dict | None = None, search: str = "auto", **limits: Any) -> dict:
    solver = {"name": "fictitious-play", "search": search}
    return _case("solve", game={"sizes": sizes, **(design or {})}, solver=solver, rtol=0, **limits)


def _prove(sizes: tuple, atol: float, design: dict | None = None, **limits: Any) -> dict:
    game, solver = {"sizes": sizes, **(design or {})}, {"name": "column-generation"}
    found = _case("solve", game=game, solver=solver, atol=atol, rtol=0, **limits)
    assert found["upper"] - found["lower"] <= atol, (sizes, found)
    return found


def _share(seconds: float) -> str:
    return f"{seconds / baseline(200, 200):.3g} B"


def _cells(found: dict) -> tuple[str, str, str]:
    return f"{found['seconds']:.2f}", f"{found['compile']:.1f}", f"{found['gib']:.2f}"


def play() -> Rows:
    yield "2,000 steps, grid 1000", "NumPy, s", "mmrjax, s", "First call, s", "GiB", "Result"
    for search in ("screened", "dense"):
        for sizes in [(10, 10), (60, 60), (100, 200), (190, 210), (200, 200)]:
            found = _play(sizes, search=search, repeats=3 if search == "screened" else 1)
            speed = f"{baseline(*sizes) / found['seconds']:.1f} times as fast"
            yield f"{sizes}, {search}", f"{baseline(*sizes):.2f}", *_cells(found), speed
    for name, sizes, design in [
        ("Innovations (200, 200) at 0.5", (200, 200), {"status_quo": 0.5}),
        ("Restricted (50, 50)", (50, 50), {"where": BAND}),
    ]:
        found = _play(sizes, design, repeats=3)
        yield name, "", *_cells(found), _share(found["seconds"])
    found = _play((10, 20, 30), grid=200)
    yield "(10, 20, 30) on grid 200", "", *_cells(found), _share(found["seconds"])
    found, plain = _case("weight_sweep"), 110 * baseline(40, 40)
    cells = f"{plain:.0f}", f"{found['seconds']:.1f}", "included", f"{found['gib']:.2f}"
    yield "110 weights at (40, 40)", *cells, f"{plain / found['seconds']:.1f} times as fast"


def release() -> Rows:
    """Both are timed by their own benchmark's case. This needs the repository's history."""
    yield "2,000 steps, grid 1000", "NumPy, s", f"{RELEASE}, s", "Now, s", "Result", "Target"
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for sizes in [(170, 220), (200, 200)]:
            then, now = (_play(sizes, repeats=5, checkout=own)["seconds"] for own in (folder, None))
            cells = f"{baseline(*sizes):.2f}", f"{then:.2f}", f"{now:.2f}"
            yield str(sizes), *cells, f"{baseline(*sizes) / now:.1f} times NumPy", "8"
        for name, sizes, design, repeats, target in [
            ("Innovations (200, 200) at 0.5", (200, 200), {"status_quo": 0.5}, 5, "1.5"),
            ("(1000, 2000)", (1000, 2000), None, 1, "3"),
        ]:
            runs = (_play(sizes, design, repeats=repeats, checkout=own) for own in (folder, None))
            then, now = (run["seconds"] for run in runs)
            yield name, "", f"{then:.2f}", f"{now:.2f}", f"{then / now:.1f} times {RELEASE}", target


def cores() -> Rows:
    yield "Points", "A loop of `solve`, s", "`sweep`, s", "Times as fast"
    for name in SWEEPS:
        found = _case("sweep_and_loop", points=name)
        cells = f"{found['loop']:.1f}", f"{found['sweep']:.1f}"
        yield name, *cells, f"{found['loop'] / found['sweep']:.2f}"


def groups() -> Rows:
    yield "300 groups, about 3,000 units an arm", "Upper over lower, at worst", "Seconds", "Result"
    for name, arms, is_binary in [
        ("Two arms, binary", 2, True),
        ("Two arms, in a range", 2, False),
        ("Three arms, binary", 3, True),
    ]:
        found = _case("many_groups", arms=arms, is_binary=is_binary)
        yield name, f"{found['ratio']:.3f}", f"{found['seconds']:.1f}", _share(found["seconds"])


def solvers() -> Rows:
    yield (
        "2,000 steps, grid 1000",
        "Seconds",
        "Times as fast as NumPy",
        "Relative gap",
        "Seconds to 1e-3",
        "to 1e-4",
    )
    for sizes in [(10, 20), (100, 200)]:
        for name, *cells in _case("race", sizes=sizes)["rows"]:
            seconds, gap, *times = cells
            times = ("not reached" if t is None else f"{t:.2f}" for t in times)
            yield (
                f"{sizes}, {name}",
                f"{seconds:.2f}",
                f"{baseline(*sizes) / seconds:.1f}",
                f"{gap:.1e}",
                *times,
            )


def options() -> Rows:
    yield "(100, 200) over all means", "Seconds", "Times the default payoff's"
    given = [
        {},
        {"costs": (0, 0.1)},
        {"values": (1, 1.5)},
        {"caution": 3},
        {"observed": (0.9, 0.8)},
    ]
    solver = {"name": "column-generation"}
    times = [
        _case("solve", game={"sizes": (100, 200), **o}, solver=solver, repeats=3)["seconds"]
        for o in given
    ]
    for option, seconds in zip(given, times):
        name = "".join(f"`{key}={value}`" for key, value in option.items()) or "The default"
        yield name, f"{seconds:.2f}", f"{seconds / times[0]:.1f}"


def tests() -> Rows:
    yield (
        "`optimal_test`, a whole process",
        "Power",
        "Below the bound by",
        "Seconds",
        "Result",
        "GiB",
    )
    for sizes, randomized in [
        ((50, 50), True),
        ((50, 50), False),
        ((200, 200), True),
        ((200, 200), False),
        ((315, 315), False),
        ((1000, 98), False),
    ]:
        seconds, found = timed(functools.partial(_case, "test", sizes=sizes, randomized=randomized))
        name = f"{sizes}, {'randomised' if randomized else '0 or 1'}"
        yield (
            name,
            f"{found['power']:.6f}",
            f"{found['short']:.0e}",
            f"{seconds:.1f}",
            _share(seconds),
            f"{found['gib']:.2f}",
        )


def payoffs() -> Rows:
    yield "2,000 dense steps, grid 1000", "Built-in payoff, s", "`Loss`, s", "Ratio", "GiB"
    for sizes, cost in [((10, 10), 0), ((10, 20), 0.1), ((60, 60), 0.1), ((100, 200), 0)]:
        found = _case("own_loss", sizes=sizes, cost=cost)
        cells = found["built_in"], found["own"], found["own"] / found["built_in"], found["gib"]
        yield f"{sizes}" + (", with a cost" if cost else ""), *(f"{cell:.2f}" for cell in cells)


def cold() -> Rows:
    yield "A whole process", "Seconds", "Result"
    for command in [
        "solve --sizes 200,200 --solver fictitious-play --grid 1000 --steps 2000 --rtol 0",
        "decide --sizes 52,55 --successes 17,38",
        "--help",
    ]:
        run = functools.partial(_python, "mmrjax", *command.split())
        seconds = float(np.median([timed(run)[0] for _ in range(3)]))
        yield f"`mmrjax {command}`", f"{seconds:.2f}", _share(seconds)


def proofs() -> Rows:
    yield "Over all means", "Gap", "Lower", "Upper", "Seconds", "GiB", "Result"
    for sizes, atol, design in [
        ((100, 200), 1e-8, None),
        ((300, 300), 1e-8, None),
        ((200, 200), 1e-8, {"status_quo": 0.5}),
        ((623, 2211), 1e-6, None),
        ((10, 20, 30), 1e-6, None),
        ((10, 10, 10), 1e-6, {"status_quo": 0.5}),
        ((4, 5, 6, 7), 1e-4, None),
    ]:
        found = _prove(sizes, atol, design)
        if sizes == (300, 300):
            assert (
                found["lower"] <= mj.closed_form(mj.FixedAssignment(sizes)).value <= found["upper"]
            )
        name = f"Innovations {sizes} at 0.5" if design else str(sizes)
        bounds = (
            rounded(found["lower"], up=False, digits=8),
            rounded(found["upper"], up=True, digits=8),
        )
        result = _share(found["seconds"])
        if sizes == (100, 200):
            result = f"{found['seconds'] / baseline(*sizes):.2g} B(100, 200)"
        yield name, f"{atol:.0e}", *bounds, f"{found['seconds']:.2f}", f"{found['gib']:.2f}", result


def trials() -> Rows:
    yield (
        "`mmrjax decide`, a whole process",
        "Upper over lower",
        "Target",
        "Seconds",
        "Result",
        "GiB",
    )
    for design in DESIGNS:
        seconds, found = timed(functools.partial(_case, "decide", **design.arguments))
        cells = f"{found['ratio']:.4f}", str(design.target), f"{seconds:.1f}", _share(seconds)
        yield design.name, *cells, f"{found['gib']:.2f}"


def normal() -> Rows:
    yield "`NormalEstimates`", "Relative gap", "Target", "Seconds", "Result", "Target", "GiB"
    for name, game, target in GAMES:
        found = _case("normal", game=game)
        gaps = f"{found['gap']:.2g}", "none" if target is None else f"{target:g}"
        times = f"{found['seconds']:.2f}", _share(found["seconds"]), f"{TIME_TARGET:g} B"
        yield name, *gaps, *times, f"{found['gib']:.2f}"


def _cost(found: dict, target: float | None) -> tuple[str, ...]:
    wanted = "none" if target is None else f"{target:g} B"
    return f"{found['seconds']:.1f}", _share(found["seconds"]), wanted, f"{found['gib']:.2f}"


def looks() -> Rows:
    yield "`Sequential`", "Relative gap", "Asked for", "Seconds", "Result", "Target", "GiB"
    for name, game, rtol, target in stopping.GAMES:
        found = _case("stopping", game=game, rtol=rtol)
        yield name, f"{found['gap']:.2g}", f"{rtol:g}", *_cost(found, target)


def looks_played() -> Rows:
    yield "2,000 steps, grid 1000", "Solver", "Relative gap", "Target", "Seconds"
    for name, game in stopping.SMALL_GAMES.items():
        for solver, target in (("fictitious-play", "0.01"), ("mirror-descent", "0.02")):
            found = _case("stopping", game=game, solver=solver, rtol=0)
            yield name, solver, f"{found['gap']:.2g}", target, f"{found['seconds']:.1f}"


def plans() -> Rows:
    units = "Worst expected units over the fixed trial's", "Over the least possible"
    yield "`plan`", *units, "Seconds", "Result", "Target", "GiB"
    for arguments, target in stopping.PLANS:
        found = _case("stopping_plan", **arguments)
        flags = " ".join(f"--{name} {value}" for name, value in arguments.items())
        yield f"`{flags}`", f"{found['share']:.3f}", f"{found['excess']:.4f}", *_cost(found, target)


def others() -> Rows:
    yield "Game", "Method", "Seconds", "Value"

    def bracket(lower: float, upper: float) -> str:
        return f"{rounded(lower, up=False, digits=7)} to {rounded(upper, up=True, digits=7)}"

    seconds, value = timed(lambda: rivals.highs_value((50, 60), 100))
    yield "(50, 60), grid 100", "HiGHS on the whole LP", f"{seconds:.1f}", f"{value:.7g}"
    found = _prove((50, 60), 1e-8, grid=100, repeats=3)
    method = f"Column generation, {seconds / found['seconds']:.0f} times as fast"
    yield "", method, f"{found['seconds']:.3f}", bracket(found["lower"], found["upper"])
    regret = rivals.pure_rule_matrix((2, 3), 20)
    seconds, bounds = timed(lambda: rivals.nashpy_play(regret))
    game = "(2, 3), grid 20, as a {} by {} matrix".format(*regret.shape)
    yield game, "Nashpy, 2,000 steps", f"{seconds:.2f}", bracket(*bounds)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "regret.npy", regret)
        found = _case("matrix", path=str(path))
    yield (
        "",
        "mmrjax, same matrix and weights",
        f"{found['seconds']:.2f}",
        bracket(found["lower"], found["upper"]),
    )
    found = _play((2, 3), grid=20)
    yield (
        "",
        "mmrjax, as a `FixedAssignment`",
        f"{found['seconds']:.3f}",
        bracket(found["lower"], found["upper"]),
    )


def growth() -> Rows:
    yield "Growth", "Work grows by", "Seconds", "GiB"

    def row(name: str, factor: str, *ends: dict) -> tuple[str, ...]:
        seconds, gib = ([end[key] for end in ends] for key in ("seconds", "gib"))
        times = f"{seconds[0]:.2f} to {seconds[1]:.1f} ({seconds[1] / seconds[0]:.0f} times)"
        return name, factor, times, f"{gib[0]:.2f} to {gib[1]:.2f}"

    usual = _play((100, 200))
    yield row(
        "Fictitious play, (100, 200) to (1000, 2000)", "99 (samples)", usual, _play((1000, 2000))
    )
    yield row(
        "Fictitious play, grid 1000 to 10000", "100 (states)", usual, _play((100, 200), grid=10_000)
    )
    yield row(
        "Fictitious play, 2,000 steps to 20,000", "10", usual, _play((100, 200), max_steps=20_000)
    )
    ends = _prove((100, 200), 1e-6), _prove((1000, 2000), 1e-6)
    yield row("Gap 1e-6 over all means, (100, 200) to (1000, 2000)", "99 (samples)", *ends)
    sizes = _case("many_games", count=100)["sizes"]
    yield (
        "One process after 25, 50, 75 and 100 games",
        "",
        "",
        ", ".join(f"{s:.2f}" for s in sizes[24::25]),
    )


def files() -> Rows:
    yield "A million rows", "Seconds", "Times `pandas.read_csv`", "Times 100,000 rows"
    figures = reading.measure()
    for name in ("narrow_binary", "narrow_bounded", "wide_binary", "wide_bounded"):
        cells = (figures[f"{name}_{key}"] for key in ("1000000_seconds", "1000000_ratio", "growth"))
        yield name.replace("_", ", "), *(f"{cell:.3g}" for cell in cells)


def formats() -> Rows:
    return file_formats.table()


SUITES = {
    suite.__name__: suite
    for suite in (
        play,
        release,
        cores,
        groups,
        solvers,
        options,
        tests,
        payoffs,
        cold,
        proofs,
        trials,
        normal,
        looks,
        looks_played,
        plans,
        others,
        growth,
        files,
        formats,
    )
}
