"""The points of a sweep or a job, and the limits on how many there may be."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.numerics.memory import require_memory
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import Settings

Item = TypeVar("Item")
# Every point is built, and held in memory, before the first is run.
MAX_POINTS = 100_000
# Two bounds, each held by the outcomes, by their padded copies and by the dataset.
FLOATS_PER_STEP = 6


class Point(NamedTuple):
    """One combination of the axes' values. Where it cannot be built, the error takes its place."""

    game: AbstractGame
    solver: Solver
    settings: Settings


def sound_points(points: Sequence[Point | Exception]) -> dict[int, Point]:
    """The points that could be built, by their numbers."""
    return {number: point for number, point in enumerate(points) if isinstance(point, Point)}


def grouped(items: Mapping[int, Item], key: Callable[[Item], Hashable]) -> list[list[int]]:
    """The items' numbers, in a list for each `key`. Both keep the order of the items."""
    groups: dict[Hashable, list[int]] = {}
    for number, item in items.items():
        groups.setdefault(key(item), []).append(number)
    return list(groups.values())


def require_points(axis_lengths: Iterable[int]) -> None:
    count = math.prod(axis_lengths)
    if count > MAX_POINTS:
        raise InputError(f"The sweep has {count} points; the limit is {MAX_POINTS}.")


def sure_history(points: Sequence[Point | Exception]) -> int:
    """How many numbers each bound's history is sure to have.

    Every history is padded to the longest, so one point that takes all its steps decides this.
    """
    steps = [_sure_steps(point.settings) for point in sound_points(points).values()]
    return len(points) * max(steps, default=0)


def _sure_steps(settings: Settings) -> int:
    """The limit on steps, if there is one and no other limit can stop the run sooner."""
    may_stop_sooner = settings.atol > 0 or settings.rtol > 0 or settings.max_seconds is not None
    if may_stop_sooner or settings.max_steps is None:
        return 0
    return settings.max_steps


def require_history(points: Sequence[Point | Exception]) -> None:
    floats = FLOATS_PER_STEP * sure_history(points)
    require_memory(floats, "The sweep's history", "Use fewer points or steps")
