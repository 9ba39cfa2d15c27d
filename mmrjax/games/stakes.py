"""A payoff in the form that searches use: evaluated in many states at once.

Means come as a list with an array for each, and the arrays broadcast together. So a list of states
and a whole grid are handled alike. A choice's *gain* is how much less it loses than the last one.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.symmetry import Symmetry
from mmrjax.games.unseen import Scenario
from mmrjax.numerics.arrays import (
    Array,
    Scalar,
    is_traced,
    maximum,
    namespace,
)
from mmrjax.numerics.modules import Part
from mmrjax.numerics.rounding import EPS

# Every bound allows for at least this many roundings of a loss.
_COVERED_ROUNDINGS = 16

Means = Sequence[Array]
Best = Callable[[list[Scalar]], Array]
"""From the choices' gains to the gain of the benchmark."""


class Stakes(NamedTuple):
    """The loss of the `last` choice, and how much less each of the others loses."""

    last: Array
    gains: list[Scalar]

    def losses(self) -> Float[Array, "choices ..."]:
        xp = namespace(self)
        others = [self.last - gain for gain in self.gains]
        return xp.stack(xp.broadcast_arrays(*others, self.last))


class LinearLoss(Part):
    """Losses that are maxima of linear pieces, which the screen and the proofs can bound.

    Each choice but the last has a *row*: the slopes of its gain in the means, and then its offset.

    Attributes:
        constant: The rows, if the payoff has no leaves. No zero among them is ever multiplied.
        varying: The rows otherwise.
        scale: A bound on every loss, every difference of slopes, and half the size of the terms of
            a gain. Every allowance in docs/proofs.md is multiplied by it.
        diagonal: Whether each choice's welfare depends on its own mean and no other.
        by_arm: Whether, in addition, none falls as its mean rises.
        caution: How many times a shortfall against the `control` counts. None stands for once.
        unseen: The gains' slopes in the means of unseen outcomes. The rows take those to be 1/2.
        scenarios: The extremes of the unseen means that can be worst.
    """

    constant: tuple[tuple[float, ...], ...] = eqx.field(static=True)
    varying: Float[Array, "choices-1 count+1"] | None
    scale: Scalar
    by_arm: bool = eqx.field(static=True, default=False)
    caution: Scalar | None = None
    control: int = eqx.field(static=True, default=0)
    unseen: Float[Array, "choices-1 arms"] | None = None
    scenarios: tuple[Scenario, ...] = eqx.field(static=True, default=())
    diagonal: bool = eqx.field(static=True, default=False)

    @property
    def rows(self) -> Sequence[Sequence[Scalar]]:
        if self.varying is None:
            return self.constant
        return [list(row) for row in self.varying]

    @property
    def table(self) -> Float[np.ndarray, "choices count+1"]:
        """The rows, and one of zeros for the last choice. Not for use while tracing."""
        rows = self.rows
        return np.array([*rows, [0.0] * len(rows[0])])

    @property
    def choices(self) -> int:
        return len(self.rows) + 1

    @property
    def linear(self) -> "LinearLoss":
        return self

    @property
    def is_default(self) -> bool:
        """Whether each choice is worth just its mean."""
        costs = self.costs
        return costs is not None and not costs.any() and self.caution is None

    @property
    def costs(self) -> Float[np.ndarray, " choices"] | None:
        """Each choice's cost less the last one's, if choices are otherwise worth their means."""
        if is_traced(self) or self.scenarios:
            return None
        rows = np.array(self.rows)
        if not np.array_equal(rows[:, :-1], over_the_last(np.eye(self.choices))):
            return None
        return np.append(0 - rows[:, -1], 0)  # A plain minus would turn 0 into -0.

    @property
    def is_convex(self) -> bool:
        """Whether every choice's loss against the best one is convex in the means.

        Caution k adds k - 1 times a shortfall, which is convex. Between two choices it only
        multiplies one of the losses by k.
        """
        return self.caution is None or self.choices == 2 or bool(self.caution >= 1)

    @property
    def stretch(self) -> Scalar:
        """The most times that caution widens a difference between two choices."""
        return stretch_of(self.caution, self.choices)

    def given(self, unseen: Float[Array, " arms"]) -> "LinearLoss":
        """The loss if the unseen outcomes have these means."""
        assert self.unseen is not None
        xp = namespace(self, unseen)
        rows = xp.asarray(self.constant if self.varying is None else self.varying)
        offsets = rows[:, -1] + (self.unseen * (unseen - 0.5)).sum(axis=-1)
        rows = xp.column_stack([rows[:, :-1], offsets.astype(rows.dtype)])
        return dataclasses.replace(self, constant=(), varying=rows, unseen=None, scenarios=())

    def where_short(
        self, short: Sequence[int]
    ) -> tuple["LinearLoss", Float[np.ndarray, "choices-1 count+1"]]:
        """The loss where just the choices `short` fall short of the control, and where that is.

        There, caution k adds (k - 1) (w_c - w_control) to the welfare w_c of each of those choices,
        which is linear. The place is given by rows that are at most 0 in it.
        """
        assert self.caution is not None
        table = self.table
        over_control = table - table[self.control]
        is_short = np.isin(range(len(table)), short)[:, None]
        cautious = np.where(is_short, table + (self.caution - 1) * over_control, table)
        loss = LinearLoss(constant=(), varying=over_the_last(cautious), scale=self.scale)
        conditions = np.where(is_short, over_control, -over_control)
        return loss, np.delete(conditions, self.control, axis=0)

    def tabulated(self) -> "LinearLoss":
        return self

    def gains(self, means: Means) -> list[Scalar]:
        """The gain of each choice but the last.

        Caution k replaces each welfare w_c by w_c - (k - 1) max(w_control - w_c, 0).
        """
        gains = [_affine(row, means) for row in self.rows]
        if self.caution is None:
            return gains
        welfares = [*gains, 0.0]
        cautious = []
        for welfare in welfares:
            shortfall = maximum([welfares[self.control] - welfare, 0])
            cautious.append(welfare - (self.caution - 1) * shortfall)
        return [welfare - cautious[-1] for welfare in cautious[:-1]]

    def stakes(self, means: Means, best: Best) -> Stakes:
        gains = self.gains(means)
        return Stakes(best(gains), gains)

    def slope_range(self, arm: int) -> Array:
        """How far apart the choices' slopes along one mean lie."""
        slopes = [row[arm] for row in self.rows] + [0.0]
        return maximum(slopes) + maximum(-slope for slope in slopes)

    def leads(self, lows: Means, highs: Means) -> list[tuple[Array, Array]]:
        """For each choice, the least and the most that the best other is ahead in some boxes.

        These are bounds, which need not be attained, and they leave caution out.
        """
        table = self.table
        bounds = []
        for choice, own_row in enumerate(table):
            rivals_leads = (np.delete(table, choice, axis=0) - own_row).tolist()
            least = maximum(_at_corner(lead, lows, highs) for lead in rivals_leads)
            most = maximum(_at_corner(lead, highs, lows) for lead in rivals_leads)
            bounds.append((least, most))
        return bounds

    def keeps(self, symmetry: Symmetry) -> bool:
        """Whether moving the means only relabels the choices.

        Losses against the best are fixed by the differences between them. Those are affine in the
        means, so they agree everywhere if they do at the origin and at the unit vectors.
        """
        if is_traced(self) or self.scenarios:
            return False
        count = len(self.rows[0]) - 1
        relabelled = symmetry.choices(count)
        if self.caution is not None:
            without_caution = dataclasses.replace(self, caution=None)
            return relabelled[self.control] == self.control and without_caution.keeps(symmetry)
        basis = np.eye(count + 1, count)
        here = self._losses_against_the_best(basis)
        there = self._losses_against_the_best(symmetry.of_means(basis))
        return same_losses(here[np.array(relabelled)], there, self.scale)

    def _losses_against_the_best(
        self, states: Float[Array, "states count"]
    ) -> Float[Array, "choices states"]:
        gains = self.gains(list(states.T))
        best = maximum([*gains, np.zeros(len(states))])
        return Stakes(best, gains).losses()


