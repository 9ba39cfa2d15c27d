"""The warning for a comparison in `where` that restricts nothing, such as `mu1 <= 5` for 5%."""

import inspect
import warnings
from fractions import Fraction

from mmrjax.games.where import comparisons

# A warning points at the nearest caller outside these. Equinox calls every game's constructor.
_INNER_PACKAGES = ("mmrjax", "equinox")


class ReviewedText(str):
    """The text of a `where` that needs no more warnings.

    A game holds its text in this form, so a game that is rebuilt from another's fields is silent.
    """

    __slots__ = ()


def warn_of_idle_comparisons(text: str, count: int, low: float = 0.0, high: float = 1.0) -> None:
    """Warn of the comparisons that `count` means from `low` to `high` meet with room to spare.

    One that only marks the end of the range, as `0 <= mu1` does, is taken to be meant. A status
    quo counts as a mean like any other, so that one text may serve for many values of it.
    """
    # In decimals, as the text is, so that `mu1 <= 0.3` marks the end of a range that ends at 0.3.
    ends = Fraction(repr(low)), Fraction(repr(high))
    idle = []
    for comparison in comparisons(text, count):
        if all(inequality.is_idle(*ends) for inequality in comparison.inequalities):
            idle.append(repr(comparison.text))
    if not idle:
        return

    subject = idle[0] if len(idle) == 1 else f"each of {' and '.join(idle)}"
    if (low, high) == (0, 1):
        remedy = "Write means as shares, such as 0.05 for 5%, or leave it out."
    else:
        remedy = "Write means in the outcome's own units, or leave it out."
    warnings.warn(
        f"In `where`, {subject} holds for all means from {low:.15g} to {high:.15g}, so it "
        f"restricts nothing. {remedy}",
        UserWarning,
        stacklevel=_level_of_the_user(),
    )


def _level_of_the_user() -> int:
    """The `stacklevel` at which a warning from this function's caller names the user's line."""
    level = 0
    frame = inspect.currentframe()
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _INNER_PACKAGES:
            break
        frame = frame.f_back
        level += 1
    return level
