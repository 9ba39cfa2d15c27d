"""The optimal test, against an LP, brute force, and SciPy's exact tests."""

import itertools
from fractions import Fraction
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import roots_legendre
from scipy.stats import binom

import mmrjax as mj


def chances(sizes, means):
    """States by flattened samples."""
    first, second = (binom.pmf(np.arange(n + 1), n, m[:, None]) for n, m in zip(sizes, means.T))
    return (first[:, :, None] * second[:, None]).reshape(len(means), -1)


def boundary(margin, count=801):
    first = np.linspace(max(-margin, 0), min(1 - margin, 1), count)
    return np.c_[first, first + margin].clip(0, 1)


def uniform(sizes, margin=0.0, two_sided=False):
    """By the effect and then the level, which is not how the package integrates."""
    nodes, weights = roots_legendre(sum(sizes) // 2 + 2)
    nodes, total = (nodes + 1) / 2, 0
    low = -1 if two_sided else margin
    for a, b in itertools.pairwise([low, max(low, 0), 1]):
        for effect, weight in zip(a + (b - a) * nodes, (b - a) * weights):
            first = max(-effect, 0) + (1 - abs(effect)) * nodes
            total += (
                weight * (1 - abs(effect)) * weights @ chances(sizes, np.c_[first, first + effect])
            )
    return total / total.sum()


def highest_size(test, margin, two_sided):
    sizes, square = np.subtract(test.table.shape, 1), np.indices((41, 41)).reshape(2, -1).T / 40
    inside = square[(np.diff(square)[:, 0] <= margin) & (not two_sided)]
    return (chances(sizes, np.r_[boundary(margin, 3001), inside]) @ test.table.ravel()).max()


@pytest.mark.parametrize(
    ("sizes", "power"), [((10, 10), 0.484617), ((15, 25), 0.602179), ((40, 40), 0.717431)]
)
def test_known_powers(sizes, power):
    test = mj.optimal_test(sizes)
    assert test.power == pytest.approx(power, abs=3e-6)
    assert 0 <= test.power_bound - test.power <= 1e-5


@pytest.mark.parametrize(
    ("sizes", "level", "margin", "two_sided"),
    [
        ((7, 12), 0.05, -0.15, False),
        ((9, 5), 0.1, 0.2, False),
        ((8, 11), 0.05, 0, True),
        ((6, 6), 0.01, 0.1, True),
        ((0, 9), 0.05, 0.5, False),
        ((1, 1), 0.6, 0, False),
    ],
)
def test_against_a_linear_program(sizes, level, margin, two_sided):
    test, gains = (
        mj.optimal_test(sizes, level, margin, two_sided),
        uniform(sizes, margin, two_sided),
    )
    rows = chances(sizes, boundary(margin, 2001)) / level
    best = -linprog(-gains, rows, np.ones(len(rows)), bounds=(0, 1)).fun
    assert test.power == pytest.approx(gains @ test.table.ravel(), abs=1e-12)
    assert best - 1e-5 <= test.power <= test.power_bound <= test.power + 1e-5
    assert highest_size(test, margin, two_sided) <= test.size <= level
    effects = np.diff(test.null.means)[:, 0] - margin
    assert (abs(effects) if two_sided else effects).max() < 1e-12
    against_null = -linprog(
        -gains, [test.null.weights @ chances(sizes, test.null.means) / level], [1], bounds=(0, 1)
    ).fun
    assert against_null <= test.power_bound + 1e-7


def test_weights_as_states_or_as_a_density():
    means = np.array([[0.2, 0.6], [0.7, 0.75]])
    test = mj.optimal_test((12, 9), weights=(means, [3, 1]))
    gains, rows = [0.75, 0.25] @ chances((12, 9), means), chances((12, 9), boundary(0)) / 0.05
    assert test.power == pytest.approx(
        -linprog(-gains, rows, np.ones(801), bounds=(0, 1)).fun, abs=1e-5
    )
    assert highest_size(test, 0, False) <= test.size <= 0.05
    flat = mj.optimal_test((5, 6), margin=-0.2, weights=lambda means: 2.0)
    assert flat.power == pytest.approx(mj.optimal_test((5, 6), margin=-0.2).power, abs=2e-6)


def boschloo(sizes, level):
    def fisher(a, b):
        ways = (comb(sizes[1], k) * comb(sizes[0], a + b - k) for k in range(b, a + b + 1))
        return Fraction(sum(ways), comb(sum(sizes), a + b))

    values = np.array([fisher(*x) for x in np.ndindex(sizes[0] + 1, sizes[1] + 1)])
    rows = chances(sizes, boundary(0))
    regions = (1.0 * (values <= cut) for cut in [-1, *sorted(set(values))])
    return [*itertools.takewhile(lambda region: (rows @ region).max() <= level, regions)][-1]


@pytest.mark.parametrize(
    ("sizes", "level"), [((10, 10), 0.05), ((15, 25), 0.05), ((3, 19), 0.01), ((2, 2), 0.05)]
)
def test_a_pure_test_is_monotone_and_beats_boschloos(sizes, level):
    test = mj.optimal_test(sizes, level, randomized=False)
    assert set(test.table.ravel()) <= {0, 1}
    assert np.diff(test.table, axis=0).max() <= 0 <= np.diff(test.table, axis=1).min()
    assert highest_size(test, 0, False) <= test.size <= level
    assert boschloo(sizes, level) @ uniform(sizes) - 1e-12 <= test.power <= test.power_bound


@pytest.mark.parametrize(("margin", "two_sided"), [(0, True), (-0.3, False)])
def test_a_small_pure_test_is_the_best_there_is(margin, two_sided):
    tables = np.array(list(itertools.product((0, 1), repeat=12)))
    allowed = (tables @ chances((2, 3), boundary(margin)).T).max(1) <= 0.21
    test = mj.optimal_test((2, 3), 0.21, margin, two_sided, randomized=False)
    assert test.power == pytest.approx((tables[allowed] @ uniform((2, 3), margin, two_sided)).max())


def test_fictitious_play_plays_the_same_game():
    play = mj.optimal_test((10, 10), solver=mj.FictitiousPlay(mj.RobinsonWeights()))
    assert highest_size(play, 0, False) <= play.size <= 0.05
    assert 0.46 < play.power <= 0.484617 <= play.power_bound < 1.1 * play.power


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sizes": (400, 400)}, "limit"),
        ({"sizes": (3, 3, 3)}, "two arms"),
        ({"level": 0}, "level"),
        ({"margin": 1}, "margin"),
        ({"weights": ([[0.6, 0.2]], [1])}, "satisfy the null"),
        ({"weights": ([[0.2, 0.6]], [-1])}, "negative"),
        ({"weights": 3}, "pair"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(mj.InputError, match=cause):
        mj.optimal_test(**{"sizes": (4, 4)} | options)


def test_the_command(cli, tmp_path):
    done = cli(
        "test",
        "--sizes",
        "15,25",
        "--successes",
        "3,14",
        "--level",
        0.05,
        "--plot",
        tmp_path / "p.png",
    )
    assert "treatment 2 is no better than treatment 1" in done.out and "Reject the null" in done.out
    assert (tmp_path / "p.png").exists()
    data = pd.DataFrame({"arm": ["old"] * 8 + ["new"] * 8, "died": [1] * 7 + [0] * 8 + [1]})
    data.to_csv(tmp_path / "d", index=False)
    command = "test", tmp_path / "d", "--arm", "arm", "--outcome", "died", "--arms", "old,new"
    assert "Do not reject" in cli(*command).out
    assert cli(*command, "--lower-is-better", "--json").json["reject"] == 1
    data.reindex(range(17)).fillna({"arm": "new"}).to_csv(tmp_path / "d", index=False)
    assert "--drop-missing" in cli(*command).err and "--bound-missing" not in cli(*command).err
