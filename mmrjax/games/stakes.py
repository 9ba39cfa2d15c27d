"""A payoff in the form that searches use: evaluated in many states at once.

Means come as a list with an array for each, and the arrays broadcast together. So a list of states
and a whole grid are handled alike.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.payoffs import AbstractPayoff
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
from mmrjax.numerics.modules import Part, overrides
from mmrjax.numerics.rounding import EPS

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
    """

    constant: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    varying: Float[Array, "choices-1 count+1"] | None
    scale: Scalar

    @property
    def rows(self) -> Sequence[Sequence[Scalar]]:
        return self.constant if self.varying is None else [list(row) for row in self.varying]

    @property
    def choices(self) -> int:
        return len(self.rows) + 1

    @property
    def linear(self) -> "LinearLoss":
        return self

    @property
    def is_default(self) -> bool:
        means = np.eye(self.choices, self.choices + 1)
        return self.constant == tuple(map(tuple, means[:-1] - means[-1]))

    def tabulated(self) -> "LinearLoss":
        return self

    def gains(self, means: Means) -> list[Scalar]:
        return [_affine(row, means) for row in self.rows]

    def stakes(self, means: Means, best: Best) -> Stakes:
        gains = self.gains(means)
        return Stakes(best(gains), gains)

    def slope_range(self, arm: int) -> Array:
        """How far apart the choices' slopes along one mean lie."""
        slopes = [*(row[arm] for row in self.rows), 0.0]
        return maximum(slopes) + maximum(-slope for slope in slopes)

    def leads(self, lows: Means, highs: Means) -> list[tuple[Array, Array]]:
        """For each choice, bounds on how far the best other choice is ahead of it in some boxes."""
        table = np.array([*self.rows, [0.0] * (len(lows) + 1)])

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
        if is_traced(self):
            return False
        count = len(self.rows[0]) - 1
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
    is_default = False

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


def resolved(payoff: AbstractPayoff, count: int, relative: bool) -> LinearLoss | GeneralLoss:
    """`payoff` for states of `count` means, checked. Its `loss`, if it has its own, prevails."""
    if overrides(payoff, AbstractPayoff, "loss"):
        return GeneralLoss(payoff, _choices(payoff, count), relative)
    with jax.ensure_compile_time_eval():
        slopes, offsets = (numbers(part, "The payoff's welfare") for part in payoff.welfare(count))
    require_shape(slopes, (None, count), "The payoff's matrix of slopes")
    require_shape(offsets, slopes.shape[:1], "The payoff's vector of offsets")
    xp = namespace(slopes, offsets)
    table = xp.column_stack([slopes, offsets])
    rows, pairs = table[:-1] - table[-1], table - table[:, None]
    leads = xp.maximum(pairs[..., :-1], 0).sum(-1) + pairs[..., -1]
    scale = maximum([leads.max(), abs(pairs[..., :-1]).max(), abs(pairs[-1]).sum(1).max() / 2])
    scale = xp.where(scale > 0, scale, 1.0)
    if is_traced(rows) or jax.tree.leaves(payoff):
        return LinearLoss((), rows, scale)
    return LinearLoss(tuple(map(tuple, rows.tolist())), None, float(scale))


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
