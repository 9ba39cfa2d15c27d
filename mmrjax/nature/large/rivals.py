"""The most that a best arm's rivals can cost it, when each may lie any distance behind.

Everything is on one grid of scores, measured from the best welfare. A rival at one gap is a row of
`costs`, its gap times the chance that it scores at least that much, and a row of `below`, the
chance that it scores no more. Regret rises with both and is linear in each rival's pair of rows.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from mmrjax.nature.large.envelopes import capped

_BATCH = 2**21
_ROUNDS = 80


class Strip(NamedTuple):
    """A rival's envelope for a run of gaps. Row i starts at entry i of each array.

    A row of costs is its gap times the first of the `tails`, plus the second.
    """

    gaps: Float[np.ndarray, " rows"]
    tails: Float[np.ndarray, "2 scores"]
    below: Float[np.ndarray, " scores"]


class Rival(NamedTuple):
    """Whatever its gap, the rival's true rows are at most some mixture of these."""

    gaps: Float[np.ndarray, " rows"]
    costs: Float[np.ndarray, "rows scores"]
    below: Float[np.ndarray, "rows scores"]

    @property
    def weights(self) -> np.ndarray:
        return trapezoid(self.costs)

    def or_absent(self) -> "Rival":
        """With a last row for being too far behind to matter."""
        gaps, costs = np.append(self.gaps, 1), np.pad(self.costs, ((0, 1), (0, 0)))
        return Rival(gaps, costs, np.pad(self.below, ((0, 1), (0, 0)), constant_values=1))

    def with_fewer_scores(self, stride: int) -> "Rival":
        falling = np.maximum.accumulate(self.costs[:, ::-1], 1)[:, ::-1].T
        costs = capped(thinned(falling, stride)[::-1], falling[0] * (1 + 1e-9))[::-1].T
        return Rival(self.gaps, costs, capped(thinned(self.below.T, stride)).T)

    def with_fewer_gaps(self, rows: int, smooth: bool) -> "Rival":
        """With one row for every so many. If they are not `smooth`, no mixture is needed."""
        costs, below = self.costs, self.below
        if smooth:
            costs, below = thinned(costs, rows), capped(thinned(below, rows))
            gaps = self.gaps[np.minimum(np.arange(len(costs)) * rows, len(self.gaps) - 1)]
        else:
            firsts = np.arange(0, len(costs), rows)
            # Groups overlap, so that one of them alone covers a mixture of two neighbours.
            lasts = np.minimum(firsts + rows, len(costs) - 1)
            gaps, costs, below = (
                np.maximum(np.maximum.reduceat(x, firsts), x[lasts])
                for x in (self.gaps, costs, below)
            )
        falling = np.maximum.accumulate(costs[:, ::-1], 1)[:, ::-1]
        return Rival(gaps, falling, np.maximum.accumulate(below, 1))


def _merged(runs: Sequence[np.ndarray]) -> np.ndarray:
    """The rows of strips in one array. Neighbouring strips share a row, which must serve both."""
    rows = np.concatenate([runs[0], *(run[1:] for run in runs[1:])])
    joints = np.cumsum([len(run) - 1 for run in runs[:-1]], dtype=int)
    for joint, run in zip(joints, runs[1:]):
        rows[joint] = np.maximum(rows[joint], run[0])
    return rows


def one_rival(best: np.ndarray, strips: Sequence[Strip]) -> Float[np.ndarray, " rows"]:
    """The regret that a rival causes at each of its gaps, if the others are far behind."""
    masses = -trapezoid(best)
    masses[0] += best[0]
    at = np.flatnonzero(masses)
    part = slice(at[0], at[-1] + 1) if at.size else slice(0, 1)

    def regrets(strip: Strip) -> np.ndarray:
        tails = strip.tails[:, part.start : part.stop + len(strip.gaps) - 1]
        chances, bulge = (_correlated(tail, masses[part]) for tail in tails)
        return strip.gaps * chances + bulge

    return _merged([regrets(strip) for strip in strips])


