import io
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import tqdm

import mmrjax as mj
from mmrjax.runs import compilation, runners
from tests import oracle

GAME = mj.FixedAssignment((3, 6))
SOLVERS = [mj.FictitiousPlay(), mj.ColumnGeneration()]


@pytest.mark.parametrize(("atol", "rtol"), [(1e-3, 0), (0, 1e-3)])
def test_a_run_stops_at_the_first_step_within_tolerance(atol, rtol):
    full = mj.solve(GAME, mj.FictitiousPlay(), grid=20, rtol=0)
    lower, upper = (
        np.maximum.accumulate(full.history.lower),
        np.minimum.accumulate(full.history.upper),
    )
    solution = mj.solve(GAME, mj.FictitiousPlay(), grid=20, atol=atol, rtol=rtol)
    assert (full.steps, full.status) == (2000, "max_steps")
    assert (solution.steps, solution.status) == (
        (upper - lower <= atol + rtol * lower).argmax() + 1,
        "converged",
    )
    oracle.check_solution(GAME, solution)


@pytest.mark.parametrize("solver", SOLVERS)
def test_limits_leave_true_bounds(solver):
    for limits, status in (({"max_seconds": 0}, "max_seconds"), ({"max_steps": 1}, "max_steps")):
        solution = mj.solve(GAME, solver, grid=20, **limits)
        assert (solution.steps, solution.status) == (1, status)
        oracle.check_solution(GAME, solution)


@pytest.mark.parametrize("solver", SOLVERS)
def test_ctrl_c_gives_the_best_so_far(solver, monkeypatch):
    advance = runners.AbstractRunner.advance

    def interrupted(runner, *limits):
        if len(runner.progress.records) == 2:
            raise KeyboardInterrupt
        advance(runner, *limits)

    monkeypatch.setattr(runners.AbstractRunner, "advance", interrupted)
    solution = mj.solve(GAME, solver, grid=20, max_steps=10**9, rtol=0)
    assert solution.status == "interrupted"
    oracle.check_solution(GAME, solution)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream, bar = io.StringIO(), tqdm.tqdm
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(
        tqdm, "tqdm", lambda **options: bar(**options | {"delay": 0, "mininterval": 0})
    )
    mj.solve(GAME, mj.FictitiousPlay(), grid=20, max_steps=50)
    assert ("gap" in stream.getvalue()) == terminal


def test_jaxs_settings_are_left_alone_and_results_are_float64():
    solution = mj.solve(GAME, mj.FictitiousPlay(), grid=20, max_steps=5)
    assert not jax.config.jax_enable_x64
    assert type(solution.rule.table) is np.ndarray
    assert solution.rule.table.dtype == solution.history.upper.dtype == np.float64


@pytest.mark.parametrize("solver", [mj.FictitiousPlay(), mj.MirrorDescent()])
@pytest.mark.parametrize("name", ["random", "shares", "matrix"])
def test_float32_bounds_are_true(name, solver):
    game, grid, _ = oracle.zoo()[name]
    solution = mj.solve(game, solver, grid=grid, dtype="float32")
    oracle.check_solution(game, solution)
    value = oracle.lp_value(game, oracle.grid_states(game, grid))
    assert solution.history.lower.max() <= value <= solution.history.upper.min()
    assert solution.status == "max_steps"


def test_the_store_of_programs_is_bounded(monkeypatch):
    monkeypatch.setattr(compilation, "_KEPT", 2)
    for states in (2, 3, 4):
        mj.solve(mj.MatrixGame(np.eye(2, states)), mj.FictitiousPlay(), max_steps=2)
    assert len(compilation._programs) == 2


@pytest.mark.parametrize(
    ("game", "solver", "grid"),
    [
        (mj.FixedAssignment((10**6, 10**6)), mj.ColumnGeneration(), None),
        (mj.FixedAssignment((10**400, 2)), mj.FictitiousPlay(), None),
        (mj.FixedAssignment((5, 5, 5, 5)), mj.FictitiousPlay(), 1000),
        (mj.FixedAssignment((5, 5, 5)), mj.MirrorDescent(), 1200),
        (mj.FixedAssignment((5, 5)), None, 10**9),
        (mj.RandomAssignment(5000, (0.2, 0.3, 0.5)), None, None),
    ],
)
def test_a_game_too_big_is_refused_with_its_size_and_a_remedy(game, solver, grid):
    with pytest.raises(mj.InputError, match=r"GiB.*(Lower|fewer)"):
        mj.solve(game, solver, grid=grid)


@pytest.mark.parametrize(
    "limits",
    [
        {"grid": 0},
        {"grid": 2.5},
        {"max_steps": 0},
        {"atol": -1},
        {"rtol": np.nan},
        {"max_seconds": "1"},
        {"dtype": "int8"},
    ],
)
def test_bad_limits(limits):
    with pytest.raises(mj.InputError, match=next(iter(limits))):
        mj.solve(GAME, **limits)


def test_solve_says_what_to_use_under_jit():
    with pytest.raises(mj.InputError, match="iterate"):
        jax.jit(lambda q: mj.solve(mj.Innovations((2,), q)).upper)(0.5)


def test_importing_loads_no_jax():
    code = (
        "import sys, mmrjax, mmrjax.cli.main; assert 'jax' not in sys.modules; "
        "mmrjax.decide; sys.exit('pandas' in sys.modules)"  # Only a data file needs that.
    )
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0
    )


def test_regrets_beyond_float32_are_refused():
    with pytest.raises(mj.InputError, match="float32"):
        mj.solve(mj.MatrixGame(1e200 * np.eye(2)), mj.FictitiousPlay(), dtype="float32")
