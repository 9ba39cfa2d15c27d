"""A trial's states when nature may use every allowed mean."""

import dataclasses
import math

import equinox as eqx
import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.parts import Parts, Sites
from mmrjax.games.symmetry import subgroup
from mmrjax.games.table_limits import require_boxes
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.continuum.branch_and_bound import choices_made, search
from mmrjax.nature.evidence import evidence_for, under_jeffreys_prior
from mmrjax.nature.lattice import Lattice, lattice_on
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import Diffuse
from mmrjax.nature.spaces.trial import AbstractTrialSpace, summed_losses, thinned, trial_problem
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.rounding import EPS
from mmrjax.rules.policies.base import Table

# The problem's own search bounds regret to within this share of the largest loss.
_TOLERANCE = 1e-9
# Lemma 6.5: the allowance at the nodes has room for moving each entry of the rule by this much.
_SAME_RULE = 16 * EPS
# A random state mixes the corners with Dirichlet weights of this parameter, as Jeffreys's prior.
_DIRICHLET = 0.5


@dataclasses.dataclass(eq=False)
class _Proof:
    """The lowest bound proven so far and its rule, so that a final check need not repeat it."""

    rule: np.ndarray | None = None
    upper: float = math.inf

    def note(self, rule: np.ndarray, upper: float) -> None:
        if upper < self.upper:
            # The new bound is the lower one. So in this order, an interruption between the two
            # leaves a bound that is still true.
            self.rule = rule.copy()
            self.upper = upper

    def covers(self, rule: Table, claimed: float) -> bool:
        """Whether the bound is at most `claimed`, and holds for `rule` too (Lemma 6.5)."""
        if self.rule is None or self.upper > claimed:
            return False
        is_close = abs(rule - self.rule).max() <= _SAME_RULE
        # The ceiling of Lemma 2.7 depends on which choices are ever made.
        makes_a_new_choice = (choices_made(rule) & ~choices_made(self.rule)).any()
        return bool(is_close and not makes_a_new_choice)


class ContinuumSpace(AbstractTrialSpace):
    """A state is a row of the arms' means. Everything here runs on the host."""

    proof: _Proof = eqx.field(static=True, default_factory=_Proof)

    # These two tables are made only if asked for, since bounding a given rule needs neither.

    def favoured_actions(self) -> Array:
        return evidence_for(self.parts, self.symmetries, self.scale)

    def first_rule(self) -> Table:
        return self.parts.rules.following(self.favoured_actions())

    # From states to means and losses.

    def means(self, states: Array) -> Array:
        return self.parts.states.completed(states)

    def locate(self, means: np.ndarray) -> np.ndarray:
        allowed = self.parts.states
        return allowed.region.pulled_in(np.clip(means[:, : allowed.arms], 0, 1))

    def sites(self, states: Array) -> Sites:
        return self.parts.sites(self.means(states))

    def images(self, states: Array) -> list[Array]:
        return [states, *(symmetry.of_means(states) for symmetry in self.symmetries)]

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        return summed_losses(self, states, weights)

    # Searching and checking.

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return BranchAndBound(tolerance, floor, deadline)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.locate(states), weights

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        """The search stops on proving `claimed`. Failing that, it is as tight as can be."""
        if self.proof.covers(rule, claimed):
            return -math.inf, claimed  # Without a search, no regret is known to be attained.
        found = search(
            self.parts, np.asarray(rule), tolerance=0, group=self.symmetries, enough=claimed
        )
        return found.regrets[0], max(found.upper, claimed)

    # Choosing some of the states.

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        return thinned(self, states, count)

    def diffuse(self) -> Diffuse:
        return under_jeffreys_prior(self)

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        means = self.parts.states.lattice(points)
        allowed = np.ones([len(axis) for axis in points], bool)
        for normal, bound in zip(*self.parts.states.region.halfspaces):
            allowed &= sum(slope * mean for slope, mean in zip(normal, means)) <= bound
        rows = [self.parts.design.rows(arm, axis) for arm, axis in enumerate(points)]
        return lattice_on(self.parts, points, rows), allowed

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        corners = self.parts.states.region.corners
        weights = rng.dirichlet(np.full(len(corners), _DIRICHLET), count)
        return np.clip(weights @ corners, 0, 1)


class BranchAndBound(AbstractNature[Problem[ContinuumSpace]]):
    """`branch_and_bound.search`, as a search that a solver can call."""

    tolerance: float
    floor: float | None = None
    deadline: float = math.inf

    def worst(self, game: Problem[ContinuumSpace], rule: Table, memory: object) -> Worst:
        space = game.space
        rule = np.asarray(rule)
        found = search(
            space.parts,
            rule,
            self.tolerance,
            floor=self.floor,
            group=space.symmetries,
            deadline=self.deadline,
        )
        space.proof.note(rule, found.upper)
        return Worst(found.states, found.upper, found.cut_short)


def continuum_problem(game: AbstractGame, parts: Parts, symmetric: bool) -> Problem[ContinuumSpace]:
    assert parts.payoff.linear
    require_boxes(parts)
    scale = float(parts.payoff.linear.scale)
    group = subgroup(parts.symmetries(), parts.states.keeps) if symmetric else ()
    space = ContinuumSpace(parts=parts, scale=scale, symmetries=group)
    return trial_problem(game, space, BranchAndBound(_TOLERANCE * scale), None)
