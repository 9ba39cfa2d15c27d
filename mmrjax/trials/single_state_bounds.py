"""Quick proof that a rule's regret is high, from one state and the samples likely in it."""

from collections.abc import Callable

import numpy as np

from mmrjax.games.trial import AbstractTrialGame
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import SomeSamples


class WorstState:
    """A worst case found in one game, to be tried in games of other sizes."""

    def __init__(self, game: AbstractTrialGame, means: np.ndarray) -> None:
        self.units, self.means = sum(count - 1 for count in game.trial_design().counts), means

    def regret(self, game: AbstractTrialGame, table: Callable, enough: float) -> float:
        """A lower bound on the maximum regret of the rule that `table` tabulates.

        It is rough if it exceeds `enough` even so.
        """
        parts = game.declared_parts()
        sizes = tuple(count - 1 for count in parts.design.counts)
        # Differences between means matter in proportion to the standard error.
        centre = self.means.mean() if game.status_quo is None else game.status_quo
        means = centre + (self.means - centre) * np.sqrt(self.units / sum(sizes))
        normals, bounds = parts.states.region.halfspaces
        if (normals @ means[: len(sizes)] > bounds).any():
            means = self.means
        # No sample's part of the regret is negative, so leaving out the rare ones is safe.
        (losses, rows), regret = parts.sites(means[None]), 0.0
        for rarest in (1e-2, 1e-5):
            likely = [np.flatnonzero(row[0] > rarest * row.max()) for row in rows]
            choices = table(
                SomeSamples(sizes, np.stack(np.meshgrid(*likely, indexing="ij"), -1)),
                game.status_quo,
            )
            chances = contract(choices, [row[:, at] for row, at in zip(rows, likely)]).ravel()
            regret = float(chances @ losses[:, 0]) - parts.evaluation_error(np.float64)
            if regret > enough:
                break
        return regret
