"""When a planned trial looks at its results."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from mmrjax.errors import InputError, whole_number
from mmrjax.rules.stopping.looks import MAX_LOOKS, Looks, checked_looks
from mmrjax.trials.planned_trials import lowest_terms, sizes_at

# The last look is this many times the fixed trial. With few looks a shorter trial does better,
# since the first look then comes sooner.
_STRETCH = Fraction(3, 2)
_STRETCH_FOR_FEW = {1: Fraction(1), 2: Fraction(5, 4), 3: Fraction(7, 5)}
# It may be this many times larger again, if the looks are then exactly evenly spaced.
_FOR_EVEN_SPACING = Fraction(11, 10)


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Either a `count` of evenly spaced looks, or those that the user has `listed`."""

    ratio: Sequence[float]
    count: int
    listed: Looks | None = None
    max_units: int | None = None

    def looks_for(self, fixed: tuple[int, ...]) -> Looks:
        """The looks of a trial that has these sizes if it cannot stop early."""
        if self.listed is not None:
            return self.listed
        terms = lowest_terms(self.ratio)
        last = self._last_multiple(terms, min(size // term for size, term in zip(fixed, terms)))
        multiples = (math.ceil(Fraction(look + 1, self.count) * last) for look in range(self.count))
        return tuple(sizes_at(terms, multiple) for multiple in multiples)

    def _last_multiple(self, terms: tuple[Fraction, ...], fixed: int) -> int:
        wanted = _STRETCH_FOR_FEW.get(self.count, _STRETCH) * fixed
        last = self.count * math.ceil(wanted / self.count)
        if last > _FOR_EVEN_SPACING * wanted:
            last = max(math.ceil(wanted), self.count)
        if self.max_units is None:
            return last
        last = min(last, self.max_units // sum(terms))
        while sum(sizes_at(terms, last)) > self.max_units:  # Sizes are rounded up.
            last -= 1
        least = max(fixed, self.count)
        if last < least:
            reason = "to meet this target" if fixed >= self.count else f"for {self.count} looks"
            raise InputError(
                f"--max-units is {self.max_units}, but the trial needs "
                f"{sum(sizes_at(terms, least))} units in all {reason}."
            )
        return last


def require_use_for_looks(looks: object, max_units: object, rule: str) -> None:
    """Refuse options of `plan` that do not go together."""
    if looks is None and max_units is not None:
        raise InputError("--max-units caps the last of several looks, so it needs --looks.")
    if looks is not None and rule != "minimax":
        raise InputError(
            f"With --looks the plan finds its own rule, so leave out --rule {rule}. To judge that "
            "rule, use `evaluate` with --looks."
        )


def checked_schedule(
    looks: object, max_units: object, ratio: Sequence[float] | None, arms: int
) -> Schedule:
    """Without a `ratio` or listed looks, there are so many equal `arms`."""
    if not isinstance(looks, numbers.Number) and np.iterable(looks):
        listed = checked_looks(looks)
        if max_units is not None or ratio is not None:
            raise InputError("The looks' sizes are given, so leave out --ratio and --max-units.")
        if 0 in listed[-1]:
            raise InputError("In a plan, every arm needs some units by the last look.")
        smallest = min(listed[-1])
        return Schedule([size / smallest for size in listed[-1]], len(listed), listed)
    count = whole_number(looks, "The number of looks", 1)
    if count > MAX_LOOKS:
        raise InputError(f"A trial may have at most {MAX_LOOKS} looks; got {count}.")
    most = None if max_units is None else whole_number(max_units, "--max-units", 1)
    return Schedule((1,) * arms if ratio is None else ratio, count, max_units=most)
