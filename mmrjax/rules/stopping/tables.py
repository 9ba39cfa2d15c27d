"""A stopping rule for binary outcomes: a table for each look."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, is_traced, namespace, numbers
from mmrjax.numerics.modules import overrides
from mmrjax.rules.rule import Rule, as_table, probability_table
from mmrjax.rules.samples import Counts, checked_batch
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.looks import LookSamples, checked_look, checked_looks

# A chance of going on past the last look that is no larger than this is only rounding.
_ROUNDING = 1e-6
_ROW = "a probability for each choice, and last that of going on"

FlatTable = Float[Array, "samples choices+1"]


class StoppingTables(Rule):
    """At each look and sample: each choice's probability, and last that of going on.

    The probabilities are those given that the trial has come so far. `table` has a row for each
    sample of each look, and `tables` has the same numbers look by look.
    """

    kind = "stopping-tables"

    def __init__(self, table: ArrayLike, samples: LookSamples) -> None:
        super().__init__(table, samples)
        if self.table.shape[:-1] != samples.shape:
            raise InputError(f"The rule has shape {self.table.shape}, which is not for {samples}.")
        if not is_traced(self.table) and self.tables[-1][..., -1].max() > _ROUNDING:
            raise InputError("The rule goes on after the last look, where it has to choose.")

    @property
    def look_samples(self) -> LookSamples:
        assert isinstance(self.samples, LookSamples)
        return self.samples

    @property
    def looks(self) -> tuple[tuple[int, ...], ...]:
        return self.look_samples.looks

    @property
    def tables(self) -> tuple[Float[Array, "*counts choices+1"], ...]:
        xp = namespace(self.table)
        return tuple(xp.moveaxis(own, 0, -1) for own in self.look_samples.split(self.table.T))

    @property
    def choices(self) -> int:
        return self.table.shape[-1] - 1

    def __call__(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, successes: Counts | int = (), look: int | None = None
    ) -> np.ndarray:
        """Each choice's probability at a `look`, counted from 0, and last that of going on.

        `successes` may hold many samples, with the arms on its last axis.
        """
        look = checked_look(look, self.looks)
        counts = checked_batch(successes, self.looks[look])
        index_for_each_arm = tuple(np.moveaxis(counts, -1, 0))
        return np.asarray(self.tables[look])[index_for_each_arm].copy()

    def checked_table(self) -> FlatTable:
        if overrides(self, StoppingTables, "__call__"):
            return super().checked_table()  # It refuses the rule, and says why.
        return self.table

    def record(self) -> tuple[dict[str, object] | None, dict[str, Array]]:
        return {"kind": self.kind, "looks": self.looks}, {"rule": self.table}

    @classmethod
    def from_record(cls, record: dict[str, Any], table: np.ndarray) -> "StoppingTables":
        return cls(table, LookSamples(checked_looks(record["looks"])))

    def __repr__(self) -> str:
        return f"Rule({self.samples}, {self.choices} choices)"


def as_stopping_tables(
    rule: object, samples: LookSamples, choices: int, name: str = "The rule"
) -> StoppingTables:
    """A stopping rule, a table for each look, or a function of the successes and the look."""
    if isinstance(rule, StoppingTables):
        if (rule.samples, rule.choices) != (samples, choices):
            raise InputError(
                f"{name} is for {rule.samples} and {rule.choices} choices, but the game has "
                f"{samples} and {choices}."
            )
        rule.checked_table()
        return rule
    if isinstance(rule, BoundaryRule):
        raise InputError(f"{name} is for normal outcomes, so the game needs its `sd` (--sd).")
    if isinstance(rule, Rule):
        raise InputError(
            f"{name} is for {rule.samples}, but the game has {samples} and needs a table for each "
            "look."
        )
    if callable(rule):
        return _from_looks(_at_each_look(rule, samples, name), samples, choices, name)
    if isinstance(rule, list | tuple):
        return _from_looks(rule, samples, choices, name)
    table = numbers(rule, name)
    if table.shape != (*samples.shape, choices + 1):
        raise InputError(f"{name} must be a list with a table for each look, holding {_ROW}.")
    return StoppingTables(table, samples)


def _at_each_look(
    function: Callable[..., Any], samples: LookSamples, name: str
) -> list[Callable[[tuple[int, ...]], ArrayLike]]:
    try:
        inspect.signature(function).bind((), 0)
    except TypeError:
        raise InputError(f"{name} must be a function of `successes` and of the `look`.") from None

    def at(look: int) -> Callable[[tuple[int, ...]], ArrayLike]:
        return lambda successes: function(successes, look)

    return [at(look) for look in range(len(samples.looks))]


def _from_looks(
    rules: Sequence[Any], samples: LookSamples, choices: int, name: str
) -> StoppingTables:
    if len(rules) != len(samples.looks):
        raise InputError(f"{name} needs a table for each of {len(samples.looks)} looks.")
    tables = []
    for look, (rule, own) in enumerate(zip(rules, samples.each)):
        try:
            table = as_table(rule, own, choices + 1, f"{name} at look {look}")
        except InputError as error:
            raise InputError(f"{error} A stopping rule gives {_ROW}.") from None
        tables.append(namespace(table).moveaxis(table, -1, 0))
    return StoppingTables(probability_table(samples.joined(tables).T, name), samples)
