"""What every trial with successes and failures shares.

Under any design, the chance of a choice is a polynomial in the means. `_lift` gives its
coefficients in the binomial basis, so nature's searches are written once, for all designs.
"""

import abc
import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float

from mmrjax.errors import InputError, one_of
from mmrjax.games.base import AbstractGame
from mmrjax.games.polytope import Region, mentions_status_quo, region_of
from mmrjax.games.symmetry import Group, relabellings
from mmrjax.numerics.arrays import Array, cast, float_type, is_traced, matmul, namespace, numbers
from mmrjax.numerics.binomial import basis
from mmrjax.numerics.contractions import at_states, over_states
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.restrictions import AbstractPolicy, RuleMenu, ShareBounds, Unrestricted

MAX_ARMS = 8
_PART = 2**22
Where = str | Callable[[Array], Any] | None


class AbstractBinomialGame(AbstractGame):
    """A trial on some arms, perhaps beside a known status quo, which is then the last choice."""

    status_quo: eqx.AbstractVar[Float[Array, ""] | None]
    where: eqx.AbstractVar[Where]
    policy: eqx.AbstractVar[AbstractPolicy | None]
    benchmark: eqx.AbstractVar[str]

    @property
    @abc.abstractmethod
    def _degrees(self) -> tuple[int, ...]:
        """The most units that each arm can have."""

    @property
    @abc.abstractmethod
    def _kinds(self) -> Sequence[object]:
        """Something for each arm, equal for arms that the design treats alike."""

    @abc.abstractmethod
    def _lift(self, values: Float[Array, "*samples"]) -> Float[Array, "*counts"]:
        """The coefficients of E values(sample) in the binomial basis."""

    @abc.abstractmethod
    def _unlift(self, values: Float[Array, "*counts"]) -> Float[Array, "*samples"]:
        """The adjoint of `_lift`."""

    @abc.abstractmethod
    def _joint(self, rows: Sequence[Array], at: np.ndarray | None = None) -> Array:
        """Each state's probability of each flattened sample (or those `at`), from its `_rows`."""

    def _weighted_joint(self, losses: Array, rows: Sequence[Array]) -> Array:
        """The sum of a few states' `losses` times their likelihoods, as choices by samples."""
        joint = self._joint(rows)
        return functools.reduce(operator.add, map(namespace(joint).outer, losses, joint))

    def __check_init__(self) -> None:
        one_of(self.benchmark, "benchmark", ("best_allowed", "best_arm"))
        if not (self.where is None or isinstance(self.where, str) or callable(self.where)):
            raise InputError(f"`where` must be text or a predicate; got {self.where!r}.")
        if not callable(self.where):
            self._region  # noqa: B018 (reading it checks the text)

    def _checked(self) -> "AbstractBinomialGame":
        return dataclasses.replace(self)

    @property
    def rule_shape(self) -> tuple[int, ...]:
        return (*self._samples.shape, self._choices)

    @property
    def _arms(self) -> int:
        return len(self._degrees)

    @property
    def _choices(self) -> int:
        return self._arms + (self.status_quo is not None)

    @property
    def _policy(self) -> AbstractPolicy:
        return self.policy or Unrestricted()

    @property
    def _terms(self) -> int:
        """The most roundings between a rule's entry and a regret computed from it."""
        return sum(self._degrees) + 2 * self._arms + self._choices + 8

    @property
    def _footprint(self) -> int:
        """The floats in a rule's table and in its lifted form."""
        return math.prod(self.rule_shape)

    def _fit(self, policy: Any) -> AbstractPolicy | None:
        """Check the design's size, and return `policy` fitted to it."""
        if self._choices < 2:
            raise InputError("A game needs two choices or more: two arms, or one and a status quo.")
        if self._arms > MAX_ARMS:
            raise InputError(f"The game has {self._arms} arms; the limit is {MAX_ARMS}.")
        if policy is None:
            return None
        if not isinstance(policy, AbstractPolicy):
            raise InputError(f"policy must be a ShareBounds or a RuleMenu; got {policy!r:.80}.")
        self._require_tables(2)
        return policy.fitted(self._samples, self._choices)

    def _require_tables(self, count: int) -> None:
        require_memory(count * self._footprint, "This game", "Use fewer units or fewer arms")

    @property
    def _region(self) -> Region:
        """The allowed means, when `where` is not a predicate."""
        assert not callable(self.where)
        if self.where is None or self.status_quo is None:
            return region_of(self.where, self._arms)
        if not mentions_status_quo(self.where, self._arms):
            return region_of(self.where, self._arms, 0.0)
        if is_traced(self.status_quo):
            raise InputError(
                f"`where` names the status quo, mu{self._choices}, so the status quo cannot be "
                "traced or differentiated. Write its value in `where` instead."
            )
        return region_of(self.where, self._arms, float(self.status_quo))

    def _allowed(self, grid: int) -> Bool[np.ndarray, "*points"] | None:
        """Which grid points nature may use; None if all."""
        if self.where is None:
            return None
        allowed = self._satisfied(grid) if callable(self.where) else self._region.on_grid(grid)
        if not allowed.any():
            raise InputError(
                f"`where` leaves no grid point among the multiples of 1/{grid}. Choose a grid "
                "that meets the set, or solve a linear `where` over all means, without a grid."
            )
        return allowed

    def _satisfied(self, grid: int) -> np.ndarray:
        assert callable(self.where)
        if is_traced(self.status_quo):
            raise InputError("With a predicate for `where`, the status quo cannot be traced.")
        shape = (grid + 1,) * self._arms
        means = np.asarray(self._means(np.indices(shape).reshape(self._arms, -1).T / grid))
        try:
            with jax.ensure_compile_time_eval():
                answers = np.asarray(jax.vmap(self.where)(means))
        except (TypeError, jax.errors.JAXIndexError):  # Plain Python or NumPy, then.
            try:
                answers = np.array([self.where(state) for state in means])
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"`where` must take one array of {self._choices} means, but failed: {error}"
                ) from error
        if answers.dtype != bool or answers.shape != (len(means),):
            raise InputError("`where` must return one True or False for a vector of means.")
        return answers.reshape(shape)

    def _symmetries(self) -> Group:
        """The symmetries of the design and the policy. Whether `where` has them is left open."""
        group = relabellings(self._kinds, self._arms == self._choices == 2)
        return tuple(s for s in group if self._policy.relabelled(s.choices(self._choices)))

    def _means(self, unknown: Float[Array, "*batch arms"]) -> Float[Array, "*batch choices"]:
        """The arms' means with the status quo appended."""
        if self.status_quo is None:
            return unknown
        xp = namespace(unknown, self.status_quo)
        known = xp.broadcast_to(xp.asarray(self.status_quo, unknown.dtype), unknown.shape[:-1])
        return xp.concatenate([unknown, known[..., None]], -1)

    def _rows(self, means: Float[Array, "states _"]) -> list[Float[Array, "states _"]]:
        return [basis(degree, means[:, arm]) for arm, degree in enumerate(self._degrees)]

    @property
    def _rival_shares(self) -> Float[np.ndarray, "rivals choices"] | None:
        """The fixed shares among which the benchmark is the best; None if it is a menu's rule."""
        if self.policy is None or self.benchmark == "best_arm":
            return np.eye(self._choices)
        return self.policy.corners if isinstance(self.policy, ShareBounds) else None

    @property
    def _rival_rules(self) -> Float[Array, "rivals choices *samples"]:
        assert isinstance(self.policy, RuleMenu)
        return self.policy.tables

    @property
    def _rivals(self) -> Array:
        return self._rival_rules if self._rival_shares is None else self._rival_shares

    def _chances(self, rule: Float[Array, "choices *samples"], means: Array) -> Array:
        """The probability of each choice in each state."""
        xp, lifted = namespace(self, rule, means), [self._lift(choice) for choice in rule]
        parts = self._in_parts(len(means)) if xp is np else [slice(None)]
        rows = (self._rows(means[part]) for part in parts)
        return xp.concatenate([xp.stack([at_states(c, r) for c in lifted], -1) for r in rows])

    def _losses(self, means: Float[Array, "states choices"]) -> Float[Array, "states choices"]:
        xp = namespace(self, means)
        if self._rival_shares is None:
            rivals = [(self._chances(rule, means) * means).sum(1) for rule in self._rival_rules]
            return xp.stack(rivals).max(0)[:, None] - means
        rivals = matmul(means, self._rival_shares.T.astype(means.dtype))
        return rivals.max(1, keepdims=True) - means

    def _regrets(self, rule: Float[Array, "choices *samples"], means: Array) -> Array:
        return (self._chances(rule, means) * self._losses(means)).sum(1)

    def _expected_losses(self, means: Array, weights: Array) -> Float[Array, "choices *samples"]:
        """Each choice's loss under a prior, jointly with each sample."""
        lifted = 0
        for part in self._in_parts(len(means)):
            rows, losses = self._rows(means[part]), self._losses(means[part]).T
            lifted += np.stack([over_states(weights[part] * loss, rows) for loss in losses])
        return np.stack([self._unlift(loss) for loss in np.asarray(lifted)])

    def _in_parts(self, states: int) -> list[slice]:
        """Runs of states that are short enough for their partial contractions to stay small."""
        counts = [degree + 1 for degree in self._degrees]
        size = max(1, _PART // (math.prod(counts) // min(counts) + sum(counts)))
        return [slice(at, at + size) for at in range(0, max(states, 1), size)]

    def states(self, grid: int) -> Array:
        require_memory(3 * self._choices * (grid + 1) ** self._arms, "This grid", "Lower `grid`")
        allowed = self._allowed(grid)
        allowed = np.ones((grid + 1,) * self._arms, bool) if allowed is None else allowed
        return self._means(np.argwhere(allowed) / grid)

    def likelihood(self, means: Any) -> Array:
        game, states, batch = self._with_states(means)
        return game._joint(game._rows(states)).reshape(*batch, *self._samples.shape)

    def loss(self, means: Any) -> Array:
        game, states, batch = self._with_states(means)
        return game._losses(states).reshape(*batch, self._choices)

    def regret(self, rule: Any, means: Any) -> Array:
        """The expected regret of a `Rule` or a table at `means`, one for each choice.

        Leading axes of `means` are a batch. If the status quo is left out, the game's is used.
        """
        table = self._table(rule)
        game, states, batch = self._with_states(means, table)
        xp = namespace(states)
        rule = xp.moveaxis(xp.asarray(table, states.dtype), -1, 0)
        return game._regrets(rule, states).reshape(batch)[()]

    def _with_states(self, means: Any, *others: Any) -> tuple["AbstractBinomialGame", Array, tuple]:
        """The game and a flat batch of full states in the inputs' dtype, and the batch shape."""
        xp = namespace(self, means, others)
        dtype = np.dtype(np.float64) if xp is np else float_type(self, means, others)
        means = numbers(means, "The means")
        if means.shape[-1:] not in ((self._arms,), (self._choices,)):
            raise InputError(
                f"Give {self._choices} means, one per choice; got shape {means.shape}."
            )
        if not is_traced(means) and ((means < 0) | (means > 1)).any():
            raise InputError("The means must lie in [0, 1].")
        states = xp.asarray(means, dtype).reshape(-1, means.shape[-1])
        full = states if means.shape[-1] == self._choices else self._means(states)
        return cast(self, dtype), full, means.shape[:-1]


def checked_status_quo(value: Any) -> Array:
    """`value` as a scalar array in [0, 1]."""
    status_quo = numbers(value, "status_quo")
    if status_quo.ndim or not (is_traced(status_quo) or 0 <= status_quo <= 1):
        raise InputError(f"status_quo must be one number in [0, 1]; got {value}.")
    return status_quo
