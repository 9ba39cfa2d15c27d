"""A lower bound for a trial, from the prior of the game in which its long arms were rounded."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.games.large_trials import large_trial
from mmrjax.games.obstacles import obstacle
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.discretize import pose

StateMeans = Float[np.ndarray, "states means"]
Weights = Float[np.ndarray, " states"]


class ProvenPrior(NamedTuple):
    """A prior, and a proven lower bound on its Bayes risk."""

    risk: float
    means: StateMeans
    weights: Weights


def prior_for_whole_counts(
    game: AbstractTrialGame, means: StateMeans, weights: Weights
) -> ProvenPrior:
    """The rounded game's prior with its risk in `game`, or a prior with a higher risk.

    Rounding a count withholds a little, so with whole counts a prior's risk is lower. The rounded
    game's lower bound therefore does not hold for `game`, and the risk is computed again.
    """
    whole = pose(game)
    risk = whole.proven_risk(whole.locate(means), weights)
    parts = game.declared_parts()
    if obstacle(parts) is None:
        from mmrjax.nature.large.priors import least_favourable  # It loads much of SciPy.

        # Column generation's prior comes slowly here, and one with few states can be better.
        other = least_favourable(large_trial(parts))
        if other.risk > risk:
            return ProvenPrior(other.risk, other.means, other.weights)
    return ProvenPrior(risk, means, weights)
