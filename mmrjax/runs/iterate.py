"""A whole run as one pure function."""

from typing import NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced
from mmrjax.runs import loop
from mmrjax.runs.solution import History, Prior
from mmrjax.solvers.base import AbstractSolver


class Trajectory(NamedTuple):
    """A `Solution` in arrays of fixed shape. `prior` may repeat states and hold zero weights.

    If the run stopped early, after `steps`, the rest of `history` repeats the best bounds.
    """

    lower: Float[Array, ""]
    upper: Float[Array, ""]
    table: Float[Array, "*samples choices"]
    prior: Prior
    history: History
    steps: Int[Array, ""]


@jax.custom_jvp
def _no_gradient(leaf: Array) -> Array:
    return leaf


@_no_gradient.defjvp
def _refuse(primals: tuple, tangents: tuple) -> NoReturn:
    raise InputError("A run cannot be differentiated. For the value's derivative, use value(game).")


def iterate(
    game: AbstractGame,
    solver: AbstractSolver,
    *,
    grid: int | None = None,
    steps: int = 2000,
    atol: float = 0.0,
    rtol: float = 0.0,
) -> Trajectory:
    """Run a compiled solver as one `lax.scan`, for use under `jit`, `vmap` and `jax.export`.

    The bounds hold on `grid`. The precision is that of the inputs, so for float64 enter
    `jax.enable_x64()` outside every transform. `grid` and `steps` are static.
    """
    if not isinstance(solver, AbstractSolver):
        raise InputError(
            "iterate needs a compiled solver, such as FictitiousPlay() or MirrorDescent(). For "
            "column generation under jit or vmap, use value(game)."
        )
    game, solver = jax.tree.map(lambda x: _no_gradient(x) if is_traced(x) else x, (game, solver))
    dtype, steps = float_type(game, solver), whole_number(steps, "steps", 1)
    grid = None if grid is None else whole_number(grid, "grid", 1)
    solver, finite = solver._prepare(require_game(game), grid)
    solver._steps(finite, steps)
    solver, finite = jax.tree.map(
        lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf,
        cast((solver, finite), dtype),
    )
    limits = loop.Limits(jnp.asarray(atol, dtype), jnp.asarray(rtol, dtype), 0, steps)
    run = loop.empty_run(finite, jax.eval_shape(lambda: loop.first_step(solver, finite)), dtype)
    run, records = loop.advance(solver, finite, run, limits, steps)
    if run.prior is None:
        states, weights = records.state, loop.visit_weights(records.weight, run.prior_step)
    else:
        states, weights = jnp.arange(finite._count), run.prior
    prior = Prior(*finite._prior(states, weights))
    history = History(records.lower, records.upper)
    return Trajectory(
        run.lower, run.upper, jnp.moveaxis(run.rule, 0, -1), prior, history, run.steps
    )
