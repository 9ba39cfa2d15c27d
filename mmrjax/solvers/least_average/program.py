"""The linear program for the least average regret under a cap on the worst case.

    minimise    the average regret + a penalty on the excess
    subject to  regret <= cap + excess, in each listed state
                an arm's probability does not fall, at each listed pair of samples

It starts from the Bayes rule of the uniform prior. Each variable moves probability from one action
to another at a *free* sample, and at that sample's images under the game's symmetries. States,
pairs and free samples are added as they turn out to matter.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.nature.uniform_prior import Average
from mmrjax.numerics import clock
from mmrjax.numerics.programs import add_columns, add_rows, quiet_highs
from mmrjax.solvers.small_games.working_set import WorkingSet

_INFINITY = highspy.kHighsInf
_FEASIBILITY = 1e-9
# Every move costs at least this, so that a tie stays evenly split unless the cap needs otherwise.
_LEAST_COST = 1e-6
# Coefficients below this share of the accuracy are left to the proof, which has the last word.
_NEGLIGIBLE = 1e-4
# The clock is read after this many steps of the simplex method.
_SLICE = 500
# A step's work, for each of the matrix's entries, and for each of its rows and columns.
_WORK_PER_ENTRY = 1.0
_WORK_PER_LINE = 30
# Starting the method costs as much as this many steps.
_SETUP_STEPS = 60
# The work of computing one coefficient, for each symmetry.
_WORK_PER_EFFECT = 20
# The solver's first column is the excess, and the moves follow.
_FIRST_MOVE = 1


class Cap(NamedTuple):
    """Regret may reach `limit`, which is `slack` above the minimax value.

    The bound that is proven may be `accuracy` higher. `unit` is about the size of the value.
    """

    limit: float
    unit: float
    slack: float
    accuracy: float


class Program:
    """The solver is given regrets in the cap's unit."""

    def __init__(self, problem: TrialProblem, average: Average, cap: Cap) -> None:
        self.problem = problem
        self.cap = cap
        self.negligible = _NEGLIGIBLE * cap.accuracy / cap.unit
        self.working = WorkingSet(problem, average.costs, average.best)
        self.costs = average.costs.reshape(self.working.mixture.shape) / cap.unit
        # Row g says to which place in a flattened rule symmetry g takes each place.
        places = np.arange(self.working.rule.size, dtype=np.int32).reshape(self.working.rule.shape)
        moved = [symmetry.of_rule(places, problem.samples) for symmetry in problem.symmetries]
        self.images = np.reshape([places, *moved], (-1, places.size))
        self.first_images = self.images.min(0)

        self.free = np.zeros(0, int)
        # A move is a column of these: its sample's place in `free`, its source and its target.
        self.moves = np.zeros((3, 0), int)
        self.states: list[np.ndarray] = []
        self.state_rows = np.zeros(0, int)
        self.pairs = np.zeros(0, np.int64)

        self.highs = quiet_highs(
            primal_feasibility_tolerance=_FEASIBILITY,
            small_matrix_value=1e-12,
            simplex_iteration_limit=_SLICE,
        )
        # The least average is convex in the cap, and falls by less than a unit over the slack.
        # So at this price no excess pays, and there is one only if the cap cannot be met.
        penalty = average.total * cap.unit / cap.slack
        add_columns(self.highs, sparse.csc_array((0, 1)), np.array([penalty]), _INFINITY)
        self.amounts = np.zeros(0)
        self.excess = 0.0

    def add_samples(self, samples: np.ndarray) -> None:
        """Free these flattened samples."""
        samples = np.setdiff1d(self._first_samples(samples), self.free)
        default = self.working.mixture[:, samples]
        actions = len(default)
        at, sources, targets = np.nonzero(
            (default.T > 0)[:, :, None] & ~np.eye(actions, dtype=bool)
        )
        moves = np.stack([at + len(self.free), sources, targets])
        self.free = np.concatenate([self.free, samples])

        effects = sparse.coo_array(self._effects(self.states, moves))
        rows = self.state_rows[effects.row]
        shape = self.highs.getNumRow(), moves.shape[1]
        columns = sparse.csc_array((effects.data, (rows, effects.col)), shape)
        prices = self.costs[targets, samples[at]] * self.working.copies[samples[at]]
        first = self.highs.getNumCol()
        add_columns(self.highs, columns, prices + _LEAST_COST, default[sources, at])
        self.moves = np.hstack([self.moves, moves])

        if actions > 2:  # The moves out of one action can take no more than it has.
            per_source = actions - 1
            numbers = np.arange(len(at))
            sums = sparse.csr_array(
                (np.ones(len(at)), (numbers // per_source, first + numbers)),
                (len(at) // per_source, self.highs.getNumCol()),
            )
            add_rows(self.highs, sums, -_INFINITY, default[sources, at][::per_source])

    def add_states(self, states: np.ndarray) -> None:
        """Cap the regret in these states."""
        regrets = np.asarray(self.problem.regrets_at(self.working.rule, states))
        room = (self.cap.limit - regrets) / self.cap.unit
        rows = np.c_[-np.ones(len(states)), self._effects([states], self.moves)]
        numbers = self.highs.getNumRow() + np.arange(len(states))
        add_rows(self.highs, sparse.csr_array(rows), -_INFINITY, room)
        self.states.append(states)
        self.state_rows = np.concatenate([self.state_rows, numbers])

    def add_pairs(self, fewer: np.ndarray, more: np.ndarray) -> None:
        """Keep the flattened rule from falling between these places."""
        size = len(self.first_images)
        keys = self.first_images[fewer].astype(np.int64) * size + self.first_images[more]
        keys = np.setdiff1d(keys, self.pairs)
        self.pairs = np.concatenate([self.pairs, keys])
        fewer, more = np.divmod(keys, size)
        self.add_samples(np.concatenate([fewer, more]))
        changes = self._changes()
        default = self.working.rule.ravel()
        add_rows(
            self.highs, changes[more] - changes[fewer], default[fewer] - default[more], _INFINITY
        )

    def solve(self, deadline: float) -> bool:
        """Whether the program was solved in time."""
        while True:
            self.highs.run()
            lines = self.highs.getNumRow() + self.highs.getNumCol()
            step = _WORK_PER_ENTRY * self.highs.getNumNz() + _WORK_PER_LINE * lines
            clock.spend(step * (self.highs.getInfo().simplex_iteration_count + _SETUP_STEPS))
            status = self.highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                break
            if status != highspy.HighsModelStatus.kIterationLimit or clock.now() > deadline:
                return False
        values = np.array(self.highs.getSolution().col_value)
        self.excess = max(float(values[0]), 0) * self.cap.unit
        self.amounts = values[_FIRST_MOVE:]
        return True

    def rule(self) -> np.ndarray:
        """The last solution's rule, with choices first."""
        at, sources, targets = self.moves
        mixture = self.working.mixture[:, self.free].copy()
        np.subtract.at(mixture, (sources, at), self.amounts)
        np.add.at(mixture, (targets, at), self.amounts)
        mixture[mixture < _FEASIBILITY] = 0
        if not len(self.free):
            return self.working.rule
        rule = self.working.rule_with(self.free, mixture / mixture.sum(0))
        return self.problem.policy.nearby(rule)

    def promising_samples(self, tolerance: float) -> np.ndarray:
        """Samples whose freeing would lower the objective by over `tolerance` in all.

        The multipliers of the states make a prior. The solution is the Bayes rule of its mixture
        with the uniform one, so these are where that Bayes rule differs from the default.
        """
        weights = -np.array(self.highs.getSolution().row_dual)[self.state_rows]
        binding = weights > 0
        if not binding.any():
            return np.zeros(0, int)
        losses = self.problem.losses_at(np.concatenate(self.states)[binding], weights[binding])
        added = np.reshape(self.problem.policy.costs(losses), self.costs.shape) / self.cap.unit
        return self.working.priced_in(self.costs + added, self.free, tolerance)

    def _first_samples(self, places: np.ndarray) -> np.ndarray:
        """The sample that stands for each of some samples, or places in a flattened rule."""
        return (self.images[:, places] % len(self.working.copies)).min(0)

    def _effects(self, batches: list[np.ndarray], moves: np.ndarray) -> np.ndarray:
        """What each of some moves adds to the regret in each state."""
        blocks = [np.zeros((0, moves.shape[1]))]
        if not moves.size:
            return np.zeros((sum(map(len, batches)), 0))
        places, sources, targets = moves
        places, at = np.unique(places, return_inverse=True)
        samples = self.free[places]
        for states in batches:
            costs = (
                np.asarray(self.problem.costs_at(states, samples)) * self.working.copies[samples]
            )
            blocks.append((costs[targets, :, at] - costs[sources, :, at]).T / self.cap.unit)
        effects = np.concatenate(blocks)
        clock.spend(_WORK_PER_EFFECT * effects.size * len(self.images))
        return np.where(abs(effects) < self.negligible, 0, effects)

    def _changes(self) -> sparse.csr_array:
        """What each of the solver's columns adds to each place in the flattened rule."""
        at, sources, targets = self.moves
        samples = self.free[at]
        actions = np.eye(len(self.costs))
        changes = np.asarray(self.problem.policy.rule(actions[:, targets] - actions[:, sources]))
        changes = changes * self.working.copies[samples] / len(self.images)
        choices, moves = np.nonzero(changes)
        places = self.images[:, choices * len(self.working.copies) + samples[moves]]
        entries = np.tile(changes[choices, moves], len(places))
        columns = np.tile(_FIRST_MOVE + moves, len(places))
        shape = self.images.shape[1], self.highs.getNumCol()
        return sparse.csr_array((entries, (places.ravel(), columns)), shape)
