"""The smallest trial whose worst-case regret meets a target."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from tqdm import tqdm

from mmrjax.errors import InputError, non_negative, one_of, require_ordered
from mmrjax.games.closed_forms import stoye_value
from mmrjax.games.large_trials import large_trial
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.games.obstacles import obstacle
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.serialization import trial_game
from mmrjax.games.table_limits import Work, needs_no_table
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.max_regret import max_regret
from mmrjax.nature.single_state_bounds import WorstState, regret_of_the_unseen
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.textbook import empirical_success_table, z_test_table
from mmrjax.runs.settings import Settings
from mmrjax.runs.solve import solve
from mmrjax.trials.evaluate import NAMED_RULES

# Units in an arm: in any plan, and in one that needs tables.
MAX_SIZE, _MAX_TABLED = 10**9, 10_000
# Without tables, the search ends once regret is within this share of the target.
_NEAR = 0.99
# It aims at this share of the target, which is well within that.
_AIM = _NEAR**0.3
# A step makes a trial at most this many times larger: with tables, which are costly, and without.
_EXACT_GROWTH = 16
_ROUGH_GROWTH = 10**4
# With tables, forecasts alone are trusted for this many rounds.
_FORECAST_ROUNDS = 5
_FORECAST_ERROR = 1.5
_LOOK_AHEAD = 10
# Sizes to try in the search for one at which no rule can meet the target.
_MOST_ATTEMPTS = 12


@dataclasses.dataclass(frozen=True)
class Plan:
    """The smallest `sizes` at which `rule` has a worst case of at most `target`, over all means.

    `max_regret` is the proven bound there. `tried` maps sizes that the search looked at to their
    worst case; where the sizes miss the target, the figure may be only a lower bound on it.
    `relapses` are sizes shortly above `sizes` that are proven to miss the target again.

    Every trial smaller than `fewest` is proven to miss. That is `sizes` itself, unless the trial is
    too large for a table. Then it is a little smaller or, for a named rule, None.
    """

    sizes: tuple[int, ...]
    max_regret: float
    target: float
    rule: str
    relapses: tuple[tuple[int, ...], ...]
    tried: dict[tuple[int, ...], float] = dataclasses.field(repr=False)
    fewest: tuple[int, ...] | None = None


def plan(
    regret: float,
    *,
    ratio: Sequence[float] | None = None,
    status_quo: float | None = None,
    where: str | None = None,
    payoff: AbstractPayoff | None = None,
    rule: str = "minimax",
    level: float = 0.05,
    progress: bool | None = None,
) -> Plan:
    """The smallest trial whose worst-case regret meets a target.

    Args:
        regret: The target.
        ratio: The arms' relative sizes, kept exactly if they are whole numbers and rounded up
            otherwise. The default is two equal arms, or one innovation if there is a status quo.
        status_quo, where, payoff: As for `Innovations`. `where` must be text.
        rule: `"minimax"`, `"empirical-success"` or `"z-test"`.
        level: The level of the one-sided z-test.
        progress: Whether to show a bar. By default there is one on a terminal.

    Returns:
        A plan: the `sizes`, and the proven `max_regret` there.

    Example:
        >>> import mmrjax as mj
        >>> mj.plan(0.01).sizes
        (145, 145)
    """
    if not non_negative(regret, "The target regret") > 0:
        raise InputError("The target regret must be above 0.")
    one_of(rule, "The rule", ("minimax", *NAMED_RULES))
    if callable(where):
        raise InputError("A plan is proven over all means, so `where` must be text.")
    shares = _shares((1,) * (2 if status_quo is None else 1) if ratio is None else ratio)
    design = {"status_quo": status_quo, "where": where} | ({"payoff": payoff} if payoff else {})
    search = _Search(float(regret), shares, design, progress)
    if rule == "minimax":
        multiple, relapses = search.minimax(), []
    elif rule == "z-test":
        rules = (functools.partial(make, level=level) for make in (z_test_table, z_test))
        multiple, relapses = search.named(*rules)
    else:
        table = functools.partial(empirical_success_table, ties="even")
        multiple, relapses = search.named(table, empirical_success)
    fewest = multiple if search.exact else search.fewest(multiple) if rule == "minimax" else None
    tried = {search.sizes(k): value for k, value in sorted(search.tried.items())}
    sizes, relapses = search.sizes(multiple), tuple(map(search.sizes, relapses))
    fewest = None if fewest is None else search.sizes(fewest)
    return Plan(sizes, tried[sizes], float(regret), rule, relapses, tried, fewest)


def _shares(ratio: Any) -> list[Fraction]:
    parts = numbers(ratio, "The ratio")
    if parts.ndim != 1 or not parts.size or parts.min() <= 0:
        raise InputError(f"The ratio must be a positive number for each arm; got {ratio}.")
    shares = [Fraction(repr(part)) for part in parts.tolist()]
    whole = all(share.denominator == 1 for share in shares)
    unit = math.gcd(*map(int, shares)) if whole else min(shares)
    return [share / unit for share in shares]


class _Search:
    """Trials are numbered by their multiple of the ratio."""

    def __init__(
        self, target: float, shares: list[Fraction], design: dict[str, Any], progress: Any
    ) -> None:
        self.target, self.shares, self.progress = target, shares, progress
        empty_trial = trial_game(sizes=self.sizes(0), **design)
        # That game has given any warning about `where`. With its text, the others give none.
        self.design: dict[str, Any] = design | {"where": empty_trial.where}
        parts = empty_trial.declared_parts()
        if not parts.is_provable:
            raise InputError("A plan is proven over all means, so its payoff cannot be a Loss.")
        if (floor := regret_of_the_unseen(parts)) >= target:
            raise InputError(
                f"No trial can reach a regret of {target:g}: the outcomes that are not observed "
                f"leave at least {rounded(floor, up=False, digits=3)}, however large it is."
            )
        self.tried: dict[int, float] = {}
        tabled = obstacle(parts)
        self.largest, self.exact = int((_MAX_TABLED if tabled else MAX_SIZE) / max(shares)), True

    def sizes(self, multiple: int) -> tuple[int, ...]:
        return tuple(math.ceil(multiple * share) for share in self.shares)

    def game(self, multiple: int) -> AbstractTrialGame:
        return trial_game(sizes=self.sizes(multiple), **self.design)

    def is_large(self, multiple: int) -> bool:
        return needs_no_table(self.game(multiple).declared_parts(), Work.SOLVING)

    def minimax(self) -> int:
        """More data can be ignored, so the value never rises and a bracket closes on the answer."""
        if self.shares == [1, 1] and not any(x is not None for x in self.design.values()):
            return self.bracket(lambda multiple: (stoye_value(2 * multiple) + 1e-13, True), 0)
        return self.bracket(self._value, 0)

    def bracket(self, bound: Callable[[int], tuple[float, bool]], multiple: int) -> int:
        """The least multiple whose `bound` meets the target, or nearly, if that is not exact."""
        misses, meets, exact = -1, math.inf, {-1: True}
        for round_ in itertools.count():
            if multiple > self.largest:
                raise self._out_of_reach()
            value, exact[multiple] = bound(multiple)
            self.tried[multiple] = value
            misses, meets = (misses, multiple) if value <= self.target else (multiple, meets)
            near = not exact[multiple] and (
                _NEAR * self.target <= value <= self.target or _NEAR * meets < misses
            )
            if meets == misses + 1 or near:
                break
            if exact[multiple]:
                guess = self._exact_guess(multiple, misses, meets, round_)
            else:
                guess = self._rough_guess(multiple, misses, meets)
            multiple = int(min(max(guess, misses + 1), meets - 1))
        self.exact = meets == misses + 1 and exact[misses]
        return int(meets)

    def _exact_guess(self, multiple: int, misses: int, meets: float, round_: int) -> float:
        """The forecast; or, every other round once that has been slow, a doubling or a halving."""
        forecast = self._forecast(multiple, self.tried[multiple])
        if round_ <= _FORECAST_ROUNDS or round_ % 2 == 0:
            return min(forecast, _EXACT_GROWTH * multiple + 1, self.largest)
        if meets == math.inf:
            return min(2 * misses, self.largest)
        return (misses + meets) // 2

    def _rough_guess(self, multiple: int, misses: int, meets: float) -> float:
        """The forecast for a regret just under the target, or a halving if that is known to err."""
        forecast = self._forecast(multiple, self.tried[multiple] / _AIM)
        guess = min(forecast, _ROUGH_GROWTH * multiple + 1, self.largest)
        if meets < math.inf and not misses < guess < meets:
            return (misses + meets) // 2
        return guess

    def fewest(self, multiple: int) -> int | None:
        """One more than a multiple at which no rule can meet the target, if one is found."""
        from mmrjax.nature.large.priors import least_favourable

        for attempt in range(_MOST_ATTEMPTS):
            risk = least_favourable(large_trial(self.game(multiple).declared_parts())).risk
            require_ordered(risk, self.tried.get(multiple, math.inf), "the minimax regret")
            if risk > self.target:
                return multiple + 1
            # Regret falls with the size's root, or more slowly where outcomes are rare. So each
            # attempt steps further than the last.
            multiple = math.floor(multiple * (0.999 * (risk / self.target) ** 2) ** (1 + attempt))
        return None

    def _value(self, multiple: int) -> tuple[float, bool]:
        """A bound on the value, and whether it settles which side of the target that is on."""
        large = self.is_large(multiple)
        for rtol in [Settings.rtol] if large else [1e-4, 1e-9]:
            solution = solve(self.game(multiple), rtol=rtol, progress=self.progress)
            if solution.status == "interrupted":
                raise KeyboardInterrupt
            if not solution.lower <= self.target < solution.upper:
                break
        return solution.upper, not large  # pyright: ignore[reportPossiblyUnboundVariable]

    def named(self, table: Callable, make: Callable) -> tuple[int, list[int]]:
        """A fixed rule's regret can rise with the size, so every smaller trial is ruled out.

        One state with regret above the target is proof of that, and the last worst case nearly
        always gives one. Only when it does not is the whole set of means searched.
        """
        earlier, forecast = None, 0.0
        hidden = None if self.progress is None else not self.progress
        multiples = itertools.islice(itertools.count(1), self.largest)
        for multiple in tqdm(
            multiples, "ruled out", unit=" trials", leave=False, delay=1, disable=hidden
        ):
            # Trials too large for a table cannot be ruled out one by one.
            ahead = max(multiple, min(int(forecast / _FORECAST_ERROR), self.largest))
            if needs_no_table(self.game(ahead).declared_parts(), Work.RULING_OUT):
                return self.bracket(
                    functools.partial(self._without_table, make), max(int(forecast), multiple)
                ), []
            game = self.game(multiple)
            if multiple == 1:
                make(game)  # It refuses a payoff whose choices are not the arms.
            found = earlier.regret(game, table, self.target) if earlier else 0.0
            if found <= self.target:
                game.declared_parts().require_tables(8)
                worst = max_regret(game, table(game.sample_space(), game.status_quo))
                earlier, found = WorstState(game, worst.means), worst.upper
            self.tried[multiple] = found
            if found <= self.target:
                assert earlier
                ahead = range(multiple + 1, multiple + _LOOK_AHEAD + 1)
                later = {k: earlier.regret(self.game(k), table, self.target) for k in ahead}
                return multiple, [k for k, regret in later.items() if regret > self.target]
            forecast = self._forecast(multiple, found) * (multiple >= 16)
        raise self._out_of_reach()

    def _without_table(self, make: Callable, multiple: int) -> tuple[float, bool]:
        game = self.game(multiple)
        return max_regret(game, make(game)).upper, False

    def _forecast(self, multiple: int, regret: float) -> float:
        """The multiple needed if regret falls with the size's root, as it does without `where`."""
        forecast = np.ceil(multiple * min(regret / self.target, 1e100) ** 2)
        if self.design["where"] is None and multiple >= 16 and forecast > 2 * self.largest:
            raise self._out_of_reach(f" (about {forecast * float(max(self.shares)):.2g})")
        return forecast

    def _out_of_reach(self, estimate: str = "") -> InputError:
        return InputError(
            f"A regret of {self.target:g} needs more units in an arm{estimate} than the limit of "
            f"{max(self.sizes(self.largest)) or MAX_SIZE}. Choose a larger target."
        )
