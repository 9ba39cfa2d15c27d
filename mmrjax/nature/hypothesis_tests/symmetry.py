"""Relabellings of the arms and the outcomes that leave a testing problem as it was."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mmrjax.nature.hypothesis_tests.hypotheses import Null, Samples

# Each takes a table over the samples to its image, and undoes itself.
Relabelling = Callable[[np.ndarray], np.ndarray]
Labels = Int[np.ndarray, "first second"]

# Weights share a symmetry if it moves no more of their mass than rounding could.
_ROUNDING = 1e-10


def swap_outcomes(table: np.ndarray) -> np.ndarray:
    """Successes become failures, which negates mu2 - mu1."""
    return table[::-1, ::-1]


def swap_arms(table: np.ndarray) -> np.ndarray:
    """The second arm becomes the first, which negates mu2 - mu1."""
    return table.T


def swap_both(table: np.ndarray) -> np.ndarray:
    """Both swaps at once, which keep mu2 - mu1."""
    return swap_arms(swap_outcomes(table))


def orbit_labels(null: Null, alternative: Samples) -> Labels:
    """A number from 0 up for each sample, shared by the samples that are images of each other."""
    samples = np.arange(alternative.size).reshape(alternative.shape)
    # The orbits are the components of the graph that links each sample to its images.
    links = sparse.eye_array(samples.size, format="csr")
    for relabel in _symmetries(null):
        moved_mass = np.abs(relabel(alternative) - alternative).sum()
        if moved_mass <= _ROUNDING:
            pairs = (samples.ravel(), relabel(samples).ravel())
            links = links + sparse.csr_array((np.ones(samples.size), pairs))
    _, labels = connected_components(links, directed=False)
    return labels.reshape(samples.shape)


def symmetrised(table: Samples, labels: Labels) -> Samples:
    """The average of a test's images. It has the same power, and no greater size."""
    totals = np.bincount(labels.ravel(), weights=table.ravel())
    members = np.bincount(labels.ravel())
    averages = totals / members
    return averages[labels]


def standard_form(null: Null) -> tuple[Null, list[Relabelling]]:
    """The one null that stands for all relabellings of this one, and the steps that lead to it.

    Its first arm is no longer than its second. If it is two-sided, its margin is not negative.
    """
    steps: list[Relabelling] = []
    if null.sizes[0] > null.sizes[1]:
        null = Null(null.sizes[::-1], null.margin, null.two_sided)
        steps.append(swap_both)
    if null.two_sided and null.margin < 0:
        null = Null(null.sizes, -null.margin, null.two_sided)
        steps.append(swap_outcomes)
    return null, steps


def _symmetries(null: Null) -> list[Relabelling]:
    """The relabellings that keep the null and the arms' sizes."""
    equal_arms = null.sizes[0] == null.sizes[1]
    sign_is_irrelevant = null.two_sided and null.margin == 0
    found: list[Relabelling] = []
    if equal_arms:
        found.append(swap_both)
    if sign_is_irrelevant:
        found.append(swap_outcomes)
    if equal_arms and sign_is_irrelevant:
        found.append(swap_arms)
    return found
