"""A treatment rule: the probability of each choice after each sample."""

import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.rules.samples import FixedSamples, RandomSamples, Samples, look_up


class Rule(eqx.Module):
    """A rule's `table` of choice probabilities, which is called with a sample to look it up.

    With fixed sizes the table has shape `(N1+1, ..., NK+1, choices)`. Under random assignment it
    has one row per sample, sorted by the arms' sizes and then by their successes.
    """

    table: Float[Array, "*samples choices"]
    _samples: Samples = eqx.field(static=True)

    def __init__(self, table: Any, _samples: Samples | None = None) -> None:
        self.table = probability_table(table)
        self._samples = _samples or FixedSamples(tuple(n - 1 for n in self.table.shape[:-1]))

    def __call__(self, successes: Any = (), sizes: Any = None) -> np.ndarray:
        """The probability of each choice. Random assignment needs the arms' `sizes` too."""
        return look_up(self._samples, np.asarray(self.table), successes, sizes)

    def __repr__(self) -> str:
        return f"Rule({_describe(self._samples)}, {self.table.shape[-1]} choices)"


def _describe(samples: Samples) -> str:
    if isinstance(samples, RandomSamples):
        return f"{samples.total} units assigned at random to {samples.arms} arms"
    return f"sizes {samples.sizes}"


def probability_table(table: Any, name: str = "The rule") -> Array:
    """`table` as an array, if its last axis holds probabilities."""
    table = numbers(table, name)
    if is_traced(table):
        return table
    if table.ndim == 0 or table.size == 0:
        raise InputError(f"{name} must be a table whose last axis holds choice probabilities.")
    if table.min() < -1e-6:
        raise InputError(f"{name} holds a negative probability, {table.min():g}.")
    totals = table.sum(-1)
    worst = np.unravel_index(np.abs(totals - 1).argmax(), totals.shape)
    if abs(totals[worst] - 1) > 1e-5:
        raise InputError(
            f"{name}'s probabilities must sum to 1 along the last axis, but at sample "
            f"{tuple(map(int, worst))} they sum to {totals[worst]:g}."
        )
    return table


def normalised(table: np.ndarray) -> np.ndarray:
    """`table` in float64 with the rounding in its probabilities removed."""
    table = np.maximum(np.asarray(table, np.float64), 0)
    return table / table.sum(-1, keepdims=True)


def as_table(rule: Any, samples: Samples, choices: int, name: str = "The rule") -> Array:
    """A `Rule`, a table or a function of the sample, as a checked table for this design."""
    if isinstance(rule, Rule):
        if rule.table.shape[:-1] == samples.shape and type(rule._samples) is type(samples):
            fits = rule._samples == samples
        else:
            fits = rule.table.shape[:-1] == samples.shape and isinstance(samples, RandomSamples)
        if not fits:
            raise InputError(
                f"{name} is for {_describe(rule._samples)} and has shape {rule.table.shape}, but "
                f"the game has {_describe(samples)} and needs shape {(*samples.shape, choices)}."
            )
        table = rule.table
    else:
        table = _tabulate(rule, samples, choices, name) if callable(rule) else numbers(rule, name)
    if table.shape != (*samples.shape, choices):
        raise InputError(
            f"{name} has shape {table.shape}, but this game needs shape "
            f"{(*samples.shape, choices)}: the samples, then a probability for each choice."
        )
    table = probability_table(table, name)
    return table if is_traced(table) else normalised(table)


def _tabulate(function: Callable, samples: Samples, choices: int, name: str) -> np.ndarray:
    successes, sizes = (
        zip(*(np.broadcast_to(arm, samples.shape).ravel().tolist() for arm in counts))
        for counts in samples.counts()
    )
    parameters = list(inspect.signature(function).parameters.values())
    required = [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    both = len(required) == 2 and (required[1] == "sizes" or isinstance(samples, RandomSamples))
    if len(required) > 1 and not both:
        raise InputError(
            f"{name} must be a function of `successes`, a tuple with one count per arm, and "
            "optionally of `sizes`."
        )
    rows = map(function, successes, sizes) if both else map(function, successes)
    rows = numbers(list(rows), name)
    if rows.shape[1:] != (choices,):
        raise InputError(f"{name} must return {choices} probabilities, one for each choice.")
    return rows.reshape(*samples.shape, choices)
