"""A payoff in the form that searches use: evaluated in many states at once.

Means come as a list with an array for each, and the arrays broadcast together. So a list of states
and a whole grid are handled alike.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.games.payoffs import AbstractPayoff, has_own_loss
from mmrjax.games.symmetry import Symmetry
from mmrjax.numerics.arrays import (
    Array,
    Scalar,
    is_traced,
    maximum,
    namespace,
    numbers,
    require_shape,
)
from mmrjax.numerics.modules import Part
from mmrjax.numerics.rounding import EPS

_LARGEST = 1e100
Means = Sequence[Array]
Best = Callable[[list[Scalar]], Array]
"""From the choices' gains to the gain of the benchmark."""


class Stakes(NamedTuple):
    """The loss of the `last` choice, and how much less each of the others loses."""

    last: Array
    gains: list[Scalar]

    def losses(self) -> Float[Array, "choices ..."]:
        xp = namespace(self)
        return xp.stack(xp.broadcast_arrays(*(self.last - gain for gain in self.gains), self.last))


class LinearLoss(Part):
    """Losses that are maxima of linear pieces, which the screen and the proofs can bound.

    Each row holds the slopes and the offset of a choice's gain over the last choice. If the payoff
    has no leaves the rows are `constant`, so that no zero is ever multiplied. `scale` bounds every
    loss, every difference of slopes, and half the size of the terms of a gain.

    With `caution`, a shortfall against the `control` counts that many times. Outcomes that cannot
    be seen are taken to have a mean of 1/2; `unseen` holds the gains' slopes in those means, and
    `scenarios` the extremes of them that can be worst. If each choice depends on its own mean and
    no other, the loss is `diagonal`; if none falls with it, the loss also goes `by_arm`.
    """

    constant: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    varying: Float[Array, "choices-1 count+1"] | None
    scale: Scalar
    by_arm: bool = eqx.field(static=True, default=False)
    caution: Scalar | None = None
    control: int = eqx.field(static=True, default=0)
    unseen: Float[Array, "choices-1 arms"] | None = None
    scenarios: tuple[tuple[int, ...], ...] = eqx.field(static=True, default=())
    diagonal: bool = eqx.field(static=True, default=False)

    @property
    def rows(self) -> Sequence[Sequence[Scalar]]:
        return self.constant if self.varying is None else [list(row) for row in self.varying]

    @property
    def table(self) -> np.ndarray:
        """The rows, and one of zeros for the last choice. Not for use while tracing."""
        return np.array([*self.rows, [0.0] * len(self.rows[0])])

    @property
    def choices(self) -> int:
        return len(self.rows) + 1

    @property
    def linear(self) -> "LinearLoss":
        return self

    @property
    def is_default(self) -> bool:
        costs = self.costs
        return costs is not None and not costs.any() and self.caution is None

    @property
    def costs(self) -> np.ndarray | None:
        """Each choice's cost less the last one's, if choices are otherwise worth their means."""
        if is_traced(self) or self.scenarios:
            return None
        rows, means = np.array(self.rows), np.eye(self.choices)
        return (
            np.append(0 - rows[:, -1], 0)
            if np.array_equal(rows[:, :-1], means[:-1] - means[-1])
            else None
        )

    @property
    def is_convex(self) -> bool:
        """Whether every choice's loss against the best one is convex in the means."""
        return self.caution is None or self.choices == 2 or bool(self.caution >= 1)

    @property
    def stretch(self) -> Scalar:
        """The most times that caution widens a difference between two choices."""
        return _stretch(self.caution, self.choices)

    def given(self, unseen: Array) -> "LinearLoss":
        """The loss if the unseen outcomes have these means."""
        assert self.unseen is not None
        xp = namespace(self, unseen)
        table = xp.asarray(self.rows if self.varying is None else self.varying)
        offsets = table[:, -1] + (self.unseen * (unseen - 0.5)).sum(-1)
        rows = xp.column_stack([table[:, :-1], offsets.astype(table.dtype)])
        return dataclasses.replace(self, constant=(), varying=rows, unseen=None, scenarios=())

    def where_short(self, short: Sequence[int]) -> tuple["LinearLoss", np.ndarray]:
        """The loss, without a kink, where just the choices `short` fall short of the control; and
        rows that are at most 0 there."""
        assert self.caution is not None
        table = self.table
        leads, is_short = table - table[self.control], np.isin(range(len(table)), short)[:, None]
        table = table + (self.caution - 1) * leads * is_short
        plain = LinearLoss((), table[:-1] - table[-1], self.scale)
        return plain, np.delete(np.where(is_short, leads, -leads), self.control, 0)

    def tabulated(self) -> "LinearLoss":
        return self

    def gains(self, means: Means) -> list[Scalar]:
        gains = [_affine(row, means) for row in self.rows]
        if self.caution is None:
            return gains
        control = [*gains, 0.0][self.control]
        *gains, last = (g - (self.caution - 1) * maximum([control - g, 0]) for g in (*gains, 0.0))
        return [gain - last for gain in gains]

    def stakes(self, means: Means, best: Best) -> Stakes:
        gains = self.gains(means)
        return Stakes(best(gains), gains)

    def slope_range(self, arm: int) -> Array:
        """How far apart the choices' slopes along one mean lie."""
        slopes = [*(row[arm] for row in self.rows), 0.0]
        return maximum(slopes) + maximum(-slope for slope in slopes)

    def leads(self, lows: Means, highs: Means) -> list[tuple[Array, Array]]:
        """For each choice, bounds on how far the best other choice is ahead of it in some boxes."""
        table = self.table

        def extreme(row: np.ndarray, rising: Means, falling: Means) -> Scalar:
            return _affine(
                row.tolist(), [r if a > 0 else f for a, r, f in zip(row, rising, falling)]
            )

        others = [np.delete(table, choice, 0) - own for choice, own in enumerate(table)]
        return [
            (
                maximum(extreme(r, lows, highs) for r in rows),
                maximum(extreme(r, highs, lows) for r in rows),
            )
            for rows in others
        ]

    def keeps(self, symmetry: Symmetry) -> bool:
        """Whether moving the means only relabels the choices. Linear maps agree on a basis."""
        count = len(self.rows[0]) - 1
        if is_traced(self) or self.scenarios:
            return False
        if self.caution is not None:
            plain = dataclasses.replace(self, caution=None)
            return symmetry.choices(count)[self.control] == self.control and plain.keeps(symmetry)
        basis = np.eye(count + 1, count)
        here, there = (
            self.stakes(
                list(means.T), lambda gains: maximum([*gains, np.zeros(count + 1)])
            ).losses()
            for means in (basis, symmetry.of_means(basis))
        )
        return same_losses(here[np.array(symmetry.choices(count))], there, self.scale)


