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


def test_displays_say_where_the_bound_holds(solution):
    assert "for all allowed means" in repr(solution)
    restricted = mj.solve(mj.FixedAssignment((2, 3), where=oracle.BAND), grid=10)
    assert "on grid 10" in restricted._repr_html_()
    assert "&lt;=" in restricted._repr_html_()


@given(st.floats(-1e6, 1e6, allow_subnormal=False), st.integers(1, 12))
def test_printed_bounds_are_rounded_outwards(bound, digits):
    down, up = (Fraction(rounded(bound, up=up, digits=digits)) for up in (False, True))
    assert down <= Fraction(bound) <= up