def _correlated(long: np.ndarray, short: np.ndarray) -> np.ndarray:
    count = len(long) - len(short) + 1
    if min(count, len(short)) < 500:
        return np.correlate(long, short)
    size = 1 << len(long).bit_length()
    product = np.fft.rfft(long, size) * np.fft.rfft(short, size).conj()
    return np.fft.irfft(product, size)[:count] + 1e-13 * long.max()


def worst_to_beat(best: np.ndarray, rivals: Sequence[Rival], counts: Sequence[int]) -> float:
    """A bound that charges the largest gap among all rivals that beat the best arm.

    That gap is at most any r plus the sum of their excesses over r. The bound is loose, but unlike
    the others it does not count a win twice when the envelopes are wide. Rows must not be smooth.
    """
    levels = np.linspace(0, max(rival.gaps.max() for rival in rivals), 32)[:, None, None]
    excess = sum(
        count * (costs * np.maximum(1 - levels / (gaps[:, None] + 1e-300), 0)).max(1)
        for (gaps, costs, _), count in zip(rivals, counts)
    )
    return float((levels[:, 0] + excess).min(0) @ _masses(best))


def _masses(best: np.ndarray) -> np.ndarray:
    """The best arm's chance of each cell, put at the cell's lower end."""
    return np.diff(np.r_[0, best[1:], max(best[-1], 1)])


def two_nearly_certain(best: np.ndarray, first: Rival, second: Rival) -> np.ndarray:
    """For each pair of rows, a bound that counts a win once where both rivals beat the best arm."""
    masses = _masses(best)
    gaps = [np.maximum(rival.gaps, rival.costs[:, 0]) for rival in (first, second)]
    both = (first.costs * masses) @ second.costs.T / (np.maximum.outer(*gaps) + 1e-300)
    return np.add.outer(first.costs @ masses, second.costs @ masses) - both


def trimmed(
    best: np.ndarray,
    strips: Sequence[Sequence[Strip]],
    alone: Sequence[np.ndarray],
    counts: Sequence[int],
    negligible: float,
) -> tuple[list[Rival], np.ndarray, float]:
    """The rivals and `best` without the gaps and scores that hardly matter, and what those add."""
    lengths = [1 + np.flatnonzero(r > negligible / sum(counts)).max(initial=0) for r in alone]
    left_out = sum(k * r[n:].max(initial=0) for k, r, n in zip(counts, alone, lengths))
    kept = [
        [s for s in own if s.gaps[0] <= _merged([t.gaps for t in own])[n - 1]]
        for own, n in zip(strips, lengths)
    ]
    dearest = max(own[-1].gaps[-1] for own in kept)
    first = max(int((best * dearest <= negligible).sum()) - 1, 0)

    def rows(array: np.ndarray, count: int) -> np.ndarray:
        return sliding_window_view(array[first:], len(best) - first)[:count]

    rivals = []
    for own, length in zip(kept, lengths):
        tables = []
        for gaps, tails, below in own:
            count = min(len(gaps), length)
            chances, bulge, below = (rows(array, count) for array in (*tails, below))
            tables.append((gaps[:count], gaps[:count, None] * chances + bulge, below))
        rivals.append(Rival(*(_merged(runs)[:length] for runs in zip(*tables))))
    beyond = sum(count * rival.costs.max(0) for count, rival in zip(counts, rivals))
    end = min(int((np.asarray(beyond) > negligible).sum()) + 2, len(best) - first)
    left_out += best[first] * dearest + np.asarray(beyond)[end - 1]
    rivals = [Rival(gaps, costs[:, :end], below[:, :end]) for gaps, costs, below in rivals]
    return rivals, best[first : first + end], float(left_out)


def trapezoid(costs: np.ndarray) -> np.ndarray:
    """Weights that bound the integral of a convex function against the fall in `costs`."""
    padded = np.concatenate([costs[..., :1], costs, costs[..., -1:]], -1)
    return (padded[..., :-2] - padded[..., 2:]) / 2


