"""The players that mirror descent pairs up. Each either learns, or makes a best reply.

In a round, a policymaker who learns `plan`s a rule first. Nature then `play`s a prior, knowing any
plan, and the policymaker `play`s a rule, knowing the prior. Then both `learn` from what was played.
"""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, across, greater, highest
from mmrjax.rules.policies.base import Table
from mmrjax.solvers.base import Visit

if TYPE_CHECKING:
    import optax

# A gradient is at least the smallest normal number to this power, so that its square is normal.
_LEAST_GRADIENT_POWER = 0.4
# A learning nature holds about this many numbers for each state, and a replying one this many
# tables.
_FLOATS_PER_STATE = 20
REPLYING_TABLES = 2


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
        return Scores(
            scores=zeros,
            change=zeros if self.optimistic else None,
            optimizer=None if self.optimizer is None else self.optimizer.init(zeros),
            rate=jnp.asarray(rate, zeros.dtype),
        )

    def strategy(self, state: Scores, allowed: Array | bool = True) -> Array:
        scores = state.scores if state.change is None else state.scores + state.change
        return self.mirror(jnp.where(allowed, scores, -jnp.inf))

    def learn(
        self, state: Scores, played: Array, costs: Array, allowed: Array | bool = True
    ) -> Scores:
        """The scores after the options were `played` with these probabilities, at these `costs`."""
        direction, optimizer = self._direction(state, played, costs, allowed)
        change = (state.rate * direction).astype(costs.dtype)
        scores = state.scores + change
        # Only differences between scores matter, and small scores keep more of their digits.
        usable = jnp.where(allowed, scores, -jnp.inf)
        top = highest(usable) if scores.ndim == 1 else across(greater, usable)
        return Scores(scores - top, change if self.optimistic else None, optimizer, state.rate)

    def _direction(
        self, state: Scores, played: Array, costs: Array, allowed: Array | bool
    ) -> tuple[Array, PyTree]:
        """Which way the scores move, and the optimizer's next state."""
        if self.optimizer is None:
            return -costs, None
        # Centring changes no plain step, but an optimizer such as Adam needs the signs.
        gradient = jnp.where(allowed, costs - (played * costs).sum(0), 0)
        # Such an optimizer takes a root, whose derivative at exactly 0 would be NaN.
        least = jnp.finfo(costs.dtype).tiny ** _LEAST_GRADIENT_POWER
        gradient = jnp.where(abs(gradient) < least, least, gradient)
        direction, optimizer = self.optimizer.update(gradient, state.optimizer, state.scores)
        return jnp.asarray(direction), optimizer


class Plan(NamedTuple):
    """The rule that a learning policymaker will play, and its mixture of actions."""

    mixture: Array
    rule: Table


class Round(NamedTuple):
    """Round `n`: the rule played, the averages of rules and `losses`, and its `share` of them."""

    n: Array
    rule: Table
    average: Table
    losses: Table
    share: Array


class Learnt(NamedTuple):
    """Nature's next state, its average prior and those `losses`, and the average rule's worst."""

    state: PyTree
    prior: Array | Visit | tuple[Array, Array]
    losses: Table
    upper: Scalar


class AbstractNaturePlayer(eqx.Module):
    @abc.abstractmethod
    def init(self, game: Problem, rate: Scalar) -> PyTree: ...

    @abc.abstractmethod
    def play(self, game: Problem, state: PyTree, plan: Plan | None) -> tuple[Array, Table]:
        """Nature's move, which is a state or some weights, and each choice's losses under it."""

    @abc.abstractmethod
    def learn(self, game: Problem, state: PyTree, move: Array, played: Round) -> Learnt: ...

    @abc.abstractmethod
    def peak_floats(self, game: Problem) -> int: ...


class _Averages(NamedTuple):
    """Nature's scores, its average prior, and the average rule's regret in each state."""

    scores: Scores
    prior: Array
    regrets: Array