class GeneralLoss(Part):
    """Losses from any function. If they are `relative`, the benchmark's loss is taken off."""

    payoff: AbstractPayoff
    choices: int = eqx.field(static=True)
    relative: bool = eqx.field(static=True)
    linear = None
    is_default = by_arm = False
    scenarios = ()

    def stakes(self, means: Means, best: Best) -> Stakes:
        xp = namespace(means)
        states = xp.stack(xp.broadcast_arrays(*means))
        with jax.ensure_compile_time_eval():
            losses = jax.vmap(self._loss, 1, 1)(states.reshape(len(states), -1))
        xp = jnp if is_traced(losses) else xp
        *others, last = xp.asarray(losses, states.dtype).reshape(-1, *states.shape[1:])
        with np.errstate(invalid="ignore"):  # A loss may be infinite where nature cannot go.
            gains: list[Scalar] = [last - loss for loss in others]
            return Stakes(best(gains) if self.relative else last, gains)

    def tabulated(self) -> "GeneralLoss":
        """What is left once a grid holds the losses. Different functions then share a program."""
        return GeneralLoss(AbstractPayoff(), self.choices, self.relative)

    def _loss(self, means: Array) -> Array:
        return jnp.asarray(self.payoff.loss(means))

    def keeps(self, symmetry: Symmetry) -> bool:
        """Nothing rules it out here: it is decided on the grid."""
        return True


def same_losses(first: Array, second: Array, scale: Scalar) -> bool:
    """Whether losses differ by no more than every bound's allowance for rounding covers."""
    return bool(abs(first - second).max() <= 16 * EPS * scale)


