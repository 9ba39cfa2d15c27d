"""How much rounding can cost, and printing bounds so that they stay true."""

import decimal
import math
from collections.abc import Iterable

import numpy as np

from mmrjax.numerics.arrays import Array, DType, namespace

EPS = float(np.finfo(np.float64).eps)
# A step of averaging, (1 - a) * old + a * new, rounds this often.
ROUNDINGS_PER_STEP = 4
# A state is printed with this many decimals more than its regret's first digit needs.
_SPARE_DECIMALS = 4
_LEAST_REGRET = 1e-12


def unit_roundoff(dtype: DType) -> float:
    """The relative error of one operation in `dtype`, plus that of float64 inputs."""
    return float(np.finfo(dtype).eps) / 2 + 2 * EPS


def summing_error(dtype: DType, steps: Array | int, summands: int) -> Array:
    """The relative error of a sum of terms of one sign that is averaged over `steps` steps."""
    roundings = ROUNDINGS_PER_STEP * namespace(steps).asarray(steps, dtype) + summands
    return roundings * (float(np.finfo(dtype).eps) / 2)


def state_in_words(means: Iterable[float], regret: float) -> str:
    """Means in enough decimals that the `regret` there is the same to several digits."""
    decimals = _SPARE_DECIMALS - math.floor(math.log10(max(regret, _LEAST_REGRET)))
    return ", ".join(
        np.format_float_positional(x, max(decimals, _SPARE_DECIMALS), trim="-") for x in means
    )


def rounded(bound: float, *, up: bool, digits: int = 9) -> str:
    """A bound in so many significant digits, rounded outwards so that it stays true."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(bound)):.{digits}g}"
