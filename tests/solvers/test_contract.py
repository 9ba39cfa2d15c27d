"""Every built-in solver can be stepped by hand, on what `discretize` gives."""

import chex
import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import mmrjax as mj

GAME = mj.FixedAssignment((4, 6))
COMPILED = [
    mj.FictitiousPlay(symmetric=False),
    mj.FictitiousPlay(start=mj.suboptimal_rule(GAME), symmetric=False),
    mj.MirrorDescent(),
    mj.MirrorDescent("nature", optax.adam(0.1)),
    mj.MirrorDescent("policymaker"),
]


@pytest.mark.parametrize("solver", COMPILED, ids=repr)
def test_steps_by_hand_are_those_of_solve_and_trace_once(solver, x64):
    chex.clear_trace_counter()
    step = eqx.filter_jit(chex.assert_max_traces(type(solver).step, n=1))
    finite = mj.discretize(GAME, grid=53)
    state, bounds = solver.init(finite), []
    plain = solver.step(finite, state, 1)[1]
    for n in np.arange(1, 3):
        state, found = step(solver, finite, state, n)
        bounds.append(found[:2])
    history = mj.solve(GAME, solver, grid=53, max_steps=2).history
    np.testing.assert_allclose(np.transpose(bounds), history, atol=1e-12)
    np.testing.assert_allclose(plain[:2], bounds[0], atol=1e-14)


@pytest.mark.parametrize("make", [mj.discretize, mj.pose])
def test_column_generation_by_hand(make, x64):
    solver, problem = mj.ColumnGeneration(), make(GAME, 40)
    state = solver.init(problem)
    for n in range(1, 9):
        state, step = solver.step(problem, state, n)
    assert step.lower == pytest.approx(mj.solve(GAME, grid=40).upper, rel=1e-5)
    assert not solver.terminate(problem, solver.init(problem))


def test_a_run_is_traced_only_for_its_first_numbers():
    chex.clear_trace_counter()

    class Counted(mj.FictitiousPlay):
        @chex.assert_max_traces(n=1)
        def step(self, game, state, n):
            return super().step(game, state, n)

    for eta, cost in [(0.6, 0.1), (0.8, 0.2)]:
        game = mj.FixedAssignment((2, 3), payoff=mj.Loss(lambda m, cost=cost: 1 - m + cost * m[0]))
        assert mj.solve(game, Counted(mj.PolynomialWeights(5, eta)), grid=9, max_steps=600).steps


@pytest.mark.parametrize("how", ["iterate", "sweep"])
def test_each_step_is_traced_once(how):
    traces = []

    class Counted(mj.FictitiousPlay):
        def step(self, game, state, n):
            traces.append(n)
            return super().step(game, state, n)

    if how == "iterate":
        mj.iterate(GAME, Counted(), grid=9, steps=30)
    else:
        mj.sweep(lambda c: (GAME, Counted(mj.PolynomialWeights(c))), {"c": [1, 2]}, grid=9)
    assert len(traces) == 1


def test_a_compiled_solver_can_end_its_run():
    class Impatient(mj.MirrorDescent):
        def terminate(self, game, state):
            return state.rule.sum() > 0

    solution = mj.solve(GAME, Impatient(), grid=10)
    assert (solution.status, solution.steps) == ("stalled", 1)


class Play(mj.AbstractSolver):
    """The manual's fictitious play, with each average written as a weighted sum."""

    def init(self, game):
        return game.start, 0 * game.start

    def step(self, game, state, n):
        rule, losses = state
        weight = 4 / (n + 3)
        worst, upper = game.worst_state(rule)
        losses = (1 - weight) * losses + weight * game.state_losses(worst)
        reply, lower = game.best_rule(losses)
        state = (1 - weight) * rule + weight * reply, losses
        return state, mj.Step(lower, upper, rule, mj.Visit(worst, weight))


class PlayOnTheHost(Play):
    on_host = True


@pytest.mark.parametrize(
    ("solver", "dtype"), [(Play(), "float64"), (Play(), "float32"), (PlayOnTheHost(), "float64")]
)
def test_a_weight_made_from_the_step_number_has_the_runs_precision(solver, dtype):
    solution = mj.solve(GAME, solver, grid=30, max_steps=200, dtype=dtype)
    assert solution.status == "max_steps"


def test_a_step_may_join_its_number_with_an_int32():
    class Restarting(mj.AbstractSolver):
        def init(self, game):
            return np.int32(0)

        def step(self, game, restart, n):
            prior = game.allowed / game.allowed.sum()
            rule, lower = game.best_rule(game.losses(prior))
            restart = jax.lax.cond(n % 2 == 0, lambda: n, lambda: restart)
            return restart, mj.Step(lower, game.worst_state(rule)[1], rule, prior)

        def terminate(self, game, restart):
            return restart == 4

    assert mj.solve(GAME, Restarting(), grid=5).steps == 4
