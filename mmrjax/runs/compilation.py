"""Compiling ahead of time, with a bounded store of programs."""

import collections
import threading
from collections.abc import Callable, Hashable

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jaxtyping import PyTree

from mmrjax.numerics import clock

# JAX's own cache keeps every program for as long as its function lives, so a process that solves
# many different games would grow without end.
_KEPT = 24
_programs: collections.OrderedDict[Hashable, PyTree] = collections.OrderedDict()
_lock = threading.Lock()
# Measured on a CPU: the first halves the time to compile, and the second suits a chain of small
# steps. They apply to our programs alone, and are dropped where XLA does not know them.
_CPU = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
# Small tables lose more by moving between cores than they gain.
_ONE_CORE = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}


def floats_as_arrays(tree: PyTree) -> PyTree:
    """`tree` with Python floats made arrays, which are traced instead of compiled in."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def structure(tree: PyTree) -> Hashable:
    """All that compilation depends on: everything but the values in arrays."""
    leaves, treedef = jax.tree.flatten(tree)
    return treedef, tuple(map(_signature, leaves))


def _signature(leaf: PyTree) -> Hashable:
    if eqx.is_array(leaf):
        return leaf.shape, leaf.dtype, isinstance(leaf, jax.Array) and frozenset(leaf.devices())
    return type(leaf), leaf if isinstance(leaf, Hashable) else _Identity(leaf)


class _Identity:
    def __init__(self, value: object) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


class Traced:
    """A function traced once. It can be called inside any transform, on arrays of the same shapes.

    `shapes` are those of its result.
    """

    def __init__(self, function: Callable, *args: PyTree) -> None:
        leaves, flat = _on_arrays(function, args)
        self.jaxpr, self.shapes = jax.make_jaxpr(flat, return_shape=True)(leaves)

    def __call__(self, *args: PyTree) -> PyTree:
        results = jaxpr_as_fun(self.jaxpr)(*filter(eqx.is_array, jax.tree.leaves(args)))
        return jax.tree.structure(self.shapes).unflatten(results)


class Compiler:
    """Keeps what tracing and compiling produce, and adds up the `seconds` that they take."""

    def __init__(self, one_core: bool = False) -> None:
        self.seconds, self.options = 0.0, _CPU | (_ONE_CORE if one_core else {})

    def __call__(self, function: Callable, *args: PyTree) -> PyTree:
        """`function(*args)`, compiled. Arrays in `args` are traced, and all else is compiled in."""
        leaves, flat = _on_arrays(function, args)
        options = self.options if jax.default_backend() == "cpu" else {}
        return self._kept(function, args, lambda: _compile(jax.jit(flat).lower(leaves), options))(
            leaves
        )

    def once(self, function: Callable, *args: PyTree) -> PyTree:
        """`function(*args)`, for a function that only traces, and so never sees arrays' values."""
        return self._kept((function, "once"), args, lambda: function(*args))

    def _kept(self, name: Hashable, args: PyTree, make: Callable[[], PyTree]) -> PyTree:
        key = name, structure(args), jax.config.jax_enable_x64  # pyright: ignore[reportAttributeAccessIssue]
        with _lock:
            product = _programs.pop(key, None)
        if product is None:
            started = clock.stopwatch()
            product = make()
            self.seconds += clock.stopwatch() - started
        with _lock:
            _programs[key] = product
            while len(_programs) > _KEPT:
                _programs.popitem(last=False)
        return product


def _on_arrays(function: Callable, args: PyTree) -> tuple[list, Callable]:
    """The arrays in `args`, and `function` as a function of them alone."""
    arrays, static = eqx.partition(args, eqx.is_array)
    leaves, treedef = jax.tree.flatten(arrays)

    def mmrjax_program(leaves: list) -> PyTree:
        return function(*eqx.combine(treedef.unflatten(leaves), static))

    return leaves, mmrjax_program


def _compile(lowered: jax.stages.Lowered, options: PyTree) -> jax.stages.Compiled:
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in options.items() if name not in str(error)}
        if known == options:
            raise
        return _compile(lowered, known)
