"""Quick proof that regret is high, from single states: a maximum is at least any one value."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Parts
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.contractions import contract
from mmrjax.rules.samples import Samples, SomeSamples
from mmrjax.rules.textbook import StatusQuo, Table

# Counts are left out if their chance is below this share of the likeliest count's: first many of
# them, which is quick and often enough, and then few.
_RARE_SHARES = (1e-2, 1e-5)
# Unseen outcomes are tried in states along this many chords between corners of the allowed means.
_CHORDS = 24
_STATES_PER_CHORD = 401
# In each, this many mixtures of the first scenario and the last are tried.
_MIXTURES = 201
# The risk is lowered by this share, which is for rounding.
_ROUNDING = 1e-9

Tabulate = Callable[[Samples, StatusQuo], Table]
"""Gives a named rule's probabilities at some samples."""
State = Float[np.ndarray, " means"]


class WorstState:
    """A worst case found in one game, to be tried in games that have at least as many units.

    The games must have no policy, as against the best allowed rule a loss can be negative.
    """

    def __init__(self, game: AbstractTrialGame, means: State) -> None:
        parts = game.declared_parts()
        self.units = sum(_sizes(parts))
        # Any later entries are the means of unseen outcomes, whose extremes are all tried again.
        self.means = means[: parts.states.count]

    def regret(self, game: AbstractTrialGame, tabulate: Tabulate, enough: float) -> float:
        """A lower bound on the maximum regret of the rule that `tabulate` gives.

        No sample's part of the regret is negative, so leaving out the rare ones is safe. The bound
        is rough if it exceeds `enough` even so.
        """
        parts = game.declared_parts()
        state = self._rescaled(parts, game.status_quo)[None]
        rows = parts.rows(state)
        # There is a row for each choice, and a column for each scenario.
        losses = np.hstack([scenario.sites(state, rows)[0] for scenario in parts.scenarios()])
        scale = 1 if parts.payoff.linear is None else parts.payoff.linear.scale
        rounding = parts.evaluation_error(np.float64) * scale  # Lemma 6.2.

        regret = 0.0
        for rare_share in _RARE_SHARES:
            chances = _chances_of_choices(tabulate, game.status_quo, rows, rare_share)
            regret = float((chances @ losses).max() - rounding)
            if regret > enough:
                break
        return regret

    def _rescaled(self, parts: Parts, status_quo: StatusQuo) -> State:
        """The state with its differences in proportion to the standard error, if it is allowed.

        With more units the means move towards their centre, so they stay between 0 and 1. Only
        `where` is left to check.
        """
        centre = self.means.mean() if status_quo is None else status_quo
        ratio_of_errors = np.sqrt(self.units / sum(_sizes(parts)))
        means = centre + (self.means - centre) * ratio_of_errors
        normals, bounds = parts.states.region.halfspaces
        if (normals @ means[: parts.states.arms] > bounds).any():
            return self.means
        return means


def _sizes(parts: Parts) -> Sequence[int]:
    return [count - 1 for count in parts.design.counts]


def _chances_of_choices(
    tabulate: Tabulate, status_quo: StatusQuo, rows: Rows, rare_share: float
) -> Float[Array, " choices"]:
    """In the one state behind `rows`, the chance of each choice jointly with no rare count."""
    sizes = tuple(row.shape[1] - 1 for row in rows)
    likely_counts = [np.flatnonzero(row[0] > rare_share * row.max()) for row in rows]
    likely_rows = [row[:, counts] for row, counts in zip(rows, likely_counts)]
    successes = np.stack(np.meshgrid(*likely_counts, indexing="ij"), axis=-1)
    table = tabulate(SomeSamples(sizes, successes), status_quo)
    return contract(table, likely_rows).ravel()


def regret_of_the_unseen(parts: Parts) -> float:
    """A lower bound for every size: the risk that the scenarios leave when the means are known.

    A prior that fixes the means and mixes the scenarios makes the sample worthless. Its Bayes risk
    is then the least of the choices' expected losses, whatever the trial's size.
    """
    scenarios = parts.scenarios()
    if len(scenarios) < 2:
        return 0.0
    states = _states_on_chords(parts)
    # Its axes are the scenarios, the choices and the states.
    losses = np.array([scenario.sites(states)[0] for scenario in scenarios])
    risks = []
    for weights in _mixtures(len(scenarios)):
        expected_losses = np.tensordot(weights, losses, axes=1)
        risk_in_each_state = expected_losses.min(axis=0)
        risks.append(float(risk_in_each_state.max()))
    return max(risks) * (1 - _ROUNDING)


def _states_on_chords(parts: Parts) -> Float[Array, "states means"]:
    """States between pairs of corners. They are allowed, since the allowed means are convex."""
    corners = parts.states.region.corners
    starts, ends = np.random.default_rng(0).integers(len(corners), size=(2, _CHORDS))
    chords = np.linspace(corners[starts], corners[ends], _STATES_PER_CHORD)
    return parts.states.completed(np.concatenate(chords))


def _mixtures(scenarios: int) -> list[Float[np.ndarray, " scenarios"]]:
    """Weights on the scenarios: even ones, and those from the first scenario to the last."""
    even = np.full(scenarios, 1 / scenarios)
    pure = np.eye(scenarios)
    return [even, *np.linspace(pure[0], pure[-1], _MIXTURES)]
