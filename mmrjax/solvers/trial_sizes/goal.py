"""What a search over sizes looks for, how it forecasts the answer, and what it returns."""

from typing import NamedTuple

import numpy as np

# From this multiple on, regret falls steadily enough for a forecast to be acted on.
FORECASTS_FROM = 16
# A search gives up at once on a forecast of over this many times the largest multiple.
_HOPELESS = 2
# A ratio of regrets is cut to this, so that its square cannot overflow.
_LARGEST_RATIO = 1e100


class OutOfReach(Exception):
    """The target needs more than the largest multiple: about `forecast`, if that is not None."""

    def __init__(self, forecast: float | None = None) -> None:
        super().__init__(forecast)
        self.forecast = forecast


class Goal(NamedTuple):
    """A regret of at most `target`, at a multiple of at most `largest`.

    `falls_with_root` says that regret is known to fall as 1 / sqrt(size), as it does if nothing
    restricts the means.
    """

    target: float
    largest: int
    falls_with_root: bool

    def forecast(self, multiple: int, regret: float) -> float:
        """The multiple needed, if the `regret` at `multiple` falls as 1 / sqrt(size).

        Raises `OutOfReach` if the forecast can be trusted, and is far beyond the largest multiple.
        """
        ratio = min(regret / self.target, _LARGEST_RATIO)
        needed = np.ceil(multiple * ratio**2)
        is_trusted = self.falls_with_root and multiple >= FORECASTS_FROM
        if is_trusted and needed > _HOPELESS * self.largest:
            raise OutOfReach(needed)
        return needed


class Found(NamedTuple):
    """A multiple that is proven to meet the target.

    Attributes:
        multiple: That multiple.
        is_smallest: Whether every smaller one is proven to miss, or to tie within rounding.
        tried: The regret at each multiple that was looked at. Above the target, it may be only a
            lower bound.
        relapses: Multiples shortly above `multiple` that are proven to miss again.
    """

    multiple: int
    is_smallest: bool
    tried: dict[int, float]
    relapses: tuple[int, ...] = ()