def resolved(
    payoff: AbstractPayoff, arms: int, count: int, relative: bool
) -> LinearLoss | GeneralLoss:
    """`payoff` for states of `count` means, checked. Its `loss`, if it has its own, prevails."""
    if has_own_loss(payoff):
        choices = _choices(payoff, count)
        if payoff.attitude(choices, arms, count).observed is not None:
            raise InputError(
                "`observed` needs the linear loss of Payoff, not a loss() of your own."
            )
        return GeneralLoss(payoff, choices, relative)
    with jax.ensure_compile_time_eval():
        slopes, offsets = (numbers(part, "The payoff's welfare") for part in payoff.welfare(count))
    require_shape(slopes, (None, count), "The payoff's matrix of slopes")
    require_shape(offsets, slopes.shape[:1], "The payoff's vector of offsets")
    caution, control, observed = payoff.attitude(len(slopes), arms, count)
    xp = namespace(slopes, offsets, observed)
    table = xp.column_stack([slopes, offsets])
    # Unseen outcomes keep the true means within [0, 1], so this scale serves them too.
    pairs = table - table[:, None]
    leads = xp.maximum(pairs[..., :-1], 0).sum(-1) + pairs[..., -1]
    scale = maximum([leads.max(), abs(pairs[..., :-1]).max(), abs(pairs[-1]).sum(1).max() / 2])
    scale = xp.where(scale > 0, scale, 1.0) * _stretch(caution, len(table))
    if not is_traced(scale) and not scale < _LARGEST:
        raise InputError(f"The payoff's losses exceed {_LARGEST:.0e}. Use larger units.")
    diagonal = not is_traced(slopes) and np.array_equal(slopes, np.diag(np.diagonal(slopes)))
    by_arm = diagonal and bool(np.all(np.asarray(slopes) >= 0))
    extras: dict = {"by_arm": by_arm, "diagonal": diagonal} | (
        {} if caution is None else {"caution": caution, "control": control}
    )
    if observed is not None:
        if (
            caution is not None
            and len(table) > 2
            and (relative or not is_traced(caution) and caution < 1)
        ):
            raise InputError(
                "With three or more choices, `observed` cannot be combined with a caution below 1, "
                "or with caution against the best allowed rule: the worst that unseen outcomes can "
                "do is then no longer at 0 or 1. Use a caution of 1 or more, and benchmark "
                "best_arm."
            )
        unseen = slopes[:, :arms] * (1 - observed)
        seen = xp.column_stack([slopes[:, :arms] * observed, slopes[:, arms:]])
        table = xp.column_stack([seen, offsets + unseen.sum(1) / 2])
        simple = not relative and caution is None or len(table) == 2
        extras |= {
            "unseen": unseen[:-1] - unseen[-1],
            "scenarios": _scenarios(slopes, observed, simple),
        }
    rows = table[:-1] - table[-1]
    if is_traced(rows) or jax.tree.leaves(payoff):
        return LinearLoss((), rows, scale, **extras)
    return LinearLoss(tuple(map(tuple, rows.tolist())), None, float(scale), **extras)


def _stretch(caution: Scalar | None, choices: int) -> Scalar:
    return 1.0 if caution is None else maximum([caution if choices == 2 else 2 * caution - 1, 1])


def _scenarios(slopes: Array, observed: Array, simple: bool) -> tuple[tuple[int, ...], ...]:
    """If the loss is `simple`, nature favours the best choice, and that settles an unseen mean
    unless it counts for some rivals and against others."""
    arms = len(observed)
    if arms > MAX_TABLE_ARMS:
        raise InputError(f"`observed` is for at most {MAX_TABLE_ARMS} arms, not {arms}.")
    hidden = [True] * arms if is_traced(observed) else (observed < 1).tolist()
    options = [[(0, 1) if each else (0,) for each in hidden]]
    if simple and not is_traced(slopes):
        options = [
            [
                (0,)
                if not each or (own <= column).all()
                else (1,)
                if (own >= column).all()
                else (0, 1)
                for each, own, column in zip(hidden, best, slopes.T)
            ]
            for best in slopes
        ]
    return tuple(sorted({u for each in options for u in itertools.product(*each)}))


def _choices(payoff: AbstractPayoff, count: int) -> int:
    state = jax.ShapeDtypeStruct((count,), jnp.result_type(float))
    try:
        losses = jax.eval_shape(lambda means: jnp.asarray(payoff.loss(means)), state)
    except (TypeError, IndexError) as error:
        raise InputError(
            f"The loss must take one array of {count} means, and JAX must be able to trace it: use "
            f"jax.numpy, not numpy, math or `if`. It raised: {str(error).splitlines()[0]}"
        ) from error
    require_shape(losses, (None,), "The loss in one state, with a number for each choice,")
    return len(losses)


def _affine(row: Sequence[Scalar], means: Means) -> Scalar:
    terms = [
        mean if isinstance(a, float) and a == 1 else a * mean
        for a, mean in zip(row, [*means, 1.0])
        if not (isinstance(a, float) and a == 0)
    ]
    return sum(terms[1:], terms[0]) if terms else 0.0
