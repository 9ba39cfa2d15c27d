import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import mmrjax as mj

ROOT = Path(__file__).parents[2]


def test_solve_saves_what_decide_and_evaluate_use(cli, tmp_path):
    path = tmp_path / "s.npz"
    game = ["--sizes", "4,7", "--status-quo", 0.4, "--where", "mu1 <= 0.9"]
    solved = cli("solve", *game, "--out", path, "--json").json
    assert {"lower", "upper", "gap", "grid", "steps", "status", "solver"} <= solved.keys()
    assert (solved["grid"], solved["solver"]) == (None, "column-generation")
    decided = cli(
        "decide", "--sizes", "4,7", "--successes", "2,3", "--solution", path, "--json"
    ).json
    assert decided["probabilities"] == mj.load(path).rule((2, 3)).tolist()
    judged = cli("evaluate", *game, "--rule", path, "--json").json
    assert solved["lower"] <= judged["upper"] <= solved["upper"] + 1e-9
    assert len(judged["means"]) == 3


@pytest.mark.parametrize("solver", ["fictitious-play", "mirror-descent", "column-generation"])
def test_certify_adds_the_bound_for_all_means(solver, cli):
    game = ["--total", 4, "--probabilities", "0.3,0.7"]
    found = cli(
        "solve", *game, "--solver", solver, "--grid", 5, "--steps", 200, "--certify", "--json"
    ).json
    assert (found["grid"], found["solver"]) == (5, solver)
    assert (
        found["upper"]
        < mj.solve(mj.RandomAssignment(4, (0.3, 0.7))).lower
        < found["certified_upper"]
    )


def test_share_bounds(cli):
    command = "decide --sizes 5,5 --successes 0,5 --share-lower 0.1 --benchmark best-arm --json"
    found = cli(*command.split())
    assert found.json["probabilities"] == pytest.approx([0.1, 0.9])
    assert found.json["max_regret"] >= 0.1


def test_the_demo_speaks_plainly(cli):
    command = "decide --sizes 52,55 --successes 17,38 --solver fictitious-play"
    done = cli(*command.split(), "--arms", "bed rest,streptomycin")
    assert "Choose streptomycin." in done.out
    assert "at most 0.0164, proven for all allowed means" in done.out


def test_decide_from_a_file_by_group(cli, tmp_path):
    rows = ["Site;Arm;Score", "n;a;1,5", "n;b\x1b[2J;5,5", "s;a;3", "s;a;", "s;b\x1b[2J;2"]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    flags = "--arm arm --outcome score --range 1,6 --by site"
    arguments = ["decide", tmp_path / "t.csv", *flags.split()]
    assert "--drop-missing" in cli(*arguments).err
    done = cli(*arguments, "--drop-missing", "--json")
    assert "missing at random" in done.err
    assert [group["group"] for group in done.json["groups"]] == ["n", "s"]
    assert done.json["groups"][0]["probabilities"] == pytest.approx([0.1, 0.9], abs=1e-6)
    assert 5 / 8 <= done.json["groups"][0]["max_regret"] <= 1.002 * 5 / 8
    assert "\x1b" not in cli(*arguments, "--drop-missing").out


def test_plan(cli):
    assert cli("plan", "--regret", 0.01, "--json").json["sizes"] == [145, 145]
    assert (
        "miss the target"
        in cli("plan", "--regret", 0.09, "--status-quo", 0.3, "--rule", "z-test").out
    )


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve", "--sizes"),
        ("solve --sizes 5,x", "numbers separated by commas"),
        ("solve --sizes 5,-1", "whole number"),
        ("solve --sizes 5,nan", "nan"),
        ("solve --sizes 5,5 --total 10", "either"),
        ("solve --total 10 --probabilities 0.5,0.6", "sum to 1"),
        ("solve --sizes 5,5 --status-quo 2", "[0, 1]"),
        ("solve --sizes 5,5 --where mu1<<mu2", "Cannot read where"),
        ("solve --sizes 5,5 --solver newton", "fictitious-play"),
        ("solve --sizes 5,5 --grid x", "--grid"),
        ("solve --sizes 99999,99999 --grid 100", "GiB"),
        ("solve --sizes 5,5 --out no/such/folder", "does not exist"),
        ("decide --sizes 5,5 --successes 6,1", "cannot have 6"),
        ("decide --sizes 5,5 --successes 1,1 --total 9 --probabilities 0.5,0.5", "has 10 units"),
        ("decide absent.csv --arm a --outcome y", "absent.csv"),
        ("evaluate --sizes 5,5 --rule z-test --level 2", "level"),
        ("plan --regret -1", "regret"),
        ("run absent.toml --out unused", "absent.toml"),
        ("run absent.toml --out unused --processes 2", "together"),
    ],
)
def test_bad_input_exits_2_with_its_cause(command, cause, cli):
    done = cli(*command.split())
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mmrjax", "--help"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "decide" in done.stdout
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "matplotlib"}


def test_a_real_ctrl_c_prints_and_saves_the_best_so_far(tmp_path):
    # The child says when it has taken steps, so that the signal cannot come too early.
    code = """
import signal, sys
from mmrjax.cli.main import main
from mmrjax.runs.runners import AbstractRunner
signal.signal(signal.SIGINT, signal.default_int_handler)
advance = AbstractRunner.advance
def announced(runner, *limits):
    advance(runner, *limits)
    if len(runner.progress.records) == 3:
        print("running", file=sys.stderr, flush=True)
AbstractRunner.advance = announced
main()
"""
    arguments = "solve --sizes 5,9 --solver fictitious-play --steps 5000000 --rtol 0 --json"
    command = [sys.executable, "-c", code, *arguments.split(), "--out", tmp_path / "s"]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        assert "running\n" in iter(process.stderr.readline, "")
        process.send_signal(signal.SIGINT)
        fields = json.loads(process.communicate()[0])
    assert (process.returncode, fields["status"]) == (130, "interrupted")
    assert mj.load(tmp_path / "s").upper == fields["upper"]
