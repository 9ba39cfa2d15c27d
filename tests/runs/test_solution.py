import errno
import json
import os
from fractions import Fraction
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmrjax as mj
from mmrjax.numerics.rounding import rounded
from tests import oracle

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def solution():
    return mj.solve(mj.FixedAssignment((2, 3)))


@pytest.mark.parametrize("name", oracle.zoo())
def test_saving_keeps_everything(name, tmp_path):
    game, grid, _ = oracle.zoo()[name]
    before = mj.solve(game, grid=grid)
    before.save(tmp_path / "no suffix")
    after = mj.load(tmp_path / "no suffix")
    assert os.listdir(tmp_path) == ["no suffix"]
    for field in (
        "lower",
        "upper",
        "grid",
        "steps",
        "status",
        "solver",
        "rule",
        "prior",
        "history",
    ):
        assert eqx.tree_equal(getattr(before, field), getattr(after, field))
    assert eqx.tree_equal(after.game, None if name == "predicate" else game, rtol=1e-15)


@pytest.mark.parametrize("name", ["solution-v1.npz", "solution-v1-random.npz"])
def test_version_1_files_open(name):
    solution = mj.load(FIXTURES / name)
    assert solution.status == "converged"
    oracle.check_solution(solution.game, solution, oracle.in_band)


def version_2_games():
    """By the name of its file: each game that version 2 holds with a table, and its means."""
    plain = mj.FixedAssignment((2, 3))
    menu = mj.RuleMenu([mj.empirical_success(plain, ties) for ties in ("first", "last")])
    shares = mj.ShareBounds((0.1,) * 3, (0.8,) * 3)
    random = mj.RandomAssignment(3, (0.4, 0.6), where=oracle.BAND, benchmark="best_arm")
    return {
        "solution-v2": (
            mj.Innovations((2, 3), 0.4, where=oracle.BAND, policy=shares),
            oracle.in_band,
        ),
        "solution-v2-random": (random, oracle.in_band),
        "solution-v2-matrix": (mj.MatrixGame([[0, 3, 1, 2], [2, 0, 2, 1], [1, 1, 0, 3]]), None),
        "solution-v2-menu": (mj.FixedAssignment((2, 3), policy=menu), None),
    }


@pytest.mark.parametrize("name", version_2_games())
def test_version_2_tables_open_with_their_game_and_true_bounds(name):
    game, allowed = version_2_games()[name]
    solution = mj.load(FIXTURES / f"{name}.npz")
    assert eqx.tree_equal(solution.game, game, rtol=1e-15)
    oracle.check_solution(game, solution, allowed)


def test_a_version_2_payoff_opens():
    solution = mj.load(FIXTURES / "solution-v2-payoff.npz")
    game = mj.FixedAssignment((2, 3), payoff=mj.Payoff(costs=(0, 0.1), observed=0.9))
    for same in (game, solution.game):
        again = mj.solve(same, grid=20)
        assert again.lower <= solution.upper and solution.lower <= again.upper


def test_a_version_2_solution_of_a_game_defined_by_code_opens_without_it():
    solution = mj.load(FIXTURES / "solution-v2-code.npz")
    assert solution.game is None
    game, _, allowed = oracle.zoo()["predicate"]
    oracle.check_solution(mj.FixedAssignment((2, 3), where=game.where), solution, allowed)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("solution-v*.npz")), ids=lambda p: p.stem)
def test_a_file_of_any_version_loses_nothing_by_being_opened_and_saved(path, tmp_path):
    def assert_holds(new, old):
        if isinstance(old, dict):
            for key in old:
                assert_holds(new[key], old[key])
        else:
            np.testing.assert_array_equal(new, old)

    def read(path):
        with np.load(path) as file:
            header = json.loads(file["header"].item())
            del header["version"]
            return {**file, "header": header}

    mj.load(path).save(tmp_path / "again.npz")
    assert_holds(read(tmp_path / "again.npz"), read(path))


def test_damage_anywhere_is_noticed_or_harmless(solution, tmp_path):
    path = tmp_path / "s.npz"
    solution.save(path)
    whole, refused = path.read_bytes(), 0
    cuts = [whole[:length] for length in range(0, len(whole), 211)]
    flips = [whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :] for i in range(0, len(whole), 7)]
    for damaged in cuts + flips:
        path.write_bytes(damaged)
        try:
            loaded = mj.load(path)
        except mj.InputError:
            refused += 1
        else:
            assert loaded.upper == solution.upper
            assert eqx.tree_equal((loaded.rule, loaded.prior), (solution.rule, solution.prior))
    assert refused > len(flips) / 2


def test_newer_foreign_and_pickled_files(solution, tmp_path):
    path = tmp_path / "s.npz"
    solution.save(path)
    with np.load(path) as file:
        arrays = dict(file)
    header = json.loads(arrays["header"].item())
    for changes, cause in [
        ({"header": json.dumps(header | {"version": 4})}, "newer"),
        ({"header": json.dumps(header | {"format": "other"})}, "not an mmrjax solution"),
        ({"rule": np.array([print], object)}, "damaged"),
        ({"rule": arrays["rule"][1:]}, "does not fit"),
    ]:
        np.savez(path, **arrays | changes)
        with pytest.raises(mj.InputError, match=cause):
            mj.load(path)
    with pytest.raises(mj.InputError, match="No such file"):
        mj.load(tmp_path / "absent")


def test_a_failed_save_keeps_the_old_file(solution, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "s").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mj.InputError, match="disk is full"):
        solution.save(tmp_path / "s")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_long_name_in_another_script_can_be_saved(solution, tmp_path):
    path = tmp_path / ("試" * 84)  # 252 bytes, of the 255 that a name may have.
    solution.save(path)
    assert mj.load(path).upper == solution.upper


def test_displays_say_where_the_bound_holds(solution):
    assert "for all allowed means" in repr(solution)
    restricted = mj.solve(mj.FixedAssignment((2, 3), where=oracle.BAND), grid=10)
    assert "on grid 10" in restricted._repr_html_()
    assert "&lt;=" in restricted._repr_html_()


@given(st.floats(-1e6, 1e6, allow_subnormal=False), st.integers(1, 12))
def test_printed_bounds_are_rounded_outwards(bound, digits):
    down, up = (Fraction(rounded(bound, up=up, digits=digits)) for up in (False, True))
    assert down <= Fraction(bound) <= up


def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    path = tmp_path / "solution.npz"
    path.touch(0o600)
    mode = path.stat().st_mode
    mj.solve(mj.FixedAssignment((1, 1))).save(path)
    assert path.stat().st_mode == mode
