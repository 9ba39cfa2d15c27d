"""States in which nature also decides the outcomes that cannot be seen.

Only their extremes matter. Each such *scenario* is an ordinary problem, and a state is a scenario
together with one of its states. Written out, the scenario's unseen means follow the other means.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import PyTree

from mmrjax.games.hedging import hedge_for
from mmrjax.games.parts import Sites
from mmrjax.nature.base import AbstractNature, Worst
from mmrjax.nature.lattice import Lattice
from mmrjax.nature.problem import Problem
from mmrjax.nature.spaces.base import Diffuse, on_allowed_states
from mmrjax.nature.spaces.trial import AbstractTrialSpace, TrialProblem, trial_problem
from mmrjax.numerics.arrays import Array, Scalar, maximum, namespace
from mmrjax.rules.policies.base import Table

# So many states are listed on the line where a rule that hedges does worst.
_STATES_ON_THE_LINE = 3
Scenario = TrialProblem


class ScenarioSpace(AbstractTrialSpace):
    """On a grid, states are numbered scenario by scenario. Over all means a state is a row: the
    arms' means, and then the scenario's number.

    In the `centre`, unseen outcomes have a mean of 1/2. It gives the evidence.
    """

    centre: AbstractTrialSpace
    scenarios: tuple[Scenario, ...]

    @property
    def layers(self) -> tuple[AbstractTrialSpace, ...]:
        return tuple(scenario.space for scenario in self.scenarios)

    def first_rule(self) -> Table:
        return self.centre.first_rule()

    def favoured_actions(self) -> Array:
        return self.centre.favoured_actions()

    @property
    def numbering(self) -> "NumberedScenarios | None":
        return None if self.centre.numbering is None else NumberedScenarios(self)

    def split(self, states: Array) -> tuple[Array, Array]:
        """Each state within its scenario, and that scenario's number."""
        if self.numbering is None:
            return states[:, :-1], states[:, -1].astype(int)
        each = self.scenarios[0].state_count
        return states % each, states // each

    def joined(self, states: Array, numbers: Array | int) -> Array:
        """The inverse of `split`."""
        if self.numbering is None:
            return np.column_stack([states, np.broadcast_to(numbers, len(states))])
        return states + numbers * self.scenarios[0].state_count

    # From states to means and losses.

    def means(self, states: Array) -> Array:
        xp = namespace(self, states)
        inner, numbers = self.split(states)
        seen = self.centre.means(inner)
        unseen = xp.asarray(self.parts.payoff.scenarios, seen.dtype)[numbers]
        return xp.column_stack([seen, unseen])

    def locate(self, means: np.ndarray) -> np.ndarray:
        unseen = means[:, None, self.parts.states.count :]
        nearest = abs(unseen - self.parts.payoff.scenarios).sum(2).argmin(1)
        return np.asarray(self.joined(self.centre.locate(means), nearest))

    def sites(self, states: Array) -> Sites:
        xp = namespace(self, states)
        inner, numbers = self.split(states)
        # The likelihood is the same in every scenario, and only the losses differ.
        losses, rows = self.centre.sites(inner)
        means = self.centre.means(inner)
        for number, scenario in enumerate(self.scenarios):
            own_losses, _ = scenario.space.parts.sites(means, rows)
            losses = xp.where(numbers == number, own_losses, losses)
        return losses, rows

    def losses_at(self, states: np.ndarray, weights: np.ndarray) -> Table:
        inner, numbers = map(np.asarray, self.split(states))
        total = np.zeros((self.parts.payoff.choices, *self.parts.design.samples.shape))
        for number in np.unique(numbers):
            own = numbers == number
            total += self.scenarios[number].losses_at(inner[own], weights[own])
        return total

    # Searching and checking.

    def survey(self, floor: float | None, tolerance: float, deadline: float) -> AbstractNature:
        return _Surveys(tuple(each.survey(floor, tolerance, deadline) for each in self.scenarios))

    def admitted(self, states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.numbering is None:  # Over all means, `locate` moves a state into the allowed ones.
            return self.locate(np.asarray(self.means(states))), weights
        return on_allowed_states(self.numbering, states, weights)

    def bracket(self, rule: Table, claimed: float, suspects: np.ndarray) -> tuple[float, float]:
        # Every scenario's space can search again, so none needs the suspects.
        no_suspects = suspects[:0]
        brackets = [each.space.bracket(rule, claimed, no_suspects) for each in self.scenarios]
        attained, upper = np.max(brackets, axis=0)
        return attained, upper

    # Choosing some of the states.

    def spread(self, states: np.ndarray, count: int) -> np.ndarray:
        inner, numbers = map(np.asarray, self.split(states))
        share = math.ceil(count / len(self.scenarios))
        kept = {
            number: self.centre.spread(inner[numbers == number], share)
            for number in np.unique(numbers)
        }
        hedge = hedge_for(self.parts)
        if hedge is not None:  # There are two scenarios, and nature wants the same means in both.
            on_the_line = self.centre.locate(hedge.line(_STATES_ON_THE_LINE))
            shared = np.unique(np.concatenate([*kept.values(), on_the_line]), axis=0)
            kept = {0: shared, 1: shared}
        return np.concatenate([self.joined(own, number) for number, own in kept.items()])

    def diffuse(self) -> Diffuse:
        costs = np.sum([each.diffuse().costs for each in self.scenarios], axis=0)
        hedge = hedge_for(self.parts)
        if hedge is None:
            return Diffuse(costs, costs <= costs.min(0))
        return Diffuse(costs, hedge.rule())

    def near(self, points: list[np.ndarray]) -> tuple[Lattice, np.ndarray]:
        return self.centre.near(points)

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        numbers = rng.integers(len(self.scenarios), size=count)
        return np.asarray(self.joined(self.centre.drawn(rng, count), numbers))


@dataclasses.dataclass(frozen=True)
class NumberedScenarios:
    """The `Numbering` of scenarios on a grid."""

    space: ScenarioSpace

    @property
    def shape(self) -> tuple[int]:
        return (sum(each.state_count for each in self.space.scenarios),)

    @property
    def allowed(self) -> Array:
        scenarios = self.space.scenarios
        own = scenarios[0].allowed
        return namespace(own).tile(own, len(scenarios))

    def regrets(self, rule: Table) -> Array:
        regrets = [each.regrets(rule) for each in self.space.scenarios]
        return namespace(regrets).concatenate(regrets)

    def losses(self, weights: Array) -> Table:
        scenarios = self.space.scenarios
        by_scenario = weights.reshape(len(scenarios), -1)
        first, *others = (each.losses(own) for each, own in zip(scenarios, by_scenario))
        return sum(others, first)

    def state_losses(self, state: Array) -> Table:
        losses, rows = self.space.sites(namespace(self.space, state).reshape(state, 1))
        return self.space.parts.design.weighted_joint(losses.T, rows)

    def worst_state(self, rule: Table) -> tuple[Array, Array]:
        states, regrets = zip(*(each.worst_state(rule) for each in self.space.scenarios))
        return _worst_of(self.space, states, regrets)

    def rough_value(self) -> Scalar:
        return maximum(each.rough_value() for each in self.space.scenarios)

    def slabs(self, rule: Table) -> Iterator[tuple[int, Array]]:
        for number, scenario in enumerate(self.space.scenarios):
            for first, slab in scenario.slabs(rule):
                yield first + number * scenario.state_count, slab


def _worst_of(
    space: ScenarioSpace, states: Sequence[Array], regrets: Sequence[Scalar]
) -> tuple[Array, Array]:
    """Of one state from each scenario, that with the highest regret; and that regret."""
    xp = namespace(states, regrets)
    joined = xp.stack([space.joined(state[None], n)[0] for n, state in enumerate(states)])
    return joined[xp.stack(regrets).argmax()], maximum(regrets)


class EachScenario(AbstractNature[Problem[ScenarioSpace]]):
    """Each scenario's own search, with its own memory."""

    searches: tuple[AbstractNature, ...]

    def pairs(self, game: Problem[ScenarioSpace]) -> list[tuple[AbstractNature, Scenario]]:
        return list(zip(self.searches, game.space.scenarios))

    def init(self, game: Problem[ScenarioSpace]) -> PyTree:
        return [search.init(scenario) for search, scenario in self.pairs(game)]

    def worst(self, game: Problem[ScenarioSpace], rule: Table, memory: PyTree) -> Worst:
        if not memory:
            memory = [None for _ in self.searches]
        found = [
            search.worst(scenario, rule, own)
            for (search, scenario), own in zip(self.pairs(game), memory)
        ]
        states = [each.states[0] for each in found]
        state, upper = _worst_of(game.space, states, [each.upper for each in found])
        return Worst(state[None], upper, [each.memory for each in found])

    def mixed(
        self, game: Problem[ScenarioSpace], memory: PyTree, rule: Array, weight: Scalar
    ) -> PyTree:
        return [
            search.mixed(scenario, own, rule, weight)
            for (search, scenario), own in zip(self.pairs(game), memory)
        ]

    def peak_floats(self, game: Problem[ScenarioSpace]) -> int:
        return sum(search.peak_floats(scenario) for search, scenario in self.pairs(game))


class _Surveys(AbstractNature[Problem[ScenarioSpace]]):
    """Lists each scenario's worst state, then each one's second worst, and so on."""

    searches: tuple[AbstractNature, ...]

    def worst(self, game: Problem[ScenarioSpace], rule: Table, memory: PyTree) -> Worst:
        space = game.space
        found = [
            search.worst(scenario, rule, None)
            for search, scenario in zip(self.searches, space.scenarios)
        ]
        uppers = [float(each.upper) for each in found]
        worst_first = np.argsort(-np.array(uppers), kind="stable")
        states = np.concatenate([space.joined(found[n].states, n) for n in worst_first])
        ranks = np.concatenate([np.arange(len(found[n].states)) for n in worst_first])
        # A survey's memory says whether it gave up.
        gave_up = any(each.memory for each in found)
        return Worst(states[np.argsort(ranks, kind="stable")], max(uppers), gave_up)


def scenario_problem(
    centre: Scenario, scenarios: Sequence[Scenario], nature: AbstractNature | None = None
) -> Problem[ScenarioSpace]:
    """By default, each of the `scenarios` is searched as its own problem would be."""
    if nature is None:
        nature = EachScenario(tuple(each.nature for each in scenarios))
    space = ScenarioSpace(
        parts=centre.space.parts,
        scale=centre.space.scale,
        symmetries=(),
        centre=centre.space,
        scenarios=tuple(each.without_game() for each in scenarios),
    )
    return trial_problem(centre.game, space, nature, centre.grid)
