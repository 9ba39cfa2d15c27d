"""Fictitious play: Guggenberger and Huang's Algorithm 1, and with symmetries their 2 and 3."""

import dataclasses
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from mmrjax.errors import InputError, one_of
from mmrjax.games.base import AbstractGame
from mmrjax.games.named_rules import papers_start
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.discretize import discretize, require_search
from mmrjax.nature.problem import Problem
from mmrjax.numerics.arrays import Array, Scalar, across, namespace
from mmrjax.numerics.modules import Fixed
from mmrjax.rules.policies.base import Table
from mmrjax.rules.rule import RuleLike
from mmrjax.solvers.base import AbstractSolver, Step
from mmrjax.solvers.replies import AbstractReplies, ExactReplies, SoftReplies, as_temperature
from mmrjax.solvers.weights.base import AbstractWeights
from mmrjax.solvers.weights.checks import priors_weight, rules_weight
from mmrjax.solvers.weights.formulas import FORMULAS, PolynomialWeights
from mmrjax.solvers.weights.schedules import Schedule, Scheduled, checked

# A compiled run holds about this many tables.
_TABLES = 18


class _State(NamedTuple):
    """A run between two steps.

    Attributes:
        memory: What the replies remember.
        free: The rule's tables for the free choices. Any other choice gets what they leave.
        losses: Each choice's losses under the prior, as the replies hold them.
        progress: The weights' own state.
        has_bad_weight: Whether a weight of the last step was outside [0, 1], or no number.
    """

    memory: PyTree
    free: Array
    losses: Array
    progress: PyTree
    has_bad_weight: Array


