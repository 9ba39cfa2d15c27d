"""Lemmas 1.3 and 6.2 to 6.4 of docs/proofs.md. Each term of `Allowance` has a test that fails
without it."""

from fractions import Fraction

import numpy as np
import pytest

import mmrjax as mj
from mmrjax.nature.allowance import Allowance
from mmrjax.nature.lattice import lattice_on
from mmrjax.numerics.arrays import cast
from mmrjax.numerics.rounding import EPS
from tests import exact

# Added to 1 in single precision, this is lost.
LOST = np.float32(2.0**-24)


def require_covered(allowance, computed, truth, steps=0):
    miss = abs(Fraction(float(computed)) - truth)
    assert 0 < miss <= float(allowance.below(computed, steps))
    assert miss <= float(allowance.above(computed, steps))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_regret_that_cancels_is_within_the_allowance_for_one_state(dtype):
    """Lemma 6.2. The rule is almost always right here, so no relative allowance would do."""
    worth = 2**20
    problem = mj.pose(mj.FixedAssignment((30, 20), payoff=mj.Payoff(values=(worth, worth))), 10)
    first = np.greater.outer(np.arange(31) / 30, np.arange(21) / 20).astype(dtype)
    points = [np.array([0.9]), np.array([0.1])]
    rows = [basis[[place]] for basis, place in zip(problem.space.bases, (9, 1))]
    lattice = lattice_on(*cast((problem.space.parts, points, rows), dtype))
    computed = lattice.regrets([first])[0, 0]
    assert computed.dtype == dtype
    truth = worth * exact.regret(first.astype(int), (Fraction(9, 10), Fraction(1, 10)))
    require_covered(problem.allowance, computed, truth)


def test_the_allowance_for_one_state_covers_the_worst_binomial_probabilities():
    """Lemma 6.2. They err by all that Lemma 6.1 permits, where the rule's regret is 0."""
    size = 500
    problem = mj.pose(mj.Innovations((size,), 0), 1)
    rows = [problem.space.bases[0][1:] * (1 + (size + 3) * EPS)]
    (computed,) = lattice_on(problem.space.parts, [np.ones(1)], rows).regrets([np.ones(size + 1)])
    require_covered(problem.allowance, computed, 0)


def test_a_long_sum_is_within_the_allowance_for_its_summands():
    """Lemma 6.3. Every addition loses its whole term."""
    terms = np.array([1, *[LOST] * 1000], np.float32)
    allowance = Allowance(summands=len(terms), is_relative=True)
    require_covered(allowance, terms.cumsum()[-1], 1 + 1000 * Fraction(float(LOST)))


def test_a_sum_that_cancels_is_within_the_allowance_for_both_signs():
    """Lemma 6.3."""
    terms = np.array([1, *[LOST] * 1000, -1], np.float32)
    allowance = Allowance(summands=len(terms), is_relative=True, mixed_size=2.0)
    require_covered(allowance, terms.cumsum()[-1], 1000 * Fraction(float(LOST)))


def test_a_running_average_is_within_the_allowance_for_its_steps():
    """Lemma 6.3. One less the weight rounds to 1, so the average never moves towards 0."""
    weight = LOST / 2
    steps = 200
    average = np.float32(1)
    for _ in range(steps):
        average = (1 - weight) * average + weight * 0
    truth = (1 - Fraction(float(weight))) ** steps
    require_covered(Allowance(is_relative=True), average, truth, steps)


@pytest.mark.parametrize("seed", range(8))
def test_the_final_check_brackets_the_exact_risk_and_regret(seed):
    """Lemmas 1.3 and 6.4."""
    rng = np.random.default_rng(seed)
    sizes = (2, 3)
    problem = mj.pose(mj.FixedAssignment(sizes), 3)
    states = np.arange(16)
    means = [(Fraction(state // 4, 3), Fraction(state % 4, 3)) for state in range(16)]
    weights = rng.multinomial(64, np.full(16, 1 / 16)) / 64
    first = rng.integers(9, size=(3, 4)) / 8
    # The game is its own mirror image, so the prior and the rule must be too.
    weights = (weights + weights[::-1]) / 2
    first = (first + 1 - first[::-1, ::-1]) / 2

    losses = np.zeros((2, 3, 4), object)
    for weight, state in zip(map(Fraction, weights), means):
        for choice in (0, 1):
            losses[choice] += weight * (max(state) - state[choice]) * exact.chances(sizes, state)
    risk = losses.min(axis=0).sum()
    assert 0 <= risk - Fraction(problem.proven_risk(states, weights)) < 1e-13

    attained, upper = problem.bracket(np.stack([first, 1 - first]), 0)
    assert attained <= max(exact.regret(first, state) for state in means) <= upper
