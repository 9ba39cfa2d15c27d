"""The game contract."""

import abc
from typing import Self

from jaxtyping import Float, PyTree
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.normal_model import NormalModel
from mmrjax.games.parts import Parts
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.numerics.arrays import Array, is_traced, namespace, on_host, require_shape
from mmrjax.numerics.modules import Module, overrides
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import FixedSamples, Samples

Record = tuple[dict[str, object] | None, dict[str, Array]]


class AbstractGame(Module):
    """A statistical decision problem: nature picks a state, and a rule maps samples to choices.

    A subclass gives `rule_shape`, `states`, `likelihood` and `loss`. Write the last two with
    `jax.numpy`, for one state. Such a game is written out as a matrix of states by samples; for a
    trial with independent arms, `Game` needs far less memory.

    Example:
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> import mmrjax as mj
        >>> class Guess(mj.AbstractGame):  # after one toss, is the coin biased to tails or heads?
        ...     rule_shape = (2, 2)
        ...     def states(self, grid):
        ...         return np.linspace(0, 1, grid + 1)[:, None]
        ...     def likelihood(self, means):
        ...         return jnp.array([1 - means[0], means[0]])
        ...     def loss(self, means):
        ...         return jnp.maximum(jnp.array([1, -1]) * (means[0] - 0.5), 0)
        >>> round(mj.solve(Guess(), grid=100).upper, 4)
        0.0625
    """

    @property
    @abc.abstractmethod
    def rule_shape(self) -> tuple[int, ...]:
        """The shape of a rule's table: the sample's axes, then the number of choices."""

    @abc.abstractmethod
    def states(self, grid: int) -> Float[Array, "states parameters"]:
        """Nature's options at resolution `grid`, one to a row."""

    @abc.abstractmethod
    def likelihood(self, means: Float[Array, " parameters"]) -> Float[Array, "*samples"]:
        """The probability of each sample in a state."""

    @abc.abstractmethod
    def loss(self, means: Float[Array, " parameters"]) -> Float[Array, " choices"]:
        """The regret of each choice in a state."""

    def regret(self, rule: Rule | ArrayLike, means: ArrayLike) -> Float[Array, ""]:
        """The expected regret of a `Rule` or a table in a state."""
        table = shaped_table(self, rule)
        state = namespace(means).asarray(means)
        return (self.likelihood(state)[..., None] * table * self.loss(state)).sum()

    # The rest is for the package. The names are long, so that no field of a subclass meets one.

    def trial_parts(self) -> Parts | None:
        """The game's four parts; None if it must be written out."""
        refuse_own_regret(self, AbstractGame)
        return None

    def normal_model(self) -> NormalModel | None:
        """The game in units of welfare, if its samples are normal estimates."""
        return None

    def stopping_model(self) -> CountLooks | NormalLooks | None:
        """The game as its looks, if the trial may stop early."""
        return None

    def own_problem(self) -> PyTree:
        """A `Problem`, if the game is neither a trial nor a likelihood times a loss."""
        return None

    def sample_space(self) -> Samples:
        return FixedSamples(tuple(n - 1 for n in self.rule_shape[:-1]))

    def needs_grid(self) -> bool:
        """Whether `states` leaves some of the game's states out."""
        return True

    def revalidated(self) -> Self:
        """This game, if its leaves are still valid: transforms replace them without a check."""
        return self

    def in_words(self) -> str:
        return type(self).__name__

    def file_record(self) -> Record:
        """The settings and arrays that rebuild the game. One defined by code has no settings."""
        return None, {}


def state_parts(game: AbstractGame) -> Parts | None:
    """The parts of the trial whose states the game has: its own, or those of its last look."""
    looks = game.stopping_model()
    return looks.parts if isinstance(looks, CountLooks) else game.trial_parts()


def has_normal_outcomes(game: AbstractGame) -> bool:
    return game.normal_model() is not None or isinstance(game.stopping_model(), NormalLooks)


def refuse_own_regret(game: AbstractGame, base: type) -> None:
    if overrides(game, base, "regret"):
        raise InputError(
            f"{type(game).__name__} overrides regret(), which no solver calls: regret is the "
            "expectation of loss() under likelihood(). Override one of those instead."
        )


def shaped_table(game: AbstractGame, rule: Rule | ArrayLike) -> Array:
    """The table of `rule`, checked for its shape alone so that it can be differentiated."""
    table = rule.checked_table() if isinstance(rule, Rule) else namespace(rule).asarray(rule)
    require_shape(table, tuple(game.rule_shape), "The rule")
    return table


def require_game(game: object) -> AbstractGame:
    """`game`, if it is one."""
    if not isinstance(game, AbstractGame):
        raise InputError(f"Expected a game such as FixedAssignment((10, 20)); got {game!r:.80}.")
    return game


def concrete(game: AbstractGame, what: str) -> AbstractGame:
    """`game` with its leaves on the host, in float64."""
    require_untraced(require_game(game), what)
    return on_host(game).revalidated()


def require_untraced(tree: object, what: str) -> None:
    if is_traced(tree):
        raise InputError(
            f"{what} runs on the host, outside jit, vmap and grad. Under those, use value(game), "
            "iterate(game, solver) or game.regret(rule, means). For value, "
            "a traced number must be a field of the game or of its payoff, not in a closure."
        )
