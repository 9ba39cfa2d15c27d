"""The best table for one look, with the other looks' tables held fixed.

Regret and the expected units are then linear in the table, and so is monotonicity. The linear
program's solution is a vertex, so it randomises at no more samples than its aims force it to.
"""

import math

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage, sparse

from mmrjax.numerics.arrays import Array
from mmrjax.rules.samples import FixedSamples
from mmrjax.rules.stopping.monotone import Directions, Mixture, falls
from mmrjax.solvers.stopping.aims import Task
from mmrjax.solvers.stopping.look_costs import Cells, costs_by_state
from mmrjax.solvers.stopping.programs import FEASIBILITY, INFINITY, Optimum, Program

# Every change costs this much, so that what makes no difference stays as it is.
_LEAST_PRICE = 1e-6
# In rounding, the last so many samples are settled one by one. Before that, one in so many is.
_ONE_BY_ONE = 8
_BATCHES = 3
# Several samples are settled at once only if that costs at most this share of the units.
_CHEAP = 5e-4
# Probabilities that agree to this many decimals are rounded in the samples' order, so that a
# stretch of a boundary stays in one piece.
_DECIMALS = 6

Places = Int[np.ndarray, " pairs"]


def best_table(task: Task, mixtures: list[Mixture], look: int, whole: bool) -> Mixture:
    """The best table for a `look`, or the present one if none is found.

    If it is to be `whole`, it randomises only between choices that the symmetries make equal.
    """
    is_free = _near_a_boundary(task, mixtures[look])
    if not is_free.any():
        return mixtures[look]
    return _LookProgram(task, mixtures, look, np.nonzero(is_free)).best(whole)


def _near_a_boundary(task: Task, table: Mixture) -> Bool[np.ndarray, "*counts"]:
    """Where the table changes, randomises or is out of order; and the images of all those."""
    neighbours = ndimage.generate_binary_structure(table.ndim - 1, 1)
    is_free = (table.max(0) < 1) | (falls(table, task.directions) > FEASIBILITY)
    for shares in table:
        highest = ndimage.maximum_filter(shares, footprint=neighbours)
        is_free |= highest > shares + FEASIBILITY
    for symmetry in task.problem.symmetries:
        is_free = is_free | symmetry.of_lattice(is_free)
    return is_free


