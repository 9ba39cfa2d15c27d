"""A prior spread over all allowed means. It says what each sample is evidence for."""

import math

import numpy as np
from jaxtyping import Float

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.polytope import Region
from mmrjax.nature import lattice
from mmrjax.nature.grid.game import GridGame
from mmrjax.numerics.binomial import basis

_MOST_POINTS = 2**21
_ATOMS = 1024


def diffuse_losses(
    game: AbstractBinomialGame, finite: GridGame | None
) -> Float[np.ndarray, "choices *samples"]:
    """Each choice's expected loss under Jeffreys' prior, confined to the allowed means."""
    most = int(_MOST_POINTS ** (1 / game._arms))
    counts = [min(most, 8 + int(8 * math.sqrt(degree))) for degree in game._degrees]
    points = [np.sin(np.pi * (np.arange(n) + 0.5) / (2 * n)) ** 2 for n in counts]
    weights, atoms = np.ones(counts), None
    if finite is not None and finite._mask is not None:
        steps = [np.rint(axis * finite._grid).astype(int) for axis in points]
        points, weights = [s / finite._grid for s in steps], finite._mask[np.ix_(*steps)] * 1.0
        allowed = np.flatnonzero(finite._mask)
        atoms = finite._means(np.random.default_rng(0).choice(allowed, _ATOMS))
    means = lattice.lattice_means(game, points)
    if finite is None and game.where is not None:
        for normal, bound in zip(*game._region.halfspaces):
            weights = weights * (sum(a * mean for a, mean in zip(normal, means)) <= bound)
        atoms = game._means(_scattered(game._region))
    rows = [basis(degree, axis) for degree, axis in zip(game._degrees, points)]
    losses = lattice.lattice_losses(
        game, weights, lattice.benchmark(game, means, rows), means, rows
    )
    if atoms is not None:
        # A thin set can slip between the lattice's points.
        losses += game._expected_losses(atoms, np.full(len(atoms), 8 / len(atoms)))
    return losses


def _scattered(region: Region) -> np.ndarray:
    corners = region.corners
    mixtures = np.random.default_rng(0).dirichlet(np.full(len(corners), 0.5), _ATOMS)
    return np.clip(mixtures @ corners, 0, 1)
