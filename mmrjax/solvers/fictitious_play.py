"""Fictitious play: Guggenberger and Huang's Algorithm 1, and with symmetries their 2 and 3."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from mmrjax.errors import InputError, one_of
from mmrjax.games.base import AbstractGame
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.symmetry import Symmetry
from mmrjax.nature.discretize import discretize
from mmrjax.nature.finite import FiniteGame
from mmrjax.numerics.arrays import Array, is_traced, namespace, on_host
from mmrjax.rules.rule import as_table
from mmrjax.rules.textbook import empirical_success_table
from mmrjax.solvers.base import AbstractSolver, Step, Visit
from mmrjax.solvers.weights import PolynomialWeights, check_weights


class _State(NamedTuple):
    rule: Array
    losses: Array
    memory: Any


class FictitiousPlay(AbstractSolver):
    """Each player in turn mixes a best reply to the other into their strategy.

        prior_n    = (1 - a_n) prior_(n-1) + a_n (the worst state for rule_n)
        rule_(n+1) = (1 - a_n) rule_n      + a_n (the Bayes rule for prior_n)

    `weights` gives a_n: an optax schedule or any function of n = 1, 2, ... with values in (0, 1].
    `start` is the first rule; by default, empirical success.
    `symmetric` uses the symmetries that the game and `start` share (`"auto"`), insists on some
    (`True`) or uses none.
    `ties` settles the policymaker's ties: by the `"evidence"`, `"even"`ly, or for the `"first"` or
    `"last"` choice.
    `rule_weight="next"` mixes the rule with a_(n+1), as the paper prints it; its tables use a_n.
    `search` is nature's: `"dense"` looks at every grid point, and `"screened"` finds the same
    maximum from a few tiles. `"auto"` screens on a CPU.
    """

    weights: Callable[[Array], Array] = eqx.field(default_factory=PolynomialWeights)
    start: Any = None
    symmetric: bool | str = eqx.field(default="auto", static=True)
    _: dataclasses.KW_ONLY
    ties: str = eqx.field(default="evidence", static=True)
    rule_weight: str = eqx.field(default="current", static=True)
    search: str = eqx.field(default="auto", static=True)

    def init(self, game: FiniteGame) -> _State:
        rule = jnp.asarray(game.start if self.start is None else jnp.moveaxis(self.start, -1, 0))
        return _State(rule, jnp.zeros_like(rule), game._blank_memory())

    def step(self, game: FiniteGame, state: _State, n: Array) -> tuple[_State, Step]:
        rule, losses, memory = state
        # i) Nature's best reply. The regret there bounds the value from above.
        worst, upper, memory = game._search(rule, memory)
        # iii) Mix it into the prior, of which only the expected losses are kept.
        weight = self._weight(n, rule.dtype)
        share = jnp.where(n == 1, 1, weight)
        losses = (1 - share) * losses + share * game.state_losses(worst)
        # iv) The policymaker's best reply. Its Bayes risk bounds the value from below.
        reply, lower = game.best_rule(losses, self.ties)
        # v) Mix it into the rule.
        moved = weight if self.rule_weight == "current" else self._weight(n + 1, rule.dtype)
        state = _State(
            (1 - moved) * rule + moved * reply, losses, game._mixed(memory, reply, moved)
        )
        return state, Step(lower, upper, rule, Visit(worst, share))

    def _weight(self, n: Array, dtype: Any) -> Array:
        weight = jnp.asarray(self.weights(n.astype(dtype)), dtype)
        # Outside this range the mixtures are no strategies, and NaN stops the run.
        return jnp.where((weight > 0) & (weight <= 1), weight, jnp.nan)

    def __check_init__(self) -> None:
        one_of(self.symmetric, "symmetric", ("auto", True, False))
        one_of(self.ties, "ties", ("evidence", "even", "first", "last"))
        one_of(self.rule_weight, "rule_weight", ("current", "next"))
        one_of(self.search, "search", ("auto", "dense", "screened"))
        if not callable(self.weights):
            raise InputError(
                f"weights must be a function of the step, such as PolynomialWeights(5, 0.7), with "
                f"values in (0, 1]; got {self.weights!r:.80}."
            )

    def _floats(self, game: FiniteGame) -> int:
        return 16 * game.start.size + game._search_floats

    def _steps(self, game: FiniteGame, asked: int | None) -> int:
        steps = super()._steps(game, asked)
        check_weights(self.weights, steps + (self.rule_weight == "next"))
        return steps

    def _prepare(self, game: AbstractGame, grid: int | None) -> tuple["FictitiousPlay", FiniteGame]:
        start = self._start_table(game)
        rule = None if start is None else namespace(start).moveaxis(start, -1, 0)

        def usable(symmetry: Symmetry) -> bool:
            if not self.symmetric or self.ties in ("first", "last") or is_traced(rule):
                return False
            return rule is None or abs(symmetry.of_rule(rule, game._samples) - rule).max() < 1e-15

        screened = self.search == "screened" or (
            self.search == "auto" and jax.default_backend() == "cpu"
        )
        finite = discretize(game, grid, usable=usable, screened=screened)
        if self.symmetric is True and not finite._group:
            raise InputError(
                "symmetric=True, but the game, its `where`, the start and the tie rule share no "
                "symmetry. Use symmetric='auto'."
            )
        if rule is not None and getattr(game, "policy", None) is not None:
            if is_traced(rule, finite._policy):
                raise InputError(
                    "Under a policy the start must be checked, so it cannot be traced."
                )
            if not on_host(finite._policy).allows(rule):
                raise InputError("The start is not among the rules that the game's policy allows.")
        return dataclasses.replace(self, start=start), finite

    def _start_table(self, game: AbstractGame) -> Array | None:
        """The user's start, or the paper's for this kind of game; None leaves it to the game."""
        if isinstance(game, AbstractBinomialGame):
            game._require_tables(12)
        if self.start is not None:
            return as_table(self.start, game._samples, game.rule_shape[-1], "The start")
        if not isinstance(game, AbstractBinomialGame) or game.policy is not None:
            return None
        if self.ties in ("first", "last"):
            return empirical_success_table(game._samples, game.status_quo, self.ties)
        if game._arms == game._choices == 2 and game.where is None:
            return empirical_success_table(game._samples, None, "level")
        return None
