"""The rule that `decide` uses: near minimax, monotone, and found within seconds."""

import dataclasses
import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from mmrjax.games.base import AbstractGame
from mmrjax.games.designs.garbled import Garbled
from mmrjax.games.large_trials import large_trial, obstacle
from mmrjax.games.named_games import Game
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.continuum.priors import least_favourable
from mmrjax.nature.discretize import pose
from mmrjax.nature.trial_problem import TrialProblem
from mmrjax.numerics.binomial import variances
from mmrjax.rules.rule import Rule
from mmrjax.runs.arm_order import in_canonical_order
from mmrjax.runs.large_trials import solve_large
from mmrjax.runs.settings import Settings
from mmrjax.runs.solution import Prior, Solution
from mmrjax.runs.solve import require_table, solve
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.trials.monotone import TOLERANCE, levelled, monotone_rule, worst_fall

# By the number of arms: the most samples for which a table is used, and the share of the value
# that its bounds may lie apart.
_MOST_SAMPLES = {1: 3000, 2: 110_000, 3: 12_000, 4: 1500, 5: 250}
_SLACK = {1: 1e-5, 2: 1e-5, 3: 2e-3}
_WIDE_SLACK, _SMALL = 2e-4, 4000
_FINE_SLACK, _TINY = 2.5e-7, 500
# The default limit for each of the two stages. Only restricted games come near it.
_SECONDS = 4.0
_AFFORDABLE = 1.01
_GARBLED_STEPS, _FIRST_STATES = 40, 100


def uses_table(game: AbstractTrialGame, limits: dict) -> bool:
    """Whether the rule will be a table. If it must be one and cannot, that is refused here."""
    parts = game.declared_parts()
    small = math.prod(parts.design.counts) <= _MOST_SAMPLES.get(parts.states.arms, 0)
    if obstacle(parts) is None and limits.get("grid") is None and not small:
        return False
    require_table(game)
    return True


def sensible_solution(game: AbstractTrialGame, limits: dict, notes: list[str]) -> Solution:
    """`limits` are those of `solve`. What the user must know is added to `notes`."""
    settings = Settings(**limits)

    def solved(game: AbstractGame) -> Solution:
        assert isinstance(game, AbstractTrialGame)
        if not uses_table(game, limits):
            return solve_large(game, large_trial(game.declared_parts()), settings)
        with threadpool_limits(1, "blas"):
            return _table(game, settings, limits, notes)

    return in_canonical_order(game, solved)


def _table(game: AbstractTrialGame, settings: Settings, limits: dict, notes: list[str]) -> Solution:
    parts = game.declared_parts()
    slack = _SLACK.get(parts.states.arms, 4e-3)
    samples = math.prod(parts.design.samples.shape)
    slack = (
        _FINE_SLACK
        if samples <= _TINY and parts.states.arms <= 2
        else max(slack, _WIDE_SLACK * (samples > _SMALL))
    )
    if {"atol", "rtol"} & limits.keys():
        slack = settings.rtol / 4
    elif settings.max_seconds is not None:
        slack /= max(settings.max_seconds / _SECONDS / 2, 1) ** 2
    seconds = _SECONDS if settings.max_seconds is None else settings.max_seconds / 2
    design = None if settings.grid else _garbled(game)
    played = game if design is None else Game(design, game.status_quo, **game.options())
    # Beside a long arm, column generation's prior comes slowly, and one with few states is as good.
    steps = {"max_steps": _GARBLED_STEPS} if design and not limits and not obstacle(parts) else {}
    limits = limits | steps | {"rtol": slack, "max_seconds": seconds}
    first = solve(played, ColumnGeneration(), **limits)
    lower, prior = first.lower, first.prior
    if design is not None:
        lower, prior = _whole_risk(game, first.prior), first.prior
        if not obstacle(parts) and (few := least_favourable(large_trial(parts))).risk > lower:
            lower, prior = few.risk, Prior(few.means, few.weights)
    found = first
    if first.status != "interrupted" and parts.chooses_arms:
        slack = min(max(slack + settings.atol / 4 / max(lower, 1e-300), 1e-7), 1)
        found = _monotone(first, min(first.upper, lower * (1 + slack)), slack, seconds, notes)
    rule = found.rule if design is None else Rule(design.expanded(np.asarray(found.rule.table)))
    history = first.history._replace(lower=np.minimum(first.history.lower, lower))
    status = "converged" if found.upper <= lower * (1 + 5 * slack) else first.status
    if status == "converged" and found.upper > max(lower * (1 + 5 * slack), first.upper):
        status = "stalled"
    changed = {"rule": rule, "lower": lower, "prior": prior, "history": history, "status": status}
    return dataclasses.replace(found, game=game, **changed)


def _whole_risk(game: AbstractTrialGame, prior: Prior) -> float:
    """Rounding an arm's count withholds a little, so with whole counts a prior's risk is lower."""
    whole, (means, weights) = pose(game), map(np.asarray, prior)
    risk = whole.policy.costs(whole.losses_at(whole.locate(means), weights)).min(0).sum()
    return float(whole.widened(risk, risk, len(weights))[0])


def _garbled(game: AbstractTrialGame) -> Garbled | None:
    """The design with any very long arm rounded to a part of its standard error, if it pays."""
    parts = game.declared_parts()
    if (
        parts.design.samples.record() is not None
        or not parts.is_provable
        or parts.rules.whole_rules
    ):
        return None
    sizes, corners = [count - 1 for count in parts.design.counts], parts.states.region.corners
    widest = variances(corners.min(0), corners.max(0))[1]
    wanted = [
        max(2 * math.sqrt(n / (v + 1e-12)), 110 * math.sqrt(min(sizes)))
        for n, v in zip(sizes, widest)
    ]
    levels = [math.ceil(w) if w < n / 2 and n > 200 else n for n, w in zip(sizes, wanted)]
    return None if levels == sizes else Garbled(tuple(sizes), tuple(levels))


def _monotone(
    first: Solution, value: float, slack: float, seconds: float, notes: list[str]
) -> Solution:
    assert first.game is not None
    problem = pose(first.game, first.grid)
    assert isinstance(problem, TrialProblem)
    minimax, found = np.asarray(problem.as_rule(first.rule)), None
    falls = worst_fall(problem, minimax) > 10 * TOLERANCE
    settled = problem.known_rule() is not None or first.upper <= problem.zero_gap
    if problem.parts.payoff.scenarios:
        # Such a rule randomises over a wide band, which would make the program large.
        settled, found = True, levelled(problem, minimax, slack * value) if falls else None
    affordable = max(_AFFORDABLE, 1 + 3 * slack) * first.upper + problem.zero_gap
    if (
        not problem.policy.whole_rules
        and (falls or not settled)
        and not (found and found[1] <= affordable)
    ):
        states = problem.spread(problem.locate(np.asarray(first.prior.means)), _FIRST_STATES)
        found = monotone_rule(
            problem, minimax, states, value, slack, time.monotonic() + 1.25 * seconds
        )
    if found and found[1] <= affordable:
        rule = Rule(np.moveaxis(found[0], 0, -1), problem.samples)
        return dataclasses.replace(first, rule=rule, upper=found[1])
    if falls:
        cost = f"has a worst case {found[1] / first.upper - 1:.1%} higher" if found else ""
        notes.append(
            "The rule is not monotone: one more success can lower an arm's probability. The "
            "minimax rule was kept, because "
            + (f"the best monotone rule found {cost}." if found else "no monotone one was found.")
        )
    return first
