"""What a trial's problems share, on a grid and over all means."""

import abc
import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, PyTree

from mmrjax.games.base import AbstractGame
from mmrjax.games.closed_forms import known_table
from mmrjax.games.designs.base import Rows
from mmrjax.games.parts import Parts, Sites
from mmrjax.games.stakes import Stakes
from mmrjax.games.symmetry import Group
from mmrjax.nature.lattice import Lattice
from mmrjax.nature.problem import TIE_ROUNDINGS, Problem, Table, with_images
from mmrjax.numerics.arrays import Array, Scalar, maximum, namespace
from mmrjax.numerics.contractions import at_states, contract
from mmrjax.numerics.rounding import summing_error

# About what rounding leaves of a proof over all means, at thousands of units.
ZERO_GAP = 1e-9
_DIFFUSE_POINTS = 2**21
# A thin set can slip between a lattice's points, so some states are drawn from it as well.
_DIFFUSE_DRAWS = 1024
_UNDERFLOW = 1e-140


class TrialProblem(Problem):
    """No loss exceeds `scale` in size."""

    parts: Parts
    scale: Scalar

    @abc.abstractmethod
    def sites(self, states: Array) -> Sites: ...

    @abc.abstractmethod
    def images(self, states: Array) -> list[Array]:
        """`states`, and then their images under each symmetry."""

    @abc.abstractmethod
    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        """A lattice of states close to each arm's `points`, and which of them are allowed."""

    @abc.abstractmethod
    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Some allowed states, at random."""

    def known_rule(self) -> Table | None:
        table = known_table(self.parts)
        return None if table is None else np.moveaxis(np.asarray(table), -1, 0)

    def regrets_at(self, rule: Table, states: np.ndarray) -> Array:
        return self.parts.regrets(rule, states, self.sites)

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        return self.symmetrised(self.parts.expected_losses(states, weights, self.sites))

    def costs_at(self, states: np.ndarray, at: np.ndarray) -> Array:
        if self.policy.whole_rules:
            rules = map(self.policy.rule, np.eye(self.policy.actions(self.choices)))
            return np.stack([self.regrets_at(rule, states) for rule in rules])[..., None]
        first, *others = (
            self.policy.costs(losses)[:, :, None] * self.parts.design.joint(rows, at)
            for losses, rows in map(self.sites, self.images(states))
        )
        return sum(others, first) / (len(others) + 1)

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        arms = len(self.counts)
        images = np.stack([self.means(image)[:, :arms] for image in self.images(states)])
        # Unequal irrational weights give distinct means distinct keys.
        means = images[(images @ math.pi ** -np.arange(arms)).argmin(0), np.arange(len(states))]
        # Keep the first state in each cell of the finest mesh on which that is few enough. In
        # the arcsine scale a cell holds the same share of a standard error everywhere.
        scaled, key = np.arcsin(np.sqrt(means)), np.sqrt(np.arange(2, arms + 2) + math.pi)
        low, high, kept = 0.0, 24.0, np.zeros(1, int)
        for _ in range(8):
            level = (low + high) / 2
            firsts = np.unique(np.floor(scaled * 2**level) @ key, return_index=True)[1]
            if len(firsts) <= count:
                low, kept = level, firsts
            else:
                high = level
        return self.locate(means[np.sort(kept)])

    def diffuse(self) -> tuple[np.ndarray, np.ndarray]:
        # Below 0 there is only rounding, as losses are measured against the best action.
        costs = np.maximum(self.policy.costs(self.symmetrised(self._jeffreys_losses())), 0)
        evidence = np.asarray(self.evidence)
        if self.parts.is_standard and self.parts.states.where is None:
            return costs, evidence
        # Where the likelihood has underflowed, sample means choose among the actions that are
        # best somewhere.
        best, reached = costs <= costs.min(0) * (1 + 1e-12), costs.max(0) > _UNDERFLOW
        useful = (best & reached).any(tuple(range(1, best.ndim)), keepdims=True) | ~reached.any()
        return costs, np.where(reached, best, useful & (evidence | ~(useful & evidence).any(0)))

    def _jeffreys_losses(self) -> Table:
        parts, most = self.parts, int(_DIFFUSE_POINTS ** (1 / len(self.counts)))

        def against_the_best(gains: list[Scalar], rows: Rows, contraction: Callable) -> Stakes:
            return Stakes(maximum(parts.advantages(parts.rules, gains, rows, contraction)), gains)

        def sites(states: Array) -> Sites:
            losses, rows = self.sites(states)
            return against_the_best(list(losses[-1] - losses[:-1]), rows, at_states).losses(), rows

        sides = [min(most, 8 + int(8 * math.sqrt(count - 1))) for count in self.counts]
        lattice, allowed = self.near(
            [np.sin(np.pi * (np.arange(n) + 0.5) / 2 / n) ** 2 for n in sides]
        )
        stakes = against_the_best(lattice.stakes.gains, lattice.rows, contract)
        losses = lattice._replace(stakes=stakes).losses(parts.design, 1.0 * allowed)
        if parts.states.where is None:
            return losses
        states = self.drawn(np.random.default_rng(0), _DIFFUSE_DRAWS)
        return losses + parts.expected_losses(states, np.full(len(states), 8 / len(states)), sites)

    def written_out(self, states: Array, weights: Array) -> tuple[Array, Array]:
        xp, images = namespace(self, states), self.images(states)
        return self.means(xp.concatenate(images)), xp.tile(weights, len(images)) / len(images)

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        parts, shape = self.parts, self.samples.shape
        evaluation = parts.evaluation_error(lower.dtype) * self.scale
        summands = self.choices * math.prod(shape) if self.policy.whole_rules else sum(shape)
        averaging = summing_error(
            lower.dtype, steps, summands + len(self.counts) * (self.grid or 0)
        )
        # Where all terms have one sign, the error of their sum is relative.
        signed = parts.restricted or parts.payoff.linear is None
        sizes = (self.scale, self.scale) if signed else (abs(lower), abs(upper))
        return evaluation + averaging * sizes[0], evaluation + averaging * sizes[1]

    def least_value(self) -> float:
        return 0.0 if self.parts.payoff.linear else -math.inf


def shared_fields(
    game: AbstractGame, parts: Parts, scale: Scalar, group: Group
) -> dict[str, PyTree]:
    """The fields of a `TrialProblem` that do not depend on its states."""
    design, zero_gap = parts.design, ZERO_GAP * namespace(scale).minimum(scale, 1)
    sizes = {"samples": design.samples, "counts": design.counts, "choices": parts.payoff.choices}
    scales = {"scale": scale, "loss_range": scale * (1 + parts.relative), "zero_gap": zero_gap}
    return (
        {"game": game, "parts": parts, "policy": parts.rules, "symmetries": group} | sizes | scales
    )


def evidence_for(parts: Parts, group: Group, scale: Scalar) -> Float[Array, "actions ..."]:
    """The actions that do best if each arm's mean is what the sample suggests."""
    samples, means = parts.design.samples, parts.states.with_known(parts.design.estimates())
    zeros = np.zeros(samples.shape)
    with np.errstate(invalid="ignore"):
        gains = parts.payoff.stakes(means, lambda gains: zeros).gains
        costs = parts.rules.costs(Stakes(zeros, gains).losses())
        room = TIE_ROUNDINGS * np.finfo(costs.dtype).eps * (scale + abs(least := costs.min(0)))
        # Written so that a loss that is NaN at some sample rules nothing out there.
        best = ~(costs > least + room)
    return with_images(best, samples, parts.rules, group, parts.payoff.choices)
