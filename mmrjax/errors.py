"""The errors for bad input and for crossed bounds, and the checks that every layer shares."""

import math
import numbers
from typing import Any, TypeVar

Option = TypeVar("Option")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and, where there is one, a remedy.

    Example:
        >>> import mmrjax as mj
        >>> try:
        ...     mj.Innovations((10,), status_quo=1.2)
        ... except mj.InputError as error:
        ...     print(error)
        status_quo must be one number in [0, 1]; got 1.2.
    """


class CrossedBounds(RuntimeError):
    """A lower bound exceeds its upper bound, so one of them is false. Neither may be reported."""


def require_ordered(lower: float, upper: float, what: str) -> None:
    """Raise unless two bounds on `what` are in order. A NaN is in order with nothing."""
    if not lower <= upper:
        raise CrossedBounds(
            f"The bounds on {what} are crossed: the lower is {lower:.12g} and the upper "
            f"{upper:.12g}. One of them is false, so there is no answer. Unless code of your own "
            "computed them, this is a fault in mmrjax: please report it, with the game."
        )


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    number = value.item() if getattr(value, "shape", None) == () else value
    if (
        isinstance(number, bool)
        or not isinstance(number, numbers.Real)
        or not (isinstance(number, int) or float(number).is_integer())
        or number < least
    ):
        raise InputError(f"{name} must be a whole number, {least} or more; got {number!r}.")
    return int(number)  # pyright: ignore[reportArgumentType]


def non_negative(value: Any, name: str) -> float:
    """`value` as a float, if it is finite and not negative."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number, 0 or more; got {value!r}.")
    return number


def one_of(value: Option, name: str, options: tuple[object, ...]) -> Option:
    """`value`, if it is among `options`."""
    if not isinstance(value, str | bool | None) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")
    return value
