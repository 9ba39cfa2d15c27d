"""The base of every game, part and solver: an Equinox module whose repr shows values."""

import dataclasses
import inspect

import equinox as eqx
import jax
import numpy as np

from mmrjax.numerics.arrays import is_traced

_MOST_ENTRIES = 12


class Module(eqx.Module):
    def __repr__(self) -> str:
        """The call that makes this object, without the options that are at their default."""
        parameters, arguments = inspect.signature(type(self).__init__).parameters, []
        order = {name: place for place, name in enumerate(parameters)}
        for field in sorted(dataclasses.fields(self), key=lambda f: order.get(f.name, len(order))):
            value = getattr(self, field.name)
            default = parameters[field.name].default if field.name in parameters else None
            if not isinstance(value, Fixed) and (
                isinstance(default, float) or _shown(value) != _shown(default)
            ):
                arguments.append(f"{field.name}={_shown(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"


class Part(Module):
    """A module that inner loops call. Equinox makes a pytree of every bound method, which takes
    about 0.1 ms, and these do without."""

    __getattribute__ = object.__getattribute__


def _shown(value: object) -> str:
    if eqx.is_array(value) and not is_traced(value):
        array = np.asarray(value)
        return repr(array.tolist()) if array.size <= _MOST_ENTRIES else f"<array {array.shape}>"
    if hasattr(value, "init") and hasattr(value, "update"):
        return "<optax optimizer>"
    if type(value) is tuple:
        return f"({', '.join(map(_shown, value))}{',' * (len(value) == 1)})"
    return value.__name__ if inspect.isfunction(value) else repr(value)


def overrides(instance: object, base: type, *names: str) -> bool:
    """Whether the class of `instance` has replaced any of these members of `base`."""
    return any(getattr(type(instance), name) is not getattr(base, name) for name in names)


@jax.tree_util.register_static
class Fixed(float):
    """A number that is no leaf, so that code may depend on its value under any transform."""
