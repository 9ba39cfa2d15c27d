"""A rule's regret on a product of per-arm lists of means."""

import functools
from collections.abc import Sequence

from jaxtyping import Float

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.numerics.arrays import Array, along, namespace
from mmrjax.numerics.contractions import contract

Coefficients = Sequence[Float[Array, "*counts"]]
"""The lifted rule of every choice but the last, whose probability is what the others leave."""


def coefficients(game: AbstractBinomialGame, rule: Float[Array, "choices *samples"]) -> list[Array]:
    return [game._lift(rule[choice]) for choice in range(len(rule) - 1)]


def lattice_means(game: AbstractBinomialGame, points: Sequence[Array]) -> list[Array]:
    """Each choice's mean, shaped to broadcast over the lattice."""
    means = [along(axis, arm, len(points)) for arm, axis in enumerate(points)]
    return means if game.status_quo is None else [*means, game.status_quo]


def advantage(lifted: Coefficients, means: Sequence[Array], rows: Sequence[Array]) -> Array:
    """The rule's expected outcome, less that of the last choice."""
    gains = ((mean - means[-1]) * contract(c, rows) for mean, c in zip(means, lifted))
    return functools.reduce(lambda a, b: a + b, gains)


def rival_advantages(
    game: AbstractBinomialGame, means: Sequence[Array], rows: Sequence[Array]
) -> list[Array]:
    """`advantage` for each of the rules of which the benchmark is the best."""
    if game._rival_shares is None:
        return [advantage(coefficients(game, rule), means, rows) for rule in game._rival_rules]
    gains = [mean - means[-1] for mean in means[:-1]]
    return [
        sum((share * gain for share, gain in zip(shares, gains) if share), 0.0)
        for shares in game._rival_shares.tolist()
    ]


def benchmark(game: AbstractBinomialGame, means: Sequence[Array], rows: Sequence[Array]) -> Array:
    """The benchmark's `advantage`. Regret is this, less the rule's."""
    rivals = rival_advantages(game, means, rows)
    return functools.reduce(namespace(rivals).maximum, rivals)


def lattice_losses(
    game: AbstractBinomialGame, weights: Array, best: Array, means: Sequence[Array], rows: Sequence
) -> Float[Array, "choices *samples"]:
    """Each choice's expected loss under a prior on the lattice, where `best` is the benchmark."""
    columns = [row.T for row in rows]
    losses = [contract(weights * (best - (mean - means[-1])), columns) for mean in means]
    return namespace(losses).stack([game._unlift(loss) for loss in losses])
