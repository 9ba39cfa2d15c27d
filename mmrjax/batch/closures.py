"""Sweeping numbers that are hidden inside functions.

`optax.sgd(rate)` and `lambda n: n ** -eta` close over their parameters, so every point of a sweep
would have functions of its own, and a compilation of its own. Here such a function is replaced by
a module that holds the axes' values as leaves, and builds the function again when it is traced.
"""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from mmrjax.solvers.base import AbstractSolver


@dataclasses.dataclass(frozen=True, eq=False)
class _Recipe:
    """A sweep's builder, with the axes that cannot be traced filled in."""

    build: Callable[..., tuple]
    fixed: Mapping[str, Any]

    def functions(self, values: Mapping[str, Any]) -> list[Callable]:
        return _functions(self.build(**self.fixed, **values)[1])


class _Deferred(eqx.Module):
    values: dict[str, Any]
    recipe: _Recipe = eqx.field(static=True)
    position: int = eqx.field(static=True)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.recipe.functions(self.values)[self.position](*args, **kwargs)


def _functions(solver: Any) -> list[Callable]:
    return [leaf for leaf in jax.tree.leaves(solver) if callable(leaf)]


def with_shared_functions(
    build: Callable[..., tuple], values: list[dict[str, Any]], solvers: list[Any]
) -> list[Any]:
    """`solvers`, which `build` made from `values`, changed to share programs where they can."""
    own = [_functions(s) if isinstance(s, AbstractSolver) else [] for s in solvers]
    having = [i for i, functions in enumerate(own) if functions]
    if len({tuple(map(id, own[i])) for i in having}) <= 1:
        return solvers
    first = values[having[0]]
    traced = [name for name in first if all(_is_number(v[name]) for v in values)]
    traced = [name for name in traced if _traceable(build, first, [name])]
    recipes: dict[tuple, _Recipe | None] = {}
    solvers = list(solvers)
    for i in having:
        fixed = {name: value for name, value in values[i].items() if name not in traced}
        key = tuple(map(id, fixed.values()))
        if key not in recipes:
            recipes[key] = _Recipe(build, fixed) if _traceable(build, values[i], traced) else None
        if (recipe := recipes[key]) is not None:
            leaves, treedef = jax.tree.flatten(solvers[i])
            moving = {name: np.asarray(values[i][name], np.float64) for name in traced}
            stand_ins = (_Deferred(moving, recipe, position) for position in range(len(own[i])))
            solvers[i] = treedef.unflatten([next(stand_ins) if callable(x) else x for x in leaves])
    return solvers


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _traceable(build: Callable[..., tuple], values: dict[str, Any], names: list[str]) -> bool:
    def attempt(traced: dict[str, Any]) -> None:
        solver = build(**values | traced)[1]
        if weights := getattr(solver, "weights", None):
            weights(jax.numpy.ones(()))

    try:
        jax.eval_shape(attempt, {name: float(values[name]) for name in names})
    except Exception:  # Whatever the builder raises, these points just compile apart.
        return False
    return True
