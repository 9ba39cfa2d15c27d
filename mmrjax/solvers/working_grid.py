"""Nature's players for a large grid. They keep to a small working grid within it.

Any prior gives a true lower bound, and the upper bound comes from a search of the whole grid. When
that search ends off the working grid, its state's places replace those that were least used.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, along, largest, unravel
from mmrjax.solvers.base import Visit
from mmrjax.solvers.learners import Learnt, Round, averaged

# The states of a working grid, and the steps between its changes.
STATES, _PERIOD = 6000, 32


def _first_axes(game: Problem) -> list[Array]:
    # Unequal spacings meet a ridge along the diagonal at every distance from it.
    side, arms = STATES ** (1 / len(game.shape)), len(game.shape)
    counts = [max(round(side * 1.3 ** (2 * axis / (arms - 1) - 1)), 2) for axis in range(arms)]
    axes = game.spread_axes(counts)
    # A thin set of allowed states could slip between the places.
    places = unravel(jnp.asarray(game.allowed.argmax(), np.int32), game.shape)
    return [jnp.asarray(axis).at[1].set(place) for axis, place in zip(axes, places)]


def _marginals(weights: Array) -> list[Array]:
    axes = range(weights.ndim)
    return [weights.sum(tuple(other for other in axes if other != axis)) for axis in axes]


def _with_state(
    game: Problem, axes: list[Array], uses: Sequence[Array], state: Array
) -> tuple[list[Array], list[Array]]:
    """The axes with the state's places among them, and which entries were replaced."""
    places = unravel(state, game.shape)
    gone = [
        (jnp.arange(len(axis)) == use.argmin()) & (axis != place).all()
        for axis, use, place in zip(axes, uses, places)
    ]
    return [jnp.where(*each) for each in zip(gone, places, axes)], gone


class _Learning(NamedTuple):
    """The scores are `sharpness` times the regret of the rule `guess`."""

    axes: list[Array]
    mean: Array
    guess: Array
    sharpness: Array
    rate: Array
    prior: Array
    memory: PyTree


class LearningNature(eqx.Module):
    """Hedge. Regret is linear in the rule, so scores follow from the `mean` of the rules played,
    and a state that joins the working grid has the score that it would have had all along."""

    optimistic: bool

    def init(self, game: Problem, rate: Scalar) -> _Learning:
        axes, dtype = _first_axes(game), game.start.dtype
        zero, prior = jnp.zeros((), dtype), jnp.zeros([*map(len, axes)], dtype)
        return _Learning(
            axes, game.start, game.start, zero, zero + rate, prior, game.nature.init(game)
        )

    def play(self, game: Problem, state: _Learning, plan: PyTree) -> tuple[Array, Array]:
        section = game.section(state.axes)
        scores = jnp.where(
            section.allowed, state.sharpness * section.regrets(state.guess), -jnp.inf
        )
        # Far smaller weights would only slow the products down, as subnormal numbers.
        scores -= jax.lax.stop_gradient(scores.max())
        weights = jnp.where(scores > math.log(jnp.finfo(scores.dtype).tiny) / 3, jnp.exp(scores), 0)
        weights /= weights.sum()
        return weights, section.losses(weights)

    def learn(self, game: Problem, state: _Learning, weights: Array, played: Round) -> Learnt:
        memory = game.nature.mixed(game, state.memory, played.rule, played.share)
        worst, upper, memory = game.nature.worst(game, played.average, memory)
        mean = averaged(state.mean, played.rule, 1 / played.n)
        guess = averaged(mean, played.rule, 1 / (played.n + 1)) if self.optimistic else mean

        def moved(axes: list[Array], prior: Array, losses: Array) -> tuple:
            axes, gone = _with_state(game, axes, _marginals(prior + weights), worst[0])
            kept = prior * math.prod(along(~each, i, len(axes)) for i, each in enumerate(gone))
            return axes, kept / kept.sum(), game.section(axes).losses(kept / kept.sum())

        now = state.axes, averaged(state.prior, weights, played.share), played.losses
        axes, prior, losses = jax.lax.cond(played.n % _PERIOD == 0, moved, lambda *same: same, *now)
        sharpness = state.rate * (played.n + self.optimistic)
        state = _Learning(axes, mean, guess, sharpness, state.rate, prior, memory)
        return Learnt(state, (game.section(axes).states.ravel(), prior.ravel()), losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return 8 * game.start.size + 20 * STATES + game.nature.peak_floats(game)


class ReplyingNature(eqx.Module):
    """Its state is the working grid, when each place was last used, and its search's memory."""

    def init(self, game: Problem, rate: Scalar) -> PyTree:
        axes = _first_axes(game)
        # The ends go last, since the worst case is often on an edge.
        used = [jnp.zeros(len(axis), game.start.dtype).at[:: len(axis) - 1].set(1) for axis in axes]
        return axes, used, game.nature.init(game)

    def play(self, game: Problem, state: PyTree, plan: PyTree) -> tuple[Array, Array]:
        section = game.section(state[0])
        at = largest(jnp.where(section.allowed, section.regrets(plan.rule), -jnp.inf))[0]
        worst = section.states.ravel()[at]
        return worst, game.state_losses(worst)

    def learn(self, game: Problem, state: PyTree, reply: Array, played: Round) -> Learnt:
        axes, used, memory = state
        memory = game.nature.mixed(game, memory, played.rule, played.share)
        worst, upper, memory = game.nature.worst(game, played.average, memory)
        for each in (reply, worst[0]):
            axes = _with_state(game, axes, used, each)[0]
            places = zip(axes, unravel(each, game.shape), used)
            used = [jnp.where(axis == place, played.n, last) for axis, place, last in places]
        return Learnt((axes, used, memory), Visit(reply, played.share), played.losses, upper)

    def peak_floats(self, game: Problem) -> int:
        return 2 * game.start.size + 6 * STATES + game.nature.peak_floats(game)
