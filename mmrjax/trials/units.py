"""From an outcome's own units to the game's, in which outcomes lie in [0, 1] and 1 is best."""

import dataclasses
import re
from fractions import Fraction
from typing import Any

import jax.numpy as jnp
import numpy as np

from mmrjax.data.trial import Trial, from_counts
from mmrjax.errors import InputError
from mmrjax.games.idle_comparisons import ReviewedText, warn_of_idle_comparisons
from mmrjax.games.payoffs import AbstractPayoff, Loss, as_plain, has_own_loss
from mmrjax.games.stakes import resolved
from mmrjax.games.states import Where
from mmrjax.games.where import MEAN, parse
from mmrjax.numerics.arrays import numbers
from mmrjax.trials.directions import Reading, reading_for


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
        """`where` for the game's means. A game gives no warning about it: `review` does."""
        if where is None or self == Units():
            return ReviewedText(where) if isinstance(where, str) else where
        if not isinstance(where, str):
            return lambda means: where(self.worst + (self.best - self.worst) * means)
        parse(where, choices)  # Errors should quote the user's own text.
        worst, best = (np.format_float_positional(x, trim="-") for x in (self.worst, self.best))
        outcome = rf"({worst}+({best}-{worst})*\g<0>)"
        return ReviewedText(re.sub(MEAN, outcome, where, flags=re.IGNORECASE))

    def review(self, where: Where, arms: int) -> None:
        """Warn of any comparison in `where` that restricts nothing in the outcome's range."""
        if isinstance(where, str):
            # The text may name a status quo, even one that only a saved solution gives.
            warn_of_idle_comparisons(where, arms + 1, *sorted((self.worst, self.best)))

    def payoff(self, payoff: AbstractPayoff, arms: int, count: int) -> AbstractPayoff:
        """The game's payoff, from one in the outcome's units. Its losses are smaller by `scale`."""
        if self == Units():
            return payoff
        resolved(payoff, arms, count, relative=False)  # Errors should be about the user's payoff.
        reading = self.reading(payoff, count)
        ends = sorted((self.worst, self.best))
        # The payoff is applied to `start + slope * m`, where m is a mean in the game.
        start = reading.of(self.worst, *ends)
        slope = reading.of(self.best, *ends) - start
        if has_own_loss(payoff):
            return Loss(lambda means: jnp.asarray(payoff.loss(start + slope * means)) / self.scale)
        plain = as_plain(payoff, arms, count)
        if plain.values is None and slope > 0:
            # `start` adds the same to every choice's welfare.
            if not np.any(plain.costs):
                return plain
            return dataclasses.replace(plain, costs=plain.costs / self.scale)
        slopes, offsets = plain.welfare(count)
        offsets = offsets + start * slopes.sum(1)
        values = np.sign(slope) * (np.ones(count) if plain.values is None else plain.values)
        return as_plain(
            dataclasses.replace(plain, values=values, costs=0 - offsets / self.scale), arms, count
        )

    def reading(self, payoff: AbstractPayoff, count: int) -> Reading:
        """What `payoff` is given in place of each mean."""
        if self.best > self.worst:
            return Reading.AS_IT_IS
        return reading_for(payoff, count, self.best, self.worst)


def given_trial(
    data: Any, sizes: Any, successes: Any, reading: dict[str, Any]
) -> tuple[Trial, Units]:
    """The trial in a file, a frame or some counts, and the units of its outcome."""
    if data is None:
        trial = from_counts(sizes, successes, **reading)
    elif sizes is not None or successes is not None:
        raise InputError("Give either a data file or --sizes and --successes, not both.")
    elif reading.get("arm") is None or reading.get("outcome") is None:
        raise InputError("Name the data's columns with --arm and --outcome.")
    else:
        from mmrjax.data.reading import read_trial

        trial = read_trial(data, **reading)
    ends = [float(end) for end in ((0, 1) if trial.binary else reading["range"])]
    return trial, Units(*(ends[::-1] if reading.get("lower_is_better") else ends))