class GeneralLoss(Part):
    """Losses from any function. If they are `relative`, the benchmark's loss is taken off."""

    payoff: AbstractPayoff
    choices: int = eqx.field(static=True)
    relative: bool = eqx.field(static=True)

    linear: ClassVar[None] = None
    is_default: ClassVar[bool] = False
    by_arm: ClassVar[bool] = False
    scenarios: ClassVar[tuple[Scenario, ...]] = ()

    def stakes(self, means: Means, best: Best) -> Stakes:
        *others, last = self._losses(means)
        with np.errstate(invalid="ignore"):  # A loss may be infinite where nature cannot go.
            gains: list[Scalar] = [last - loss for loss in others]
            if self.relative:
                return Stakes(best(gains), gains)
        return Stakes(last, gains)

    def tabulated(self) -> "GeneralLoss":
        """What is left once a grid holds the losses. Different functions then share a program."""
        return GeneralLoss(AbstractPayoff(), self.choices, self.relative)

    def keeps(self, symmetry: Symmetry) -> bool:
        """Nothing rules it out here: it is decided on the grid."""
        return True

    def _losses(self, means: Means) -> Float[Array, "choices ..."]:
        """The payoff's function in every state. They are on the host if the means are."""
        xp = namespace(means)
        states = xp.stack(xp.broadcast_arrays(*means))
        in_each_state = jax.vmap(self._loss, in_axes=1, out_axes=1)
        with jax.ensure_compile_time_eval():
            losses = in_each_state(states.reshape(len(states), -1))
        if is_traced(losses):  # The payoff's own numbers may be traced, though the means are not.
            xp = jnp
        return xp.asarray(losses, states.dtype).reshape(-1, *states.shape[1:])

    def _loss(self, means: Float[Array, " count"]) -> Float[Array, " choices"]:
        return jnp.asarray(self.payoff.loss(means))


