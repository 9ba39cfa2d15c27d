"""A treatment rule: the probability of each choice after each sample."""

import inspect
from collections.abc import Callable, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.numerics.binomial import Distribution
from mmrjax.numerics.contractions import contract
from mmrjax.numerics.modules import overrides
from mmrjax.rules.samples import Counts, FixedSamples, Samples, checked_batch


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
        """The probability of each choice. Random assignment needs the arms' `sizes` too.

        `successes` may hold many samples, with the arms on its last axis.
        """
        block = self.samples.block(np.asarray(self.table), sizes)
        counts = checked_batch(successes, tuple(n - 1 for n in block.shape[:-1]))
        return block[tuple(np.moveaxis(counts, -1, 0))].copy()

    @property
    def choices(self) -> int:
        return self.table.shape[-1]

    def checked_table(self) -> Array:
        if overrides(self, Rule, "__call__"):
            raise InputError(
                f"{type(self).__name__} overrides __call__, but bounds are computed from a rule's "
                "table. Pass a function of the sample instead, such as lambda s: rule(s)."
            )
        return self.table

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> np.ndarray:
        """The probability of each choice, if the arms' successes have these distributions."""
        block = self.samples.block(np.asarray(self.table), sizes)
        block = block[np.ix_(*(each.counts for each in distributions))]
        chances = contract(block, [each.chances[None] for each in distributions]).ravel()
        return chances / chances.sum()

    def reordered(self, order: tuple[int, ...]) -> "Rule":
        """The rule for the game in which arm t is this one's arm `order[t]`."""
        if order == tuple(range(len(order))):
            return self
        choices = (*order, *range(len(order), self.choices))
        table = np.stack(
            [self.samples.moved(self.table[..., c], order, False) for c in choices], -1
        )
        return Rule(table, self.samples.reordered(order))

    def averaged_over(self, arms: Sequence[int]) -> "Rule":
        """The average over all orders of some like arms, built up one arm at a time."""
        rule, count = self, self.samples.arms
        for known, arm in enumerate(arms[1:], 1):
            swaps = ({arm: other, other: arm} for other in arms[:known])
            images = (rule.reordered(tuple(s.get(t, t) for t in range(count))).table for s in swaps)
            rule = Rule(sum(images, rule.table) / (known + 1), self.samples)
        return rule

    def record(self) -> tuple[dict[str, object] | None, dict[str, Array]]:
        """The settings of a rule that has no table, and the arrays of one that has."""
        return None, {"rule": self.table}

    def __repr__(self) -> str:
        return f"Rule({self.samples}, {self.table.shape[-1]} choices)"


RuleLike = Rule | ArrayLike | Callable[..., ArrayLike]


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
        if rule.samples.shape != samples.shape or not alike:
            raise InputError(
                f"{name} is for {rule.samples} and has shape {(*rule.samples.shape, rule.choices)}"
                f", but the game has {samples} and needs shape {(*samples.shape, choices)}."
            )
        table = rule.checked_table()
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
