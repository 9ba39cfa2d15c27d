"""How much rounding can cost, and printing bounds so that they stay true."""

import decimal

import numpy as np

from mmrjax.numerics.arrays import Array, DType, namespace

EPS = float(np.finfo(np.float64).eps)


def unit_roundoff(dtype: DType) -> float:
    """The relative error of one operation in `dtype`, plus that of float64 inputs."""
    return float(np.finfo(dtype).eps) / 2 + 2 * EPS


def summing_error(dtype: DType, steps: Array | int, summands: int) -> Array:
    """The relative error of a sum of terms of one sign that is averaged over `steps` steps."""
    roundings = 4 * namespace(steps).asarray(steps, dtype) + summands
    return roundings * (float(np.finfo(dtype).eps) / 2)


def rounded(bound: float, *, up: bool, digits: int = 9) -> str:
    """A bound in so many significant digits, rounded outwards so that it stays true."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(bound)):.{digits}g}"
