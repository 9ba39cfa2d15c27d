"""The one loop: limits, history, and the best rule and prior so far. All of it is pure."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mmrjax.nature.finite import FiniteGame
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.solvers.base import AbstractSolver, Step, Visit


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    NOT_FINITE = 2
    STALLED = 3


class Limits(NamedTuple):
    """Take the steps after `done` up to `until`, or stop once `gap <= atol + rtol * lower`."""

    atol: Any
    rtol: Any
    done: Any
    until: Any


class Run(NamedTuple):
    """A run between two steps. `prior` is None if the steps give it as visits."""

    state: Any
    steps: Array
    status: Array
    lower: Array
    upper: Array
    rule: Array
    prior: Any
    prior_step: Array


class Record(NamedTuple):
    """What is kept of every step: its own bounds, and its visit if it made one."""

    lower: Array
    upper: Array
    state: Array
    weight: Array


def is_close(lower: Array, upper: Array, limits: Limits, zero_gap: Array) -> Array:
    """Whether the bounds meet the tolerance. Two tolerances of 0 are never met.

    A value of 0 can meet no relative tolerance, so there a gap of `zero_gap` counts as meeting it.
    """
    close = upper - lower <= limits.atol + limits.rtol * abs(lower)
    zero = (limits.rtol > 0) & (lower <= 0) & (upper >= 0) & (upper - lower <= zero_gap)
    return (close | zero) & ((limits.atol > 0) | (limits.rtol > 0)) & (lower > -np.inf)


def keep_best(run: Run, step: Step, state: Any, limits: Limits, zero_gap: Array) -> Run:
    """`run` after one more step, which counts only if it is finite and the run has not ended."""
    xp = namespace(run.steps, step.lower)
    running = run.status == Status.RUNNING.value
    counts = running & xp.isfinite(step.lower) & xp.isfinite(step.upper)
    raised, lowered = counts & (step.lower > run.lower), counts & (step.upper < run.upper)
    lower, upper = xp.where(raised, step.lower, run.lower), xp.where(lowered, step.upper, run.upper)
    close = is_close(lower, upper, limits, zero_gap)
    status = xp.where(close, Status.CONVERGED.value, Status.RUNNING.value)
    status = xp.where(running, xp.where(counts, status, Status.NOT_FINITE.value), run.status)

    def pick(better: Array, new: Any, old: Any) -> Any:
        return (new if better else old) if xp is np else jnp.where(better, new, old)

    return Run(
        state=state,
        steps=run.steps + counts,
        status=status.astype(np.int32),
        lower=lower,
        upper=upper,
        rule=pick(lowered, step.rule, run.rule),
        prior=None if isinstance(step.prior, Visit) else pick(raised, step.prior, run.prior),
        prior_step=xp.where(raised, run.steps + 1, run.prior_step),
    )


def blank_run(state: Any, rule: Array, prior: Any) -> Run:
    """A run that has taken no step."""
    zero, infinity = np.zeros((), np.int32), np.asarray(np.inf, rule.dtype)
    return Run(state, zero, zero, -infinity, infinity, rule, prior, zero)


def first_step(solver: AbstractSolver, game: FiniteGame) -> tuple[Any, Step]:
    return solver.step(game, solver.init(game), jnp.ones((), np.int32))


def empty_run(game: FiniteGame, shapes: tuple[Any, Step], dtype: Any) -> Run:
    """A run that has taken no step, from the shapes of `first_step`. `advance` fills its state."""
    state, step = shapes
    state = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), state)
    prior = None if isinstance(step.prior, Visit) else np.zeros(game._count, dtype)
    return blank_run(state, np.zeros(game.start.shape, dtype), prior)


def advance(
    solver: AbstractSolver, game: FiniteGame, run: Run, limits: Limits, length: int
) -> tuple[Run, Record]:
    """Up to `length` more steps. Records past the last step taken hold the best bounds."""
    # Starting here, and not in a program of its own, makes a whole run one compilation.
    run = run._replace(
        state=jax.tree.map(
            lambda first, now: jnp.where(limits.done == 0, jnp.asarray(first, now.dtype), now),
            solver.init(game),
            run.state,
        )
    )
    dtype = run.rule.dtype
    nowhere = Visit(jnp.zeros((), np.int32), jnp.zeros((), dtype))

    def rest(run: Run) -> Record:
        return Record(run.lower, run.upper, *nowhere)

    def take(run: Run, n: Array) -> tuple[Run, Record]:
        state, step = solver.step(game, run.state, n)
        lower, upper = (jnp.asarray(bound, dtype) for bound in step[:2])
        lower, upper = game._widened(lower, upper, n)
        visit = step.prior if isinstance(step.prior, Visit) else nowhere
        visit = Visit(jnp.asarray(visit.state, np.int32), jnp.asarray(visit.weight, dtype))
        prior = visit if isinstance(step.prior, Visit) else jnp.asarray(step.prior, dtype)
        step = Step(lower, upper, jnp.asarray(step.rule, dtype), prior)
        run = keep_best(run, step, state, limits, game._zero_gap)
        own = Record(lower, upper, *visit)
        return run, jax.tree.map(lambda *ab: jnp.where(run.steps == n, *ab), own, rest(run))

    # A loop of one turn or none, since `cond` copies the tables even when it takes no step. It
    # depends on the limits alone, so that under vmap the whole batch takes the same way.
    def body(run: Run, n: Array) -> tuple[Run, Record]:
        turns = (n <= limits.until).astype(np.int32)
        return jax.lax.fori_loop(np.int32(0), turns, lambda _, x: take(x[0], n), (run, rest(run)))

    return jax.lax.scan(body, run, limits.done + jnp.arange(1, length + 1, dtype=np.int32))


def visit_weights(shares: Array, steps: Array) -> Array:
    """The weight of each visited state in the prior after `steps` steps."""
    xp = namespace(shares, steps)
    shares = xp.where(xp.arange(len(shares)) < steps, shares, 0)
    kept = xp.cumprod(1 - shares[::-1])[::-1]
    return shares * xp.concatenate([kept[1:], xp.ones(1, shares.dtype)])
