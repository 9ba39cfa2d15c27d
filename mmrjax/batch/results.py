"""What is kept of each point of a sweep, and the dataset that the points make."""

import io
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmrjax.nature.max_regret import scope
from mmrjax.numerics.arrays import Array
from mmrjax.runs.solution import ADVICE, Solution
from mmrjax.storage.archive import damaged, pack, unpack

if TYPE_CHECKING:
    import xarray as xr

_POINTS_VERSION = 1
# A sweep's dataset has all the steps that were asked for, taken or not, up to this many.
_PADDED_STEPS = 100_000


class Outcome(NamedTuple):
    """A point's bounds at each step and at best. `holds` says where the upper bounds hold."""

    lower: Array
    upper: Array
    best_lower: float
    best_upper: float
    status: str
    holds: str
    message: str


def outcome_of(solution: Solution) -> Outcome:
    status = solution.status
    holds, advice = scope(solution.grid), ADVICE.get(status, "")
    return Outcome(*solution.history, solution.lower, solution.upper, status, holds, advice)


def without_bounds(status: str, message: str = "") -> Outcome:
    return Outcome(np.zeros(0), np.zeros(0), math.nan, math.nan, status, "", message)


def failure(error: Exception) -> Outcome:
    kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
    return without_bounds("failed", f"{kind}{error}"[:500])


def outcomes_to_bytes(outcomes: dict[int, Outcome]) -> bytes:
    header = {"points": {i: dict(list(o._asdict().items())[2:]) for i, o in outcomes.items()}}
    arrays = {
        f"{side}.{i}": getattr(o, side) for i, o in outcomes.items() for side in ("lower", "upper")
    }
    file = io.BytesIO()
    pack(file, "points", _POINTS_VERSION, header, arrays)
    return file.getvalue()


def outcomes_from_bytes(data: bytes, name: str | os.PathLike) -> dict[int, Outcome]:
    header, arrays = unpack(io.BytesIO(data), name, "points", _POINTS_VERSION)
    try:
        return {
            int(i): Outcome(arrays[f"lower.{i}"], arrays[f"upper.{i}"], **summary)
            for i, summary in header["points"].items()
        }
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(name, "points", error) from error


def padded(values: Array, length: int, filler: float) -> np.ndarray:
    return np.concatenate([values, np.full(length - len(values), filler)])


def to_dataset(
    outcomes: Sequence[Outcome],
    axes: Mapping[str, Sequence[object]],
    asked_steps: int | None,
    stride: int = 1,
) -> "xr.Dataset":
    """The outcomes, listed with the last axis fastest. A run that has ended repeats its best."""
    import xarray as xr

    dims, shape = tuple(axes), tuple(map(len, axes.values()))
    steps = [len(outcome.lower) for outcome in outcomes]
    length = max(1, *steps, asked_steps if asked_steps and asked_steps <= _PADDED_STEPS else 0)
    kept = np.arange(1, length + 1, stride)
    histories = {
        "lower": [padded(o.lower[::stride], len(kept), o.best_lower) for o in outcomes],
        "upper": [padded(o.upper[::stride], len(kept), o.best_upper) for o in outcomes],
    }
    summaries = {name: [getattr(o, name) for o in outcomes] for name in Outcome._fields[2:]}
    variables = {
        k: ((*dims, "step"), np.reshape(v, (*shape, len(kept)))) for k, v in histories.items()
    }
    variables |= {
        k: (dims, np.reshape(v, shape)) for k, v in (summaries | {"steps": steps}).items()
    }
    coords = {name: list(labels) for name, labels in axes.items()}
    return xr.Dataset(variables, coords | {"step": kept})


RESERVED = ("step", "steps", *Outcome._fields)
