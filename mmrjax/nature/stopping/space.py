"""What the spaces of a trial with several looks share, on a grid and over all means.

Nature's states are those of the fixed trial of the last look. Only the two linear maps differ.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.fixed import FixedSizes
from mmrjax.games.parts import Sites
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.symmetry import symmetrised
from mmrjax.nature import ties
from mmrjax.nature.base import AbstractNature
from mmrjax.nature.evidence import evidence_for, jeffreys_points
from mmrjax.nature.forms import Tables
from mmrjax.nature.lattice import Lattice, OnLattice
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import AbstractTableSpace, Diffuse
from mmrjax.nature.spaces.trial import AbstractTrialSpace, TrialProblem
from mmrjax.numerics.arrays import Array, namespace
from mmrjax.numerics.contractions import contract
from mmrjax.rules.policies.base import Table
from mmrjax.rules.policies.rule_sets import AbstractRuleSet, Marks
from mmrjax.rules.policies.stopping import Stopping
from mmrjax.rules.rule import Rule, RuleLike, normalised
from mmrjax.rules.stopping.looks import LookSamples
from mmrjax.rules.stopping.monotone import filled_in
from mmrjax.rules.stopping.tables import StoppingTables, as_stopping_tables

# Floats that the partial contractions of a run of states may take.
_FLOATS_PER_RUN = 2**22
# A thin set can slip between a lattice's points. A diffuse prior then has this many states from it.
_DRAWS = 1024


@dataclasses.dataclass(frozen=True)
class SequenceForms(Tables):
    """Stopping rules in sequence form. Going on counts as the last of the `choices`."""

    samples: LookSamples  # pyright: ignore[reportIncompatibleVariableOverride]

    def held(self, rule: RuleLike, name: str = "The rule") -> Table:
        table = as_stopping_tables(rule, self.samples, self.choices - 1, name).table
        mixture = normalised(table) if isinstance(table, np.ndarray) else table
        return Stopping(self.samples).rule(mixture.T)

    def cleaned(self, rule: Table, policy: AbstractRuleSet) -> Table:
        chances = np.maximum(np.asarray(rule, np.float64), 0)
        return policy.nearby(np.asarray(symmetrised(self.symmetries, chances, self.samples)))

    def public(self, rule: Table) -> Rule:
        return StoppingTables(self.public_table(np.asarray(rule)), self.samples)

    def public_table(self, rule: Table) -> Array:
        return Stopping(self.samples).mixture(rule).T


class LookLattice(NamedTuple):
    """The two linear maps on a lattice of states. No term is negative unless a loss is."""

    lattice: Lattice
    looks: CountLooks

    def regrets(self, lifted: Array) -> OnLattice:
        """Lemma 9.1. Each choice's loss times its expected share, plus the expected cost."""
        (last, gains), rows = self.lattice
        *shares, cost = lifted
        regrets = contract(cost, rows)
        for gain, share in zip([*gains, 0], shares):
            regrets = regrets + (last - gain) * contract(share, rows)
        return regrets

    def losses(self, weights: OnLattice) -> Table:
        of_choices = self.lattice.losses(self.looks.parts.design, weights)
        chances = contract(weights, [row.T for row in self.lattice.rows])
        return self.looks.unlifted(namespace(of_choices).concatenate([of_choices, chances[None]]))


