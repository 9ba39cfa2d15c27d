"""The linear program's variables: a rule is the Bayes rule of the uniform prior, plus moves.

A *move* shifts probability from one action to another at a *free* sample, and at that sample's
images under the game's symmetries. Samples and rules are flattened, and a *place* is an index into
a flattened rule: a choice times the number of samples, plus a sample.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped
from scipy import sparse

from mmrjax.nature.spaces.trial import TrialProblem
from mmrjax.nature.uniform_prior import Average
from mmrjax.solvers.least_average.monotone import HostTable
from mmrjax.solvers.small_games.working_set import WorkingSet

States = Shaped[np.ndarray, "states ..."]
Indices = Int[np.ndarray, " indices"]
PerMove = Float[np.ndarray, " moves"]


class Moves(NamedTuple):
    """For each move: its sample's position among the free ones, and its two actions."""

    positions: Int[np.ndarray, " moves"]
    sources: Int[np.ndarray, " moves"]
    targets: Int[np.ndarray, " moves"]

    def followed_by(self, later: "Moves") -> "Moves":
        return Moves(
            np.concatenate([self.positions, later.positions]),
            np.concatenate([self.sources, later.sources]),
            np.concatenate([self.targets, later.targets]),
        )


class MovableRule:
    """The default rule, the samples that are free so far, and the moves at them.

    Attributes:
        default: The Bayes rule of the uniform prior, with ties split evenly.
        images: Row g says to which place symmetry g takes each place. Row 0 is the identity.
        free: The free samples. Each is the first of its images.
        moves: Every move, in the order of the program's variables.
    """

    def __init__(self, problem: TrialProblem, average: Average) -> None:
        self.problem = problem
        self.default = WorkingSet(problem, average.costs, average.best)
        self.actions = len(self.default.mixture)
        self.sample_count = len(self.default.copies)
        self.images = _images_of_places(problem, self.default.rule)
        self.free = np.zeros(0, int)
        self.moves = Moves(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int))

    def free_samples(self, places: Indices) -> Moves:
        """Free the samples of these places, and return the moves that are new.

        There is a move from each action that the default uses to each other action. Those out of
        one action at one sample are consecutive.
        """
        first_images = (self.images[:, places] % self.sample_count).min(axis=0)
        samples = np.setdiff1d(first_images, self.free)
        is_used = self.default.mixture[:, samples].T > 0
        is_another = ~np.eye(self.actions, dtype=bool)
        among_new, sources, targets = np.nonzero(is_used[:, :, None] & is_another)
        new = Moves(len(self.free) + among_new, sources, targets)
        self.free = np.concatenate([self.free, samples])
        self.moves = self.moves.followed_by(new)
        return new

    def available(self, moves: Moves) -> PerMove:
        """The most that each move can shift: what the default gives its source."""
        return self.default.mixture[moves.sources, self.free[moves.positions]]

    def prices(self, moves: Moves, costs: Float[np.ndarray, "actions samples"]) -> PerMove:
        """What each move adds to the average regret. Its source is a best action, and costs 0."""
        samples = self.free[moves.positions]
        return costs[moves.targets, samples] * self.default.copies[samples]

    def effects(self, moves: Moves, states: States) -> Float[np.ndarray, "states moves"]:
        """What each move adds to the regret in each state."""
        positions, sample_of_move = np.unique(moves.positions, return_inverse=True)
        samples = self.free[positions]
        costs = np.asarray(self.problem.costs_at(states, samples)) * self.default.copies[samples]
        added = costs[moves.targets, :, sample_of_move]
        saved = costs[moves.sources, :, sample_of_move]
        return (added - saved).T

    def changes(self, first_column: int) -> sparse.csr_array:
        """What each move adds at each place, with the moves' columns from `first_column` on."""
        samples = self.free[self.moves.positions]
        pure = np.eye(self.actions)
        in_actions = pure[:, self.moves.targets] - pure[:, self.moves.sources]
        in_choices = np.asarray(self.problem.policy.rule(in_actions))
        # Entries at one place are summed, and each copy is reached by as many symmetries.
        symmetries, place_count = self.images.shape
        per_symmetry = in_choices * self.default.copies[samples] / symmetries

        choices, moves = np.nonzero(per_symmetry)
        places = self.images[:, choices * self.sample_count + samples[moves]]
        entries = np.tile(per_symmetry[choices, moves], symmetries)
        columns = np.tile(first_column + moves, symmetries)
        shape = (place_count, first_column + len(samples))
        return sparse.csr_array((entries, (places.ravel(), columns)), shape)

    def moved(self, amounts: PerMove, least_share: float) -> HostTable:
        """The rule after moves of these `amounts`. A share below `least_share` counts as none."""
        if len(self.free) == 0:
            return self.default.rule
        mixture = self.default.mixture[:, self.free].copy()
        np.subtract.at(mixture, (self.moves.sources, self.moves.positions), amounts)
        np.add.at(mixture, (self.moves.targets, self.moves.positions), amounts)
        mixture[mixture < least_share] = 0
        rule = self.default.rule_with(self.free, mixture / mixture.sum(axis=0))
        return self.problem.policy.nearby(rule)


def _images_of_places(
    problem: TrialProblem, rule: HostTable
) -> Int[np.ndarray, "symmetries places"]:
    places = np.arange(rule.size, dtype=np.int32).reshape(rule.shape)
    moved = [symmetry.of_rule(places, problem.samples) for symmetry in problem.symmetries]
    return np.reshape([places, *moved], (-1, places.size))
