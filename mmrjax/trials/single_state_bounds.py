"""Quick proof that a rule's regret is high, from one state and the samples likely in it."""

import dataclasses
from collections.abc import Callable

import numpy as np

from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.nature.grid.game import evaluation_error
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import FixedSamples


@dataclasses.dataclass(frozen=True)
class _Window(FixedSamples):
    """Only some counts of each arm."""

    successes: list[np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.successes))

    def counts(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        places, sizes = super().counts()
        return [counts[at] for counts, at in zip(self.successes, places)], sizes


class Witness:
    """A worst case found in one game, to be tried in games of other sizes."""

    def __init__(self, game: AbstractBinomialGame, means: np.ndarray) -> None:
        self.units, self.means = sum(game._degrees), means

    def regret(self, game: AbstractBinomialGame, table: Callable, enough: float) -> float:
        """A lower bound on the maximum regret of the rule that `table` tabulates.

        It is rough if it exceeds `enough` even so.
        """
        # Differences between means matter in proportion to the standard error.
        centre = self.means.mean() if game.status_quo is None else game.status_quo
        means = centre + (self.means - centre) * np.sqrt(self.units / sum(game._degrees))
        normals, bounds = game._region.halfspaces
        if (normals @ means[: game._arms] > bounds).any():
            means = self.means
        # No sample's part of the regret is negative, so leaving out the rare ones is safe.
        rows, losses, regret = game._rows(means[None]), game._losses(means[None])[0], 0.0
        for rarest in (1e-2, 1e-5):
            likely = [np.flatnonzero(row[0] > rarest * row.max()) for row in rows]
            choices = table(_Window(game._degrees, likely), game.status_quo)
            chances = contract(choices, [row[:, at] for row, at in zip(rows, likely)]).ravel()
            regret = float(chances @ losses) - evaluation_error(game, np.float64)
            if regret > enough:
                break
        return regret
