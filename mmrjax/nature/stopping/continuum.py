"""A trial with several looks, when nature may use every allowed mean."""

import dataclasses
import math

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.continuum.branch_and_bound import Findings, search
from mmrjax.nature.continuum.charges import Charges
from mmrjax.nature.continuum.space import ContinuumSpace
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.trial import TrialProblem, trial_problem
from mmrjax.nature.stopping.space import (
    AbstractLookSpace,
    evidence_at_looks,
    fixed_rule,
    look_problem,
)
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.rounding import EPS
from mmrjax.rules.policies.base import Table

# The problem's own search bounds regret to within this share of the largest loss.
_TOLERANCE = 1e-9


class LookContinuum(AbstractLookSpace):
    """Branch and bound searches the fixed trial, with the rule's shares and costs (Lemma 9.1)."""

    evidence: Array

    def favoured_actions(self) -> Array:
        return self.evidence

    def first_rule(self) -> Table:
        return fixed_rule(self.looks, self.evidence, len(self.looks.samples.looks) - 1)

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return LookSearch(tolerance, floor, deadline)

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        """The search stops on proving `claimed`. Failing that, it is as tight as can be."""
        found = self.searched(rule, 0, enough=claimed)
        return found.regrets[0] - self._lifting_error, max(found.upper, claimed)

    def searched(
        self,
        rule: Table,
        tolerance: float,
        floor: float | None = None,
        deadline: float = math.inf,
        enough: float = -math.inf,
    ) -> Findings:
        """`branch_and_bound.search`, in each of the trial's layers."""
        lifted = np.asarray(self.looks.lifted(np.asarray(rule)))
        findings = [
            search(
                layer.parts,
                lifted[:-1],
                tolerance,
                floor=floor,
                group=layer.symmetries,
                deadline=deadline,
                enough=enough - self._lifting_error,
                charges=Charges(lifted[-1]),
            )
            for layer in self.trial.layers
        ]
        states = [self.trial.joined(found.states, layer) for layer, found in enumerate(findings)]
        regrets = np.concatenate([found.regrets for found in findings])
        worst_first = np.argsort(-regrets, kind="stable")
        return Findings(
            upper=max(found.upper for found in findings) + self._lifting_error,
            states=np.concatenate(states)[worst_first],
            regrets=regrets[worst_first],
            cut_short=any(found.cut_short for found in findings),
        )

    @property
    def _lifting_error(self) -> float:
        """Lemma 9.3. What rounding in the lifted tables can do to regret."""
        return EPS * self.looks.roundings * float(self.trial.scale + self.looks.most_cost)


class LookSearch(AbstractNature[Problem[LookContinuum]]):
    """`LookContinuum.searched`, as a search that a solver can call."""

    tolerance: float
    floor: float | None = None
    deadline: float = math.inf

    def worst(self, game: Problem[LookContinuum], rule: Table, memory: object) -> Worst:
        found = game.space.searched(rule, self.tolerance, self.floor, self.deadline)
        return Worst(found.states, found.upper, found.cut_short)


def continuum_looks(game: AbstractGame | None, trial: TrialProblem, looks: CountLooks) -> Problem:
    """The problem whose states are those of the fixed `trial`, over all means."""
    space = LookContinuum(trial.space, looks, evidence_at_looks(trial.space, looks))
    return look_problem(game, trial, space, LookSearch(_TOLERANCE * float(trial.loss_range)))


def units_problem(problem: Problem) -> Problem:
    """`problem`, with the share of the units that is used in place of regret.

    It has the same symmetries. Outcomes that cannot be seen play no part in it.
    """
    space = problem.space
    assert isinstance(space, LookContinuum)
    looks = space.looks.counting_units()
    states = ContinuumSpace(parts=looks.parts, scale=1.0, symmetries=problem.symmetries)
    trial = trial_problem(None, states, problem.nature, None)
    counting = dataclasses.replace(space, trial=states, looks=looks)
    return look_problem(None, trial, counting, LookSearch(_TOLERANCE))
