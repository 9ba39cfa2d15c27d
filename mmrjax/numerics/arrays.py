"""One implementation for host and device: NumPy on concrete inputs, JAX on JAX's.

Host code stays in float64 and compiles nothing, whatever JAX's global settings are.
"""

import functools
from collections.abc import Iterable
from types import ModuleType
from typing import TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mmrjax.errors import InputError

Array = jax.Array | np.ndarray
DType = np.dtype | type[np.floating]
Same = TypeVar("Same", bound=Array)
Scalar = Array | float
Tree = TypeVar("Tree")


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if any leaf is a JAX array, and NumPy otherwise."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def is_traced(*trees: object) -> bool:
    """Whether any leaf's value is unknown because a JAX transform is at work."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))  # pyright: ignore[reportAttributeAccessIssue]


def float_type(*trees: object) -> np.dtype:
    """The widest float among the JAX leaves; JAX's default float if they have none."""
    leaves = [leaf for leaf in jax.tree.leaves(trees) if isinstance(leaf, jax.Array)]
    return np.dtype(jnp.result_type(float, *leaves))


def cast(tree: Tree, dtype: DType) -> Tree:
    """`tree` with every floating-point array in `dtype`."""

    def convert(leaf: PyTree) -> PyTree:
        floating = isinstance(leaf, np.ndarray | np.generic | jax.Array) and leaf.dtype.kind == "f"
        return leaf.astype(dtype, copy=False) if floating else leaf

    return jax.tree.map(convert, tree)


def on_host(tree: Tree) -> Tree:
    """`tree` with every array in NumPy, and floats in float64."""
    fetched = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, tree)
    return cast(fetched, np.float64)


def on_device(tree: Tree) -> Tree:
    """`tree` with every array in JAX, at JAX's present precision."""
    return jax.tree.map(lambda x: jax.device_put(x) if isinstance(x, np.ndarray) else x, tree)


def numbers(value: object, name: str) -> Array:
    """`value` as a finite float64 NumPy array, or unchecked if it is being traced."""
    if is_traced(value):
        return jnp.asarray(value) * 1.0
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} must be numeric; got {value!r:.80}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity.")
    return array.astype(np.float64)


def require_shape(array: Array, shape: tuple[int | None, ...], name: str) -> None:
    """Refuse an array that crosses a contract with the wrong shape. None stands for any length."""
    try:
        chex.assert_shape(array, shape)
    except AssertionError:
        wanted = str(shape).replace("None", "any")
        raise InputError(f"{name} has shape {array.shape}, but needs shape {wanted}.") from None


def maximum(arrays: Iterable[Scalar]) -> Array:
    """The largest of some arrays that broadcast together, entry by entry."""
    first, *others = arrays
    xp = namespace(first, others)
    return functools.reduce(np.maximum if xp is np else greater, others, xp.asarray(first))


# JAX differentiates a maximum by testing which input equals it. XLA may compute an input twice with
# different rounding, and then none does. These choose by comparing the inputs instead.


@jax.custom_jvp
def greater(a: Scalar, b: Scalar) -> Array:
    return jnp.maximum(a, b)


@greater.defjvp
def _greater_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (a, b), top = primals, greater(*primals)
    da, db = (0 if t.dtype == jax.dtypes.float0 else t for t in tangents)
    change = jnp.where(a > b, da, jnp.where(a < b, db, (da + db) / 2))
    return top, jnp.asarray(change, top.dtype)


def lesser(a: Array, b: Array) -> Array:
    return np.minimum(a, b) if namespace(a, b) is np else -greater(-a, -b)


@jax.custom_jvp
def highest(values: Array) -> Array:
    return values.max()


@highest.defjvp
def _highest_change(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return highest(*primals), tangents[0].ravel()[primals[0].argmax()]


def across(combine: PyTree, array: Array) -> Array:
    """Reduce the first axis. XLA fuses a few elementwise steps far better than a reduction."""
    if len(array) <= 8:
        return functools.reduce(combine, array)
    if hasattr(combine, "reduce"):
        return combine.reduce(array)
    half = len(array) // 2
    joined = combine(array[:half], array[half : 2 * half])
    return across(combine, namespace(array).concatenate([joined, array[2 * half :]]))


def matmul(left: Array, right: Array) -> Array:
    """A product at full precision, which accelerators do not give unless asked."""
    if namespace(left, right) is np:
        return left @ right
    return jnp.matmul(left, right, precision="highest")


def along(vector: Same, axis: int, dimensions: int) -> Same:
    """`vector` shaped to broadcast along one axis."""
    return namespace(vector).reshape(vector, [-1 if i == axis else 1 for i in range(dimensions)])


def largest(values: Array) -> tuple[Array, Array]:
    """The flat position and the value of the maximum. Row maxima first is faster under XLA."""
    rows = values.reshape(-1, values.shape[-1])
    maxima = rows.max(1)
    row = maxima.argmax()
    column = rows[row].argmax()
    return (row * rows.shape[1] + column).astype(np.int32), rows[row, column]


def unravel(index: Array, shape: tuple[int, ...]) -> list[Array]:
    """`unravel_index` for an index that is known to be in range, which compiles to far less."""
    if not isinstance(index, jax.Array):
        return list(np.unravel_index(index, shape))
    places = []
    for size in shape[:0:-1]:
        places.append(jax.lax.rem(index, np.asarray(size, index.dtype)))
        index = jax.lax.div(index, np.asarray(size, index.dtype))
    return [index, *places[::-1]]
