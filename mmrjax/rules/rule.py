"""A treatment rule: the probability of each choice after each sample."""

import inspect
from collections.abc import Callable

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.numerics.modules import overrides
from mmrjax.rules.samples import Counts, FixedSamples, Samples, checked_successes


class Rule(eqx.Module):
    """A treatment rule: the probability of each choice after each sample.

    Args:
        table: The probabilities. With fixed sizes its shape is `(N1+1, ..., NK+1, choices)`. Under
            random assignment it has a row for each sample, sorted by sizes and then by successes.
        samples: Which sample each entry is for. Only random assignment needs it: pass that of
            another rule for the same game.

    Example:
        >>> import mmrjax as mj
        >>> rule = mj.Rule([[1, 0], [0.5, 0.5], [0, 1]])  # one arm of two units, two choices
        >>> rule((1,))
        array([0.5, 0.5])
    """

    table: Float[Array, "*samples choices"]
    samples: Samples = eqx.field(static=True)

    def __init__(self, table: ArrayLike, samples: Samples | None = None) -> None:
        self.table = probability_table(table)
        self.samples = samples or FixedSamples(tuple(n - 1 for n in self.table.shape[:-1]))

    def __call__(self, successes: Counts | int = (), sizes: Counts | None = None) -> np.ndarray:
        """The probability of each choice. Random assignment needs the arms' `sizes` too."""
        block = self.samples.block(np.asarray(self.table), sizes)
        return block[checked_successes(successes, tuple(n - 1 for n in block.shape[:-1]))].copy()

    def __repr__(self) -> str:
        return f"Rule({self.samples}, {self.table.shape[-1]} choices)"


RuleLike = Rule | ArrayLike | Callable[..., ArrayLike]


def table_of(rule: Rule) -> Array:
    if overrides(rule, Rule, "__call__"):
        raise InputError(
            f"{type(rule).__name__} overrides __call__, but bounds are computed from a rule's "
            "table. Pass a function of the sample instead, such as lambda s: rule(s)."
        )
    return rule.table


def probability_table(values: object, name: str = "The rule") -> Array:
    """`values` as an array, if its last axis holds probabilities."""
    table = numbers(values, name)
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


def normalised(table: Array, axis: int = -1) -> np.ndarray:
    """`table` in float64 with the rounding in its probabilities removed."""
    table = np.maximum(np.asarray(table, np.float64), 0)
    return table / table.sum(axis, keepdims=True)


def as_table(rule: RuleLike, samples: Samples, choices: int, name: str = "The rule") -> Array:
    """A `Rule`, a table or a function of the sample, as a checked table for this design."""
    if isinstance(rule, Rule):
        # A plain table of the right length may stand for the rows of random assignment.
        alike = rule.samples == samples or rule.samples.record() is None
        if rule.table.shape[:-1] != samples.shape or not alike:
            raise InputError(
                f"{name} is for {rule.samples} and has shape {rule.table.shape}, but the game has "
                f"{samples} and needs shape {(*samples.shape, choices)}."
            )
        table = table_of(rule)
    else:
        table = _tabulate(rule, samples, choices, name) if callable(rule) else numbers(rule, name)
    if table.shape != (*samples.shape, choices):
        raise InputError(
            f"{name} has shape {table.shape}, but this game needs shape "
            f"{(*samples.shape, choices)}: the samples, then a probability for each choice."
        )
    table = probability_table(table, name)
    return table if is_traced(table) else normalised(table)


def _tabulate(function: Callable, samples: Samples, choices: int, name: str) -> Array:
    successes, sizes = (
        zip(*(np.broadcast_to(arm, samples.shape).ravel().tolist() for arm in counts))
        for counts in samples.counts()
    )
    parameters = list(inspect.signature(function).parameters.values())
    required = [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    both = len(required) == 2 and (required[1] == "sizes" or samples.record() is not None)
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
