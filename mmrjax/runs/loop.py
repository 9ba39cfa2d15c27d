"""The one loop: limits, history, and the best rule and prior so far. All of it is pure."""

import enum
import math
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import checkpoint  # pyright: ignore[reportPrivateImportUsage]
from jaxtyping import PyTree

from mmrjax.errors import InputError
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, DType, Scalar, namespace, require_shape
from mmrjax.runs.compilation import Traced
from mmrjax.solvers.base import AbstractSolver, Step, Visit

Solver = AbstractSolver[PyTree, PyTree]
# A step on the host is widened as if it averaged this often, so that its bounds stand when the
# final check adds the same terms in another order.
_HOST_STEPS = 64


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    NOT_FINITE = 2
    STALLED = 3


class Limits(NamedTuple):
    """Take the steps after `done` up to `until`, or stop once `gap <= atol + rtol * lower`."""

    atol: Scalar
    rtol: Scalar
    done: Array | int
    until: Array | int


class Run(NamedTuple):
    """A run between two steps. `prior` is None if the steps give it as visits."""

    state: PyTree
    steps: Array
    status: Array
    lower: Array
    upper: Array
    rule: Array
    prior: Array | tuple[Array, Array] | None
    prior_step: Array


class Record(NamedTuple):
    """What is kept of every step: its own bounds, and its visit if it made one."""

    lower: Array
    upper: Array
    state: Array
    weight: Array


def is_close(lower: Array, upper: Array, limits: Limits, zero_gap: Scalar) -> Array:
    """Whether the bounds meet the tolerance. Two tolerances of 0 are never met.

    A value of 0 can meet no relative tolerance, so there a gap of `zero_gap` counts as meeting it.
    """
    close = upper - lower <= limits.atol + limits.rtol * abs(lower)
    zero = (limits.rtol > 0) & (lower <= 0) & (upper >= 0) & (upper - lower <= zero_gap)
    return (close | zero) & ((limits.atol > 0) | (limits.rtol > 0)) & (lower > -np.inf)


def take(
    solver: Solver, game: Problem, run: Run, n: Array, limits: Limits, taken: tuple[PyTree, Step]
) -> tuple[Run, Record]:
    """`run` after step `n` was `taken`, which counts if it is finite and the run has not ended."""
    xp, (state, step) = np if solver.on_host else jnp, taken
    visits = isinstance(step.prior, Visit)
    averages = (
        n + _HOST_STEPS + len(jax.tree.leaves(step.prior)[0].reshape(-1)) if solver.on_host else n
    )
    bounds = game.widened(xp.asarray(step.lower), xp.asarray(step.upper), averages)
    own = Record(*bounds, *(step.prior if visits else _no_visit(run)))

    running = (run.status == Status.RUNNING.value) & (n <= limits.until)
    counts = running & xp.isfinite(step.lower) & xp.isfinite(step.upper)
    raised, lowered = counts & (own.lower > run.lower), counts & (own.upper < run.upper)

    def pick(better: Array, new: PyTree, old: PyTree) -> PyTree:
        if solver.on_host:
            return new if better else old
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), new, old)

    lower, upper = pick(raised, own.lower, run.lower), pick(lowered, own.upper, run.upper)
    status = xp.where(solver.terminate(game, state), Status.STALLED.value, Status.RUNNING.value)
    status = xp.where(is_close(lower, upper, limits, game.zero_gap), Status.CONVERGED.value, status)
    status = xp.where(running, xp.where(counts, status, Status.NOT_FINITE.value), run.status)
    run = Run(
        state=state,
        steps=run.steps + counts,
        status=status.astype(np.int32),
        lower=lower,
        upper=upper,
        rule=pick(lowered, step.rule, run.rule),
        prior=None if visits else pick(raised, step.prior, run.prior),
        prior_step=xp.where(raised, run.steps + 1, run.prior_step),
    )
    return run, pick(counts, own, _resting(run))


def checked_step(solver: Solver, game: Problem, step: Step, dtype: DType) -> Step:
    """What a solver's step found, as arrays of the shapes that the contract asks for."""
    xp = np if solver.on_host else jnp
    name = f"{type(solver).__name__}.step's"
    lower, upper, rule, prior = step
    lower = xp.asarray(lower, dtype)
    upper = xp.asarray(upper, dtype)
    require_shape(lower, (), f"{name} lower bound")
    require_shape(upper, (), f"{name} upper bound")
    rule = game.form.from_step(rule, xp, dtype, f"{name} rule")
    if isinstance(prior, Visit):
        prior = Visit(xp.asarray(prior.state, np.int32), xp.asarray(prior.weight, dtype))
        for field in prior:
            require_shape(field, (), f"Each field of {name} Visit")
    elif isinstance(prior, tuple):
        states = xp.asarray(prior[0])
        weights = xp.asarray(prior[1], dtype)
        require_shape(weights, states.shape[:1], f"{name} weight for each of its states")
        prior = states, weights
    else:
        prior = xp.asarray(prior, dtype)
        count = 0 if game.space.numbering is None else game.state_count
        require_shape(prior, (count,), f"{name} prior")
    return Step(lower, upper, rule, prior)


def step_number(n: Array, dtype: DType) -> Array:
    """`n` as a solver gets it: an integer from which `4 / (n + 3)` has the run's precision.

    JAX divides 32-bit integers in float32, even in a float64 run. A weight and its complement
    would then not sum to 1 closely enough for the bounds to hold.
    """
    if dtype == np.float32:
        return n
    # The Python type gives a weakly typed integer, which takes on the type of what it meets.
    return jax.lax.convert_element_type(n, int)


