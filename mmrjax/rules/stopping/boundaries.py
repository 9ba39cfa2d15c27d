"""A stopping rule for normal outcomes: two boundaries for the lead at each look."""

import abc
import dataclasses
from typing import Any, ClassVar, NoReturn

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import numbers
from mmrjax.rules.estimates.base import Estimates
from mmrjax.rules.estimates.lead import LeadRule
from mmrjax.rules.rule import Rule
from mmrjax.rules.stopping.looks import Looks, checked_look, checked_looks, looks_in_words

_NO_TABLES = "A sample mean may be any number, so this rule has no tables. Call it."


@dataclasses.dataclass(frozen=True, repr=False)
class BoundaryRule:
    """The *lead* is the second choice's estimated welfare less the first one's.

    At each look the rule stops with the first choice if the lead is at most `lows`, and with the
    second if it is at least `highs`. Where those two are the same, as at the last look, a lead that
    equals them is a tie. Arm t's welfare is `values[t] * mean + offsets[t]`, and a status quo's is
    the last offset. Such a rule stands in wherever a `Rule` does.
    """

    looks: Looks
    values: tuple[float, ...]
    offsets: tuple[float, ...]
    lows: tuple[float, ...]
    highs: tuple[float, ...]
    kind: ClassVar[str] = "boundaries"
    choices: ClassVar[int] = 2

    def __post_init__(self) -> None:
        lows = numbers(self.lows, "The lower boundaries")
        highs = numbers(self.highs, "The upper boundaries")
        if len(self.offsets) != self.choices or len(self.values) != len(self.looks[0]):
            raise InputError("The rule needs a value for each arm, and an offset for each choice.")
        has_all_looks = lows.shape == highs.shape == (len(self.looks),)
        if not has_all_looks or (lows > highs).any() or lows[-1] != highs[-1]:
            raise InputError("Each look needs two boundaries in order, which meet at the last.")

    @property
    def samples(self) -> Estimates:
        return Estimates(len(self.values))

    def __call__(self, means: ArrayLike, look: int | None = None) -> Float[np.ndarray, "*batch 3"]:
        """Each choice's probability at a `look`, counted from 0, and last that of going on.

        `means` has the arms' sample means on its last axis.
        """
        look = checked_look(look, self.looks)
        first, _ = np.moveaxis(self._against(self.lows[look])(means), -1, 0)
        _, second = np.moveaxis(self._against(self.highs[look])(means), -1, 0)
        if self.lows[look] < self.highs[look]:  # To touch a boundary is to stop.
            first = np.ceil(first)
            second = np.minimum(np.ceil(second), 1 - first)
        return np.stack([first, second, 1 - first - second], axis=-1)

    def rounded(self, decimals: int) -> "BoundaryRule":
        """The rule whose boundaries have so many `decimals`, once the offsets are left out."""
        first, second = self.offsets
        lows, highs = (
            tuple(round(lead + first - second, decimals) - (first - second) for lead in own)
            for own in (self.lows, self.highs)
        )
        return dataclasses.replace(self, lows=lows, highs=highs)

    def _against(self, boundary: float) -> LeadRule:
        """The rule that makes the second choice if the lead is above `boundary`."""
        first, second = self.offsets
        return LeadRule(self.values, (first + boundary, second), knots=(0, 0), heights=(0, 1))

    @property
    def table(self) -> NoReturn:
        raise InputError(_NO_TABLES)

    @property
    def tables(self) -> NoReturn:
        raise InputError(_NO_TABLES)

    def checked_table(self) -> NoReturn:
        raise InputError("The rule is for the sample means of Sequential(sd=...), not for counts.")

    def record(self) -> tuple[dict[str, object] | None, dict[str, np.ndarray]]:
        return {"kind": self.kind, **dataclasses.asdict(self)}, {}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "BoundaryRule":
        names = ("values", "offsets", "lows", "highs")
        fields = (tuple(numbers(record[name], name).tolist()) for name in names)
        return cls(checked_looks(record["looks"]), *fields)

    def __repr__(self) -> str:
        return f"Rule(boundaries for looks at {looks_in_words(self.looks)})"


abc.ABCMeta.register(Rule, BoundaryRule)
