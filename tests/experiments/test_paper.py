import csv
import dataclasses
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import mmrjax as mj
from experiments.paper import comparison, figures, formats
from experiments.paper.checks import check_all
from experiments.paper.command import main
from experiments.paper.runs import Case, Play, Value
from experiments.paper.store import solve_all

ROOT = Path(__file__).parents[2]
QUICK = figures.published(quick=True)
RUNS = figures.runs_for(QUICK)
EQUAL, RESTRICTED = Case("I", (5, 5)), Case("III", (5, 5))


def read(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new folder"
    assert main(["--out", str(folder), "--quick"]) == 0
    return folder


@pytest.fixture
def copy(done, tmp_path):
    return shutil.copytree(done, tmp_path / "copy")


@pytest.fixture(scope="module")
def solutions(done):
    return solve_all(RUNS, done / "runs")


@pytest.fixture
def solved(monkeypatch):
    """A list of the games that are solved from here on."""
    games, solve = [], mj.solve

    def counted(game, *arguments, **options):
        games.append(game)
        return solve(game, *arguments, **options)

    monkeypatch.setattr(mj, "solve", counted)
    return games


def failures(printed, solutions):
    checks = check_all(comparison.compare(printed, solutions), solutions)
    return {check.claim: check.failures for check in checks if check.failures}


def test_each_figure_stands_beside_ours_and_the_value(done):
    rows, report = (
        read(done / "quick-comparison.csv"),
        (done / "quick-report.md").read_text("utf-8"),
    )
    assert [row["printed"] for row in rows] == [figure.printed for figure in QUICK]
    assert {row["table"] for row in rows} == {"I", "II", "III", "IV"}
    for row in rows:
        assert 0 < float(row["all_means_upper"]) - float(row["all_means_lower"]) <= 1.02e-8
        assert row["printed"] in report
        if row["step"] == "1":
            unit = 10.0 ** (2 - len(row["printed"]))
            assert abs(float(row["ours"]) - float(row["printed"])) <= unit
            assert row["agrees"] == "yes"


def test_the_last_rule_is_that_of_the_last_step(solutions):
    best, last = solutions[Play(RESTRICTED)], solutions[Play(RESTRICTED, last=True)]
    regret = mj.max_regret(RESTRICTED.game(), last.rule, grid=1000).upper
    assert regret == pytest.approx(best.history.upper[-1], abs=1e-12)
    assert 0.035986 <= regret < 0.035987
    assert best.upper < regret - 1e-5


def test_the_kept_report_is_whole_and_matches_a_new_run(done):
    kept = read(ROOT / "experiments/paper/comparison.csv")
    printed = figures.published()
    assert [row["printed"] for row in kept] == [figure.printed for figure in printed]
    first = [
        r for r in kept if (r["part"], r["step"], r["quantity"]) == ("table", "1", "max_regret")
    ]
    assert [row["agrees"] for row in first] == ["yes"] * 73
    small = [row for row, figure in zip(kept, printed) if figure in QUICK]
    for old, new in zip(small, read(done / "quick-comparison.csv"), strict=True):
        for scope in ("grid", "all_means"):
            assert float(old[f"{scope}_lower"]) <= float(new[f"{scope}_upper"])
            assert float(new[f"{scope}_lower"]) <= float(old[f"{scope}_upper"])
        if old["step"] == "1":
            assert float(old["ours"]) == pytest.approx(float(new["ours"]), abs=2e-10)


def test_the_one_first_step_that_differs_is_ours_by_brute_force():
    means, counts = np.arange(1001) / 1000, np.arange(251)
    chances = binom.pmf(counts, 250, means[:, None])
    second = np.triu(np.ones((251, 251)), 1) + np.diag(0.5 + 0.5 * np.sign(counts - 125))
    chosen, effect = chances @ second @ chances.T, means - means[:, None]
    regret = np.where(effect > 0, effect * (1 - chosen), -effect * chosen)
    i, j = np.unravel_index(regret.argmax(), regret.shape)
    state = np.outer(chances[i], chances[j])
    risk = abs(effect[i, j]) * np.minimum(state, state[::-1, ::-1]).sum() / 2
    kept = read(ROOT / "experiments/paper/comparison.csv")
    (row,) = (row for row in kept if row["step"] == "1" and row["agrees"] == "no")
    assert (row["size1"], row["quantity"]) == ("250", "gap")
    assert float(row["ours"]) == pytest.approx(regret.max() - risk, abs=2e-10)


def test_a_second_start_redoes_only_what_is_missing_or_damaged(done, copy, solved, capsys):
    (copy / "runs" / f"{Value(EQUAL, True).name}.npz").unlink()
    (copy / "runs" / f"{Value(EQUAL, False).name}.npz").write_bytes(b"half a file")
    (copy / "report.md").write_text("a full run's")
    for name in ("quick-report.md", "quick-comparison.csv"):
        (copy / name).unlink()
    assert main(["--out", str(copy), "--quick"]) == 0
    assert len(solved) == 2
    progress = capsys.readouterr().err
    assert f"{len(RUNS) - 2} of {len(RUNS)} runs are already done" in progress
    assert f"{len(RUNS)}/{len(RUNS)} " in progress
    assert (copy / "report.md").read_text() == "a full run's"
    for name in ("quick-report.md", "quick-comparison.csv"):
        assert (copy / name).read_bytes() == (done / name).read_bytes()


def test_an_interrupted_run_is_not_kept(copy, solutions, monkeypatch, capsys):
    path = copy / "runs" / f"{Play(EQUAL).name}.npz"
    path.unlink()
    cut_short = dataclasses.replace(solutions[Play(EQUAL)], status="interrupted")
    monkeypatch.setattr(mj, "solve", lambda *arguments, **options: cut_short)
    assert main(["--out", str(copy), "--quick"]) == 130
    assert not path.exists()
    assert "resumes" in capsys.readouterr().err


def test_a_failed_check_is_reported_and_sets_the_status(copy, solutions):
    run = Value(EQUAL, False)
    dataclasses.replace(solutions[run], lower=0.05).save(copy / "runs" / f"{run.name}.npz")
    assert main(["--out", str(copy), "--quick"]) == 1
    assert "at most 1e-08 | 3 of 4 | I-5-5 |" in (copy / "quick-report.md").read_text("utf-8")


@pytest.mark.parametrize(
    "printed, misprint, claim",
    [
        ("0.0703386", "0.0703388", "maximum regrets at step 1"),
        ("0.034347", "0.034350", "gaps at step 1"),
        ("0.05430889", "0.05430891", "Stoye's formula"),
        ("0.032726", "0.032729", "intervals"),
        ("0.032727", "0.032726", "intervals"),
        ("0.036396", "0.035944", "maximum regrets and gaps"),
        ("0.000623", "0.000400", "maximum regrets and gaps"),
    ],
)
def test_a_misprint_is_caught(solutions, printed, misprint, claim):
    changed = [
        dataclasses.replace(f, printed=misprint) if f.printed == printed else f for f in QUICK
    ]
    (failed,) = failures(changed, solutions)
    assert claim in failed


@pytest.mark.parametrize(
    "run, change, claim",
    [
        (Value(EQUAL, False), {"lower": 0.054308894, "upper": 0.054308895}, "Stoye's value"),
        (Value(EQUAL, False), {"grid": 1000}, "gap over all means"),
        (Value(EQUAL, True), {"lower": 0.0543086}, "gap on the paper's grid"),
        (Play(EQUAL), {"upper": 0.0543}, "ends as planned"),
        (Play(EQUAL), {"status": "unsound"}, "ends as planned"),
    ],
)
def test_a_wrong_result_of_ours_is_caught(solutions, run, change, claim):
    failed = failures(QUICK, solutions | {run: dataclasses.replace(solutions[run], **change)})
    assert any(claim in text for text in failed)


def test_every_run_has_a_file_of_its_own():
    every = figures.runs_for(figures.published())
    assert len({run.name for run in every}) == len(every)
    assert sum(isinstance(run, Play) and not run.symmetric for run in every) == 2
    assert Value(Case("I", (300, 300)), False) in every


def test_bounds_are_rounded_outwards():
    for number in np.random.default_rng(0).uniform(0, 0.1, 200):
        low, high = float(formats.down(number)), float(formats.up(number))
        assert low <= number <= high <= low + 1.001e-9


def test_a_file_in_place_of_the_folder_is_refused(tmp_path, monkeypatch, capsys):
    (tmp_path / "taken").write_text("mine")
    monkeypatch.setattr(sys, "argv", ["paper", "--out", str(tmp_path / "taken")])
    with pytest.raises(SystemExit) as stop:
        runpy.run_module("experiments.paper", run_name="__main__")
    assert stop.value.code == 2
    assert "Choose another --out" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"
