"""Quick proof that a rule's regret is high, from one state and the samples likely in it."""

from collections.abc import Callable

import numpy as np

from mmrjax.games.parts import Parts
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import SomeSamples


class WorstState:
    """A worst case found in one game, to be tried in games of other sizes."""

    def __init__(self, game: AbstractTrialGame, means: np.ndarray) -> None:
        self.units, self.means = (
            sum(count - 1 for count in game.trial_design().counts),
            means[: game.declared_parts().states.count],
        )

    def regret(self, game: AbstractTrialGame, table: Callable, enough: float) -> float:
        """A lower bound on the maximum regret of the rule that `table` tabulates.

        It is rough if it exceeds `enough` even so.
        """
        parts = game.declared_parts()
        scale = parts.payoff.linear.scale if parts.payoff.linear else 1
        sizes = tuple(count - 1 for count in parts.design.counts)
        # Differences between means matter in proportion to the standard error.
        centre = self.means.mean() if game.status_quo is None else game.status_quo
        means = centre + (self.means - centre) * np.sqrt(self.units / sum(sizes))
        normals, bounds = parts.states.region.halfspaces
        if (normals @ means[: len(sizes)] > bounds).any():
            means = self.means
        # No sample's part of the regret is negative, so leaving out the rare ones is safe.
        rows, regret = parts.rows(means[None]), 0.0
        losses = np.hstack([each.sites(means[None], rows)[0] for each in parts.scenarios()])
        for rarest in (1e-2, 1e-5):
            likely = [np.flatnonzero(row[0] > rarest * row.max()) for row in rows]
            choices = table(
                SomeSamples(sizes, np.stack(np.meshgrid(*likely, indexing="ij"), -1)),
                game.status_quo,
            )
            chances = contract(choices, [row[:, at] for row, at in zip(rows, likely)]).ravel()
            regret = float((chances @ losses).max() - parts.evaluation_error(np.float64) * scale)
            if regret > enough:
                break
        return regret


def regret_of_the_unseen(parts: Parts) -> float:
    """A lower bound for every size: the risk that the scenarios leave when the means are known."""
    if len(scenarios := parts.scenarios()) < 2:
        return 0.0
    corners = parts.states.region.corners
    first, second = np.random.default_rng(0).integers(len(corners), size=(2, 24))
    means = parts.states.completed(
        np.concatenate(np.linspace(corners[first], corners[second], 401))
    )
    losses = np.array([each.sites(means)[0] for each in scenarios])
    weights = [np.full(len(losses), 1 / len(losses))]
    weights += [*np.linspace(np.eye(len(losses))[0], np.eye(len(losses))[-1], 201)]
    return max(float(np.tensordot(w, losses, 1).min(0).max()) for w in weights) * (1 - 1e-9)
