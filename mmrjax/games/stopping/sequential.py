"""The game of a trial that may stop at any of several looks."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import NoReturn, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from mmrjax.errors import InputError
from mmrjax.games.at_means import at_means, at_worst
from mmrjax.games.base import AbstractGame, Record, concrete, require_untraced
from mmrjax.games.designs.last_look import LastLook
from mmrjax.games.named_games import FixedAssignment, Innovations
from mmrjax.games.normal import NormalEstimates, as_states
from mmrjax.games.parts import Parts
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.states import Where
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks, checked_deviations
from mmrjax.games.trial import DEFAULT_PAYOFF, AbstractTrialGame
from mmrjax.numerics.arrays import Array, Scalar, cast, is_traced, namespace, numbers, on_host
from mmrjax.numerics.modules import Fixed, overrides
from mmrjax.numerics.precision import enable_x64
from mmrjax.rules.rule import Rule, RuleLike
from mmrjax.rules.samples import Counts
from mmrjax.rules.stopping.looks import Looks, LookSamples, checked_looks, looks_in_words
from mmrjax.rules.stopping.tables import as_stopping_tables

# A cost for all the units that is larger than this could overflow in a product.
_LARGEST_COST = 1e100
# Writing a rule out holds this many copies of it.
_TABLES_OF_A_RULE = 3


class Sequential(AbstractGame):
    """A trial that looks at its results several times, and may stop and choose at any look.

    Stopping with a choice loses that choice's gap to the best one, plus `unit_cost` for every unit
    used. With a `population` of M, the trial's units are among those M, and the rest get the
    choice. With n units used, n_t of them on arm t, the loss is then

        (sum of n_t * gap_t  +  (M - n) * the choice's gap) / M  +  unit_cost * n.

    A solution's rule takes a sample and its `look`, counted from 0. It gives each choice's
    probability, and last that of going on.

    Args:
        looks: For each of up to 20 looks, every arm's running total of units.
        unit_cost: What a unit costs, on the scale of regret.
        population: How many people there are in all, the trial's included.
        sd: The outcome's standard deviation: one number, or one for each arm. Outcomes are then
            normal, and the rule takes sample means. There must be two choices, and no `population`
            or `where`.
        status_quo: The known mean of a last choice, if there is one.
        where, payoff: As for `FixedAssignment`.

    Example:
        >>> import mmrjax as mj
        >>> game = mj.Sequential([(2, 2), (4, 4), (6, 6)], unit_cost=0.004)
        >>> solution = mj.solve(game)
        >>> round(solution.upper, 4), solution.rule((0, 2), look=0)
        (0.082, array([0., 1., 0.]))
    """

    looks: Looks = eqx.field(static=True)
    unit_cost: Scalar
    population: Float[Array, ""] | None
    sd: Float[Array, "*arms"] | None
    status_quo: Float[Array, ""] | None
    where: Where = eqx.field(static=True)
    payoff: AbstractPayoff

    def __init__(
        self,
        looks: Sequence[Counts],
        unit_cost: ArrayLike = 0,
        population: ArrayLike | None = None,
        sd: ArrayLike | None = None,
        status_quo: ArrayLike | None = None,
        *,
        where: Where = None,
        payoff: AbstractPayoff = DEFAULT_PAYOFF,
    ) -> None:
        self.looks = checked_looks(looks)
        units = sum(self.looks[-1])
        self.unit_cost = _checked_cost(unit_cost, units)
        self.population = None if population is None else _checked_population(population, units)
        self.sd = None if sd is None else checked_deviations(sd, len(self.looks[0]))
        self.status_quo = None if status_quo is None else numbers(status_quo, "status_quo")
        self.where = where
        self.payoff = DEFAULT_PAYOFF if payoff is None else payoff
        if sd is not None:
            _require_normal_options(self)
        trial = self.fixed_trial()  # It checks the status quo, `where` and the payoff.
        if isinstance(trial, AbstractTrialGame):
            self.where = trial.where  # Any warning about it has now been given.
        _require_a_choice_for_each_arm(self)
        if not is_traced(self):
            with enable_x64():
                self.stopping_model()

    def __repr__(self) -> str:
        return super().__repr__().replace(", payoff=Payoff())", ")")

    def fixed_trial(self) -> AbstractTrialGame | NormalEstimates:
        """The game of the trial that always runs to the last look, with units that cost nothing."""
        sizes = self.looks[-1]
        if self.sd is not None:
            errors = self.sd / np.sqrt(np.array(sizes, float))
            return NormalEstimates(errors, self.status_quo, payoff=self.payoff)
        if self.status_quo is None:
            return FixedAssignment(sizes, where=self.where, payoff=self.payoff)
        return Innovations(sizes, self.status_quo, where=self.where, payoff=self.payoff)

    def stopping_model(self) -> CountLooks | NormalLooks:
        if overrides(self, Sequential, "loss", "regret", "likelihood", "states", "rule_shape"):
            raise InputError(
                f"{type(self).__name__} overrides a method of Sequential, whose proofs would then "
                "be for another game. Give it a payoff instead."
            )
        trial = self.fixed_trial()
        if isinstance(trial, NormalEstimates):
            return NormalLooks.of(trial.normal_model(), self.looks, self.unit_cost)
        design = LastLook(self.looks[-1], self.looks, units_lose=self.population is not None)
        parts = dataclasses.replace(trial.declared_parts(), design=design)
        return CountLooks(parts, LookSamples(self.looks), self.unit_cost, self.population)

    def regret(self, rule: RuleLike, means: ArrayLike) -> Array:
        """The expected loss of a stopping rule at `means`: the arms', then any status quo.

        Leading axes of `means` are a batch. If the status quo is left out, the game's is used.
        """
        return self._regret(rule, means, of_units=False)

    def expected_units(self, rule: RuleLike, means: ArrayLike) -> Array:
        """How many units a stopping rule uses on average at `means`, all arms together."""
        return sum(self.looks[-1]) * self._regret(rule, means, of_units=True)

    def _regret(self, rule: RuleLike, means: ArrayLike, of_units: bool) -> Array:
        """The regret in this game, or else in the one that counts its units."""
        if self.sd is None:
            return self._regret_for_counts(rule, means, of_units)
        if is_traced(self, means):
            raise InputError("With `sd`, this runs on the host, outside jit, vmap and grad.")
        model = host_looks(self, "regret")
        assert isinstance(model, NormalLooks)
        batch, states = as_states(model.last, means)
        model = model.counting_units() if of_units else model
        return model.regrets(rule, np.asarray(states)).reshape(batch)[()]

    def _regret_for_counts(self, rule: RuleLike, means: ArrayLike, of_units: bool) -> Array:
        samples = self.sample_space()
        table = as_stopping_tables(rule, samples, self.rule_shape[-1] - 1).table

        def regrets(parts: Parts, states: Array) -> Array:
            costs = cast((self.unit_cost, self.population), states.dtype)
            model = CountLooks(parts, samples, *costs)
            model = model.counting_units() if of_units else model
            mixture = namespace(states).asarray(table, states.dtype).T
            sites = model.sites(model.parts.sites(states))
            return model.regrets(model.policy.rule(mixture), sites)

        return at_means(partial(at_worst, regrets), self._parts, means, (self, table))

    def checked_rule(self, rule: RuleLike) -> Rule:
        """`rule` as a stopping rule, if it is one for this game."""
        model = host_looks(self, "A rule's check")
        if isinstance(model, NormalLooks):
            model.boundaries(rule)
            assert isinstance(rule, Rule)  # It is registered as one.
            return rule
        assert model is not None
        model.require_tables(_TABLES_OF_A_RULE)
        return as_stopping_tables(rule, self.sample_space(), self.rule_shape[-1] - 1)

    def _parts(self) -> Parts:
        model = self.stopping_model()
        if not isinstance(model, CountLooks):
            raise InputError("With `sd` a sample mean may be any number, so there is no table.")
        return model.parts

    # The rest of the contract of a game.

    @property
    def rule_shape(self) -> tuple[int, ...]:
        """A row for each sample of each look, and a column for each choice and for going on."""
        return (*self.sample_space().shape, self._parts().payoff.choices + 1)

    def sample_space(self) -> LookSamples:
        return LookSamples(self.looks)

    def states(self, grid: int) -> Array:
        return self.fixed_trial().states(grid)

    def loss(self, means: ArrayLike) -> Array:
        """Each choice's gap to the best one at `means`."""
        return self.fixed_trial().loss(means)

    def likelihood(self, means: ArrayLike) -> NoReturn:
        raise InputError(
            "Which samples this trial shows depends on when it stops, so it has no likelihood "
            "without a rule. Use regret(rule, means) and expected_units(rule, means)."
        )

    def trial_parts(self) -> None:
        return None

    def revalidated(self) -> Self:
        numbers = (self.unit_cost, self.population, self.sd, self.status_quo)
        Sequential(self.looks, *numbers, where=self.where, payoff=self.payoff)
        return self

    def in_words(self) -> str:
        words = f"looks at {looks_in_words(self.looks)} units"
        if self.sd is not None:
            words += f", with an SD of {', '.join(f'{sd:g}' for sd in np.atleast_1d(self.sd))}"
        if self.unit_cost:
            words += f", at a cost of {float(self.unit_cost):g} a unit"
        if self.population is not None:
            words += f", in a population of {float(self.population):.12g}"
        if self.status_quo is not None:
            words += f", against a status quo of {float(self.status_quo):.6g}"
        if self.where is not None:
            words += f", where {'a predicate holds' if callable(self.where) else self.where}"
        if self.payoff.file_settings() != {}:
            words += f", with payoff {self.payoff}"
        return words

    def file_record(self) -> Record:
        payoff = self.payoff.file_settings()
        if payoff is None or not isinstance(self.where, str | None):  # That part is code.
            return None, {}
        settings: dict[str, object] = {"looks": self.looks, "where": self.where}
        for name in ("unit_cost", "population", "sd", "status_quo"):
            value = getattr(self, name)
            if not isinstance(value, Fixed | None):
                settings[name] = np.asarray(value).tolist()
        return settings | payoff, {}


def host_looks(game: AbstractGame, what: str) -> CountLooks | NormalLooks | None:
    """The game's model in NumPy and float64, if it has looks. Errors call the work `what`."""
    if not isinstance(game, Sequential):
        return None
    with enable_x64():
        model = concrete(game, what).stopping_model()
    require_untraced(model, what)
    return on_host(model)


def _checked_cost(given: ArrayLike, units: int) -> Scalar:
    if type(given) in (int, Fixed) and given == 0:  # An option that was left alone is no leaf.
        return Fixed(0)
    cost = numbers(given, "unit_cost")
    if cost.ndim:
        raise InputError(f"unit_cost must be one number; got {given!r:.80}.")
    if is_traced(cost):
        return cost
    if cost < 0:
        raise InputError(f"unit_cost must not be negative; got {given}.")
    if cost > _LARGEST_COST / max(units, 1):
        raise InputError(f"The units' cost exceeds {_LARGEST_COST:.0e}. Lower unit_cost.")
    return cost


def _checked_population(given: ArrayLike, units: int) -> Array:
    population = numbers(given, "population")
    if population.ndim:
        raise InputError(f"population must be one number; got {given!r:.80}.")
    if not is_traced(population) and population < max(units, 1):
        raise InputError(
            f"The population includes the trial's units, so it must be at least {max(units, 1)}; "
            f"got {given}."
        )
    return population


def _require_normal_options(game: Sequential) -> None:
    if game.where is not None:
        raise InputError("With `sd` the means may be any numbers, so there can be no `where`.")
    if game.population is not None:
        raise InputError(
            "With `sd` the gap between the arms may be any size, and so may what the first look's "
            "units lose by it. With a `population`, every rule's worst case would be infinite. "
            "Give a unit_cost instead."
        )
    arms = len(game.looks[0])
    choices = arms if game.status_quo is None else arms + 1
    if choices != 2:
        raise InputError(
            "With `sd`, a trial that may stop early has two choices: two arms, or one and a status "
            f"quo. This one has {choices}."
        )
    if 0 in game.looks[0]:
        raise InputError("With `sd`, every arm needs some units at the first look.")


def _require_a_choice_for_each_arm(game: Sequential) -> None:
    if game.population is None:
        return
    parts = game.fixed_trial().trial_parts()
    assert parts is not None
    if parts.payoff.choices != parts.states.count:
        raise InputError(
            "With a `population`, a unit in the trial loses its own arm's gap. So the payoff must "
            f"have one choice for each of the {parts.states.count} means, not "
            f"{parts.payoff.choices}."
        )