class LearningNature(AbstractNaturePlayer):
    """Has a score for every state."""

    learner: MirrorLearner

    def init(self, game: Problem, rate: Scalar) -> _Averages:
        zeros = jnp.zeros(game.state_count, game.start.dtype)
        return _Averages(self.learner.init(zeros, rate), zeros, zeros)

    def play(self, game: Problem, state: _Averages, plan: Plan | None) -> tuple[Array, Table]:
        weights = self.learner.strategy(state.scores, game.allowed)
        return weights, game.losses(weights)

    def learn(self, game: Problem, state: _Averages, move: Array, played: Round) -> Learnt:
        regrets = game.regrets(played.rule)
        # Nature gains what the rule loses.
        scores = self.learner.learn(state.scores, move, -regrets, game.allowed)
        prior = averaged(state.prior, move, played.share)
        # Regret is linear in the rule, so this is the average rule's.
        average_regrets = averaged(state.regrets, regrets, played.share)
        upper = highest(jnp.where(game.allowed, average_regrets, -jnp.inf))
        return Learnt(_Averages(scores, prior, average_regrets), prior, played.losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return _FLOATS_PER_STATE * game.state_count


class ReplyingNature(AbstractNaturePlayer):
    """Plays the plan's worst state. Its own state is what its search knows of the average rule."""

    def init(self, game: Problem, rate: Scalar) -> PyTree:
        return game.nature.init(game)

    def play(self, game: Problem, state: PyTree, plan: Plan | None) -> tuple[Array, Table]:
        assert plan is not None  # At least one player learns.
        # With a weight of 1, the memory is of the planned rule alone.
        memory = game.nature.mixed(game, state, plan.rule, 1.0)
        states, _, _ = game.nature.worst(game, plan.rule, memory)
        return states[0], game.state_losses(states[0])

    def learn(self, game: Problem, state: PyTree, move: Array, played: Round) -> Learnt:
        memory = game.nature.mixed(game, state, played.rule, played.share)
        _, upper, memory = game.nature.worst(game, played.average, memory)
        return Learnt(memory, Visit(move, played.share), played.losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return REPLYING_TABLES * game.start.size + game.nature.peak_floats(game)


class AbstractPolicymaker(eqx.Module):
    @abc.abstractmethod
    def init(self, game: Problem, rate: Scalar) -> PyTree: ...

    @abc.abstractmethod
    def plan(self, game: Problem, state: PyTree) -> Plan | None: ...

    @abc.abstractmethod
    def play(self, game: Problem, plan: Plan | None, losses: Table) -> Table: ...

    @abc.abstractmethod
    def learn(self, game: Problem, state: PyTree, plan: Plan | None, losses: Table) -> PyTree: ...


class LearningPolicymaker(AbstractPolicymaker):
    """Has a score for each action at each sample."""

    learner: MirrorLearner

    def init(self, game: Problem, rate: Scalar) -> Scores:
        return self.learner.init(jnp.zeros(game.evidence.shape, game.start.dtype), rate)

    def plan(self, game: Problem, state: Scores) -> Plan:
        mixture = self.learner.strategy(state)
        return Plan(mixture, game.symmetrised(game.policy.rule(mixture)))

    def play(self, game: Problem, plan: Plan | None, losses: Table) -> Table:
        assert plan is not None
        return plan.rule

    def learn(self, game: Problem, state: Scores, plan: Plan | None, losses: Table) -> Scores:
        assert plan is not None
        costs = game.policy.costs_under(losses, plan.mixture)
        return self.learner.learn(state, plan.mixture, costs)


class ReplyingPolicymaker(AbstractPolicymaker):
    """Makes the best reply to nature's move, and so has no plan and nothing to remember."""

    def init(self, game: Problem, rate: Scalar) -> None:
        return None

    def plan(self, game: Problem, state: None) -> None:
        return None

    def play(self, game: Problem, plan: Plan | None, losses: Table) -> Table:
        reply, _ = game.best_rule(losses)
        return reply

    def learn(self, game: Problem, state: None, plan: Plan | None, losses: Table) -> None:
        return None
