"""The null hypothesis, and the samples' distribution under the weighted alternative."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import betainc, roots_legendre

from mmrjax.errors import InputError
from mmrjax.games.designs.base import Rows
from mmrjax.games.named_games import FixedAssignment
from mmrjax.games.payoffs import Payoff
from mmrjax.nature.discretize import pose
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.binomial import basis
from mmrjax.numerics.contractions import over_states

Samples = Float[np.ndarray, "first second"]
States = Float[np.ndarray, "states 2"]
# Gauss-Legendre nodes along each mean, on which a density is taken.
_DENSITY_NODES = 150
# Small trials' rejection rates curve more sharply than their standard errors suggest.
_EXTRA_UNITS = 25


@dataclasses.dataclass(frozen=True)
class Null:
    """mu2 - mu1 is at most `margin`; or equal to it, if the test is `two_sided`."""

    sizes: tuple[int, ...]
    margin: float
    two_sided: bool

    def __str__(self) -> str:
        margin = np.format_float_positional(self.margin, trim="-")
        return f"mu2 - mu1 {'==' if self.two_sided else '<='} {margin}"

    def rows(self, states: States) -> Rows:
        return [basis(size, means) for size, means in zip(self.sizes, states.T)]

    def mixture(self, states: States, weights: np.ndarray) -> Samples:
        runs = (slice(at, at + 4096) for at in range(0, len(states), 4096))
        return np.sum([over_states(weights[run], self.rows(states[run])) for run in runs], 0)

    def boundary(self, count: int) -> States:
        """States in which mu2 - mu1 is the margin, about equal shares of a standard error apart."""
        lower = (1 - abs(self.margin)) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
        return np.clip(lower[:, None] + [max(-self.margin, 0), max(self.margin, 0)], 0, 1)

    def dense_boundary(self, per_root: float) -> States:
        """`per_root` states of the boundary for each root of the number of units."""
        units = sum(self.sizes) + _EXTRA_UNITS
        return self.boundary(math.ceil(per_root * math.sqrt(units)))

    def interior(self, side: int) -> States:
        points = np.sin(np.linspace(0, np.pi / 2, side)) ** 2
        states = np.stack(np.meshgrid(points, points), -1).reshape(-1, 2)
        return states[(states[:, 1] - states[:, 0] < self.margin - 1e-9) & (not self.two_sided)]

    @functools.cached_property
    def _rejections(self) -> Problem:
        """The trial in which rejecting loses 1 and accepting nothing, so that regret is size."""
        payoff = Payoff(np.zeros((2, 2)), costs=(0, 1))
        return pose(FixedAssignment(self.sizes, where=str(self), payoff=payoff))

    def size(self, table: Samples, level: float) -> tuple[float, States]:
        """A proven bound on the rejection rate over the whole null, and where it is highest."""
        problem, rule = self._rejections, np.stack([1 - table, table])
        states, upper, _ = problem.survey(None, 1e-7 * level).worst(problem, rule, None)
        return float(upper), problem.locate(np.asarray(states[:1]))


def alternative(null: Null, weights: Any) -> Samples:
    """Each sample's probability, averaged over the alternative with these `weights`."""
    if weights is None:
        return _uniform(null)
    states, masses = _from_density(null, weights) if callable(weights) else _atoms(null, weights)
    if masses.shape != states.shape[:1] or masses.min() < 0 or not masses.any():
        raise InputError("weights must give each state one number, none negative and not all 0.")
    return null.mixture(states, masses / masses.sum())


def _nodes(low: Any, high: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = roots_legendre(count)
    return low + (high - low) * (nodes + 1) / 2, (high - low) * weights / 2


def _first_means(null: Null, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes for mu1, in two pieces that meet where the null's boundary leaves the square."""
    kink = -null.margin % 1
    pieces = [_nodes(0, kink, count), _nodes(kink, 1, count)]
    return np.concatenate([p[0] for p in pieces]), np.concatenate([p[1] for p in pieces])


def _uniform(null: Null) -> Samples:
    """Exact: mu2 is integrated out by the beta function, which leaves a polynomial in mu1."""
    (first, second), counts = null.sizes, np.arange(null.sizes[1] + 1)
    means, weights = _first_means(null, (first + second) // 2 + 2)
    room = np.where(null.two_sided, 1, np.clip(1 - means - null.margin, 0, 1))
    chances = (weights[:, None] * basis(first, means)).T @ betainc(
        second - counts + 1, counts + 1, room[:, None]
    )
    return chances / chances.sum()


def _from_density(null: Null, density: Callable) -> tuple[States, np.ndarray]:
    first, outer = _first_means(null, _DENSITY_NODES)
    least = np.where(null.two_sided, 0, np.clip(first + null.margin, 0, 1))
    second, inner = _nodes(least[:, None], 1, _DENSITY_NODES)
    states, areas = (
        np.stack(np.broadcast_arrays(first[:, None], second), -1),
        outer[:, None] * inner,
    )
    # The nodes are joined by their mirror images, or the error of the integral would hide the
    # symmetry of a density with a jump.
    states = states[areas > 0]
    states = np.concatenate([states, 1 - states[:, ::-1]])
    areas = np.tile(areas[areas > 0], 2)
    values = numbers([density(state) for state in states], "The weights' density")
    return states, np.asarray(values.T * areas)


def _atoms(null: Null, weights: Any) -> tuple[States, np.ndarray]:
    pair = (weights.means, weights.weights) if hasattr(weights, "means") else weights
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            "weights must be a pair (means, weights), or a density: a function of the two means."
        )
    states, masses = (np.asarray(numbers(part, "weights")) for part in pair)
    if states.ndim != 2 or states.shape[1] != 2 or not len(states) or abs(states - 0.5).max() > 0.5:
        raise InputError("The weights' means must be rows of two numbers in [0, 1].")
    effects = states[:, 1] - states[:, 0] - null.margin
    inside = (abs(effects) if null.two_sided else effects) <= 1e-12
    if masses.shape == inside.shape and (inside := inside & (masses > 0)).any():
        raise InputError(
            f"weights must be on the alternative, but the means {states[inside][0].tolist()} "
            f"satisfy the null, {null}."
        )
    return states, masses
