"""The part of a rule that fits on a page: its first two arms, with the others held fixed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.rules.rule import Rule

# One arm runs across the page, and one up.
ARMS_SHOWN = 2
# An arm with more units than this has more counts than a picture has pixels.
_LONGEST_WHOLE_ARM = 1000
# Such an arm is shown this many standard errors either side of the sample means, at this many
# counts or fewer.
_STANDARD_ERRORS_SHOWN = 3
_MOST_COUNTS_IN_WINDOW = 300


class RuleSlice(NamedTuple):
    """The `chances` of the choices (last axis) at the `counts` of successes on each arm shown.

    `held` has the successes on each arm that is not shown.
    """

    counts: list[np.ndarray]
    held: tuple[int, ...]
    chances: np.ndarray


def slice_through(rule: Rule, sizes: tuple[int, ...], sample: tuple[int, ...] | None) -> RuleSlice:
    """The slice through `sample` or, if there is none, through half of each arm's size."""
    centre = sample or tuple(size // 2 for size in sizes)
    held = centre[ARMS_SHOWN:]
    shown_sizes = sizes[:ARMS_SHOWN]
    low, high = _window(shown_sizes, centre[:ARMS_SHOWN])
    counts = [_counts_to_show(size, low, high) for size in shown_sizes]

    samples = np.stack(np.meshgrid(*counts, *held, indexing="ij"), axis=-1)
    shape = [len(arm) for arm in counts]
    chances = rule(samples, sizes).reshape(*shape, rule.choices)
    return RuleSlice(counts, held, chances)


def _window(sizes: Sequence[int], successes: Sequence[int]) -> tuple[float, float]:
    """A range of means around all the sample means, so that it shows where the choice changes."""
    means = [count / max(size, 1) for count, size in zip(successes, sizes)]
    largest_error = max(_standard_error(mean, size) for mean, size in zip(means, sizes))
    margin = _STANDARD_ERRORS_SHOWN * largest_error
    low = max(min(means) - margin, 0)
    high = min(max(means) + margin, 1)
    return low, high


def _standard_error(mean: float, size: int) -> float:
    """That of a sample mean, padded so that it is finite for no units and positive at 0 and 1."""
    padded_size = size + 1
    variance = mean * (1 - mean) + 1 / padded_size
    return math.sqrt(variance / padded_size)


def _counts_to_show(size: int, low: float, high: float) -> np.ndarray:
    """Every count of a short arm. Of a long one, evenly spaced counts with means in the window."""
    if size <= _LONGEST_WHOLE_ARM:
        return np.arange(size + 1)
    first = math.floor(low * size)
    last = math.ceil(high * size)
    step = math.ceil((last - first + 1) / _MOST_COUNTS_IN_WINDOW)
    return np.arange(first, last + 1, step)
