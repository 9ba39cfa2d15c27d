"""A comparison that restricts nothing draws one warning. Any other warning fails a test."""

import contextlib
import dataclasses
import pickle

import jax
import pandas as pd
import pytest

import mmrjax as mj

TRIAL = {"data": pd.DataFrame({"arm": [*"aabb"], "y": [3, 5, 4, 6]}), "arm": "arm", "outcome": "y"}


@contextlib.contextmanager
def one_warning(match):
    with pytest.warns(UserWarning, match=match) as caught:
        yield
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("where", "named"),
    [
        ("mu1 <= 5", "'mu1 <= 5'"),
        ("mu1 >= -5", "'mu1 >= -5'"),
        ("mu2 - mu1 < 3", "'mu2 - mu1 < 3'"),
        ("0.2 <= mu1 <= 60", "'mu1 <= 60'"),
        ("mu2 <= 0.5 and 1.01>=mu1>=0.1", "'1.01>=mu1'"),
        ("-3 <= mu2 - mu1 <= 3", "each of '-3 <= mu2 - mu1' and 'mu2 - mu1 <= 3'"),
    ],
)
def test_the_warning_names_the_comparison_and_the_remedy(where, named):
    words = f"`, {named} holds for all means from 0 to 1, so it restricts nothing.* 0.05 for 5%"
    with one_warning(words):
        game = mj.FixedAssignment((2, 2), where=where)
    assert game.where == where


@pytest.mark.parametrize(
    "where",
    ["0 <= mu1 <= 0.3", "mu1 <= 1", "mu1 < 1", "-1 <= mu2 - mu1 <= 1", "100*mu1 <= 5", "mu1 == 1"],
)
def test_an_edge_or_a_real_restriction_is_silent(where):
    mj.FixedAssignment((2, 2), where=where)


def test_a_status_quo_counts_as_any_mean():
    mj.Innovations((2,), 0.9, where="mu1 <= mu2 + 0.2")
    with one_warning("mu2 . 20"):
        mj.RandomAssignment(2, (1,), 0.9, where="mu1 <= mu2 + 20")


def test_a_game_that_is_rebuilt_is_silent():
    with one_warning("mu1 <= 5"):
        game = mj.FixedAssignment((3, 2), where="mu1 <= 5")
    assert mj.solve(game).upper == pytest.approx(mj.solve(mj.FixedAssignment((3, 2))).upper)
    mj.evaluate(game, "empirical-success")
    dataclasses.replace(game, sizes=(1, 1))
    pickle.loads(pickle.dumps(game)).revalidated()
    jax.tree.map(lambda leaf: leaf, game).revalidated()


def test_a_game_that_is_loaded_is_silent(tmp_path):
    with one_warning("mu1 <= 5"):
        game = mj.FixedAssignment((3, 2), where="mu1 <= 5")
    mj.solve(game).save(tmp_path / "solution.npz")
    assert mj.load(tmp_path / "solution.npz").game.where == "mu1 <= 5"


def test_decide_and_plan_warn_once():
    with one_warning("'mu1 <= 5' holds for all means from 0 to 1"):
        mj.decide(sizes=(2, 2), successes=(0, 1), where="mu1 <= 5")
    with one_warning("'mu1 <= 5' holds for all means from 0 to 1"):
        mj.plan(0.1, where="mu1 <= 5")


@pytest.mark.parametrize("lower_is_better", [False, True])
def test_decide_judges_in_the_outcomes_units(lower_is_better):
    trial = TRIAL | {"range": (1.1, 7.3), "lower_is_better": lower_is_better}
    with one_warning("`, '0.5 <= mu1' holds for all means from 1.1 to 7.3, .* outcome's own units"):
        mj.decide(**trial, where="0.5 <= mu1 <= 5, 1.1 <= mu2 <= 7.3")


def test_a_where_that_leaves_no_means_is_an_error_alone():
    with pytest.raises(mj.InputError, match="No means"):
        mj.FixedAssignment((2, 2), where="5 <= mu1 <= 60")
    with pytest.raises(mj.InputError, match="No means"):
        mj.decide(**TRIAL, range=(0, 10), where="20 <= mu1 <= 60")


@pytest.mark.filterwarnings("always::UserWarning")
@pytest.mark.parametrize(
    "command",
    [
        ["solve", "--sizes", "2,2"],
        ["decide", "--sizes", "2,2", "--successes", "0,1"],
        ["evaluate", "--sizes", "2,2", "--rule", "z-test"],
        ["plan", "--regret", "0.1"],
    ],
)
def test_the_command_line_shows_one_note(command, cli):
    result = cli(*command, "--where", "mu1 <= 5", "--json")
    assert result.code == 0
    assert result.err.count("Warning: In `where`, 'mu1 <= 5' holds for all means") == 1
