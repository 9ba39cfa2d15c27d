"""The errors for bad input and for crossed bounds, and the checks that every layer shares."""

import math
import numbers
from typing import SupportsFloat, TypeVar, cast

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


def whole_number(value: object, name: str, least: int = 0) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    # A scalar of NumPy or JAX is told by its shape, so that this module imports neither.
    if getattr(value, "shape", None) == ():
        value = value.item()  # pyright: ignore[reportAttributeAccessIssue]
    number = _as_int(value)
    if number is None or number < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return number


def _as_int(value: object) -> int | None:
    """The int that equals `value`, if there is one. True and False are no numbers here."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    if isinstance(value, int) or float(value).is_integer():
        return int(math.floor(value))
    return None


def non_negative(value: object, name: str) -> float:
    """`value` as a float, if it is finite and not negative."""
    number = _as_float(value)
    if number is None or not 0 <= number < math.inf:
        raise InputError(f"{name} must be a finite number, 0 or more; got {value!r}.")
    return number


def _as_float(value: object) -> float | None:
    """`value` as a float, if it is a number that fits one. Text, True and False are not."""
    if isinstance(value, str | bool):
        return None
    try:
        return float(cast(SupportsFloat, value))
    except (TypeError, ValueError, OverflowError):
        return None


def one_of(value: Option, name: str, options: tuple[object, ...]) -> Option:
    """`value`, if it is among `options`."""
    # The type is tested first, as 1 equals True and an array compares entry by entry.
    if not isinstance(value, str | bool | None) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise InputError(f"{name} must be one of {listed}; got {value!r}.")
    return value
