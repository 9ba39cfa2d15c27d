"""The minimax regret as a differentiable function of the game."""

import math
import warnings
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.nature.discretize import finite_game
from mmrjax.numerics.arrays import Array, DType, cast, float_type, is_traced, on_host
from mmrjax.numerics.precision import enable_x64
from mmrjax.runs.settings import Settings
from mmrjax.runs.solve import solve

# Compiled code needs a prior of fixed length. The solver's are far shorter than this.
_ATOMS = 2048


def value(game: AbstractGame, *, grid: int | None = None, atol: float = 1e-9) -> Float[Array, ""]:
    """The minimax regret as a JAX scalar, for use under `jit`, `vmap` and `grad`.

    Column generation finds it on the host in float64, and the result has the precision of the
    game's leaves. By the envelope theorem, the derivative in a leaf is that of expected regret
    with the rule and the prior held fixed.

    Args:
        game: PyTree game. Traced leaves that make no game, such as a status quo of 2, give NaN.
        grid: As for `solve`.
        atol: The most by which the result may be off.

    Example:
        >>> import jax
        >>> import mmrjax as mj
        >>> slope = jax.grad(lambda status_quo: mj.value(mj.Innovations((10,), status_quo)))
        >>> bool(slope(0.2) > 0 > slope(0.8))
        True
    """
    Settings(grid=grid, atol=atol)
    dtype, parts = float_type(require_game(game)), game.trial_parts()
    leaves, static = eqx.partition(game, eqx.is_inexact_array)
    if parts is None:
        prior_shapes = [(finite_game(game, grid, 0).state_count,)]
    else:
        if is_traced(parts.rules):
            raise InputError("value cannot trace or differentiate the rules of a RuleMenu.")
        if parts.states.is_polytope:
            parts.states.region  # noqa: B018 (refuses a `where` that moves with a traced status quo)
        prior_shapes = [(_ATOMS, parts.states.arms * (1 + bool(parts.payoff.scenarios))), (_ATOMS,)]
    shapes = [(), tuple(game.rule_shape), *prior_shapes]

    def solved(leaves: PyTree, aim: float) -> list[Array]:
        return _call_host(
            lambda x: _equilibrium(eqx.combine(x, static), grid, atol, aim, shapes[2][-1]),
            leaves,
            shapes,
            dtype,
        )

    @jax.custom_jvp
    def minimax(leaves: PyTree) -> Array:
        return solved(leaves, atol)[0]

    @minimax.defjvp
    def envelope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        # A derivative is less accurate than the value that it comes from, so this aims lower.
        result, table, *prior = solved(primals[0], atol / 10)

        def expected_regret(leaves: PyTree) -> Array:
            moved = cast(eqx.combine(leaves, known, static), dtype)
            if parts is not None:
                seen, unseen = jnp.split(prior[0], [parts.states.arms], 1)
                means = moved.trial_parts().states.completed(seen)
                return (prior[1] * moved.regret(table, jnp.hstack([means, unseen]))).sum()
            return (
                prior[0] * finite_game(moved, grid, 0).regrets(jnp.moveaxis(table, -1, 0))
            ).sum()

        return result, jax.jvp(expected_regret, primals, tangents)[1].astype(dtype)

    # Leaves that are not traced stay out of JAX's hands, which might round them to float32.
    leaves, known = eqx.partition(leaves, is_traced)
    static = eqx.combine(known, static)
    return minimax(leaves) if is_traced(leaves) else solved(leaves, atol)[0]


def _equilibrium(
    game: AbstractGame, grid: int | None, atol: float, aim: float, width: int
) -> list[Array]:
    """The value, the rule's table, and the prior in arrays of fixed shape."""
    solution = solve(game, grid=grid, atol=aim, rtol=0, progress=False)
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    if solution.status != "converged" and solution.gap > atol:
        warnings.warn(f"The value is known only to within {solution.gap:.2g}.", stacklevel=2)
    means, weights = solution.prior
    if (parts := game.trial_parts()) is None:
        with enable_x64():
            finite = finite_game(on_host(game), grid, 0)
        prior = [np.bincount(finite.locate(np.asarray(means)), weights, finite.state_count)]
    else:
        missing, known = max(_ATOMS - len(weights), 0), range(parts.states.arms, parts.states.count)
        # A traced `observed` has unseen means in its prior even where it is 1.
        means = np.pad(np.delete(means, known, 1), ((0, 0), (0, parts.states.arms)))[:, :width]
        prior = [
            np.pad(means[:_ATOMS], ((0, missing), (0, 0)), "edge"),
            np.pad(weights[:_ATOMS] / weights[:_ATOMS].sum(), (0, missing)),
        ]
    return [np.asarray((solution.lower + solution.upper) / 2), solution.rule.table, *prior]


def _call_host(function: Callable, tree: PyTree, shapes: list[tuple], dtype: DType) -> list[Array]:
    """`function(tree)`, which returns arrays of these shapes, whether or not `tree` is traced."""
    if not is_traced(tree):
        return [jnp.asarray(result, dtype) for result in function(tree)]
    leaves, treedef = jax.tree.flatten(tree)
    words = np.dtype(dtype).itemsize // 4

    # Floats cross as raw bits: the callback's thread is outside `jax.enable_x64`, where JAX
    # would round them to float32.
    def callback(*bits: Array) -> np.ndarray:
        floats = [
            np.array(b).reshape(-1).view(dtype).reshape(x.shape) for b, x in zip(bits, leaves)
        ]
        try:
            results = function(treedef.unflatten(floats))
        except InputError as error:
            warnings.warn(f"value gives NaN: {error}", stacklevel=1)
            results = [np.full(shape, np.nan) for shape in shapes]
        return np.concatenate([r.ravel() for r in results]).astype(dtype).view(np.uint32)

    sizes = [math.prod(shape) for shape in shapes]
    bits = jax.pure_callback(
        callback,
        jax.ShapeDtypeStruct((sum(sizes) * words,), np.uint32),
        *(jax.lax.bitcast_convert_type(leaf.astype(dtype), np.uint32) for leaf in leaves),
        vmap_method="sequential",
    )
    flat = jax.lax.bitcast_convert_type(bits.reshape(-1, 2) if words == 2 else bits, dtype)
    return [x.reshape(shape) for x, shape in zip(jnp.split(flat, np.cumsum(sizes)[:-1]), shapes)]
