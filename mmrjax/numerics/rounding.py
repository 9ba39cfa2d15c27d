"""How much rounding can cost, and printing bounds so that they stay true.

The lemmas are those of docs/proofs.md.
"""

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
# A smaller regret is mostly rounding, and earns its state no more decimals.
_LEAST_REGRET = 1e-12


def _one_rounding(dtype: DType) -> float:
    """The largest relative error of one operation in `dtype`."""
    return float(np.finfo(dtype).eps) / 2


def unit_roundoff(dtype: DType) -> float:
    """Lemma 6.2. What each of a regret's roundings may cost, as a share of the scale.

    That is one operation in `dtype`, and 2 EPS for the inputs, which were computed in float64.
    """
    return _one_rounding(dtype) + 2 * EPS


def summing_error(dtype: DType, steps: Array | int, summands: int) -> Array:
    """Lemma 6.3. For a sum of `summands` terms that is averaged over `steps` steps,

    |computed - exact| <= (4 steps + summands) * (one rounding) * (the terms' total size).
    """
    roundings = ROUNDINGS_PER_STEP * namespace(steps).asarray(steps, dtype) + summands
    return roundings * _one_rounding(dtype)


def state_in_words(means: Iterable[float], regret: float) -> str:
    """Means in enough decimals that the `regret` there is the same to several digits."""
    exponent = math.floor(math.log10(max(regret, _LEAST_REGRET)))
    decimals = _SPARE_DECIMALS + max(-exponent, 0)
    return ", ".join(np.format_float_positional(mean, decimals, trim="-") for mean in means)


def rounded(bound: float, *, up: bool, digits: int = 9) -> str:
    """A bound in so many significant digits, rounded outwards so that it stays true."""
    direction = decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR
    shortened = decimal.Context(digits, direction).create_decimal(bound)
    return f"{float(shortened):.{digits}g}"
