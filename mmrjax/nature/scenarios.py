"""Problems in which nature also decides the outcomes that cannot be seen.

Only their extremes matter. Each such scenario is an ordinary problem, and a state is a scenario
together with one of its states. Written out, the scenario's unseen means follow the other means.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import PyTree

from mmrjax.games.hedging import hedge_for
from mmrjax.games.parts import Sites
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.grid.finite import FiniteGame
from mmrjax.nature.grid.game import GridGame
from mmrjax.nature.lattice import Lattice
from mmrjax.nature.problem import Table
from mmrjax.nature.trial_problem import TrialProblem
from mmrjax.numerics.arrays import Array, Scalar, maximum, namespace


class Scenarios(TrialProblem):
    """A state is a row: the arms' means, and then the scenario's number.

    In the `centre` problem, unseen outcomes have a mean of 1/2. It gives the evidence.
    """

    centre: TrialProblem
    games: tuple[TrialProblem, ...]

    @classmethod
    def of(cls, centre: TrialProblem, games: list, nature: AbstractNature | None = None) -> PyTree:
        shared = {f.name: getattr(centre, f.name) for f in dataclasses.fields(TrialProblem)}
        shared["nature"] = nature or EachScenario(tuple(game.nature for game in games))
        bare = [game.without_game() for game in (centre, *games)]
        return cls(**shared, centre=bare[0], games=tuple(bare[1:]))

    def split(self, states: Array) -> tuple[Array, Array]:
        """Each state within its scenario, and that scenario's number."""
        return states[:, :-1], states[:, -1].astype(int)

    def joined(self, states: Array, scenarios: Array | int) -> Array:
        return np.column_stack([states, np.broadcast_to(scenarios, len(states))])

    @property
    def start(self) -> Table:
        return self.centre.start

    @property
    def evidence(self) -> Array:
        return self.centre.evidence

    def sites(self, states: Array) -> Sites:
        (inner, scenarios), xp = self.split(states), namespace(self, states)
        rows, means = self.centre.sites(inner)[1], self.centre.means(inner)
        each = (game.parts.sites(means, rows)[0] for game in self.games)
        return xp.asarray(sum(losses * (scenarios == i) for i, losses in enumerate(each))), rows

    def images(self, states: Array) -> list[Array]:
        return [states]

    def means(self, states: Array) -> Array:
        (inner, scenarios), xp = self.split(states), namespace(self, states)
        means = self.centre.means(inner)
        return xp.column_stack(
            [means, xp.asarray(self.parts.payoff.scenarios, means.dtype)[scenarios]]
        )

    def locate(self, means: np.ndarray) -> np.ndarray:
        unseen = means[:, None, self.parts.states.count :]
        scenarios = abs(unseen - self.parts.payoff.scenarios).sum(2).argmin(1)
        return np.asarray(self.joined(self.centre.locate(means), scenarios))

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        return self.centre.near(points)

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        scenarios = rng.integers(len(self.games), size=count)
        return np.asarray(self.joined(self.centre.drawn(rng, count), scenarios))

    def diffuse(self) -> tuple[np.ndarray, np.ndarray]:
        costs, hedge = np.sum([game.diffuse()[0] for game in self.games], 0), hedge_for(self.parts)
        return costs, costs <= costs.min(0) if hedge is None else hedge.rule()

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        inner, scenarios = map(np.asarray, self.split(states))
        present, share = np.unique(scenarios), -(-count // len(self.games))
        kept = [self.centre.spread(inner[scenarios == i], share) for i in present]
        if hedge := hedge_for(self.parts):  # Nature does best with the same means in both.
            kept.append(self.centre.locate(hedge.line(3)))
            kept, present = [np.unique(np.concatenate(kept), axis=0)] * 2, range(2)
        return np.concatenate([*map(self.joined, kept, present)])

    def survey(
        self, floor: float | None, tolerance: float, deadline: float = math.inf
    ) -> AbstractNature:
        return _Surveys(tuple(game.survey(floor, tolerance, deadline) for game in self.games))

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.locate(np.asarray(self.means(states))), weights

    def rounding(self, lower: Array, upper: Array, steps: Array | int) -> tuple[Scalar, Scalar]:
        return self.centre.rounding(lower, upper, steps + len(self.games))

    def bracket(self, rule: np.ndarray, claimed: float) -> tuple[float, float]:
        lowers, uppers = zip(*(game.bracket(rule, claimed) for game in self.games))
        return max(lowers), max(uppers)


class GridScenarios(Scenarios, FiniteGame):
    """States are numbered scenario by scenario."""

    centre: GridGame
    games: tuple[GridGame, ...]

    @property
    def state_count(self) -> int:
        return len(self.games) * self.centre.state_count

    @property
    def allowed(self) -> Array:
        return namespace(self.centre.allowed).tile(self.centre.allowed, len(self.games))

    def split(self, states: Array) -> tuple[Array, Array]:
        return states % self.centre.state_count, states // self.centre.state_count

    def joined(self, states: Array, scenarios: Array | int) -> Array:
        return states + scenarios * self.centre.state_count

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return FiniteGame.admitted(self, states, weights)

    def regrets(self, rule: Table) -> Array:
        return namespace(self, rule).concatenate([game.regrets(rule) for game in self.games])

    def losses(self, weights: Array) -> Table:
        parts = zip(self.games, weights.reshape(len(self.games), -1))
        return namespace(self, weights).asarray(sum(game.losses(own) for game, own in parts))

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        inner, scenarios = map(np.asarray, self.split(states))
        marks = ((game, scenarios == i) for i, game in enumerate(self.games))
        return np.sum([game.losses_at(inner[at], weights[at]) for game, at in marks if at.any()], 0)

    def state_losses(self, state: Array) -> Table:
        losses, rows = self.sites(namespace(self, state).reshape(state, 1))
        return self.parts.design.weighted_joint(losses.T, rows)

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        return _worst_of(self, *zip(*(game.worst_state(rule) for game in self.games)))

    def rough_value(self) -> Scalar:
        return maximum(game.rough_value() for game in self.games)

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        for i, game in enumerate(self.games):
            yield from ((first + i * game.state_count, slab) for first, slab in game.slabs(rule))


def _worst_of(game: Scenarios, states: tuple, regrets: tuple) -> tuple[Array, Array]:
    xp = namespace(states, regrets)
    worst = xp.stack([game.joined(state[None], i)[0] for i, state in enumerate(states)])
    return worst[xp.stack(regrets).argmax()], maximum(regrets)


class EachScenario(AbstractNature[Scenarios]):
    """Each scenario's own search, with its own memory."""

    searches: tuple[AbstractNature, ...]

    def init(self, game: Scenarios) -> PyTree:
        return [search.init(each) for search, each in zip(self.searches, game.games)]

    def found(self, game: Scenarios, rule: Table, memory: PyTree) -> list[Worst]:
        triples = zip(self.searches, game.games, memory or itertools.repeat(None))
        return [search.worst(each, rule, own) for search, each, own in triples]

    def worst(self, game: Scenarios, rule: Table, memory: PyTree) -> Worst:
        states, uppers, memories = zip(*self.found(game, rule, memory))
        state, upper = _worst_of(game, tuple(own[0] for own in states), uppers)
        return Worst(state[None], upper, list(memories))

    def mixed(self, game: Scenarios, memory: PyTree, rule: Array, weight: Scalar) -> PyTree:
        triples = zip(self.searches, game.games, memory)
        return [search.mixed(each, own, rule, weight) for search, each, own in triples]

    def peak_floats(self, game: Scenarios) -> int:
        return sum(search.peak_floats(each) for search, each in zip(self.searches, game.games))


class _Surveys(EachScenario):
    """Lists the scenarios' states in turn, starting with the worst one's."""

    def worst(self, game: Scenarios, rule: Table, memory: PyTree) -> Worst:
        states, uppers, gave_up = zip(*self.found(game, rule, None))
        order = np.argsort(-np.array(uppers), kind="stable")
        listed = np.concatenate([game.joined(states[i], i) for i in order])
        ranks = np.concatenate([np.arange(len(states[i])) for i in order])
        return Worst(listed[np.argsort(ranks, kind="stable")], max(uppers), any(gave_up))
