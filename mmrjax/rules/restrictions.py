"""Which rules the policymaker may use.

Every policy is a set of mixtures of *actions*: choices, corners of the allowed shares, or whole
rules. Solvers mix actions and never see the restriction. Here choices and actions come first in
every array, and samples after them.
"""

import abc
import functools
import itertools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.numerics.arrays import Array, Scalar, is_traced, matmul, namespace, numbers
from mmrjax.numerics.contractions import apply_along
from mmrjax.numerics.modules import Part
from mmrjax.rules.rule import Rule, RuleLike, as_table
from mmrjax.rules.samples import Samples

# The corners of the allowed shares are listed, and there are up to 2 ** choices.
_MOST_SHARES = 12
Expectation = Callable[[Array], Array]


class AbstractPolicy(Part):
    """A convex set of rules. With `whole_rules`, an action is a rule and not a share."""

    whole_rules: ClassVar[bool] = False

    @abc.abstractmethod
    def fitted(self, samples: Samples, choices: int) -> "AbstractPolicy":
        """This policy, checked against a design and written out for it."""

    @abc.abstractmethod
    def rule(self, mixture: Float[Array, "actions ..."]) -> Float[Array, "choices *samples"]:
        """The rule that a mixture of actions stands for."""

    @abc.abstractmethod
    def costs(self, losses: Float[Array, "choices *samples"]) -> Float[Array, "actions ..."]:
        """Each action's expected loss: the adjoint of `rule`."""

    @abc.abstractmethod
    def nearby(self, rule: Float[np.ndarray, "choices *samples"]) -> np.ndarray:
        """A rule of the set that is close to `rule`, if any is."""

    def allows(self, rule: Float[np.ndarray, "choices *samples"]) -> bool:
        """Whether `rule` is in the set, up to rounding."""
        return bool(np.abs(self.nearby(rule) - rule).max() <= 1e-12)

    @abc.abstractmethod
    def relabelled(self, choices: tuple[int, ...]) -> tuple[int, ...] | None:
        """How reordering the choices reorders the actions; None if it changes the set."""

    @abc.abstractmethod
    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        """What each action gains over the last choice, given what each other choice `gains`.

        `expect` turns a table over the samples into its expectation, in the same states.
        """

    def reordered(self, order: tuple[int, ...], samples: Samples) -> "AbstractPolicy":
        """The policy for the game in which arm t is this one's arm `order[t]`."""
        return self

    def share_bounds(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The least and the greatest probability: one for each choice, or one for all."""
        return (0.0,), (1.0,)

    def actions(self, choices: int) -> int:
        return len(self.advantages([0.0] * (choices - 1), lambda table: np.zeros(())))

    def in_words(self) -> str:
        return ""

    def best_in_words(self) -> str:
        """The best of these rules for one who knows the means."""
        return "the best choice"

    def record(self) -> tuple[dict[str, object], dict[str, Array]]:
        """The settings and arrays that stand for this policy in a file."""
        return {}, {}


class Unrestricted(AbstractPolicy):
    """Every rule is allowed: the actions are the choices."""

    def fitted(self, samples: Samples, choices: int) -> "Unrestricted":
        return self

    def rule(self, mixture: Array) -> Array:
        return mixture

    def costs(self, losses: Array) -> Array:
        return losses

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        return rule

    def relabelled(self, choices: tuple[int, ...]) -> tuple[int, ...]:
        return choices

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        return [*gains, 0.0]


class ShareBounds(AbstractPolicy):
    """A policy: after every sample, each choice's probability lies between two bounds.

    Args:
        lower: The least probability: one number for all choices, or one for each.
        upper: The greatest probability, in the same way.

    Example:
        >>> import mmrjax as mj
        >>> game = mj.FixedAssignment((3, 3), policy=mj.ShareBounds(lower=0.2))
        >>> mj.solve(game).rule((0, 3)).round(3)
        array([0.2, 0.8])
    """

    lower: tuple[float, ...] = eqx.field(static=True)
    upper: tuple[float, ...] = eqx.field(static=True)

    def __init__(self, lower: ArrayLike = 0.0, upper: ArrayLike = 1.0) -> None:
        self.lower, self.upper = _shares(lower, "lower"), _shares(upper, "upper")

    @property
    def corners(self) -> Float[np.ndarray, "actions choices"]:
        return _corners(self.lower, self.upper)

    def fitted(self, samples: Samples, choices: int) -> "ShareBounds":
        for name, bound in (("lower", self.lower), ("upper", self.upper)):
            if len(bound) not in (1, choices):
                raise InputError(
                    f"ShareBounds' {name} has {len(bound)} entries, but the game has {choices} "
                    "choices (a status quo counts as the last)."
                )
        if choices > _MOST_SHARES:
            raise InputError(f"Share bounds are for at most {_MOST_SHARES} choices, not {choices}.")
        full = ShareBounds(*(np.broadcast_to(b, choices) for b in (self.lower, self.upper)))
        if not len(full.corners):
            raise InputError(
                f"No probabilities that sum to 1 lie between lower={full.lower} and "
                f"upper={full.upper}."
            )
        return full

    def rule(self, mixture: Array) -> Array:
        return apply_along(self.corners.T.astype(mixture.dtype), mixture, 0)

    def costs(self, losses: Array) -> Array:
        return apply_along(self.corners.astype(losses.dtype), losses, 0)

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        shares = np.clip(np.moveaxis(rule, 0, -1), self.lower, self.upper)
        missing = 1 - shares.sum(-1, keepdims=True)
        room = np.where(missing > 0, self.upper - shares, shares - self.lower)
        shares += missing * room / np.maximum(room.sum(-1, keepdims=True), 1e-300)
        return np.moveaxis(np.clip(shares, self.lower, self.upper), -1, 0)

    def relabelled(self, choices: tuple[int, ...]) -> tuple[int, ...] | None:
        corners = self.corners.tolist()
        images = self.corners[:, np.argsort(choices)].tolist()
        return tuple(map(corners.index, images)) if sorted(images) == corners else None

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        rows = self.corners.tolist()
        return [sum((s * gain for s, gain in zip(shares, gains) if s), 0.0) for shares in rows]

    def reordered(self, order: tuple[int, ...], samples: Samples) -> "ShareBounds":
        return ShareBounds(
            *([*(end[t] for t in order), *end[len(order) :]] for end in self.share_bounds())
        )

    def share_bounds(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return self.lower, self.upper

    def in_words(self) -> str:
        return f", with shares from {self.lower} to {self.upper}"

    def best_in_words(self) -> str:
        return "the best mix that the share bounds allow (which can be far worse than the best arm)"

    def record(self) -> tuple[dict[str, object], dict[str, Array]]:
        return {"share_lower": self.lower, "share_upper": self.upper}, {}


def _shares(bound: ArrayLike, name: str) -> tuple[float, ...]:
    if is_traced(bound):
        raise InputError("Share bounds are static: they cannot be traced or differentiated.")
    shares = np.atleast_1d(numbers(bound, f"ShareBounds' {name}"))
    if shares.ndim > 1 or not shares.size or shares.min() < 0 or shares.max() > 1:
        raise InputError(f"ShareBounds' {name} must hold probabilities in [0, 1]; got {bound}.")
    return tuple(shares.tolist())


@functools.lru_cache(maxsize=32)
def _corners(lower: tuple[float, ...], upper: tuple[float, ...]) -> np.ndarray:
    # At a corner all shares but one sit on a bound. Fractions keep 0.1 + 0.2 + 0.7 equal to 1.
    bounds = [[Fraction(x).limit_denominator(10**15) for x in pair] for pair in zip(lower, upper)]
    corners = set()
    if all(low <= high for low, high in bounds):
        for free, (low, high) in enumerate(bounds):
            for others in itertools.product(*bounds[:free], *bounds[free + 1 :]):
                rest = 1 - sum(others)
                if low - 1e-15 <= rest <= high + 1e-15:
                    corners.add((*others[:free], min(max(rest, low), high), *others[free:]))
    return np.array(sorted({tuple(map(float, corner)) for corner in corners}))


class RuleMenu(AbstractPolicy):
    """A policy: only mixtures of some rules are allowed, with weights that ignore the sample.

    Args:
        rules: Each a `Rule`, a table or a function of the sample.

    Example:
        >>> import mmrjax as mj
        >>> menu = mj.RuleMenu([lambda s: [1, 0], lambda s: [0, 1]])  # always 1, or always 2
        >>> round(mj.solve(mj.FixedAssignment((3, 3), policy=menu)).upper, 4)
        0.5
    """

    rules: tuple[RuleLike, ...]
    whole_rules: ClassVar[bool] = True

    def __init__(self, rules: Sequence[RuleLike]) -> None:
        if not isinstance(rules, list | tuple | np.ndarray) or not len(rules):
            raise InputError("RuleMenu needs a list of one or more rules.")
        self.rules = tuple(rules)

    @property
    def tables(self) -> Float[Array, "actions choices *samples"]:
        xp = namespace(self.rules)
        return xp.moveaxis(xp.stack(self.rules), -1, 1)

    def fitted(self, samples: Samples, choices: int) -> "RuleMenu":
        named = enumerate(self.rules, 1)
        return RuleMenu([as_table(r, samples, choices, f"Menu rule {i}") for i, r in named])

    def rule(self, mixture: Array) -> Array:
        return apply_along(mixture[None], self.tables, 0)[0]

    def costs(self, losses: Array) -> Array:
        return matmul(self.tables.reshape(len(self.rules), -1), losses.reshape(-1))

    def nearby(self, rule: np.ndarray) -> np.ndarray:
        from scipy.optimize import nnls

        mixture = nnls(self.tables.reshape(len(self.rules), -1).T, rule.ravel())[0] + 1e-300
        return np.asarray(self.rule(mixture / mixture.sum()))

    def relabelled(self, choices: tuple[int, ...]) -> None:
        return None

    def advantages(self, gains: Sequence[Scalar], expect: Expectation) -> list[Scalar]:
        return [sum(g * expect(table) for g, table in zip(gains, rule)) for rule in self.tables]

    def reordered(self, order: tuple[int, ...], samples: Samples) -> "RuleMenu":
        return RuleMenu([Rule(np.asarray(table), samples).reordered(order) for table in self.rules])

    def in_words(self) -> str:
        return f", with a menu of {len(self.rules)} rules"

    def best_in_words(self) -> str:
        return "the best rule that the menu allows (which can be far worse than the best arm)"

    def record(self) -> tuple[dict[str, object], dict[str, Array]]:
        return {}, {"menu": namespace(self).stack(self.rules)}
