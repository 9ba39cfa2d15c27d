"""The samples' distribution under the alternative, averaged with a test's weights."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.special import betainc, roots_legendre

from mmrjax.errors import InputError
from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples, States
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.binomial import basis

Density = Callable[[Float[np.ndarray, "2"]], ArrayLike]
# What a user may give: a density, a pair (means, weights), or None for the uniform distribution.
Weights = Density | Sequence[ArrayLike] | None

# Gauss-Legendre nodes along each mean, on which a density is taken.
_DENSITY_NODES = 150
# A difference of means this close to the margin is the margin, but for rounding.
_ON_THE_LINE = 1e-12


class _Atoms(NamedTuple):
    """States, and masses on them that need not sum to 1."""

    states: States
    masses: Float[np.ndarray, " states"]


class _Quadrature(NamedTuple):
    nodes: Float[np.ndarray, "*intervals nodes"]
    weights: Float[np.ndarray, "*intervals nodes"]


def alternative(null: Null, weights: Weights) -> Samples:
    """Each sample's probability, averaged over the alternative with these `weights`."""
    if weights is None:
        return _uniform(null)
    if callable(weights):
        states, masses = _from_density(null, weights)
    else:
        states, masses = _from_pair(null, weights)
    if masses.shape != (len(states),) or masses.min() < 0 or not masses.any():
        raise InputError("weights must give each state one number, none negative and not all 0.")
    return null.mixture(states, masses / masses.sum())


def _gauss_legendre(low: np.ndarray | float, high: float, count: int) -> _Quadrature:
    nodes, weights = roots_legendre(count)
    width = high - low
    return _Quadrature(low + width * (nodes + 1) / 2, width * weights / 2)


def _kink(margin: float) -> float:
    """The mu1 at which the null's boundary meets the top or the bottom of the unit square."""
    if margin > 0:
        return 1 - margin
    return abs(margin)


def _over_first_mean(null: Null, count: int) -> _Quadrature:
    """Nodes for mu1, in two pieces. On each, the alternative's range of mu2 is linear in mu1."""
    kink = _kink(null.margin)
    left = _gauss_legendre(0, kink, count)
    right = _gauss_legendre(kink, 1, count)
    nodes = np.concatenate([left.nodes, right.nodes])
    weights = np.concatenate([left.weights, right.weights])
    return _Quadrature(nodes, weights)


def _uniform(null: Null) -> Samples:
    """Exact: mu2 is integrated out by the beta function, which leaves a polynomial in mu1.

    The chance of k of n, integrated over the means from 1 - w to 1, is I_w(n - k + 1, k + 1) over
    n + 1. The constant goes when the chances are scaled to sum to 1.
    """
    first_size, second_size = null.sizes
    # On each piece the degree is at most N + 1, and c nodes are exact up to degree 2 c - 1.
    first = _over_first_mean(null, (first_size + second_size) // 2 + 2)
    if null.two_sided:
        widths = np.ones_like(first.nodes)
    else:
        widths = np.clip(1 - first.nodes - null.margin, 0, 1)
    successes = np.arange(second_size + 1)
    first_chances = first.weights[:, None] * basis(first_size, first.nodes)
    second_chances = betainc(second_size - successes + 1, successes + 1, widths[:, None])
    chances = first_chances.T @ second_chances
    return chances / chances.sum()


def _from_density(null: Null, density: Density) -> _Atoms:
    """The nodes of a quadrature over the alternative, each with its area times the `density`."""
    first = _over_first_mean(null, _DENSITY_NODES)
    if null.two_sided:
        least_second = np.zeros_like(first.nodes)
    else:
        least_second = np.clip(first.nodes + null.margin, 0, 1)
    second = _gauss_legendre(least_second[:, None], 1, _DENSITY_NODES)
    states = np.stack(np.broadcast_arrays(first.nodes[:, None], second.nodes), axis=-1)
    areas = first.weights[:, None] * second.weights
    has_area = areas > 0
    states = states[has_area]
    areas = areas[has_area]

    # The nodes are joined by their mirror images, or the error of the integral would hide the
    # symmetry of a density with a jump.
    mirror_images = 1 - states[:, ::-1]
    states = np.concatenate([states, mirror_images])
    areas = np.concatenate([areas, areas])

    values = numbers([density(state) for state in states], "The weights' density")
    # With the states last, a density that returns arrays gets as far as the check of the masses.
    return _Atoms(states, np.asarray(values.T * areas))


def _from_pair(null: Null, weights: object) -> _Atoms:
    """The states that the user listed, if all those with any weight are in the alternative."""
    given_means, given_masses = _means_and_masses(weights)
    states = np.asarray(numbers(given_means, "weights"))
    masses = np.asarray(numbers(given_masses, "weights"))
    is_table = states.ndim == 2 and states.shape[1] == 2 and len(states) > 0
    if not is_table or np.abs(states - 0.5).max() > 0.5:
        raise InputError("The weights' means must be rows of two numbers in [0, 1].")
    if masses.shape == (len(states),):  # The caller refuses any other shape.
        _require_outside(null, states[masses > 0])
    return _Atoms(states, masses)


def _means_and_masses(weights: object) -> tuple[object, object]:
    """The two parts of a user's weights: by their names, as in a solution's prior, or in order."""
    match weights:
        case object(means=means, weights=masses):
            return means, masses
        case tuple([means, masses]) | list([means, masses]):
            return means, masses
    raise InputError(
        "weights must be a pair (means, weights), or a density: a function of the two means."
    )


def _require_outside(null: Null, states: States) -> None:
    distances = states[:, 1] - states[:, 0] - null.margin
    if null.two_sided:
        distances = np.abs(distances)
    inside = states[distances <= _ON_THE_LINE]
    if len(inside) > 0:
        raise InputError(
            f"weights must be on the alternative, but the means {inside[0].tolist()} "
            f"satisfy the null, {null}."
        )
