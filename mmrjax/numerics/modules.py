"""The base of every game, part and solver: an Equinox module whose repr shows values."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax
import numpy as np

from mmrjax.numerics.arrays import is_traced

# A larger array would not fit on a line, so a repr gives only its shape.
_MOST_ENTRIES = 12


class Module(eqx.Module):
    def __repr__(self) -> str:
        """The call that makes this object, without the options that are at their default."""
        parameters = inspect.signature(type(self).__init__).parameters
        fields = [field.name for field in dataclasses.fields(self)]
        names = [name for name in parameters if name in fields]
        names += [name for name in fields if name not in parameters]
        arguments = []
        for name in names:
            value = getattr(self, name)
            default = parameters[name].default if name in parameters else None
            if _is_worth_showing(value, default):
                arguments.append(f"{name}={_shown(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Part(Module):
    """A module that inner loops call.

    Equinox makes a pytree of every bound method, which takes about 0.1 ms, and these do without.
    """

    __getattribute__ = object.__getattribute__


@jax.tree_util.register_static
class Fixed(float):
    """A number that is no leaf, so that code may depend on its value under any transform."""


def overrides(instance: object, base: type, *names: str) -> bool:
    """Whether the class of `instance` has replaced any of these members of `base`."""
    return any(getattr(type(instance), name) is not getattr(base, name) for name in names)


@runtime_checkable
class _Optimizer(Protocol):
    """An optax optimizer, told without importing optax."""

    init: Callable
    update: Callable


def _is_worth_showing(value: object, default: object) -> bool:
    if isinstance(value, Fixed):  # It stands for an option that was left alone.
        return False
    if isinstance(default, float):  # A number that tunes a method is shown even at its default.
        return True
    return _shown(value) != _shown(default)


def _shown(value: object) -> str:
    """`value` as a user would type it, or a short stand-in for that."""
    if eqx.is_array(value) and not is_traced(value):
        array = np.asarray(value)
        if array.size > _MOST_ENTRIES:
            return f"<array {array.shape}>"
        return repr(array.tolist())
    if isinstance(value, _Optimizer):
        return "<optax optimizer>"
    if type(value) is tuple:
        entries = ", ".join(_shown(entry) for entry in value)
        return f"({entries},)" if len(value) == 1 else f"({entries})"
    if inspect.isfunction(value):
        return value.__name__
    return repr(value)
