"""Sweeping numbers that are hidden inside functions.

`optax.sgd(rate)` and `lambda n: n ** -eta` close over their numbers, so every point of a sweep
would have functions of its own, and a compilation of its own. Here the numbers in which the points
differ become leaves, as `optax.inject_hyperparams` would make them.
"""

import numbers
import types
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

# Optax nests functions a few deep. The limit also ends the walk through one that calls itself.
_DEEPEST = 8


class _Closure(eqx.Module):
    """A function, with the values that it closes over and its default arguments as leaves."""

    function: Callable = eqx.field(static=True)
    contents: PyTree

    def __call__(self, *args: object, **kwargs: object) -> object:
        (cells, defaults, keywords), old = self.contents, self.function
        closure = tuple(map(types.CellType, cells))
        new = types.FunctionType(old.__code__, old.__globals__, None, defaults, closure)
        new.__kwdefaults__ = keywords
        return new(*args, **kwargs)


def with_shared_functions(trees: Sequence[PyTree], depth: int = 0) -> list[PyTree]:
    """`trees`, with functions of the same code made one function of the numbers that differ."""
    alike: dict[object, list[int]] = {}
    for number, tree in enumerate(trees):
        leaves, treedef = jax.tree.flatten(tree)
        alike.setdefault((treedef, *(getattr(x, "__code__", None) for x in leaves)), []).append(
            number
        )
    shared = list(trees)
    for members in alike.values():
        columns = zip(*(jax.tree.leaves(trees[i]) for i in members))
        for i, *leaves in zip(members, *(_shared(column, depth) for column in columns)):
            shared[i] = jax.tree.structure(trees[i]).unflatten(leaves)
    return shared


def _shared(column: Sequence[PyTree], depth: int) -> Sequence[PyTree]:
    first = column[0]
    if all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in column):
        return [np.float64(x) for x in column] if depth and len(set(column)) > 1 else column
    if type(first) is not types.FunctionType or depth > _DEEPEST or len(set(column)) == 1:
        return column
    try:
        contents = [
            ([cell.cell_contents for cell in f.__closure__ or ()], f.__defaults__, f.__kwdefaults__)
            for f in column
        ]
    except ValueError:  # A variable that has no value yet.
        return column
    return [_Closure(first, own) for own in with_shared_functions(contents, depth + 1)]
