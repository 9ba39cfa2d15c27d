"""The optimal test, against a linear program and brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import roots_legendre
from scipy.stats import binom

import mmrjax as mj
from mmrjax.errors import CrossedBounds
from mmrjax.trials.optimal_tests import optimal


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


def steps_outwards(sizes, margin, two_sided):
    """Pairs of neighbouring samples, of which the second speaks more against the null."""

    def excess(sample):
        """An empty arm's mean is taken from the middle of the null's line."""
        exact = Fraction(str(margin))
        middles = ((1 - exact) / 2, (1 + exact) / 2)
        first, second = (Fraction(s, n) if n else m for s, n, m in zip(sample, sizes, middles))
        return second - first - exact

    steps = []
    for a, b in np.ndindex(sizes[0] + 1, sizes[1] + 1):
        for higher in [(a - 1, b), (a, b + 1)]:
            if higher[0] < 0 or higher[1] > sizes[1]:
                continue
            if not two_sided or excess((a, b)) >= 0:
                steps.append(((a, b), higher))
            if two_sided and excess(higher) <= 0:
                steps.append((higher, (a, b)))
    return steps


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


@pytest.mark.parametrize(
    ("sizes", "margin", "two_sided", "monotone"),
    [
        ((4, 6), 0, False, False),
        ((5, 5), 0, True, False),
        ((2, 2), 0.3, False, True),
        ((0, 5), 0, False, True),  # The solver leaves this constant table with some noise.
    ],
)
def test_it_says_whether_it_is_monotone(sizes, margin, two_sided, monotone):
    test = mj.optimal_test(sizes, 0.05, margin, two_sided)
    steps = steps_outwards(sizes, margin, two_sided)
    reversals = [(one, other) for one, other in steps if test(one) > test(other)]
    assert test.monotone == monotone
    assert ("not monotone" in repr(test)) != monotone
    assert test.reversal in (reversals or [None])


def test_it_is_symmetric_and_has_no_p_value():
    test = mj.optimal_test((10, 10), two_sided=True)
    assert np.array_equal(test.table, test.table.T)
    assert np.array_equal(test.table, test.table[::-1, ::-1])
    with pytest.raises(mj.InputError, match="randomized=False"):
        test.p_value((2, 8))


def test_a_power_above_its_bound_is_a_fault(monkeypatch):
    monkeypatch.setattr(optimal.NeymanPearson, "most_saved", lambda *arguments: 0.01)
    with pytest.raises(CrossedBounds, match="power"):
        mj.optimal_test((4, 4))


def test_a_result_can_be_made_from_its_first_seven_fields():
    test = mj.optimal_test((2, 2))
    fields = (test.table, test.level, test.size, test.power, test.power_bound)
    copy = optimal.OptimalTest(*fields, test.null, test.solution)
    assert copy((0, 2)) == test((0, 2))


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