class AbstractLookSpace(AbstractTableSpace):
    """`trial` is the space of the last look's fixed trial. Rules are in sequence form."""

    trial: AbstractTrialSpace
    looks: CountLooks

    # The states are the fixed trial's.

    def means(self, states: Array) -> Array:
        return self.trial.means(states)

    def locate(self, means: np.ndarray) -> np.ndarray:
        return self.trial.locate(means)

    def images(self, states: Array) -> list[Array]:
        return self.trial.images(states)

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.trial.admitted(states, weights)

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        return self.trial.spread(states, count)

    # The two linear maps, for a few states.

    def sites(self, states: Array) -> list[Sites]:
        return self.looks.sites(self.trial.sites(states))

    def symmetrised(self, losses: Table) -> Table:
        return symmetrised(self.trial.symmetries, losses, self.looks.samples)

    def regrets_at(self, rule: Table, states: np.ndarray) -> Array:
        regrets = [self.looks.regrets(rule, self.sites(states[run])) for run in self._runs(states)]
        return namespace(regrets).concatenate(regrets)

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        first, *others = (
            self.looks.expected_losses(weights[run], self.sites(states[run]))
            for run in self._runs(states)
        )
        return self.symmetrised(sum(others, first))

    def sample_losses(self, states: np.ndarray, at: np.ndarray) -> Array:
        return np.stack([self.losses_at(state[None], np.ones(1))[:, at] for state in states], 1)

    def _runs(self, states: np.ndarray) -> Iterator[slice]:
        """Runs of states, few enough at a time to keep memory flat."""
        counts = self.looks.parts.design.counts
        rows = sum(counts) * len(self.looks.samples.looks)
        length = max(1, _FLOATS_PER_RUN // (math.prod(counts) // min(counts) + rows))
        return (slice(first, first + length) for first in range(0, max(len(states), 1), length))

    # What the samples suggest, before any game is solved.

    def diffuse(self) -> Diffuse:
        policy = self.looks.policy
        losses = self.diffuse_losses()
        return Diffuse(np.asarray(policy.costs(losses)), np.asarray(policy.favoured(losses, 1.0)))

    def diffuse_losses(self) -> Table:
        """The losses under Jeffreys's prior on the allowed means, or on a sample of them."""
        lattice, allowed = self.trial.near(jeffreys_points(self.looks.parts.design.counts))
        if allowed.sum() >= min(_DRAWS, allowed.size / 2):
            return self.symmetrised(
                LookLattice(lattice, self.looks).losses(allowed / allowed.sum())
            )
        states = self.trial.drawn(np.random.default_rng(0), _DRAWS)
        return self.losses_at(states, np.full(_DRAWS, 1 / _DRAWS))

    def published(self, rule: Rule) -> Rule:
        """Where the trial never gets, the rule follows the evidence, as far as that is monotone."""
        samples = self.looks.samples
        policy = self.looks.policy
        own = np.asarray(rule.table).T
        is_reached = policy.rule(own).sum(0) > 0
        evidence = np.asarray(self.favoured_actions())
        if not self.trial.symmetries:  # Nothing then calls for tossing a coin at a tie.
            evidence = ties.first(evidence)
        mixture = np.where(is_reached, own, evidence / evidence.sum(0))
        tables = []
        for table, reached in zip(samples.split(mixture), samples.split(is_reached)):
            is_last = len(tables) == len(samples.looks) - 1
            known = np.asarray(reached)
            tables.append(filled_in(np.asarray(table), known, self.looks.directions, is_last))
        return StoppingTables(samples.joined(tables).T, samples)


def evidence_at_looks(trial: AbstractTrialSpace, looks: CountLooks) -> Marks:
    """At each look, the choices that do best if each mean is the sample's. None is to go on."""
    marks = []
    for sizes in looks.samples.looks:
        parts = dataclasses.replace(looks.parts, design=FixedSizes(sizes))
        choices = evidence_for(parts, trial.symmetries, trial.scale)
        xp = namespace(choices)
        marks.append(xp.concatenate([choices, xp.zeros_like(choices[:1])]))
    return looks.samples.joined(marks)


def fixed_rule(looks: CountLooks, evidence: Marks, look: int) -> Table:
    """The rule that goes on to one `look`, and there follows the evidence."""
    xp = namespace(evidence)
    tables = looks.samples.split(evidence)
    going_on = [xp.concatenate([xp.zeros_like(own[:-1]), ~own[-1:]]) for own in tables[:look]]
    return looks.policy.following(looks.samples.joined([*going_on, *tables[look:]]))


def look_problem(
    game: AbstractGame | None, trial: TrialProblem, space: AbstractLookSpace, nature: AbstractNature
) -> Problem[AbstractLookSpace]:
    """The problem of `space`, whose states are those of the fixed `trial`."""
    looks = space.looks
    fixed = trial.allowance
    # Lemma 9.3: the looks add their roundings to those of the sums, and the cost to the scale.
    allowance = dataclasses.replace(
        fixed,
        scale=fixed.scale + looks.most_cost,
        mixed_size=fixed.mixed_size if fixed.is_relative else fixed.mixed_size + looks.most_cost,
        summands=fixed.summands + looks.roundings + sum(trial.counts),
    )
    return Problem(
        game=game,
        space=space,
        policy=looks.policy,
        nature=nature,
        form=SequenceForms(looks.samples, looks.choices + 1, trial.symmetries),
        allowance=allowance,
        loss_range=trial.loss_range + looks.most_cost,
        zero_gap=trial.zero_gap,
        grid=trial.grid,
        counts=trial.counts,
    )
