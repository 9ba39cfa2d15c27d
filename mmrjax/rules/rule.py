"""A treatment rule: the probability of each choice after each sample."""

import inspect
from collections.abc import Callable, Iterator, Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.numerics.binomial import Distribution
from mmrjax.numerics.contractions import contract
from mmrjax.numerics.modules import overrides
from mmrjax.rules.samples import Counts, FixedSamples, RandomSamples, Samples, checked_batch

# A table that was computed in float32 may be this far below 0, and its sums this far from 1.
_NEGATIVE_TOLERANCE = 1e-6
_SUM_TOLERANCE = 1e-5

Table = Float[Array, "*samples choices"]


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

    table: Table
    samples: Samples = eqx.field(static=True)

    def __init__(self, table: ArrayLike, samples: Samples | None = None) -> None:
        self.table = probability_table(table)
        self.samples = FixedSamples(_sizes_of(self.table)) if samples is None else samples

    def __call__(self, successes: Counts | int = (), sizes: Counts | None = None) -> np.ndarray:
        """The probability of each choice. Random assignment needs the arms' `sizes` too.

        `successes` may hold many samples, with the arms on its last axis.
        """
        block = self.samples.block(np.asarray(self.table), sizes)
        counts = checked_batch(successes, _sizes_of(block))
        index_for_each_arm = tuple(np.moveaxis(counts, -1, 0))
        return block[index_for_each_arm].copy()

    @property
    def choices(self) -> int:
        return self.table.shape[-1]

    def checked_table(self) -> Table:
        """The table, if it is what calling the rule gives."""
        if overrides(self, Rule, "__call__"):
            raise InputError(
                f"{type(self).__name__} overrides __call__, but bounds are computed from a rule's "
                "table. Pass a function of the sample instead, such as lambda s: rule(s)."
            )
        return self.table

    def averaged(
        self, distributions: Sequence[Distribution], sizes: Counts | None = None
    ) -> Float[np.ndarray, " choices"]:
        """The probability of each choice, if the arms' successes have these distributions."""
        block = self.samples.block(np.asarray(self.table), sizes)
        counts = [distribution.counts for distribution in distributions]
        rows = [distribution.chances[None] for distribution in distributions]
        chances = contract(block[np.ix_(*counts)], rows).ravel()
        return chances / chances.sum()

    def reordered(self, order: tuple[int, ...]) -> "Rule":
        """The rule for the game in which arm t is this one's arm `order[t]`."""
        if order == tuple(range(len(order))):
            return self
        columns = []
        for choice in (*order, *range(len(order), self.choices)):  # A status quo stays last.
            columns.append(self.samples.moved(self.table[..., choice], order, complement=False))
        return Rule(np.stack(columns, axis=-1), self.samples.reordered(order))

    def averaged_over(self, arms: Sequence[int]) -> "Rule":
        """The average over all orders of some like arms, built up one arm at a time.

        Each order of k + 1 arms is, in just one way, an order of the first k followed by a swap of
        the last arm with one of them or with itself. So not all orders need be listed.
        """
        rule = self
        for done in range(1, len(arms)):
            total = rule.table
            for earlier in arms[:done]:
                swap = _swap(arms[done], earlier, self.samples.arms)
                total = total + rule.reordered(swap).table
            rule = Rule(total / (done + 1), self.samples)
        return rule

    def record(self) -> tuple[dict[str, object] | None, dict[str, Array]]:
        """The settings of a rule that has no table, and the arrays of one that has."""
        return None, {"rule": self.table}

    def __repr__(self) -> str:
        return f"Rule({self.samples}, {self.table.shape[-1]} choices)"


RuleLike = Rule | ArrayLike | Callable[..., ArrayLike]


def _sizes_of(table: Table) -> tuple[int, ...]:
    """The arms' sizes, from a table with an axis for each arm's successes."""
    return tuple(length - 1 for length in table.shape[:-1])


def _swap(first: int, second: int, arms: int) -> tuple[int, ...]:
    """The order in which two of the `arms` change places."""
    order = list(range(arms))
    order[first] = second
    order[second] = first
    return tuple(order)


