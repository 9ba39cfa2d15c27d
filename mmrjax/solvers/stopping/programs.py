"""The linear program that every choice among stopping rules comes to.

    minimise    prices @ amounts  +  the sum over the aims of price * excess
    subject to  effects @ amounts <= 1 + excess,   in each of an aim's states

An *aim* is a quantity that must stay low in every state, such as regret or the expected units. Its
effects are in units of its level. The amounts are weights on whole rules, or the probabilities in
one look's table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from mmrjax.numerics import clock
from mmrjax.numerics.programs import add_columns, add_rows, quiet_highs, require_accepted, run

INFINITY = highspy.kHighsInf
# HiGHS may break a constraint by this much, so a smaller amount is taken to be 0.
FEASIBILITY = 1e-9
# HiGHS drops coefficients below this, which is the least that it can be set to.
_SMALLEST_COEFFICIENT = 1e-12
# A backstop, for a program so ill-conditioned that the simplex method circles.
_MOST_STEPS = 20_000
# Starting the simplex method costs as much as this many steps.
_SETUP_STEPS = 20

ByState = Float[np.ndarray, " states"]


class Terms(NamedTuple):
    """What an aim's excess costs, and how far below its level the aim is worth pushing.

    An aim that is only to be met has a high `price`, and a `least` excess of 0. One that is to be
    as low as possible has the terms `LOWEST`.
    """

    price: float
    least: float


LOWEST = Terms(price=1, least=-1)


class Optimum(NamedTuple):
    """The `amounts`, each aim's excess, and the multipliers of each aim's states."""

    objective: float
    amounts: Float[np.ndarray, " amounts"]
    excesses: Float[np.ndarray, " aims"]
    multipliers: list[ByState]


class Program:
    """Its first columns are the excesses, and its first rows are the aims' states."""

    def __init__(self, terms: Sequence[Terms], rooms: Sequence[ByState]) -> None:
        """`rooms` are the right sides: 1 in each state, less any effect that is fixed."""
        self.aims = len(terms)
        self.state_counts = [len(room) for room in rooms]
        self.highs = quiet_highs(
            primal_feasibility_tolerance=FEASIBILITY,
            small_matrix_value=_SMALLEST_COEFFICIENT,
            simplex_iteration_limit=_MOST_STEPS,
        )
        prices, least = np.array(terms).T
        add_columns(self.highs, sparse.csc_array((0, self.aims)), prices, INFINITY)
        self._set_bounds(np.arange(self.aims), least, np.full(self.aims, INFINITY))
        excesses = -np.repeat(np.eye(self.aims), self.state_counts, axis=0)
        add_rows(self.highs, sparse.csr_array(excesses), -INFINITY, np.concatenate(rooms))

    def add_amounts(
        self, prices: Float[np.ndarray, " new"], entries: Float[np.ndarray, "rows new"]
    ) -> None:
        """Amounts from 0 to 1, with their `entries` in all the rows so far."""
        entries = np.where(abs(entries) > _SMALLEST_COEFFICIENT, entries, 0)
        add_columns(self.highs, sparse.csc_array(entries), prices, INFINITY)

    def require(
        self, rows: sparse.csr_array, least: np.ndarray | float, most: np.ndarray | float
    ) -> None:
        """Add the constraints `least <= rows @ amounts <= most`."""
        no_excesses = sparse.csr_array((len(rows.indptr) - 1, self.aims))
        add_rows(self.highs, sparse.csr_array(sparse.hstack([no_excesses, rows])), least, most)

    def price_sizes(self, rows: sparse.csr_array, offsets: np.ndarray, price: float) -> None:
        """Add `price * sum(abs(rows @ amounts + offsets))` to the objective.

        Each term is the difference of two new amounts, which are priced. No others may follow.
        """
        count = len(offsets)
        no_entries = sparse.csc_array((self.highs.getNumRow(), 2 * count))
        add_columns(self.highs, no_entries, np.full(2 * count, price), INFINITY)
        identity = sparse.identity(count)
        self.require(
            sparse.csr_array(sparse.hstack([rows, identity, -identity])), -offsets, -offsets
        )

    def limit(self, amounts: Int[np.ndarray, " some"], most: float) -> None:
        """Let some amounts run from 0 to `most`."""
        self._set_bounds(self.aims + amounts, np.zeros(len(amounts)), np.full(len(amounts), most))

    def _set_bounds(self, columns: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
        status = self.highs.changeColsBounds(len(columns), columns.astype(np.int32), least, most)
        require_accepted(status, "some bounds")

    def _run(self) -> highspy.HighsModelStatus | None:
        """None if HiGHS gave up on the basis that its last run left. The next starts afresh."""
        try:
            return run(self.highs)
        except RuntimeError:
            self.highs.clearSolver()
            return None

    def solved(self) -> Optimum | None:
        """None if there is no solution, or none was found."""
        status = self._run()
        if status is None:
            status = self._run()
        steps = self.highs.getInfo().simplex_iteration_count + _SETUP_STEPS
        clock.spend(steps * self.highs.getNumNz())
        if status != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.highs.getSolution()
        excesses, amounts = np.split(np.array(solution.col_value), [self.aims])
        multipliers = np.maximum(-np.array(solution.row_dual), 0)
        return Optimum(
            objective=self.highs.getObjectiveValue(),
            amounts=np.where(amounts > FEASIBILITY, amounts, 0),
            excesses=excesses,
            multipliers=np.split(multipliers, np.cumsum(self.state_counts))[:-1],
        )