class FictitiousPlay(AbstractSolver[_State]):
    """Each player in turn mixes a best reply to the other into their strategy.

        prior_n    = (1 - a_n) prior_(n-1) + a_n (the worst state for rule_n)
        rule_(n+1) = (1 - a_n) rule_n      + a_n (the Bayes rule for prior_n)

    Args:
        weights: Gives a_n: an optax schedule or any function of n = 1, 2, ..., with values in
            [0, 1]; or an `AbstractWeights`, such as `AdaptiveWeights()`. The default is the paper's
            `PolynomialWeights(5, 0.7)`.
        start: The first rule. The default is empirical success.
        symmetric: Use the symmetries that the game and `start` share (`"auto"`), insist on some
            (`True`), or use none (`False`).
        ties: The policymaker's ties follow the `"evidence"`, are split `"even"`ly, or go to the
            `"first"` or `"last"` choice.
        rule_weight: `"next"` mixes the rule with a_(n+1), as the paper prints it. Its tables use
            a_n, the `"current"` weight.
        search: Nature's search, as in `discretize`.
        temperature: Above 0, both replies are softmaxes, which makes a run smooth enough to
            differentiate. It is relative to the game's rough value. The bounds stay exact.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((10, 20)), mj.FictitiousPlay(), grid=100)
        >>> round(solution.lower, 4), round(solution.upper, 4)
        (0.0327, 0.0327)
    """

    terminated_status: ClassVar[str] = "bad_weight"

    weights: Schedule | AbstractWeights = eqx.field(default_factory=PolynomialWeights)
    start: RuleLike | None = None
    symmetric: bool | str = eqx.field(default="auto", static=True)
    _: dataclasses.KW_ONLY
    ties: str = eqx.field(default="evidence", static=True)
    rule_weight: str = eqx.field(default="current", static=True)
    search: str | AbstractNature = eqx.field(default="auto", static=True)
    temperature: Scalar = eqx.field(default=0.0, converter=as_temperature)

    def init(self, game: Problem) -> _State:
        start = self._start(game.game)
        rule = jnp.asarray(game.start if start is None else game.as_rule(start), game.start.dtype)
        return _State(
            memory=self._replies.init(game),
            free=self.rule_to_keep(game, rule),
            losses=self._replies.as_held(game, jnp.zeros_like(rule)),
            progress=self._weights.init(game),
            has_bad_weight=jnp.asarray(False),
        )

    def step(self, game: Problem, state: _State, n: Array) -> tuple[_State, Step]:
        """The parts are numbered as in the paper. Its ii, the test for stopping, is the loop's."""
        memory, free, losses, progress, _ = state
        replies = self._replies
        weights = self._weights
        rule = self.rule_from_kept(game, free)
        # i) Nature's best reply. The regret there bounds the value from above.
        worst, new_losses, upper, memory = replies.nature(game, rule, memory)
        # iii) Mix it into the prior, of which only the expected losses are kept.
        share, is_bad_share = priors_weight(weights, progress, n, upper)
        losses = (1 - share) * losses + share * new_losses
        memory, prior = replies.into_prior(memory, worst, share)
        # iv) The policymaker's best reply. Its Bayes risk bounds the value from below.
        reply, lower = replies.policymaker(game, losses, memory)
        # v) Mix it into the rule.
        weight, is_bad_weight, progress = rules_weight(weights, progress, n, lower, upper)
        free = (1 - weight) * free + weight * self.rule_to_keep(game, reply)
        memory = replies.into_rule(game, memory, reply, weight)

        state = _State(memory, free, losses, progress, is_bad_share | is_bad_weight)
        return state, Step(lower, upper, rule, prior)

    def terminate(self, game: Problem, state: _State) -> Array:
        return state.has_bad_weight

    def rule_to_keep(self, game: Problem, rule: Table) -> Array:
        """Where regret is computed without the last choice's table, that is left out."""
        return rule[:-1] if game.implies_last_choice else rule

    def rule_from_kept(self, game: Problem, kept: Array) -> Table:
        """Compiled code forms the last choice's table only where that is read."""
        if len(kept) == game.choices:
            return kept
        xp = namespace(kept)
        left = 1 - across(xp.add, kept)
        return xp.concatenate([kept, xp.where(left < 0, 0, left)[None]])

    @property
    def _replies(self) -> AbstractReplies:
        if isinstance(self.temperature, Fixed):
            return ExactReplies(self.ties)
        return SoftReplies(self.temperature)

    @property
    def _weights(self) -> AbstractWeights:
        if isinstance(self.weights, AbstractWeights):
            return self.weights
        return Scheduled(self.weights, rule_is_ahead=self.rule_weight == "next")

    def make_problem(self, game: AbstractGame, grid: int | None) -> tuple[Self, Problem]:
        # Giving ties to one choice would break the symmetry.
        symmetric = bool(self.symmetric) and self.ties not in ("first", "last")
        start = self._start(game)
        finite = discretize(game, grid, symmetric=symmetric, search=self.search, start=start)
        if self.symmetric is True and not finite.symmetries:
            raise InputError(
                "symmetric=True, but the game, its `where`, the start and the tie rule share no "
                "symmetry. Use symmetric='auto'."
            )
        # The problem now holds the start, and nothing that would choose another.
        return dataclasses.replace(self, start=None), finite.without_game()

    def _start(self, game: AbstractGame | None) -> RuleLike | None:
        if self.start is None and game is not None:
            return papers_start(game, self.ties)
        return self.start

    def for_steps(self, steps: int) -> Self:
        if isinstance(self.weights, AbstractWeights):
            return self
        if self.rule_weight == "next":
            steps += 1
        weights = checked(self.weights, steps, in_numpy=type(self.weights) in FORMULAS)
        return dataclasses.replace(self, weights=weights)

    def peak_floats(self, game: Problem) -> int:
        return _TABLES * game.start.size + self._replies.peak_floats(game)

    def __check_init__(self) -> None:
        one_of(self.symmetric, "symmetric", ("auto", True, False))
        one_of(self.ties, "ties", ("evidence", "even", "first", "last"))
        one_of(self.rule_weight, "rule_weight", ("current", "next"))
        require_search(self.search)
        if not (callable(self.weights) or isinstance(self.weights, AbstractWeights)):
            raise InputError(
                f"weights must be a function of the step, such as PolynomialWeights(5, 0.7), with "
                f"values in [0, 1], or an AbstractWeights; got {self.weights!r:.80}."
            )
