"""Mirror descent, for either player or both."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.games.base import AbstractGame
from mmrjax.nature.discretize import discretize
from mmrjax.nature.finite import FiniteGame
from mmrjax.numerics.arrays import Array, is_traced, numbers
from mmrjax.solvers.base import AbstractSolver, Step, Visit
from mmrjax.solvers.mirror_maps import MIRRORS

_MOST_THEOREM_STEPS = 10**8


class _Learner(NamedTuple):
    """A learning player's scores, their last change, the optimizer's state, and the step size."""

    scores: Array
    change: Array | None
    optimizer: Any
    rate: Array


class _State(NamedTuple):
    """The learners, and running averages of the strategies and their images under the maps."""

    nature: _Learner | None
    policymaker: _Learner | None
    rule: Array
    losses: Array
    weights: Array | None
    regrets: Array | None
    memory: Any


class MirrorDescent(AbstractSolver):
    """A learning player keeps scores, and plays their image under a mirror map.

        nature:       scores += step * (the rule's regret in each state)
        policymaker:  scores -= step * (each choice's expected loss at each sample)

    `player` learns, and the other replies as well as possible. With `"both"`, each plays its
    scores plus their last change (optimism). Bounds come from the strategies averaged with
    weights n^2.

    `optimizer` is any optax optimizer, or a pair for nature and the policymaker. The default is a
    plain step chosen from the game, times `step_scale`. `mirror` is `"entropic"` (Hedge),
    `"euclidean"`, or a function from scores to probabilities along the first axis.

    `epsilon` takes the step, the even averaging and the number of steps from the theorem that
    guarantees a gap of at most epsilon (Aradillas Fernández and others 2024); see `theorem`.
    """

    player: str = eqx.field(default="both", static=True)
    optimizer: Any = None
    _: dataclasses.KW_ONLY
    mirror: str | Callable[[Array], Array] = eqx.field(default="entropic", static=True)
    step_scale: Any = 1.0
    epsilon: float | None = eqx.field(default=None, static=True)

    def init(self, game: FiniteGame) -> _State:
        rule = jnp.zeros_like(game.start)
        rates = self._rates(game)
        nature = policymaker = weights = None
        if self.player != "policymaker":
            weights = jnp.zeros(game._count, rule.dtype)
            nature = self._learner(0, weights, rates[0])
        if self.player != "nature":
            policymaker = self._learner(1, game._policy.costs(rule), rates[1])
        memory = None if nature else game._blank_memory()
        return _State(nature, policymaker, rule, rule, weights, weights, memory)

    def step(self, game: FiniteGame, state: _State, n: Array) -> tuple[_State, Step]:
        nature, policymaker = state.nature, state.policymaker
        n = n.astype(state.rule.dtype)
        share = 1 / n if self.epsilon else 6 * n / ((n + 1) * (2 * n + 1))

        def averaged(old: Any, new: Array) -> Array:
            return (1 - share) * old + share * new

        mixture = policymaker and self._strategy(policymaker)
        played = None if mixture is None else game._policy.rule(mixture)
        if nature:
            weights = self._strategy(nature, game.allowed)
            losses = game.losses(weights)
            played = game.best_rule(losses)[0] if played is None else played
            regrets = game.regrets(played)
            nature = self._learn(0, nature, weights, -regrets, game.allowed)
            rule, regrets = averaged(state.rule, played), averaged(state.regrets, regrets)
            upper = jnp.where(game.allowed, regrets, -jnp.inf).max()
            prior = weights = averaged(state.weights, weights)
            memory = None
        else:
            bounds = game._mixed(state.memory, played, jnp.ones_like(share))
            worst = game._search(played, bounds)[0]
            losses, prior = game.state_losses(worst), Visit(worst, share)
            rule, weights, regrets = averaged(state.rule, played), None, None
            _, upper, memory = game._search(rule, game._mixed(state.memory, played, share))
        if policymaker:
            policymaker = self._learn(1, policymaker, mixture, game._policy.costs(losses))
        losses = averaged(state.losses, losses)
        state = _State(nature, policymaker, rule, losses, weights, regrets, memory)
        return state, Step(game.best_rule(losses)[1], upper, rule, prior)

    def theorem(self, game: AbstractGame, grid: int | None = None) -> tuple[float, int]:
        """The step size `epsilon / M^2` and the number of steps `ceil(2 M^2 log(I) / epsilon^2)`.

        M is the range of regret, and I counts the learning player's pure strategies.
        """
        if self.epsilon is None:
            raise InputError("The theorem needs a target: MirrorDescent('nature', epsilon=0.01).")
        with jax.enable_x64():
            finite = discretize(game, grid)
            return self.epsilon / float(finite._loss_range) ** 2, self._theorem_steps(finite)

    def _theorem_steps(self, game: FiniteGame) -> int:
        assert self.epsilon
        if self.player == "nature":
            entropy = math.log(game.allowed.sum())
        else:
            actions, *units = game._evidence.shape
            entropy = math.prod(units) * math.log(actions)
        return max(1, math.ceil(2 * float(game._loss_range) ** 2 * entropy / self.epsilon**2))

    def _rates(self, game: FiniteGame) -> tuple[Array, Array]:
        """Nature's and the policymaker's step. Both scale with the inverse of the value."""
        if self.epsilon:
            return (self.epsilon / game._loss_range**2,) * 2
        samples = math.prod(game._evidence.shape[1:])
        # Against best replies, which jump about, a learner needs far smaller steps.
        nature, policymaker = (1, 2) if self.player == "both" else (0.15, 0.15)
        if self.mirror == "euclidean":
            # A step of the same size moves a probability far more than it moves its logarithm.
            nature, policymaker = nature / math.sqrt(game._count), policymaker / 4
        rough = game._rough_value()
        return nature / rough, policymaker * math.sqrt(samples) / rough

    def _optimizer(self, side: int) -> Any:
        return self.optimizer if hasattr(self.optimizer, "update") else self.optimizer[side]

    def _learner(self, side: int, zeros: Array, rate: Array) -> _Learner:
        state = None if self.optimizer is None else self._optimizer(side).init(zeros)
        rate = self.step_scale * (rate if self.optimizer is None else 1.0)
        change = zeros if self.player == "both" else None
        return _Learner(zeros, change, state, jnp.asarray(rate, zeros.dtype))

    def _strategy(self, learner: _Learner, allowed: Array = True) -> Array:
        scores = learner.scores if learner.change is None else learner.scores + learner.change
        mirror = MIRRORS[self.mirror] if isinstance(self.mirror, str) else self.mirror
        return mirror(jnp.where(allowed, scores, -jnp.inf))

    def _learn(
        self, side: int, learner: _Learner, played: Array, gradient: Array, allowed: Array = True
    ) -> _Learner:
        change, state = -gradient, None
        if self.optimizer is not None:
            # Centring changes no plain step, but an optimizer such as Adam needs the signs.
            gradient = jnp.where(allowed, gradient - (played * gradient).sum(0), 0)
            change, state = self._optimizer(side).update(
                gradient, learner.optimizer, learner.scores
            )
        change = (learner.rate * change).astype(gradient.dtype)
        # Only differences between scores matter, and small scores keep more of their digits.
        scores = learner.scores + change
        scores = scores - jnp.where(allowed, scores, -jnp.inf).max(0)
        return _Learner(scores, None if learner.change is None else change, state, learner.rate)

    def __check_init__(self) -> None:
        one_of(self.player, "player", ("both", "nature", "policymaker"))
        if not callable(self.mirror):
            one_of(self.mirror, "mirror", tuple(MIRRORS))
        scale = numbers(self.step_scale, "step_scale")
        if np.ndim(scale) or not (is_traced(scale) or scale > 0):
            raise InputError(f"step_scale must be one positive number; got {self.step_scale}.")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            pair = isinstance(self.optimizer, tuple | list) and len(self.optimizer) == 2
            if not (pair and all(hasattr(each, "update") for each in self.optimizer)):
                raise InputError(
                    "optimizer must be an optax optimizer, such as optax.sgd(10.0), or a pair of "
                    f"them for nature and the policymaker; got {self.optimizer!r:.80}."
                )
        if self.epsilon is not None:
            if non_negative(self.epsilon, "epsilon") < 1e-100:
                raise InputError(f"epsilon must be positive; got {self.epsilon}.")
            if self.player == "both" or self.mirror != "entropic" or self.optimizer is not None:
                raise InputError(
                    "The theorem behind `epsilon` is for one learner with plain entropic steps: "
                    "give player='nature' or 'policymaker', and no optimizer or mirror."
                )

    def _prepare(self, game: AbstractGame, grid: int | None) -> tuple["MirrorDescent", FiniteGame]:
        replies = self.player == "policymaker"
        screened = replies and jax.default_backend() == "cpu"
        finite = discretize(game, grid, screened=screened, tables=20, grids=0 if replies else 20)
        return dataclasses.replace(self, step_scale=numbers(self.step_scale, "step_scale")), finite

    def _floats(self, game: FiniteGame) -> int:
        states = game._search_floats if self.player == "policymaker" else 20 * game._count
        return 24 * game.start.size + states

    def _steps(self, game: FiniteGame, asked: int | None) -> int:
        if asked or not self.epsilon:
            return super()._steps(game, asked)
        steps = self._theorem_steps(game)
        if steps > _MOST_THEOREM_STEPS:
            raise InputError(
                f"The theorem needs {steps:.3g} steps for epsilon={self.epsilon}; the limit is "
                f"{_MOST_THEOREM_STEPS:.0e}. Raise epsilon, or give max_steps."
            )
        return steps
