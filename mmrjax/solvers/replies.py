"""The replies of fictitious play: exact, as in the paper, or softened by a temperature."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mmrjax.errors import non_negative
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, across, highest, is_traced, lesser
from mmrjax.numerics.modules import Fixed
from mmrjax.solvers.base import Visit
from mmrjax.solvers.mirror_maps import entropic

# The log odds in favour of the evidence, at a sample where the costs tie.
_LEAN = 2.0


def as_temperature(value: Scalar) -> Scalar:
    """A plain 0 is fixed, since exact replies are another program."""
    if is_traced(value):
        return jnp.asarray(value) * 1.0
    return np.asarray(number) if (number := non_negative(value, "temperature")) else Fixed(0)


class ExactReplies(eqx.Module):
    """The memory is that of nature's search."""

    ties: str

    def init(self, game: Problem) -> PyTree:
        return game.nature.init(game)

    def nature(
        self, game: Problem, rule: Array, memory: PyTree
    ) -> tuple[Array, Array, Scalar, PyTree]:
        """The reply, its expected losses, the rule's highest regret, and the memory."""
        worst, upper, memory = game.nature.worst(game, rule, memory)
        return worst[0], game.state_losses(worst[0]), upper, memory

    def policymaker(self, game: Problem, losses: Array, memory: PyTree) -> tuple[Array, Array]:
        return game.best_rule(losses, self.ties)

    def mixed(
        self,
        game: Problem,
        memory: PyTree,
        worst: Array,
        share: Array,
        reply: Array,
        weight: Array,
    ) -> tuple[PyTree, Visit | Array]:
        """The memory and the prior, once the two replies have been mixed in."""
        return game.nature.mixed(game, memory, reply, weight), Visit(worst, share)

    def peak_floats(self, game: Problem) -> int:
        return game.nature.peak_floats(game)


class _Soft(NamedTuple):
    prior: Array
    heat: Array


class SoftReplies(eqx.Module):
    """Logit replies. The heat is the temperature times the game's rough value.

    The policymaker's is divided among the samples, so that softness costs both players alike.
    """

    temperature: Scalar

    def init(self, game: Problem) -> _Soft:
        dtype = game.start.dtype
        heat = jnp.maximum(self.temperature, jnp.finfo(dtype).eps) * game.rough_value()
        return _Soft(jnp.zeros(game.state_count, dtype), jnp.asarray(heat, dtype))

    def nature(
        self, game: Problem, rule: Array, memory: _Soft
    ) -> tuple[Array, Array, Array, _Soft]:
        regrets = game.regrets(rule)
        upper = highest(jnp.where(game.allowed, regrets, -jnp.inf))
        reply = jax.nn.softmax(jnp.where(game.allowed, regrets / memory.heat, -jnp.inf))
        return reply, game.losses(reply), upper, memory

    def policymaker(self, game: Problem, losses: Array, memory: _Soft) -> tuple[Array, Array]:
        costs = game.policy.costs(losses)
        least = across(lesser, costs)
        scores = _LEAN * game.evidence - (costs - least) * costs[0].size / memory.heat
        reply = game.policy.rule(entropic(scores))
        return game.symmetrised(reply), least.sum()

    def mixed(
        self,
        game: Problem,
        memory: _Soft,
        worst: Array,
        share: Array,
        reply: Array,
        weight: Array,
    ) -> tuple[_Soft, Visit | Array]:
        prior = (1 - share) * memory.prior + share * worst
        return memory._replace(prior=prior), prior

    def peak_floats(self, game: Problem) -> int:
        return 14 * game.state_count
