"""Calling host code from inside `jit`, `vmap` and `grad`, without losing precision.

Floats cross as raw bits. The callback's thread is outside `jax.enable_x64`, where JAX would round
them to float32.
"""

import math
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, DType, is_traced

Shape = tuple[int, ...]
_WORD = np.dtype(np.uint32)


def call_host(
    function: Callable[[PyTree], list[Array]], tree: PyTree, shapes: list[Shape], dtype: DType
) -> list[Array]:
    """`function(tree)`, which returns arrays of these shapes, whether or not `tree` is traced."""
    if not is_traced(tree):
        return [jnp.asarray(result, dtype) for result in function(tree)]
    leaves, structure = jax.tree.flatten(tree)

    def on_bits(*inputs: Array) -> np.ndarray:
        floats = [
            np.array(bits).reshape(-1).view(dtype).reshape(leaf.shape)
            for bits, leaf in zip(inputs, leaves)
        ]
        try:
            results = function(structure.unflatten(floats))
        except InputError as error:  # Compiled code cannot raise it.
            warnings.warn(f"value gives NaN: {error}", stacklevel=1)
            results = [np.full(shape, np.nan) for shape in shapes]
        return np.concatenate([result.ravel() for result in results]).astype(dtype).view(_WORD)

    sizes = [math.prod(shape) for shape in shapes]
    words_per_float = np.dtype(dtype).itemsize // _WORD.itemsize
    bits = jax.pure_callback(
        on_bits,
        jax.ShapeDtypeStruct((sum(sizes) * words_per_float,), _WORD),
        *(jax.lax.bitcast_convert_type(leaf.astype(dtype), _WORD) for leaf in leaves),
        vmap_method="sequential",
    )
    if words_per_float > 1:
        bits = bits.reshape(-1, words_per_float)
    flat = jax.lax.bitcast_convert_type(bits, dtype)
    results = jnp.split(flat, np.cumsum(sizes)[:-1])
    return [result.reshape(shape) for result, shape in zip(results, shapes)]
