"""The axes of a sweep: the values along each, and their labels in the results."""

import collections
import numbers
from collections.abc import Iterable, Mapping
from typing import NamedTuple, cast

import numpy as np

from mmrjax.batch.results import RESERVED, Label
from mmrjax.errors import InputError
from mmrjax.runs.settings import solver_name
from mmrjax.solvers.base import AbstractSolver


class Axis(NamedTuple):
    labels: list[Label]
    values: list[object]


def checked_axis(name: str, given: Iterable[object]) -> Axis:
    """The axis for a list of values, or for a dict from labels to values."""
    if name in RESERVED:
        raise InputError(f"An axis cannot be called {name!r}: the results use that name.")
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"The axis {name!r} must be a list of values; got {given!r:.80}.")
    if isinstance(given, Mapping):
        keys = list(given)
        values = list(given.values())
    else:
        values = [_without_array_type(value) for value in given]
        keys = values
    if not values:
        raise InputError(f"The axis {name!r} has no values.")
    return Axis(_labels(keys), values)


def _without_array_type(value: object) -> object:
    """A scalar of NumPy, JAX or a library like them as Python's own. All else is left as it is."""
    if getattr(value, "shape", None) == ():
        return cast(np.ndarray, value).item()
    return value


def _labels(keys: list[object]) -> list[Label]:
    """The keys, if all are numbers; or else a different line of text for each."""
    if all(isinstance(key, numbers.Real) for key in keys):
        return cast(list[Label], keys)
    names = [_short_name(key) for key in keys]
    uses = collections.Counter(names)
    labels: list[Label] = []
    for key, name in zip(keys, names):
        # A solver goes by its name, unless the axis has several of its kind.
        text = name if uses[name] == 1 else str(key)
        labels.append(" ".join(text.split()))
    if len(set(labels)) < len(labels):
        return [f"{label} #{number}" for number, label in enumerate(labels, 1)]
    return labels


def _short_name(key: object) -> str:
    return solver_name(key) if isinstance(key, AbstractSolver) else str(key)
