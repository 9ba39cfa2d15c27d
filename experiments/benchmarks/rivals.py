"""What mmrjax is timed against: plain NumPy, HiGHS on the whole LP, and Nashpy."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.stats import binom


def _binomial_rows(size: int, grid: int) -> np.ndarray:
    return binom.pmf(np.arange(size + 1), size, np.linspace(0, 1, grid + 1)[:, None])


def numpy_play(sizes: tuple[int, int], steps: int = 2000, grid: int = 1000) -> tuple[float, float]:
    """The best bounds of the paper's symmetric fictitious play, with a dense search on BLAS."""
    means = np.linspace(0, 1, grid + 1)
    rows, columns = _binomial_rows(sizes[0], grid)[: grid // 2 + 1], _binomial_rows(sizes[1], grid)
    # The regret of always giving treatment 1, and how it changes with the chance of treatment 2.
    slope = means[: len(rows), None] - means
    intercept = np.maximum(-slope, 0)
    first, second = np.meshgrid(*(np.arange(n + 1) / n for n in sizes), indexing="ij")
    treat = (1 + np.sign(np.where(first == second, first - 0.5, second - first))) / 2
    surface, extra_loss = np.empty_like(slope), np.zeros_like(treat)
    plain_loss, bounds = 0.0, []
    for n in range(1, steps + 1):
        np.matmul(rows @ treat, columns.T, out=surface)
        surface *= slope
        surface += intercept
        i, j = divmod(int(surface.argmax()), grid + 1)
        alpha = (n + 5) ** -0.7
        fresh = alpha if n > 1 else 1
        visit = np.outer(fresh * slope[i, j] / 2 * rows[i], columns[j])
        extra_loss *= 1 - fresh
        extra_loss += visit - np.flip(visit)
        plain_loss += fresh * (abs(slope[i, j]) / 2 - plain_loss)
        bounds.append((plain_loss + np.minimum(extra_loss, 0).sum(), surface[i, j]))
        treat += alpha * ((1 - np.sign(extra_loss)) / 2 - treat)
    lowers, uppers = zip(*bounds)
    return float(max(lowers)), float(min(uppers))


def _written_out(sizes: tuple[int, int], grid: int) -> tuple[np.ndarray, np.ndarray]:
    """Regret in each state is `intercept + slopes @ (chance of treatment 2 at each sample)`."""
    means = np.linspace(0, 1, grid + 1)
    effect = (means - means[:, None]).ravel()
    likelihood = np.kron(*(_binomial_rows(size, grid) for size in sizes))
    return np.maximum(effect, 0), -effect[:, None] * likelihood


def highs_value(sizes: tuple[int, int], grid: int) -> float:
    intercept, slopes = _written_out(sizes, grid)
    states, samples = slopes.shape
    limits = [*[(0, 1)] * samples, (None, None)]
    objective = np.r_[np.zeros(samples), 1]
    return linprog(objective, np.c_[slopes, -np.ones(states)], -intercept, bounds=limits).fun


def pure_rule_matrix(sizes: tuple[int, int], grid: int) -> np.ndarray:
    """The regret of every rule that never randomises, in every state."""
    intercept, slopes = _written_out(sizes, grid)
    return intercept + np.array(list(itertools.product((0, 1), repeat=slopes.shape[1]))) @ slopes.T


def nashpy_play(regret: np.ndarray, steps: int = 2000) -> tuple[float, float]:
    """The bounds from Nashpy's fictitious play, which has Robinson's weights."""
    import nashpy

    np.random.seed(0)
    *_, (rules, states) = nashpy.Game(-regret).fictitious_play(iterations=steps)
    return float((regret @ states).min() / steps), float((rules @ regret).max() / steps)
