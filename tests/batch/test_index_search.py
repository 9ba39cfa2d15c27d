"""The index search in comparisons, sweeps and jobs."""

import signal

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mmrjax as mj
from mmrjax.runs.runners import AbstractRunner
from mmrjax.solvers.index import search as index_search
from tests.batch.jobs import results, write

UNITS = 20_000
ALL_MEANS = "for all allowed means"
LARGE = f"[game]\nsizes = [{UNITS}, {UNITS}]\n"


def balanced_value(units):
    """Stoye's minimax regret for two equal arms, whose worst means are (1 - gap)/2, (1 + gap)/2."""

    def regret(gap):
        agreeing = stats.binom(2 * units, (1 + gap) / 2)
        return gap * (agreeing.cdf(units - 1) + agreeing.pmf(units) / 2)

    widest = 2 / np.sqrt(units)
    found = optimize.minimize_scalar(
        lambda gap: -regret(gap), bounds=(0, widest), options={"xatol": 1e-12}
    )
    return -found.fun


def assert_brackets(lower, upper, units):
    assert lower <= balanced_value(units) <= upper < 1.05 * lower


def signal_after_each_step(patch):
    advance = AbstractRunner.advance

    def signalled(*arguments):
        advance(*arguments)
        signal.raise_signal(signal.SIGTERM)

    patch.setattr(AbstractRunner, "advance", signalled)


def test_compare_takes_none_for_the_index_search_on_a_large_trial():
    run = mj.compare(mj.FixedAssignment((UNITS, UNITS)), {"default": None}).isel(solver=0)
    assert (run.status, run.holds, run.steps) == ("approximate", ALL_MEANS, 1)
    assert_brackets(run.best_lower, run.best_upper, UNITS)


def test_beside_solvers_on_a_grid_its_bounds_hold_for_all_means():
    solvers = {"default": None, "index": mj.IndexSearch()}
    runs = mj.compare(mj.FixedAssignment((20, 20)), solvers, grid=10)
    assert runs.holds.values.tolist() == ["on grid 10", ALL_MEANS]
    assert runs.best_upper[0] < runs.best_lower[1]
    assert_brackets(runs.best_lower[1], runs.best_upper[1], 20)


def test_a_sweep_chooses_a_solver_for_each_point():
    def build(units):
        return mj.FixedAssignment((units, units)), None

    swept = mj.sweep(build, {"units": [5, UNITS]})
    assert swept.status.values.tolist() == ["converged", "approximate"]
    assert_brackets(swept.best_lower[1], swept.best_upper[1], UNITS)
    on_a_grid = mj.sweep(build, {"units": [5, UNITS]}, grid=10)
    assert on_a_grid.status.values.tolist() == ["converged", "failed"]
    assert "With a grid" in on_a_grid.message[1].item()


def test_a_job_that_names_no_solver_takes_a_table_where_one_fits(cli, tmp_path):
    text = f'[sweep]\n"game.sizes" = [[5, 5], [{UNITS}, {UNITS}]]'
    assert cli("run", write(tmp_path, text), "--out", tmp_path / "out").code == 0
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert summary.status.tolist() == ["converged", "approximate"]
    assert summary.holds.tolist() == [ALL_MEANS, ALL_MEANS]
    assert_brackets(summary.lower[1], summary.upper[1], UNITS)
    dataset = results(tmp_path / "out")
    np.testing.assert_allclose(dataset.best_upper, summary.upper, rtol=1e-12)
    assert dataset.device == "cpu (the host, for column generation and index search)"


def test_a_signal_drops_a_search_under_way_and_keeps_one_that_has_ended(cli, tmp_path, monkeypatch):
    experiment = write(tmp_path, LARGE + 'costs = [0, 0.002]\n[solver]\nname = "index-search"')
    out = tmp_path / "out"

    def signalled_search(*_):
        signal.raise_signal(signal.SIGINT)
        pytest.fail("The search went on after a signal.")

    with monkeypatch.context() as patch:
        patch.setattr(index_search, "best_index_rule", signalled_search)
        assert cli("run", experiment, "--out", out).code == 128 + signal.SIGINT
    with monkeypatch.context() as patch:
        signal_after_each_step(patch)
        assert cli("run", experiment, "--out", out).code == 128 + signal.SIGTERM
    assert not list(out.glob("points/*"))
    with monkeypatch.context() as patch:
        patch.setattr(index_search, "best_index_rule", lambda *_: pytest.fail("Searched again."))
        assert cli("run", experiment, "--out", out).code == 0

    cli("run", experiment, "--out", tmp_path / "unbroken")
    assert results(out).status == "approximate"
    for name in ("summary.csv", "results.nc"):
        assert (out / name).read_bytes() == (tmp_path / "unbroken" / name).read_bytes()


@pytest.mark.parametrize("limits", [("0.01", "1"), ("1", "0.01")])
def test_a_checkpoint_is_refused_if_the_memory_limit_has_changed_the_solver(
    limits, cli, tmp_path, monkeypatch
):
    command = "run", write(tmp_path, "[game]\nsizes = [100, 100]"), "--out", tmp_path / "out"
    monkeypatch.setenv("MMRJAX_MEMORY_GIB", limits[0])
    with monkeypatch.context() as patch:
        signal_after_each_step(patch)
        assert cli(*command).code == 128 + signal.SIGTERM
    monkeypatch.setenv("MMRJAX_MEMORY_GIB", limits[1])
    assert "checkpoint.npz does not fit this job. Remove it" in cli(*command).err
    assert not list(tmp_path.glob("out/points/*"))