def same_losses(first: Array, second: Array, scale: Scalar) -> bool:
    """Whether losses differ by at most 16 eps times `scale`, which Lemma 6.2 leaves room for."""
    return bool(abs(first - second).max() <= _COVERED_ROUNDINGS * EPS * scale)


def stretch_of(caution: Scalar | None, choices: int) -> Scalar:
    """Lemma 2.11. The most times that caution k widens a difference between two choices.

    If only c is short of the control, w_c - w_d becomes (w_c - w_d) + (k - 1) (w_c - w_control).
    For k >= 1 that is at most 2k - 1 times the widest difference, as it is if both are short. With
    two choices d is the control, and the factor is k.
    """
    if caution is None:
        return 1.0
    if choices == 2:
        return maximum([caution, 1])
    return maximum([2 * caution - 1, 1])


def over_the_last(table: Float[Array, "choices columns"]) -> Float[Array, "choices-1 columns"]:
    """From each choice's welfare to the gains."""
    return table[:-1] - table[-1]


def _at_corner(row: Sequence[float], if_rising: Means, if_falling: Means) -> Scalar:
    """`row` at the corner of a box that takes each mean by whether the row rises with it."""
    corner = []
    for slope, rising, falling in zip(row, if_rising, if_falling):
        corner.append(rising if slope > 0 else falling)
    return _affine(row, corner)


def _affine(row: Sequence[Scalar], means: Means) -> Scalar:
    """`slopes @ means + offset`.

    A term that is known to be 0 is left out, so that the result has no axis for that mean.
    """
    terms = []
    for coefficient, mean in zip(row, [*means, 1.0]):
        is_known = isinstance(coefficient, float)
        if is_known and coefficient == 0:
            continue
        if is_known and coefficient == 1:
            terms.append(mean)
        else:
            terms.append(coefficient * mean)
    if not terms:
        return 0.0
    return sum(terms[1:], start=terms[0])