def _no_visit(run: Run) -> Visit:
    return Visit(np.zeros((), np.int32), np.zeros((), run.lower.dtype))


def _resting(run: Run) -> Record:
    return Record(run.lower, run.upper, *_no_visit(run))


def blank_run(state: PyTree, rule: Array, prior: PyTree) -> Run:
    """A run that has taken no step."""
    zero, infinity = np.zeros((), np.int32), np.asarray(np.inf, rule.dtype)
    return Run(state, zero, zero, -infinity, infinity, rule, prior, zero)


def traced_step(solver: Solver, game: Problem, dtype: DType) -> Traced:
    """The solver's step as a function of (solver, game, state, n)."""

    def trace(state: PyTree) -> Traced:
        def step(solver: Solver, game: Problem, state: PyTree, n: Array) -> tuple[PyTree, Step]:
            state, found = solver.step(game, state, step_number(n, dtype))
            return state, checked_step(solver, game, found, dtype)

        return Traced(step, solver, game, _zeros(state), np.ones((), np.int32))

    def start(solver: Solver, game: Problem) -> PyTree:
        state = solver.init(game)
        return jax.tree.map(lambda x: jnp.asarray(x, dtype if type(x) is float else None), state)

    step = trace(first := Traced(start, solver, game).shapes)
    try:
        chex.assert_trees_all_equal_shapes(first, step.shapes[0])
    except AssertionError as error:
        raise InputError(
            f"{type(solver).__name__}.step must return a state of the shape that init gave, unless "
            f"the solver has on_host = True. {error}"
        ) from None
    # A state that starts as whole numbers, say, goes on in the type that a step gives it.
    before, after = ([x.dtype for x in jax.tree.leaves(s)] for s in (first, step.shapes[0]))
    return step if before == after else trace(step.shapes[0])


def _zeros(shapes: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


def empty_run(step: Traced) -> Run:
    """A run that has taken no step. `advance` fills its state."""
    state, found = _zeros(step.shapes)
    return blank_run(state, found.rule, None if isinstance(found.prior, Visit) else found.prior)


def _started(solver: Solver, game: Problem, run: Run, limits: Limits) -> Run:
    def choose(first: PyTree, now: Array) -> Array:
        return jnp.where(limits.done == 0, jnp.asarray(first, now.dtype), now)

    return run._replace(state=jax.tree.map(choose, solver.init(game), run.state))


def advance(
    step: Traced, solver: Solver, game: Problem, run: Run, limits: Limits, length: int
) -> tuple[Run, Record]:
    """Up to `length` more steps. Records past the last step taken hold the best bounds."""

    # A loop of one turn or none, since `cond` copies the tables even when it takes no step. It
    # depends on the limits alone, so that under vmap the whole batch takes the same way.
    def body(run: Run, n: Array) -> tuple[Run, Record]:
        def turn(_: Array, last: tuple[Run, Record]) -> tuple[Run, Record]:
            return take(solver, game, last[0], n, limits, step(solver, game, last[0].state, n))

        turns = (n <= limits.until).astype(np.int32)
        return jax.lax.fori_loop(np.int32(0), turns, turn, (run, _resting(run)))

    # Starting here, and not in a program of its own, makes a whole run one compilation.
    run = _started(solver, game, run, limits)
    return jax.lax.scan(body, run, limits.done + jnp.arange(1, length + 1, dtype=np.int32))


def whole_run(step: Traced, solver: Solver, game: Problem, limits: Limits) -> tuple[Run, Record]:
    """A fixed number of steps, which can be differentiated.

    They are taken in about root-many blocks. Reverse mode keeps the run at the start of each block,
    and of each step of one block, and recomputes the rest.
    """
    steps = int(limits.until)
    # Steps that fill up the last block are taken for nothing, so the length is chosen to leave few.
    root = math.isqrt(steps)
    length = min(range(root, 2 * root + 1), key=lambda length: -steps % length)

    def body(run: Run, n: Array) -> tuple[Run, Record]:
        taken = step(solver, game, run.state, jnp.minimum(n, steps))
        return take(solver, game, run, n, limits, taken)

    def block(run: Run, ns: Array) -> tuple[Run, Record]:
        return jax.lax.scan(checkpoint(body, prevent_cse=False), run, ns)

    ns = np.arange(1, steps + -steps % length + 1, dtype=np.int32).reshape(-1, length)
    run = _started(solver, game, empty_run(step), limits)
    run, records = jax.lax.scan(checkpoint(block, prevent_cse=False), run, ns)
    return run, Record(*(field.ravel()[:steps] for field in records))


def best_prior(run: Run, records: Record) -> tuple[Array, Array]:
    """The states and weights of the prior with the best bound. A state may come up repeatedly."""
    xp = namespace(run, records)
    if isinstance(run.prior, tuple):
        return run.prior
    if run.prior is not None:
        return xp.arange(len(run.prior)), run.prior
    shares = xp.where(xp.arange(len(records.weight)) < run.prior_step, records.weight, 0)
    kept = xp.cumprod(1 - shares[::-1])[::-1]
    return records.state, shares * xp.concatenate([kept[1:], xp.ones(1, shares.dtype)])
