"""Per-arm contractions. The matrix of states by samples is never formed."""

import math
from collections.abc import Sequence

from jaxtyping import Float

from mmrjax.numerics.arrays import Array, Same, matmul, namespace


def apply_along(matrix: Float[Array, "new old"], tensor: Same, axis: int) -> Same:
    """`tensor` with `matrix` applied to one of its axes."""
    before, size, after = tensor.shape[:axis], tensor.shape[axis], tensor.shape[axis + 1 :]
    if not after:
        result = matmul(tensor.reshape(-1, size), matrix.T)
    elif not before:
        result = matmul(matrix, tensor.reshape(size, -1))
    else:
        result = matmul(matrix, tensor.reshape(math.prod(before), size, -1))
    return namespace(result).reshape(result, (*before, matrix.shape[0], *after))


def contract(tensor: Same, matrices: Sequence[Array]) -> Same:
    """`tensor` with a matrix applied to each of its leading axes, in the cheapest order."""
    growth = [1 / matrix.shape[1] - 1 / matrix.shape[0] for matrix in matrices]
    for axis in sorted(range(len(matrices)), key=growth.__getitem__):
        tensor = apply_along(matrices[axis], tensor, axis)
    return tensor


def outer(rows: Sequence[Float[Array, "states _"]]) -> Float[Array, "states product"]:
    """Each state's outer product of its rows, flattened."""
    product = rows[0]
    for row in rows[1:]:
        width = product.shape[1] * row.shape[1]
        product = (product[:, :, None] * row[:, None, :]).reshape(len(row), width)
    return product


def at_states(tensor: Array, rows: Sequence[Float[Array, "states _"]]) -> Float[Array, " states"]:
    """`tensor` contracted with each state's own row for every arm."""
    widest = max(range(len(rows)), key=tensor.shape.__getitem__)
    tensor = namespace(tensor).moveaxis(tensor, widest, 0)
    partial = matmul(rows[widest], tensor.reshape(len(tensor), -1))
    others = [row for arm, row in enumerate(rows) if arm != widest]
    return (partial * outer(others) if others else partial).sum(1)


def over_states(weights: Float[Array, " states"], rows: Sequence[Array]) -> Array:
    """The weighted sum of the states' outer products: the adjoint of `at_states`."""
    total = matmul(outer([weights[:, None], *rows[:-1]]).T, rows[-1])
    return total.reshape([row.shape[1] for row in rows])
