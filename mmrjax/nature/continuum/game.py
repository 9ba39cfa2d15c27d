"""A trial's game in which nature may use every allowed mean."""

import dataclasses
import math

import equinox as eqx
import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.parts import Parts, Sites
from mmrjax.games.symmetry import subgroup
from mmrjax.games.table_limits import require_boxes
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.continuum.branch_and_bound import search
from mmrjax.nature.lattice import Lattice, lattice_on
from mmrjax.nature.problem import Table
from mmrjax.nature.trial_problem import TrialProblem, evidence_for, shared_fields
from mmrjax.numerics.arrays import Array, Scalar
from mmrjax.numerics.rounding import EPS


@dataclasses.dataclass(eq=False)
class _Proof:
    """The lowest bound proven so far and its rule, so that a final check need not repeat it."""

    rule: Array | float = math.inf
    upper: float = math.inf


class ContinuumGame(TrialProblem):
    """A state is a row of the arms' means. Everything here runs on the host."""

    proof: _Proof = eqx.field(static=True, default_factory=_Proof)

    @property
    def evidence(self) -> Array:
        return evidence_for(self.parts, self.symmetries, self.scale)

    @property
    def start(self) -> Table:
        evidence = self.evidence
        return self.policy.rule(evidence / evidence.sum(0))

    def means(self, states: Array) -> Array:
        return self.parts.states.completed(states)

    def locate(self, means: np.ndarray) -> np.ndarray:
        return self.parts.states.region.pulled_in(np.clip(means[:, : len(self.counts)], 0, 1))

    def sites(self, states: Array) -> Sites:
        return self.parts.sites(self.means(states))

    def images(self, states: Array) -> list[Array]:
        return [states, *(symmetry.of_means(states) for symmetry in self.symmetries)]

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        means, allowed = self.parts.states.lattice(points), np.ones([*map(len, points)], bool)
        for normal, bound in zip(*self.parts.states.region.halfspaces):
            allowed &= sum(a * mean for a, mean in zip(normal, means)) <= bound
        rows = [self.parts.design.rows(arm, axis) for arm, axis in enumerate(points)]
        return lattice_on(self.parts, points, rows), allowed

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        corners = self.parts.states.region.corners
        return np.clip(rng.dirichlet(np.full(len(corners), 0.5), count) @ corners, 0, 1)

    def survey(
        self, floor: float | None, tolerance: float, deadline: float = math.inf
    ) -> AbstractNature:
        return BranchAndBound(tolerance, floor, deadline)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.locate(states), weights

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        # Branch and bound allows for its own rounding.
        return super().rounding(lower, upper, steps)[0], 0.0

    def bracket(self, rule: np.ndarray, claimed: float) -> tuple[float, float]:
        if self.proof.upper <= claimed and abs(rule - self.proof.rule).max() <= 16 * EPS:
            return -math.inf, claimed
        found = search(self.parts, rule, 0, group=self.symmetries, enough=claimed)
        return found.regrets[0], max(found.upper, claimed)


class BranchAndBound(AbstractNature[ContinuumGame]):
    """`branch_and_bound.search`, as a search that a solver can call."""

    tolerance: float
    floor: float | None = None
    deadline: float = math.inf

    def worst(self, game: ContinuumGame, rule: Table, memory: object) -> Worst:
        rule, limits = np.asarray(rule), {"floor": self.floor, "deadline": self.deadline}
        found = search(game.parts, rule, self.tolerance, group=game.symmetries, **limits)
        if found.upper < game.proof.upper:
            # In this order, an interruption between the two leaves a bound that is still true.
            game.proof.rule = rule.copy()
            game.proof.upper = found.upper
        return Worst(found.states, found.upper, found.cut_short)


def continuum_game(game: AbstractGame, parts: Parts, symmetric: bool) -> ContinuumGame:
    assert parts.payoff.linear
    require_boxes(parts)
    scale = float(parts.payoff.linear.scale)
    group = subgroup(parts.symmetries(), parts.states.keeps) if symmetric else ()
    fields = shared_fields(game, parts, scale, group)
    return ContinuumGame(nature=BranchAndBound(1e-9 * scale), grid=None, **fields)
