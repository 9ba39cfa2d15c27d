"""`--control`: the choice that `--caution` measures a shortfall against."""

import shlex

import pytest

import mmrjax as mj

# With no data, a rule is one probability p for the control. Nature's best states then cost
# 4 (1 - p) and p, which are equal at p = 4/5.
NO_DATA = "decide --sizes 0,0 --successes 0,0 --caution 4"
FIRST = [0.8, 0.2]
SECOND = [0.2, 0.8]


@pytest.mark.parametrize(
    ("flags", "probabilities"),
    [
        ("", FIRST),
        ("--control 1", FIRST),
        ("--control 2", SECOND),
        ("--control 'treatment 2'", SECOND),
        ("--arms 'new,usual care' --control Usual-Care", SECOND),
        ("--arms 0,1 --control 1", SECOND),
        ("--arms 0,1 --control 0", FIRST),
        ("--values '0,1;1,0' --control choice-2", SECOND),
    ],
)
def test_caution_favours_the_control(flags, probabilities, cli):
    found = cli(*shlex.split(f"{NO_DATA} {flags} --json")).json
    assert found["probabilities"] == pytest.approx(probabilities, abs=2e-3)


def test_a_files_arm_is_named_whatever_its_place(cli, tmp_path):
    (tmp_path / "t.csv").write_text("arm,y\nplacebo,2\ndrug,2\n")
    reading = ["decide", tmp_path / "t.csv", "--arm", "arm", "--outcome", "y", "--range", "1,6"]
    done = cli(*reading, "--lower-is-better", "--caution", 4, "--control", "placebo", "--json")
    assert done.json["choices"] == ["drug", "placebo"]
    assert done.json["probabilities"][1] > 0.5
    assert "doing worse than placebo counts 4 times" in done.json["guarantee"]


@pytest.mark.parametrize(("control", "place"), [("1", 0), ("treatment 1", 0), ("status-quo", 1)])
def test_solve_saves_the_control(control, place, cli, tmp_path):
    game = ["--sizes", 2, "--status-quo", 0.4, "--caution", 3, "--control", control]
    assert cli("solve", *game, "--out", tmp_path / "s.npz").code == 0
    assert mj.load(tmp_path / "s.npz").game.payoff.control == place
    assert cli("decide", *game, "--successes", 1, "--solution", tmp_path / "s.npz").code == 0


@pytest.mark.parametrize(("control", "regret"), [(1, 1), (2, 4)])
def test_evaluate_counts_against_the_control(control, regret, cli):
    # With no data the z-test keeps the first arm, which may be worse by 1.
    command = f"evaluate --sizes 0,0 --rule z-test --caution 4 --control {control} --json"
    done = cli(*command.split())
    assert done.json["upper"] == pytest.approx(regret)
    assert "The z-test's own control is still" in done.err


@pytest.mark.parametrize("design", ["", "--status-quo 0.5", "--ratio 1,2"])
def test_plan_counts_against_the_control(design, cli):
    done = cli(*f"plan --regret 0.9 {design} --caution 4 --control 2".split())
    assert "doing worse than choice 2 counts 4 times" in done.out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("solve --sizes 2,2 --control 2", "needs --caution"),
        ("solve --sizes 2,2 --caution 2 --control 0", "from 1 to 2; got '0'"),
        ("solve --sizes 2,2 --caution 2 --control status-quo", "'treatment 2', or a"),
        ("solve --total 2 --probabilities 0.5,0.5 --caution 2 --control 3", "from 1 to 2"),
        ("solve --sizes 2,2 --values 1,0;0,1;1,1 --caution 2 --control 4", "from 1 to 3"),
        ("plan --regret 0.1 --status-quo 0.5 --caution 2 --control 3", "from 1 to 2"),
        (f"{NO_DATA} --arms new,old --control placebo", "one of 'new', 'old'"),
        (f"{NO_DATA} --arms 0,1 --control 2", "one of '0', '1'; got '2'"),
    ],
)
def test_a_bad_control_is_refused_with_the_choices(command, cause, cli):
    done = cli(*command.split())
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
