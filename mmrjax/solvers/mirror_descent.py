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
from mmrjax.nature.discretize import discretize, grid_shape
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, is_traced, numbers
from mmrjax.numerics.precision import enable_x64
from mmrjax.solvers import learners, working_grid
from mmrjax.solvers.base import AbstractSolver, Step
from mmrjax.solvers.mirror_maps import MIRRORS
from mmrjax.solvers.working_optimizer import OptimizingNature

_MOST_THEOREM_STEPS = 10**8
# The theorem squares epsilon, which must not underflow.
_LEAST_EPSILON = 1e-100
# The numbers of states for which a working grid pays, and is fine enough.
_LARGE_GRIDS = range(50_000, 2 * 10**8)
# A compiled run holds about this many tables.
_TABLES = 24


class _Rates(NamedTuple):
    """Each player's step size."""

    nature: Scalar
    policymaker: Scalar


# The default steps, for a game whose value is 1, as measured best. Against best replies, which jump
# about, a learner needs far smaller ones.
_BOTH_LEARN = _Rates(1, 2)
_ONE_LEARNS = _Rates(0.15, 0.15)
_BOTH_ON_A_WORKING_GRID = _Rates(1.3, 5.5)
# A lone nature on a working grid can go this fast if every state is allowed.
_NATURE_WITHOUT_WHERE = 0.4
# A Euclidean step moves a probability far more than an entropic one moves its logarithm.
_EUCLIDEAN_POLICYMAKER_SHARE = 1 / 4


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
        exhaustive: On a grid of 50,000 to 2e8 states, play uses the game's symmetries, and nature
            keeps to a working grid that follows the worst cases. True turns both off, as `epsilon`
            does. A solution's `variant` says which ran.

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
        nature, policymaker = self._players(game)
        rates = self._rates(game)
        zeros = jnp.zeros_like(game.start)
        return _State(
            nature=nature.init(game, self.step_scale * rates.nature),
            policymaker=policymaker.init(game, self.step_scale * rates.policymaker),
            rule=zeros,
            losses=zeros,
        )

    def step(self, game: Problem, state: _State, n: Array) -> tuple[_State, Step]:
        nature, policymaker = self._players(game)
        n = jnp.asarray(n, state.rule.dtype)
        # This round's share of an average: with equal weights, or with weights 1, 4, 9 and so on.
        share = 1 / n if self.epsilon else 6 * n / ((n + 1) * (2 * n + 1))

        plan = policymaker.plan(game, state.policymaker)
        move, losses = nature.play(game, state.nature, plan)
        rule = policymaker.play(game, plan, losses)

        average_rule = learners.averaged(state.rule, rule, share)
        average_losses = learners.averaged(state.losses, losses, share)
        played = learners.Round(n, rule, average_rule, average_losses, share)
        learnt = nature.learn(game, state.nature, move, played)
        policymakers_state = policymaker.learn(game, state.policymaker, plan, losses)

        _, lower = game.best_rule(learnt.losses)
        step = Step(lower, learnt.upper, average_rule, learnt.prior)
        return _State(learnt.state, policymakers_state, average_rule, learnt.losses), step

    def _players(
        self, game: Problem
    ) -> tuple[learners.AbstractNaturePlayer, learners.AbstractPolicymaker]:
        mirror = MIRRORS[self.mirror] if isinstance(self.mirror, str) else self.mirror
        optimistic = self.player == "both"
        for_nature, for_policymaker = (
            learners.MirrorLearner(mirror, optimizer, optimistic) for optimizer in self._optimizers
        )
        learning_nature, replying_nature = self._natures(game, for_nature)
        return {
            "both": (learning_nature, learners.LearningPolicymaker(for_policymaker)),
            "nature": (learning_nature, learners.ReplyingPolicymaker()),
            "policymaker": (replying_nature, learners.LearningPolicymaker(for_policymaker)),
        }[self.player]

    def _natures(
        self, game: Problem, learner: learners.MirrorLearner
    ) -> tuple[learners.AbstractNaturePlayer, learners.AbstractNaturePlayer]:
        """The nature that learns, and the one that replies."""
        if not self._takes_short_cuts(game.shape):
            return learners.LearningNature(learner), learners.ReplyingNature()
        if learner.optimizer is not None:
            return OptimizingNature(learner), working_grid.ReplyingNature()
        plain = working_grid.LearningNature(learner.mirror, learner.optimistic)
        return plain, working_grid.ReplyingNature()

    def _takes_short_cuts(self, shape: tuple[int, ...]) -> bool:
        """Whether nature keeps to a working grid. The theorem needs it to use every state."""
        if self.exhaustive or self.epsilon:
            return False
        return len(shape) > 1 and math.prod(shape) in _LARGE_GRIDS

    def describe_variant(self, game: Problem) -> str:
        if not self._takes_short_cuts(game.shape):
            return "exhaustive"
        return "working grid, with symmetries" if game.symmetries else "working grid"

    @property
    def _optimizers(self) -> tuple[PyTree, ...]:
        """Nature's and the policymaker's. An optax optimizer is itself a subclass of tuple."""
        is_pair = type(self.optimizer) in (tuple, list)
        return tuple(self.optimizer) if is_pair else (self.optimizer, self.optimizer)

    def _rates(self, game: Problem) -> _Rates:
        if self.optimizer is not None:  # It has a step size of its own.
            return _Rates(1.0, 1.0)
        if self.epsilon:
            rate = self.epsilon / game.loss_range**2
            return _Rates(rate, rate)
        nature, policymaker = self._unit_rates(game)
        if self.mirror == "euclidean":
            is_confined = self._takes_short_cuts(game.shape)
            nature /= math.sqrt(working_grid.STATES if is_confined else game.state_count)
            policymaker *= _EUCLIDEAN_POLICYMAKER_SHARE
        # Scores grow with regret, so steps shrink with the value. The policymaker's losses are
        # spread over the samples, and about the root of their number are likely in any one state.
        value = game.rough_value()
        samples = math.prod(game.evidence.shape[1:])
        return _Rates(nature / value, policymaker * math.sqrt(samples) / value)

    def _unit_rates(self, game: Problem) -> _Rates:
        both_learn = self.player == "both"
        if not self._takes_short_cuts(game.shape):
            return _BOTH_LEARN if both_learn else _ONE_LEARNS
        if both_learn:
            return _BOTH_ON_A_WORKING_GRID
        nature = jnp.where(game.allowed.all(), _NATURE_WITHOUT_WHERE, _ONE_LEARNS.nature)
        return _ONE_LEARNS._replace(nature=nature)

    def theorem(self, game: AbstractGame, grid: int | None = None) -> tuple[float, int]:
        """The step size `epsilon / M^2` and the number of steps `ceil(2 M^2 log(I) / epsilon^2)`.

        M is the range of regret, and I counts the learning player's pure strategies. After T steps
        of size r, Hedge leaves a gap of at most `log(I) / (r T) + r M^2 / 2`, and these choices
        hold each term to `epsilon / 2`.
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
        elif not game.policy.has_actions:
            raise InputError(
                "The theorem behind `epsilon` needs a separate choice at each sample, which this "
                "game's rules do not have. Give player='nature', or leave `epsilon` out."
            )
        else:  # A pure strategy is an action at each sample.
            entropy = math.prod(game.evidence.shape[1:]) * math.log(len(game.evidence))
        return max(1, math.ceil(2 * float(game.loss_range) ** 2 * entropy / self.epsilon**2))

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, Problem]:
        shape = grid_shape(game, grid)
        takes_short_cuts = shape is not None and self._takes_short_cuts(shape)
        # A nature that learns on the whole grid never searches, so it has no use for a screen.
        searches = takes_short_cuts or self.player == "policymaker"
        search = "auto" if searches else "dense"
        finite = discretize(game, grid, symmetric=takes_short_cuts, search=search)
        return dataclasses.replace(self, step_scale=numbers(self.step_scale, "step_scale")), finite

    def peak_floats(self, game: Problem) -> int:
        nature, _ = self._players(game)
        return _TABLES * game.start.size + nature.peak_floats(game)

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
        if self.optimizer is not None:
            self._check_optimizer()
        if self.epsilon is not None:
            self._check_epsilon()

    def _check_optimizer(self) -> None:
        # optax has no base class for its optimizers, and loading it is slow.
        are_optimizers = all(hasattr(each, "update") for each in self._optimizers)
        if len(self._optimizers) != 2 or not are_optimizers:
            raise InputError(
                "optimizer must be an optax optimizer, such as optax.sgd(10.0), or a pair of "
                f"them for nature and the policymaker; got {self.optimizer!r:.80}."
            )

    def _check_epsilon(self) -> None:
        if non_negative(self.epsilon, "epsilon") < _LEAST_EPSILON:
            raise InputError(f"epsilon must be positive; got {self.epsilon}.")
        if self.player == "both" or self.mirror != "entropic" or self.optimizer is not None:
            raise InputError(
                "The theorem behind `epsilon` is for one learner with plain entropic steps: "
                "give player='nature' or 'policymaker', and no optimizer or mirror."
            )
