"""The players that mirror descent pairs up. Each either learns, or makes a best reply.

In a round, a policymaker who learns `plan`s a rule first. Nature then `play`s a prior, knowing any
plan, and the policymaker `play`s a rule, knowing the prior. Then both `learn` from what was played.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, across, greater, highest
from mmrjax.solvers.base import Visit

if TYPE_CHECKING:
    import optax


def averaged(old: Array, new: Array, share: Scalar) -> Array:
    return (1 - share) * old + share * new


class Scores(NamedTuple):
    """A learner's scores, their last change, the optimizer's state, and the step size."""

    scores: Array
    change: Array | None
    optimizer: PyTree
    rate: Array


class MirrorLearner(eqx.Module):
    """Keeps a score for each option along the first axis, and plays their image under `mirror`.

    An `optimistic` learner plays as if the scores' last change had been made again.
    """

    mirror: Callable[[Array], Array]
    optimizer: "optax.GradientTransformation | None"
    optimistic: bool

    def init(self, zeros: Array, rate: Scalar) -> Scores:
        state = self.optimizer and self.optimizer.init(zeros)
        return Scores(
            zeros, zeros if self.optimistic else None, state, jnp.asarray(rate, zeros.dtype)
        )

    def strategy(self, state: Scores, allowed: Array | bool = True) -> Array:
        scores = state.scores if state.change is None else state.scores + state.change
        return self.mirror(jnp.where(allowed, scores, -jnp.inf))

    def learn(
        self, state: Scores, played: Array, costs: Array, allowed: Array | bool = True
    ) -> Scores:
        change, inner = -costs, None
        if self.optimizer:
            # Centring changes no plain step, but an optimizer such as Adam needs the signs.
            gradient = jnp.where(allowed, costs - (played * costs).sum(0), 0)
            # Such an optimizer takes a root, whose derivative at exactly 0 would be NaN.
            least = jnp.finfo(costs.dtype).tiny ** 0.4
            gradient = jnp.where(abs(gradient) < least, least, gradient)
            change, inner = self.optimizer.update(gradient, state.optimizer, state.scores)
        change = (state.rate * jnp.asarray(change)).astype(costs.dtype)
        # Only differences between scores matter, and small scores keep more of their digits.
        scores = state.scores + change
        usable = jnp.where(allowed, scores, -jnp.inf)
        scores = scores - (highest(usable) if scores.ndim == 1 else across(greater, usable))
        return Scores(scores, change if self.optimistic else None, inner, state.rate)


class Round(NamedTuple):
    """Round `n`: the rule played, the averages of rules and `losses`, and its `share` of them."""

    n: Array
    rule: Array
    average: Array
    losses: Array
    share: Array


class Learnt(NamedTuple):
    """Nature's next state, its average prior and those `losses`, and the average rule's worst."""

    state: PyTree
    prior: PyTree
    losses: Array
    upper: Scalar


class LearningNature(eqx.Module):
    """Its state is its scores, its average prior, and the average rule's regret in each state."""

    learner: MirrorLearner

    def init(self, game: Problem, rate: Scalar) -> tuple[Scores, Array, Array]:
        zeros = jnp.zeros(game.state_count, game.start.dtype)
        return self.learner.init(zeros, rate), zeros, zeros

    def play(self, game: Problem, state: PyTree, plan: PyTree) -> tuple[Array, Array]:
        weights = self.learner.strategy(state[0], game.allowed)
        return weights, game.losses(weights)

    def learn(self, game: Problem, state: PyTree, weights: Array, played: Round) -> Learnt:
        regrets = game.regrets(played.rule)
        scores = self.learner.learn(state[0], weights, -regrets, game.allowed)
        prior, regrets = (
            averaged(*pair, played.share) for pair in zip(state[1:], (weights, regrets))
        )
        upper = highest(jnp.where(game.allowed, regrets, -jnp.inf))
        return Learnt((scores, prior, regrets), prior, played.losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return 20 * game.state_count


class ReplyingNature(eqx.Module):
    """Its state is what its search knows of the average rule."""

    def init(self, game: Problem, rate: Scalar) -> PyTree:
        return game.nature.init(game)

    def play(self, game: Problem, state: PyTree, plan: PyTree) -> tuple[Array, Array]:
        memory = game.nature.mixed(game, state, plan.rule, 1.0)
        worst = game.nature.worst(game, plan.rule, memory)[0][0]
        return worst, game.state_losses(worst)

    def learn(self, game: Problem, state: PyTree, worst: Array, played: Round) -> Learnt:
        memory = game.nature.mixed(game, state, played.rule, played.share)
        _, upper, memory = game.nature.worst(game, played.average, memory)
        return Learnt(memory, Visit(worst, played.share), played.losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return 2 * game.start.size + game.nature.peak_floats(game)


class Plan(NamedTuple):
    mixture: Array
    rule: Array


class LearningPolicymaker(eqx.Module):
    """Has a score for each action at each sample."""

    learner: MirrorLearner

    def init(self, game: Problem, rate: Scalar) -> Scores:
        return self.learner.init(jnp.zeros(game.evidence.shape, game.start.dtype), rate)

    def plan(self, game: Problem, state: Scores) -> Plan:
        mixture = self.learner.strategy(state)
        return Plan(mixture, game.symmetrised(game.policy.rule(mixture)))

    def play(self, game: Problem, plan: PyTree, losses: Array) -> Array:
        return plan.rule

    def learn(self, game: Problem, state: Scores, plan: PyTree, losses: Array) -> Scores:
        return self.learner.learn(state, plan.mixture, game.policy.costs(losses))


class ReplyingPolicymaker(eqx.Module):
    def init(self, game: Problem, rate: Scalar) -> None: ...

    def plan(self, game: Problem, state: PyTree) -> None: ...

    def play(self, game: Problem, plan: PyTree, losses: Array) -> Array:
        return game.best_rule(losses)[0]

    def learn(self, game: Problem, state: PyTree, plan: PyTree, losses: Array) -> None: ...
