"""Mirror descent, for either player or both."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.games.base import AbstractGame
from mmrjax.nature.discretize import discretize
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, is_traced, numbers
from mmrjax.numerics.precision import enable_x64
from mmrjax.solvers import learners, working_grid
from mmrjax.solvers.base import AbstractSolver, Step
from mmrjax.solvers.mirror_maps import MIRRORS

_MOST_THEOREM_STEPS = 10**8
# The numbers of states for which a working grid pays, and is fine enough.
_LARGE_GRIDS = range(50_000, 2 * 10**8)


class _State(NamedTuple):
    """Each player's own state, the average rule, and the losses under the average prior."""

    nature: PyTree
    policymaker: PyTree
    rule: Array
    losses: Array


class MirrorDescent(AbstractSolver[_State]):
    """A learning player keeps scores, and plays their image under a mirror map.

        nature:       scores += step * (the rule's regret in each state)
        policymaker:  scores -= step * (each choice's expected loss at each sample)

    Bounds come from the strategies averaged with weights n^2.

    Args:
        player: Who learns: `"nature"` or the `"policymaker"`, against best replies; or `"both"`,
            each playing its scores plus their last change (optimism).
        optimizer: Any optax optimizer, or a pair for nature and the policymaker. The default is a
            plain step whose size is chosen from the game.
        mirror: `"entropic"` (Hedge), `"euclidean"`, or a function from scores to probabilities
            along the first axis.
        step_scale: Multiplies every step.
        epsilon: Takes the step, even averaging and the number of steps from the theorem that
            guarantees a gap of at most epsilon (Aradillas Fernández and others 2024).
        exhaustive: On a grid of 50,000 to 2e8 states, default steps use the game's symmetries, and
            nature keeps to a working grid that follows the worst cases. True turns both off.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((3, 6)), mj.MirrorDescent(), grid=20)
        >>> solution.gap < 1e-4
        True
    """

    player: str = eqx.field(default="both", static=True)
    optimizer: PyTree = None
    _: dataclasses.KW_ONLY
    mirror: str | Callable[[Array], Array] = eqx.field(default="entropic", static=True)
    step_scale: Scalar = 1.0
    epsilon: float | None = eqx.field(default=None, static=True)
    exhaustive: bool = eqx.field(default=False, static=True)

    def init(self, game: Problem) -> _State:
        zeros, rates = jnp.zeros_like(game.start), self._rates(game)
        nature, policymaker = (
            p.init(game, self.step_scale * r) for p, r in zip(self._players(game), rates)
        )
        return _State(nature, policymaker, zeros, zeros)

    def step(self, game: Problem, state: _State, n: Array) -> tuple[_State, Step]:
        nature, policymaker = self._players(game)
        n = jnp.asarray(n, state.rule.dtype)
        share = 1 / n if self.epsilon else 6 * n / ((n + 1) * (2 * n + 1))

        plan = policymaker.plan(game, state.policymaker)
        move, losses = nature.play(game, state.nature, plan)
        rule = policymaker.play(game, plan, losses)

        averages = (learners.averaged(*pair, share) for pair in zip(state[2:], (rule, losses)))
        played = learners.Round(n, rule, next(averages), next(averages), share)
        learnt = nature.learn(game, state.nature, move, played)
        policymakers = policymaker.learn(game, state.policymaker, plan, losses)
        step = Step(game.best_rule(learnt.losses)[1], learnt.upper, played.average, learnt.prior)
        return _State(learnt.state, policymakers, played.average, learnt.losses), step

    def _players(self, game: Problem) -> tuple[PyTree, PyTree]:
        mirror = MIRRORS[self.mirror] if isinstance(self.mirror, str) else self.mirror
        optimistic = self.player == "both"
        first, second = (learners.MirrorLearner(mirror, o, optimistic) for o in self._optimizers)
        learning, replying = learners.LearningNature(first), learners.ReplyingNature()
        if self._takes_short_cuts(game):
            learning, replying = (
                working_grid.LearningNature(optimistic),
                working_grid.ReplyingNature(),
            )
        return {
            "both": (learning, learners.LearningPolicymaker(second)),
            "nature": (learning, learners.ReplyingPolicymaker()),
            "policymaker": (replying, learners.LearningPolicymaker(second)),
        }[self.player]

    def _takes_short_cuts(self, game: Problem) -> bool:
        plain = self.mirror == "entropic" and not (
            self.optimizer or self.epsilon or self.exhaustive
        )
        return plain and len(game.shape) > 1 and game.state_count in _LARGE_GRIDS

    @property
    def _optimizers(self) -> tuple[PyTree, ...]:
        pair = type(self.optimizer) in (tuple, list)
        return tuple(self.optimizer) if pair else (self.optimizer, self.optimizer)

    def _rates(self, game: Problem) -> tuple[Scalar, Scalar]:
        """Nature's and the policymaker's step. Both scale with the inverse of the value."""
        if self.optimizer is not None:
            return 1.0, 1.0
        if self.epsilon:
            return (rate := self.epsilon / game.loss_range**2), rate
        # Against best replies, which jump about, a learner needs far smaller steps.
        nature, policymaker = (1, 2) if self.player == "both" else (0.15, 0.15)
        if self._takes_short_cuts(game):  # As measured best on a working grid.
            alone = 0.15 + 0.25 * game.allowed.all()
            nature, policymaker = (1.3, 5.5) if self.player == "both" else (alone, 0.15)
        if self.mirror == "euclidean":
            # A step of the same size moves a probability far more than it moves its logarithm.
            nature, policymaker = nature / math.sqrt(game.state_count), policymaker / 4
        rough, samples = game.rough_value(), math.prod(game.evidence.shape[1:])
        return nature / rough, policymaker * math.sqrt(samples) / rough

    def theorem(self, game: AbstractGame, grid: int | None = None) -> tuple[float, int]:
        """The step size `epsilon / M^2` and the number of steps `ceil(2 M^2 log(I) / epsilon^2)`.

        M is the range of regret, and I counts the learning player's pure strategies.
        """
        if self.epsilon is None:
            raise InputError("The theorem needs a target: MirrorDescent('nature', epsilon=0.01).")
        with enable_x64():
            finite = discretize(game, grid, search="dense")
            return self.epsilon / float(finite.loss_range) ** 2, self._theorem_steps(finite)

    def _theorem_steps(self, game: Problem) -> int:
        assert self.epsilon
        if self.player == "nature":
            entropy = math.log(game.allowed.sum())
        else:
            entropy = math.prod(game.evidence.shape[1:]) * math.log(len(game.evidence))
        return max(1, math.ceil(2 * float(game.loss_range) ** 2 * entropy / self.epsilon**2))

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, Problem]:
        finite = discretize(game, grid, search="dense")
        if (short := self._takes_short_cuts(finite)) or self.player == "policymaker":
            finite = discretize(game, grid, symmetric=short)
        return dataclasses.replace(self, step_scale=numbers(self.step_scale, "step_scale")), finite

    def peak_floats(self, game: Problem) -> int:
        return 24 * game.start.size + self._players(game)[0].peak_floats(game)

    def step_limit(self, game: Problem, asked: int | None) -> int:
        if asked or not self.epsilon:
            return super().step_limit(game, asked)
        steps = self._theorem_steps(game)
        if steps > _MOST_THEOREM_STEPS:
            raise InputError(
                f"The theorem needs {steps:.3g} steps for epsilon={self.epsilon}; the limit is "
                f"{_MOST_THEOREM_STEPS:.0e}. Raise epsilon, or give max_steps."
            )
        return steps

    def __check_init__(self) -> None:
        one_of(self.player, "player", ("both", "nature", "policymaker"))
        one_of(self.exhaustive, "exhaustive", (True, False))
        if not callable(self.mirror):
            one_of(self.mirror, "mirror", tuple(MIRRORS))
        scale = numbers(self.step_scale, "step_scale")
        if scale.ndim or not (is_traced(scale) or scale > 0):
            raise InputError(f"step_scale must be one positive number; got {self.step_scale}.")
        sound = [hasattr(each, "update") for each in self._optimizers] == [True, True]
        if self.optimizer is not None and not sound:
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