def thinned(values: np.ndarray, stride: int) -> np.ndarray:
    """Every so many rows, raised until the lines between them lie above the rows left out."""
    if stride == 1 or len(values) == 1:
        return values
    values = np.concatenate([values, values[-1:].repeat(-(len(values) - 1) % stride, 0)])
    kept, shares = values[::stride], np.arange(stride)[:, None] / stride
    chords = kept[:-1, None] * (1 - shares) + kept[1:, None] * shares
    excess = np.pad((values[:-1].reshape(chords.shape) - chords).max(1), ((1, 1), (0, 0)))
    return kept + np.maximum(excess[:-1], excess[1:])


def every_combination(
    best: np.ndarray, rivals: Sequence[Rival], ceilings: np.ndarray | None = None
) -> tuple[float, list[float], float]:
    """The highest regret over all choices of rows, the gaps there, and the work that it took.

    Each half of the rivals is multiplied out, and one matrix product joins the halves. With two
    rivals, there may be other `ceilings` for each pair of rows.
    """

    def joined(half: Sequence[Rival], below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.zeros_like(below)
        for rival in half:
            weights = weights[:, None] * rival.below + below[:, None] * rival.weights
            below = (below[:, None] * rival.below).reshape(-1, len(best))
            weights = weights.reshape(below.shape)
        return weights, below

    halves = rivals[: len(rivals) // 2], rivals[len(rivals) // 2 :]
    left = np.hstack(joined(halves[0], best[None]))
    right = np.hstack(joined(halves[1], np.ones((1, len(best))))[::-1])
    top, place, step = -math.inf, 0, max(1, _BATCH // len(right))
    for first in range(0, len(left), step):
        regrets = left[first : first + step] @ right.T
        if ceilings is not None:
            regrets = np.minimum(regrets, ceilings[first : first + step])
        if regrets.flat[at := regrets.argmax()] > top:
            top, place = float(regrets.flat[at]), first * len(right) + at
    rows = np.unravel_index(place, [len(rival.gaps) for rival in rivals])
    gaps = [float(rival.gaps[row]) for row, rival in zip(rows, rivals)]
    return top, gaps, left.size * len(right) / 14 + 6 * right.size


def all_alike(best: np.ndarray, rival: Rival, count: int) -> tuple[float, float, float]:
    """A bound for `count` rivals that each take any row, the worst gap, and the work.

    Regret is the sum over scores of best * A * exp(-L), where A and L are sums over the rivals.
    For any level a > 0, A <= a * exp(A / a - 1). That bound is convex in (A, L), so by Jensen's
    inequality it is highest when all rivals take the same row. The levels are then optimised.
    """
    below = np.maximum(rival.below, 1e-30)
    hazards, logs = count * rival.weights / below, count * np.log(below) + np.log(best + 1e-300)

    # Start each level where no row's term is large, then alternate: shift weight to the rows with
    # the highest bounds, and take a Newton step for each level against the weighted rows.
    levels = np.log((hazards / (2 - count * np.log(np.minimum(below, 1)))).max(0) + 1e-30)
    top, weights = math.inf, np.zeros(len(hazards))
    for _ in range(_ROUNDS):
        ratios = hazards * np.exp(-levels)
        terms = np.exp(np.minimum(logs + levels + ratios - 1, 200))
        totals = terms.sum(1) + 1e-300
        top = min(top, totals.max())
        weights = 0.9 * weights + 4 * np.log(totals / totals.max())
        terms *= (np.exp(weights - weights.max()) / totals)[:, None]
        slope, bend = (terms * (1 - ratios)).sum(0), (terms * (1 - ratios + ratios**2)).sum(0)
        levels -= np.clip(0.7 * slope / (bend + 1e-300), -0.3, 0.1)
    worst = int((hazards * np.exp(logs)).sum(1).argmax())
    return float(top), float(rival.gaps[worst]), _ROUNDS * (25 * hazards.size + 1e5)
