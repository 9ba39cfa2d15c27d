"""From an outcome's own units to the game's, in which outcomes lie in [0, 1] and 1 is best."""

import dataclasses
import re
from fractions import Fraction
from typing import Any

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.where import MEAN, parse
from mmrjax.numerics.arrays import numbers


@dataclasses.dataclass(frozen=True)
class Units:
    """An outcome runs from `worst` to `best`."""

    worst: float = 0.0
    best: float = 1.0

    @property
    def scale(self) -> float:
        return abs(self.best - self.worst)

    def status_quo(self, value: Any) -> float | None:
        if value is None:
            return None
        low, high = sorted((self.worst, self.best))
        if numbers(value, "The status quo").ndim or not low <= value <= high:
            raise InputError(
                f"The status quo is a mean outcome, so it must lie in [{low:g}, {high:g}]; "
                f"got {value}."
            )
        # In decimals, so that 1 - 0.7 is 0.3 and ties with a sample mean stay ties.
        mean, worst, best = (Fraction(repr(float(x))) for x in (value, self.worst, self.best))
        return float((mean - worst) / (best - worst))

    def where(self, where: Any, choices: int) -> Any:
        if where is None or self == Units():
            return where
        if not isinstance(where, str):
            return lambda means: where(self.worst + (self.best - self.worst) * means)
        parse(where, choices)  # Errors should quote the user's own text.
        worst, best = (np.format_float_positional(x, trim="-") for x in (self.worst, self.best))
        return re.sub(MEAN, rf"({worst}+({best}-{worst})*\g<0>)", where, flags=re.IGNORECASE)