def probability_table(values: object, name: str = "The rule") -> Table:
    """`values` as an array, if its last axis holds probabilities."""
    table = numbers(values, name)
    if is_traced(table):
        return table
    if table.ndim == 0 or table.size == 0:
        raise InputError(f"{name} must be a table whose last axis holds choice probabilities.")
    if table.min() < -_NEGATIVE_TOLERANCE:
        raise InputError(f"{name} holds a negative probability, {table.min():g}.")
    totals = table.sum(axis=-1)
    worst = np.unravel_index(np.abs(totals - 1).argmax(), totals.shape)
    if abs(totals[worst] - 1) > _SUM_TOLERANCE:
        sample = tuple(int(index) for index in worst)
        raise InputError(
            f"{name}'s probabilities must sum to 1 along the last axis, but at sample "
            f"{sample} they sum to {totals[worst]:g}."
        )
    return table


def normalised(table: Array, axis: int = -1) -> np.ndarray:
    """`table` in float64 with the rounding in its probabilities removed."""
    table = np.maximum(np.asarray(table, np.float64), 0)
    return table / table.sum(axis, keepdims=True)


def as_table(rule: RuleLike, samples: Samples, choices: int, name: str = "The rule") -> Table:
    """A `Rule`, a table or a function of the sample, as a checked table for this design."""
    if isinstance(rule, Rule):
        _require_same_samples(rule, samples, choices, name)
        table = rule.checked_table()
    elif callable(rule):
        table = _tabulate(rule, samples, choices, name)
    else:
        table = numbers(rule, name)
    shape = (*samples.shape, choices)
    if table.shape != shape:
        raise InputError(
            f"{name} has shape {table.shape}, but this game needs shape "
            f"{shape}: the samples, then a probability for each choice."
        )
    table = probability_table(table, name)
    if is_traced(table):
        return table
    return normalised(table)


def _require_same_samples(rule: Rule, samples: Samples, choices: int, name: str) -> None:
    if rule.samples == samples:
        return
    # A plain table of the right length may stand for the rows of random assignment.
    if isinstance(rule.samples, FixedSamples) and rule.samples.shape == samples.shape:
        return
    raise InputError(
        f"{name} is for {rule.samples} and has shape {(*rule.samples.shape, rule.choices)}, "
        f"but the game has {samples} and needs shape {(*samples.shape, choices)}."
    )


def _tabulate(
    function: Callable[..., ArrayLike], samples: Samples, choices: int, name: str
) -> Table:
    """What `function` returns for every sample."""
    successes, sizes = samples.counts()
    arguments = [_sample_by_sample(successes, samples)]
    if _takes_sizes(function, samples, name):
        arguments.append(_sample_by_sample(sizes, samples))
    rows = numbers([function(*sample) for sample in zip(*arguments)], name)
    if rows.shape[1:] != (choices,):
        raise InputError(f"{name} must return {choices} probabilities, one for each choice.")
    return rows.reshape(*samples.shape, choices)


def _sample_by_sample(counts: Sequence[np.ndarray], samples: Samples) -> Iterator[tuple[int, ...]]:
    """From an array for each arm to a tuple for each sample, in the table's order."""
    columns = [np.broadcast_to(arm, samples.shape).ravel().tolist() for arm in counts]
    return zip(*columns)


def _takes_sizes(function: Callable[..., ArrayLike], samples: Samples, name: str) -> bool:
    """Whether a user's function needs the arms' sizes after their successes."""
    required = []
    for parameter in inspect.signature(function).parameters.values():
        is_positional = parameter.kind <= parameter.POSITIONAL_OR_KEYWORD
        if is_positional and parameter.default is parameter.empty:
            required.append(parameter.name)
    if len(required) < 2:
        return False
    # With fixed sizes, a second parameter of another name is likely meant for the second arm.
    if len(required) == 2 and (required[1] == "sizes" or isinstance(samples, RandomSamples)):
        return True
    raise InputError(
        f"{name} must be a function of `successes`, a tuple with one count per arm, and "
        "optionally of `sizes`."
    )
