"""Quick proof that a rule's regret is high, from one state and the samples likely in it."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.nature.grid import evaluation_error
from mmrjax.numerics.arrays import along
from mmrjax.numerics.contractions import contract


@dataclasses.dataclass(frozen=True)
class _Window:
    """Some counts of each arm, in the form in which textbook rules take samples."""

    successes: list[np.ndarray]
    sizes: tuple[int, ...]

    @property
    def arms(self) -> int:
        return len(self.sizes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.successes))

    def counts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        spread = [along(counts, arm, self.arms) for arm, counts in enumerate(self.successes)]
        return spread, [np.asarray(size) for size in self.sizes]


class Witness:
    """A worst case found in one game, to be tried in games of other sizes."""

    def __init__(self, game: AbstractBinomialGame, means: np.ndarray) -> None:
        self.units, self.means = sum(game._degrees), means

    def regret(self, game: AbstractBinomialGame, table: Callable) -> float:
        """A lower bound on the maximum regret of the rule that `table` tabulates."""
        # Differences between means matter in proportion to the standard error.
        centre = self.means.mean() if game.status_quo is None else game.status_quo
        means = centre + (self.means - centre) * np.sqrt(self.units / sum(game._degrees))
        normals, bounds = game._region.halfspaces
        if (normals @ means[: game._arms] > bounds).any():
            means = self.means
        # No sample's part of the regret is negative, so leaving out the rare ones is safe.
        rows = game._rows(means[None])
        likely = [np.flatnonzero(row[0] > 1e-4 * row.max()) for row in rows]
        choices = table(_Window(likely, game._degrees), game.status_quo)
        chances = contract(choices, [row[:, at] for row, at in zip(rows, likely)]).ravel()
        return float(chances @ game._losses(means[None])[0]) - evaluation_error(game, np.float64)
