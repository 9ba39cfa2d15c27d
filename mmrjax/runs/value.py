"""The minimax regret as a differentiable function of the game."""

import functools
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, concrete, has_normal_outcomes, require_game, state_parts
from mmrjax.games.closed_forms import known_value
from mmrjax.games.parts import Parts
from mmrjax.games.table_limits import Work, fits_table
from mmrjax.nature.discretize import finite_game
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced, on_host
from mmrjax.numerics.precision import enable_x64
from mmrjax.runs.host_calls import Shape, call_host
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import minimax
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.default import default_solver

# Compiled code needs a prior of fixed length. The solver's are far shorter than this, and a longer
# one would lose its lightest states.
_ATOMS = 2048
# A derivative is less accurate than the value that it comes from, so it aims this much lower.
_FINER_FOR_DERIVATIVES = 10


def value(game: AbstractGame, *, grid: int | None = None, atol: float = 1e-9) -> Float[Array, ""]:
    """The minimax regret as a JAX scalar, for use under `jit`, `vmap` and `grad`.

    Column generation finds it on the host in float64, and the result has the precision of the
    game's leaves. By the envelope theorem, the derivative in a leaf is that of expected regret
    with the rule and the prior held fixed.

    If a table would not fit in memory, the value comes from a formula or from `IndexSearch`. It
    then has no derivative, and a warning says if it is less accurate than `atol`. So it is in the
    normal model.

    Args:
        game: Any game. Traced leaves that make no game, such as a status quo of 2, give NaN.
        grid: As for `solve`.
        atol: The most by which the result may be off.

    Example:
        >>> import jax
        >>> import mmrjax as mj
        >>> slope = jax.grad(lambda status_quo: mj.value(mj.Innovations((10,), status_quo)))
        >>> bool(slope(0.2) > 0 > slope(0.8))
        True
    """
    Settings(grid=grid, atol=atol)  # It checks them.
    dtype = float_type(require_game(game))
    parts = state_parts(game)
    _require_traceable(parts)
    # JAX may ask for the derivative after this trace has ended, so only plain facts are kept.
    has_table = not has_normal_outcomes(game) and (parts is None or fits_table(parts))
    shapes = [(), tuple(game.rule_shape), *_prior_shapes(game, parts, grid)] if has_table else []
    # Leaves that are not traced stay out of JAX's hands, which might round them to float32.
    traced, rest = eqx.partition(game, lambda leaf: eqx.is_inexact_array(leaf) and is_traced(leaf))

    def on_the_host(function: Callable, leaves: PyTree, shapes: list[Shape]) -> list[Array]:
        return call_host(lambda x: function(eqx.combine(x, rest)), leaves, shapes, dtype)

    def alone(leaves: PyTree) -> Array:
        return on_the_host(lambda game: [_value_alone(game, grid, atol)], leaves, [()])[0]

    def with_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        if not has_table:
            raise InputError(
                "The derivative of the value needs the minimax rule as a table, and this trial is "
                "too large for one, or has normal estimates. Take the difference of two values."
            )
        _, _, first_of_the_prior, *_ = shapes
        solved = functools.partial(_equilibrium, grid=grid, atol=atol, width=first_of_the_prior[-1])
        result, table, *prior = on_the_host(solved, primals[0], shapes)

        def expected_regret(leaves: PyTree) -> Array:
            return _expected_regret(cast(eqx.combine(leaves, rest), dtype), grid, table, prior)

        _, change = jax.jvp(expected_regret, primals, tangents)
        return result, change.astype(dtype)

    if not is_traced(traced):
        return alone(traced)
    differentiable = jax.custom_jvp(alone)
    differentiable.defjvp(with_derivative)
    return differentiable(traced)


def _require_traceable(parts: Parts | None) -> None:
    """Refuse now what the host could report only as NaN."""
    if parts is None:
        return
    if is_traced(parts.rules):
        raise InputError(
            "value cannot trace or differentiate a policy, such as the rules of a RuleMenu."
        )
    if parts.states.is_polytope:
        parts.states.region  # noqa: B018 (refuses a `where` that moves with a traced status quo)


def _value_alone(game: AbstractGame, grid: int | None, atol: float) -> np.ndarray:
    game = concrete(game, "value")
    parts = game.trial_parts()
    if grid is None and parts is not None and not fits_table(parts):
        # An index rule's bounds are about 1% apart, so a formula is far better.
        known = known_value(parts)
        if known is not None:
            return np.asarray(known)
    solver = default_solver(game, grid, Work.PATIENT)
    solution = minimax(game, solver, Settings(grid, atol=atol, rtol=0, progress=False))
    return _midpoint(solution, atol)


def _midpoint(solution: Solution, atol: float) -> np.ndarray:
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    if solution.status != "converged" and solution.gap > atol:
        warnings.warn(f"The value is known only to within {solution.gap:.2g}.", stacklevel=2)
    return np.asarray((solution.lower + solution.upper) / 2)


def _prior_shapes(game: AbstractGame, parts: Parts | None, grid: int | None) -> list[Shape]:
    """A trial's prior is its means and their weights. Any other is a weight for each state."""
    if parts is None:
        return [(finite_game(game, grid, 0).state_count,)]
    arms = parts.states.arms
    seen_and_unseen = 2 * arms if parts.payoff.scenarios else arms
    return [(_ATOMS, seen_and_unseen), (_ATOMS,)]


def _equilibrium(game: AbstractGame, grid: int | None, atol: float, width: int) -> list[Array]:
    """The value, the rule's table, and the prior in the arrays of `_prior_shapes`."""
    aim = atol / _FINER_FOR_DERIVATIVES
    settings = Settings(grid, atol=aim, rtol=0, progress=False)
    solution = minimax(concrete(game, "value"), ColumnGeneration(), settings)
    means, weights = map(np.asarray, solution.prior)
    parts = state_parts(game)
    if parts is None:
        with enable_x64():
            finite = finite_game(on_host(game), grid, 0)
        prior = [np.bincount(finite.locate(means), weights, finite.state_count)]
    else:
        prior = _of_fixed_shape(parts, means, weights, width)
    return [_midpoint(solution, atol), solution.rule.table, *prior]


def _of_fixed_shape(
    parts: Parts, means: np.ndarray, weights: np.ndarray, width: int
) -> list[np.ndarray]:
    """The prior as `_ATOMS` rows of `width` means, and their weights. Spare rows weigh nothing."""
    # The status quo is left out, since it moves with the game.
    means = np.delete(means, range(parts.states.arms, parts.states.count), axis=1)
    # A traced `observed` has unseen means in its prior even where it is 1.
    means = np.pad(means, ((0, 0), (0, parts.states.arms)))[:_ATOMS, :width]
    weights = weights[:_ATOMS]
    spare = _ATOMS - len(weights)
    return [
        np.pad(means, ((0, spare), (0, 0)), "edge"),
        np.pad(weights / weights.sum(), (0, spare)),
    ]


def _expected_regret(
    game: AbstractGame, grid: int | None, table: Array, prior: list[Array]
) -> Array:
    parts = state_parts(game)
    if parts is None:
        (weights,) = prior
        return (weights * finite_game(game, grid, 0).regrets(jnp.moveaxis(table, -1, 0))).sum()
    means, weights = prior
    seen, unseen = jnp.split(means, [parts.states.arms], axis=1)
    states = jnp.hstack([parts.states.completed(seen), unseen])
    return (weights * game.regret(table, states)).sum()
