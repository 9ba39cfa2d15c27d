"""Sweeping numbers that are hidden inside functions.

`optax.sgd(rate)` and `lambda n: n ** -eta` close over their numbers, so every point of a sweep
would have functions of its own, and a compilation of its own. Here the numbers in which the points
differ become leaves, as `optax.inject_hyperparams` would make them.
"""

import numbers
import types
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from mmrjax.batch.points import grouped

# Optax nests functions a few deep. The limit also ends the walk through one that calls itself.
_DEEPEST = 8


class _Contents(NamedTuple):
    """The values that a function carries besides its code."""

    closed_over: list[PyTree]
    defaults: tuple[PyTree, ...] | None
    keyword_defaults: dict[str, PyTree] | None


class _Closure(eqx.Module):
    """The code of `function`, run with `contents` in place of its own. The contents are leaves."""

    function: Callable[..., object] = eqx.field(static=True)
    contents: _Contents

    def __call__(self, *args: object, **kwargs: object) -> object:
        rebuilt = types.FunctionType(
            self.function.__code__,
            self.function.__globals__,
            argdefs=self.contents.defaults,
            closure=tuple(types.CellType(value) for value in self.contents.closed_over),
        )
        rebuilt.__kwdefaults__ = self.contents.keyword_defaults
        return rebuilt(*args, **kwargs)


def with_shared_functions(trees: Sequence[PyTree], depth: int = 0) -> list[PyTree]:
    """`trees`, with functions of the same code made one function of the numbers that differ.

    `depth` counts the functions that the trees were found inside.
    """
    shared = list(trees)
    for members in grouped(dict(enumerate(trees)), _structure_and_code):
        # A column has the same leaf of every member.
        columns = zip(*(jax.tree.leaves(trees[member]) for member in members))
        shared_columns = [_shared(column, depth) for column in columns]
        for row, member in enumerate(members):
            leaves = [column[row] for column in shared_columns]
            shared[member] = jax.tree.structure(trees[member]).unflatten(leaves)
    return shared


def _structure_and_code(tree: PyTree) -> Hashable:
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple(_code_of(leaf) for leaf in leaves)


def _code_of(leaf: object) -> Hashable:
    """What functions must share for one to stand in for another; None if `leaf` is no function."""
    if type(leaf) is not types.FunctionType:
        return None
    # Equal code in two modules reads each module's own globals, so it may do different things.
    return leaf.__code__, id(leaf.__globals__)


def _shared(column: Sequence[PyTree], depth: int) -> Sequence[PyTree]:
    """One leaf of several trees, in a form in which only arrays differ, if there is one."""
    if all(_is_number(leaf) for leaf in column):
        is_inside_a_function = depth > 0
        if is_inside_a_function and len(set(column)) > 1:
            return [np.float64(number) for number in column]
        return column
    first = column[0]
    if type(first) is not types.FunctionType or depth > _DEEPEST or len(set(column)) == 1:
        return column
    try:
        contents = [_contents_of(function) for function in column]
    except ValueError:  # A variable that has no value yet.
        return column
    return [_Closure(first, own) for own in with_shared_functions(contents, depth + 1)]


def _is_number(leaf: object) -> bool:
    return isinstance(leaf, numbers.Real) and not isinstance(leaf, bool)


def _contents_of(function: types.FunctionType) -> _Contents:
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    return _Contents(closed_over, function.__defaults__, function.__kwdefaults__)
