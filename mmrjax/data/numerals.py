"""Numbers as people type them, under either decimal mark."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from mmrjax.data.tables import FULL_WIDTH, unescaped


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping} '’]\d{{3}})+"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_UNGROUPED = re.compile(r"-?[0-9]+(?:([.,])(?:[0-9]{4,}|[0-9]{1,2}))?")
_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def number(cell: Any, mark: str) -> float:
    """The cell's value if `mark` is the decimal mark, or NaN if it is then no number."""
    if isinstance(cell, numbers.Real | Decimal | np.bool_):
        return float(cell)
    if not isinstance(cell, str):
        return math.nan
    if not cell.isascii():
        cell = cell.translate(FULL_WIDTH).replace("\u2212", "-")
    cell = " ".join(unescaped(cell).split())
    return float(cell.translate(_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else math.nan


def readings(cells: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The cells' values with a decimal point, and with a decimal comma."""
    both = np.fromiter(map(_both, cells), np.dtype((float, 2)))
    return both[:, 0], both[:, 1]


def _both(cell: Any) -> tuple[float, float]:
    # A short cut for the commonest cells, of which there may be a million.
    if isinstance(cell, str) and (plain := _UNGROUPED.fullmatch(cell)):
        value = float(cell.replace(",", "."))
        return math.nan if plain[1] == "," else value, math.nan if plain[1] == "." else value
    return number(cell, "."), number(cell, ",")


def marks_shown(point: np.ndarray, comma: np.ndarray) -> set[str]:
    """The decimal marks that some cell cannot be read without: 0,5 shows one, and 1,234 none."""
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    return {mark for mark, cells in only.items() if cells.any()}
