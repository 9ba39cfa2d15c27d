"""The small game of a policy that gives only its best reply: mixtures of the replies so far.

Both players then add best replies to their lists, which is the double oracle method (McMahan,
Gordon and Blum 2003).
"""

from typing import Self

import numpy as np
from jaxtyping import Float

from mmrjax.nature.problem import Problem
from mmrjax.numerics import clock
from mmrjax.numerics.memory import memory_limit
from mmrjax.solvers.interior_point import Equilibrium, equilibrium, pruned, sharpened
from mmrjax.solvers.small_games.base import AbstractSmallGame, Solved, States

# The most replies that are added for one list of states.
_MOST_ROUNDS = 200
# Of the accuracy, each matrix game, the pruning of its prior and the sharpening of its mixture may
# use up this share.
_SHARE = 1 / 4
# The replies may take this share of the memory limit. Adding one copies them all.
_SHARE_OF_MEMORY = 1 / 4


class ListedReplies(AbstractSmallGame):
    """Some allowed `rules`, the default one first, and each one's regret in each listed state."""

    rules: Float[np.ndarray, "rules choices *samples"]
    regrets: Float[np.ndarray, "rules states"]

    @classmethod
    def of(cls, game: Problem) -> Self:
        return cls(np.asarray(game.start)[None], np.zeros((1, 0)))

    @property
    def default_rule(self) -> np.ndarray:
        return self.rules[0]

    @property
    def default_may_be_minimax(self) -> bool:
        return True

    @property
    def default_regrets(self) -> np.ndarray:
        return self.regrets[0]

    @property
    def columns(self) -> int:
        return len(self.rules)

    def with_states(self, game: Problem, fresh: States) -> Self:
        added = np.stack([game.regrets_at(rule, fresh) for rule in self.rules])
        return type(self)(self.rules, np.hstack([self.regrets, added]))

    def solved(
        self, game: Problem, states: States, accuracy: float, deadline: float
    ) -> tuple[Self, Solved]:
        """Adds the best reply to each prior in turn, until none gains more than `accuracy`.

        A reply costs far less than nature's search, so many are added for each list of states.
        """
        listed = self
        best = None
        for _ in range(_MOST_ROUNDS):
            found = listed._equilibrium(_SHARE * accuracy, deadline)
            solved, reply = listed._played(game, states, found, _SHARE * accuracy)
            # Keep the best prior so far, with the latest rule, which has the most replies to mix.
            if best is None or solved.lower > best.lower:
                best = solved
            best = best._replace(rule=solved.rule, floor=solved.floor)
            if best.floor - best.lower <= accuracy or clock.now() > deadline or listed._is_full:
                break
            listed = listed._with_reply(game, states, reply)
        assert best is not None
        return listed, best

    def answering(self, game: Problem, solved: Solved, tolerance: float) -> Self:
        return self  # `solved` has added the replies already.

    @property
    def _is_full(self) -> bool:
        return self.rules.nbytes > _SHARE_OF_MEMORY * memory_limit()

    @property
    def _costs(self) -> Float[np.ndarray, "rules states 1"]:
        """The regrets, as the costs of actions at a single sample."""
        return self.regrets[:, :, None]

    def _equilibrium(self, accuracy: float, deadline: float) -> Equilibrium:
        rules, states = self.regrets.shape
        return equilibrium(np.zeros(states), self._costs, np.ones((rules, 1)), accuracy, deadline)

    def _played(
        self, game: Problem, states: States, found: Equilibrium, accuracy: float
    ) -> tuple[Solved, np.ndarray]:
        """The matrix game's solution in the whole game, and the best reply to its prior."""
        weights = pruned(found.weights, np.zeros(len(states)), self._costs, accuracy)
        prior = states[weights > 0], weights[weights > 0]
        losses = np.asarray(game.losses_at(*prior))
        reply, lower = game.best_rule(losses)
        mixture, floor = sharpened(found.mixture, np.zeros(len(states)), self._costs, accuracy)
        rule = np.tensordot(mixture[:, 0], self.rules, 1)
        return Solved(prior, losses, float(lower), rule, floor), np.asarray(reply)

    def _with_reply(self, game: Problem, states: States, reply: np.ndarray) -> Self:
        rules = np.concatenate([self.rules, reply[None]])
        return type(self)(rules, np.vstack([self.regrets, game.regrets_at(reply, states)]))