class _LookProgram:
    """The amounts are the probabilities at some free samples, the `cells`. The others are fixed.

    A *place* is an action at a sample. Places that the symmetries map onto one another share one
    amount.
    """

    def __init__(self, task: Task, mixtures: list[Mixture], look: int, cells: Cells) -> None:
        self.task = task
        self.mixtures = mixtures
        self.look = look
        self.table = mixtures[look]
        self.samples = task.policy.samples
        self.own_samples = self.samples.each[look]
        self.cells = cells
        places = self._first_images()[:, *self.cells]
        _, numbers = np.unique(places, return_inverse=True)
        self.amount_at: Int[np.ndarray, "actions cells"] = numbers.reshape(places.shape)
        # From the amounts to the probabilities at the free places.
        self.spread = sparse.csr_array(
            (np.ones(places.size), (np.arange(places.size), self.amount_at.ravel()))
        )
        self.program = self._priced_program()
        self._require_probabilities()
        self._require_monotone(task.directions)
        if task.shape.has_one_peak:
            self._require_one_peak()
        if task.shape.price:
            self._price_roughness(task.shape.price)

    def best(self, whole: bool) -> Mixture:
        optimum = self.program.solved()
        if optimum is not None and whole:
            optimum = self._rounded(optimum)
        if optimum is None:
            return self.table
        shares = optimum.amounts[self.amount_at]
        table = self.table.copy()
        table[:, *self.cells] = shares / shares.sum(0)
        return table

    def _rounded(self, optimum: Optimum) -> Optimum:
        """Settle the samples that randomise, the clearest first. The rest make up for it."""
        is_open = np.ones(self.amount_at.shape[1], bool)
        while True:
            shares = optimum.amounts[self.amount_at]
            leading = np.take_along_axis(self.amount_at, shares.argmax(0)[None], 0)
            is_minor = self.amount_at != leading
            doubts = (shares * is_minor).sum(0) * is_open
            (doubtful,) = np.nonzero(doubts)
            if not doubtful.size:
                return optimum
            clearest = doubtful[np.argsort(doubts[doubtful].round(_DECIMALS), kind="stable")]

            # While there are many, the rest can make up for several at once.
            batch = clearest[: max(len(clearest) - _ONE_BY_ONE, 0) // _BATCHES]
            found = None
            while batch.size and found is None:
                found = self._without(self.amount_at[:, batch][is_minor[:, batch]], optimum)
                if found is None:
                    batch = batch[: len(batch) // 2]
            if found is None:
                batch = clearest[:1]
                found = self._settled(batch[0], optimum)
            is_open[batch] = False
            optimum = found

    def _without(self, amounts: np.ndarray, present: Optimum) -> Optimum | None:
        """The optimum with these amounts held at 0 from now on, unless that costs much."""
        amounts = np.unique(amounts)
        self.program.limit(amounts, 0)
        optimum = self.program.solved()
        if optimum is not None and optimum.objective <= present.objective + _CHEAP:
            return optimum
        self.program.limit(amounts, INFINITY)
        return None

    def _settled(self, cell: int, present: Optimum) -> Optimum:
        """The optimum with the best single action at one sample, among those that it has now."""
        amounts = np.unique(self.amount_at[:, cell])
        options = []
        for kept in amounts[present.amounts[amounts] > 0]:
            others = amounts[amounts != kept]
            self.program.limit(others, 0)
            optimum = self.program.solved()
            self.program.limit(others, INFINITY)
            if optimum is not None:
                options.append((optimum, others))
        if not options:
            return present
        optimum, others = min(options, key=lambda option: option[0].objective)
        self.program.limit(others, 0)
        return optimum

    def _first_images(self) -> Int[np.ndarray, "actions *counts"]:
        places = np.arange(self.table.size).reshape(self.table.shape)
        first = places
        for symmetry in self.task.problem.symmetries:
            first = np.minimum(first, symmetry.of_rule(places, self.own_samples))
        return first

    # The objective and the aims.

    def _priced_program(self) -> Program:
        policy = self.task.policy
        mixture = self.samples.joined(self.mixtures)
        rule = np.asarray(policy.rule(mixture))
        reach = self._here(rule).sum(0)
        present = self.table[:, *self.cells]

        effects = []
        rooms = []
        for aim in self.task.aims:
            costs = costs_by_state(aim, self.mixtures, self.look, self.cells)
            own = (costs * reach / aim.level).reshape(len(aim.states), -1)
            effects.append(own)
            rooms.append(1 - aim.effects(rule) + own @ present.ravel())
        prices = self._here(policy.costs_under(self.task.average, mixture)) * reach
        prices += _LEAST_PRICE * (1 - present)
        program = Program(self.task.terms, rooms)
        program.add_amounts(prices.ravel() @ self.spread, np.concatenate(effects) @ self.spread)
        return program

    def _here(self, values: Array) -> Float[np.ndarray, "actions cells"]:
        return np.asarray(self.samples.split(values)[self.look])[:, *self.cells]

    # The constraints on the table.

    def _require_probabilities(self) -> None:
        actions, cells = self.amount_at.shape
        totals = sparse.hstack([sparse.identity(cells)] * actions) @ self.spread
        _, distinct = np.unique(self.amount_at.min(0), return_index=True)
        self.program.require(sparse.csr_array(totals)[distinct], 1, 1)
        if self.look == len(self.mixtures) - 1:
            self.program.limit(np.unique(self.amount_at[-1]), 0)

    def _require_monotone(self, directions: Directions) -> None:
        rises, fixed_rises = self._rises(*_ordered_places(self.own_samples, directions))
        self.program.require(rises, -fixed_rises, INFINITY)

    def _require_one_peak(self) -> None:
        """The lead that stops the trial must not fall on the way to success rates of a half."""
        outer, inner = _places_in_line(self.table.shape, self.own_samples.sizes)
        _, first, second = np.unravel_index(inner, self.table.shape)
        below_a_half = first + second <= self.own_samples.sizes[0]
        rises, fixed_rises = self._rises(inner[below_a_half], outer[below_a_half])
        self.program.require(rises, -fixed_rises, INFINITY)

    def _price_roughness(self, price: float) -> None:
        """Pay for each change in a choice's probability along a line on which the lead is the same.

        Many jagged boundaries are as good as a smooth one, to within a hair.
        """
        rises, fixed_rises = self._rises(*_places_in_line(self.table.shape, self.own_samples.sizes))
        self.program.price_sizes(rises, fixed_rises, price)

    def _rises(self, first: Places, second: Places) -> tuple[sparse.csr_array, np.ndarray]:
        """The table's rise from each first place to its second, as rows for the amounts and a rest.

        Pairs that the amounts do not affect are left out, and so are repeats.
        """
        fixed = self.table.copy()
        fixed[:, *self.cells] = 0
        # Each place's amount, or -1 if the place is fixed.
        amounts = np.full(self.table.shape, -1)
        amounts[:, *self.cells] = self.amount_at
        pairs = np.array(
            [amounts.flat[first], amounts.flat[second], fixed.flat[second] - fixed.flat[first]]
        )
        starts, ends, fixed_rises = np.unique(pairs[:, pairs[0] != pairs[1]], axis=1)
        count = self.amount_at.max() + 1
        # Its last row is zeros, and is the one that -1 picks.
        picks = sparse.csr_array(sparse.eye(count + 1, count))
        return picks[ends.astype(int)] - picks[starts.astype(int)], fixed_rises


def _places_in_line(shape: tuple[int, ...], sizes: tuple[int, ...]) -> Int[np.ndarray, "2 pairs"]:
    """Pairs of flattened places whose success rates differ by the same amount in every arm."""
    if len(sizes) != 2 or 0 in sizes:
        return np.zeros((2, 0), int)
    down, across = np.divide(sizes, math.gcd(*sizes)).astype(int)
    places = np.arange(math.prod(shape)).reshape(shape)[:-1]
    return np.array([places[:, :-down, :-across].ravel(), places[:, down:, across:].ravel()])


def _ordered_places(samples: FixedSamples, directions: Directions) -> Int[np.ndarray, "2 pairs"]:
    """Flattened places, one success apart, between which a choice's probability must not fall."""
    pairs = [np.zeros((2, 0), int)]
    for (choice, arm), sign in np.ndenumerate(directions):
        if sign != 0:
            ordered = np.array(samples.successors(arm))[::sign]
            pairs.append(ordered + choice * np.prod(samples.shape))
    return np.hstack(pairs)
