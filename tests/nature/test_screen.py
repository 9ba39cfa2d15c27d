import jax
import numpy as np
import pytest

import mmrjax as mj
from mmrjax.nature.grid import dense
from mmrjax.nature.grid.screen import Screen
from mmrjax.numerics.arrays import on_host
from tests import oracle
from tests.outside.design import Clustered
from tests.outside.payoff import Priced

CASES = {
    "small": (mj.FixedAssignment((4, 9)), 101),
    "large and banded": (mj.FixedAssignment((260, 150)), 400),
    "coarse for its size": (mj.FixedAssignment((400, 400)), 64),
    "empty arm": (mj.FixedAssignment((0, 30)), 128),
    "restricted": (mj.FixedAssignment((50, 20), where=oracle.BAND), 300),
    "thin": (mj.FixedAssignment((20, 20), where="mu2 == mu1 + 0.1"), 250),
    "innovations": (mj.Innovations((60, 60), 0.37), 200),
    "shares": (mj.FixedAssignment((30, 40), policy=mj.ShareBounds(0.1, 0.8)), 150),
    "random": (mj.RandomAssignment(12, (0.5, 0.5)), 120),
    "priced": (mj.Innovations((30, 20), 0.4, payoff=Priced(-40.0, -15.0)), 150),
    "cheap": (mj.FixedAssignment((30, 20), payoff=Priced(0.01, -0.3)), 150),
    "clustered": (mj.Game(Clustered((20, 20), 50.0)), 100),
    "three arms": (mj.FixedAssignment((9, 9, 14)), 50),
}


@pytest.mark.parametrize("name", CASES)
def test_the_screen_finds_the_dense_maximum_along_any_path_of_rules(name, x64):
    game, grid = CASES[name]
    finite = mj.discretize(game, grid, symmetric=True, search="screened")
    assert isinstance(finite.nature, Screen)
    host = on_host(finite)
    search = jax.jit(lambda f, rule, memory: f.nature.worst(f, rule, memory))
    mixed = jax.jit(lambda f, memory, rule, weight: f.nature.mixed(f, memory, rule, weight))
    rng, rule, memory = np.random.default_rng(0), host.start, finite.nature.init(finite)
    for step in range(40):
        (state,), regret, memory = search(finite, rule, memory)
        dense = np.where(host.allowed, host.regrets(rule), -np.inf)
        assert regret == pytest.approx(dense.max(), abs=1e-13)
        assert dense[state] == pytest.approx(dense.max(), abs=1e-13)
        table = oracle.random_table(
            rng, game.rule_shape, ("noisy", "pure", "spiky", "spiky")[step % 4]
        )
        news = host.symmetrised(np.moveaxis(table, -1, 0))
        news = host.start if step % 7 == 6 else news
        weight = rng.choice([1, 0.3, 0.01, 1e-4])
        rule, memory = (1 - weight) * rule + weight * news, mixed(finite, memory, news, weight)


@pytest.mark.parametrize("name", CASES)
def test_every_tiles_bound_is_true(name, x64):
    game, grid = CASES[name]
    finite = mj.discretize(game, grid, search="screened")
    host, rng = on_host(finite), np.random.default_rng(1)
    fresh = jax.jit(lambda f, rule: f.nature.mixed(f, f.nature.init(f), rule, 1.0))
    tables = [oracle.random_table(rng, game.rule_shape, kind) for kind in ("pure", "spiky")]
    for rule in [host.start, *(np.moveaxis(table, -1, 0) for table in tables)]:
        regrets = np.where(host.allowed, host.regrets(rule), -np.inf).reshape(host.shape)
        for axis, rows in enumerate(host.nature.tiles.rows):
            regrets = np.maximum.reduceat(regrets, np.arange(0, grid + 1, rows.shape[1]), axis)
        assert (regrets <= fresh(finite, rule)).all()


@pytest.mark.parametrize(
    "game", [mj.FixedAssignment((25, 40)), mj.FixedAssignment((20, 20), where=oracle.BAND)]
)
def test_screened_and_dense_runs_agree(game):
    dense, screened = (
        mj.solve(game, mj.FictitiousPlay(search=search), grid=333, max_steps=300, rtol=0)
        for search in ("dense", "screened")
    )
    np.testing.assert_allclose(screened.history, dense.history, atol=1e-13)


def test_a_survey_skips_slabs_with_no_allowed_state(monkeypatch):
    game = mj.FixedAssignment((5, 8), where="mu1 >= 0.9, mu2 >= 0.9")
    in_one_slab = mj.solve(game, grid=50)
    monkeypatch.setattr(dense, "SLAB", 300)
    problem = mj.pose(game, 50)
    states, _, _ = problem.survey(np.inf, 0).worst(problem, problem.start, None)
    assert problem.allowed[states].all()
    assert mj.solve(game, grid=50).upper == pytest.approx(in_one_slab.upper, rel=1e-5)


def test_the_dense_search_in_slabs(monkeypatch, x64):
    monkeypatch.setattr(dense, "SLAB", 300)
    game = mj.FixedAssignment((3, 4), where=oracle.BAND)
    table = oracle.random_table(np.random.default_rng(2), game.rule_shape, "noisy")
    truth = oracle.regrets(game, table, oracle.grid_states(game, 50, oracle.in_band)).max()
    host = mj.pose(game, 50)
    for finite in (host, mj.discretize(game, 50)):
        state, regret = finite.worst_state(np.moveaxis(table, -1, 0))
        assert regret == pytest.approx(truth, abs=1e-14)
        assert game.regret(table, host.means(np.array([state]))) == pytest.approx(truth, abs=1e-14)
