"""A whole run as one pure function."""

from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced, on_device
from mmrjax.runs import loop
from mmrjax.runs.settings import task_for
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

    The precision is that of the inputs, so for float64 enter `jax.enable_x64()` outside every
    transform.

    Args:
        game, solver: Their floats and arrays may be traced.
        grid: The bounds hold on multiples of 1/grid. Static.
        steps: How many steps to take. Static.
        atol, rtol: Steps stop counting once `gap <= atol + rtol * lower`.

    Returns:
        `lower`, `upper`, the rule's `table`, the `prior`, the `history` and the `steps` taken.

    Example:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import mmrjax as mj
        >>> def upper(status_quo):
        ...     game = mj.Innovations((10,), status_quo)
        ...     return mj.iterate(game, mj.FictitiousPlay(), grid=50, steps=300).upper
        >>> jax.vmap(upper)(jnp.array([0.3, 0.5])).shape
        (2,)
    """
    if not isinstance(solver, AbstractSolver) or solver.on_host:
        raise InputError(
            "iterate needs a compiled solver, such as FictitiousPlay() or MirrorDescent(). For "
            "column generation under jit or vmap, use value(game)."
        )
    game, solver = jax.tree.map(lambda x: _no_gradient(x) if is_traced(x) else x, (game, solver))
    dtype, steps = float_type(game, solver), whole_number(steps, "steps", 1)
    solver, problem = on_device(
        cast(task_for(require_game(game), solver, grid, steps).inputs, dtype)
    )
    limits = loop.Limits(jnp.asarray(atol, dtype), jnp.asarray(rtol, dtype), 0, steps)
    run = loop.empty_run(jax.eval_shape(lambda: loop.first_step(solver, problem, dtype)))
    run, records = loop.advance(solver, problem, run, limits, steps)
    prior = Prior(*problem.written_out(*loop.best_prior(run, records)))
    table, history = jnp.moveaxis(run.rule, 0, -1), History(records.lower, records.upper)
    return Trajectory(run.lower, run.upper, table, prior, history, run.steps)
