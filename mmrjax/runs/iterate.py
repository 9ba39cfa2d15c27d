"""A whole run as one pure function."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float, Int

from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.nature.forms import Tables
from mmrjax.numerics.arrays import Array, cast, float_type, on_device
from mmrjax.runs import loop
from mmrjax.runs.settings import task_for
from mmrjax.runs.solution import History, Prior
from mmrjax.runs.steps import traced_step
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


def iterate(
    game: AbstractGame,
    solver: AbstractSolver,
    *,
    grid: int | None = None,
    steps: int = 2000,
    atol: float = 0.0,
    rtol: float = 0.0,
) -> Trajectory:
    """Run a compiled solver as a `lax.scan`, for use under `jit`, `vmap`, `grad` and `jax.export`.

    It can be differentiated, forward and in reverse, in every float of the game and the solver.
    Exact best replies jump, so give fictitious play a `temperature` for a gradient that is of use.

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
            "a solver on the host under jit or vmap, use value(game)."
        )
    dtype = float_type(game, solver)
    steps = whole_number(steps, "steps", 1)
    task = task_for(require_game(game), solver, grid, steps)
    solver, problem = on_device(cast(task.inputs, dtype))
    limits = loop.Limits(jnp.asarray(atol, dtype), jnp.asarray(rtol, dtype), done=0, until=steps)
    step = traced_step(solver, problem, dtype)
    run, records = loop.whole_run(step, solver, problem, limits)

    states, weights = loop.best_prior(run, records)
    rule = solver.rule_from_kept(problem, run.rule)
    assert isinstance(problem.form, Tables)  # Compiled solvers hold no other rules.
    return Trajectory(
        lower=run.lower,
        upper=run.upper,
        table=problem.form.public_table(rule),
        prior=Prior(*problem.written_out(states, weights)),
        history=History(records.lower, records.upper),
        steps=run.steps,
    )
