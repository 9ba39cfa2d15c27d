"""The smallest trial whose worst-case regret meets a target."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.games.obstacles import obstacle
from mmrjax.games.parts import Parts
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.stopping.normal import checked_deviations
from mmrjax.nature.single_state_bounds import regret_of_the_unseen
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.samples import Counts
from mmrjax.solvers.trial_sizes.bracketing import bracket_the_size, fewest_possible
from mmrjax.solvers.trial_sizes.goal import Found, Goal, OutOfReach
from mmrjax.solvers.trial_sizes.ruling_out import rule_out_sizes
from mmrjax.trials.evaluate import NAMED_RULES
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.normal_plans import NormalTrials
from mmrjax.trials.planned_trials import MinimaxBounds, Trials, lowest_terms, named_rule_bounds
from mmrjax.trials.plans import Plan
from mmrjax.trials.stopping.plan import stopping_plan
from mmrjax.trials.stopping.schedule import checked_schedule, require_use_for_looks

# The most units in an arm: in any plan, and in one for a game that cannot do without a table.
_MOST_UNITS = 10**9
_MOST_UNITS_WITH_TABLES = 10_000
_USUAL_LEVEL = 0.05


def plan(
    regret: float,
    *,
    ratio: Sequence[float] | None = None,
    sd: ArrayLike | None = None,
    status_quo: float | None = None,
    where: str | None = None,
    payoff: AbstractPayoff | None = None,
    rule: str = "minimax",
    level: float = _USUAL_LEVEL,
    progress: bool | None = None,
    looks: int | Sequence[Counts] | None = None,
    max_units: int | None = None,
) -> Plan:
    """The smallest trial whose worst-case regret meets a target.

    Args:
        regret: The target.
        ratio: The arms' relative sizes, kept exactly if they are whole numbers and rounded up
            otherwise. The default is two equal arms, or one innovation if there is a status quo.
        sd: The outcome's standard deviation: one number, or one for each arm. The plan is then for
            the normal model, and the target is in the outcome's units.
        status_quo, where, payoff: As for `Innovations`. `where` must be text.
        rule: `"minimax"`, `"empirical-success"` or `"z-test"`.
        level: The level of the one-sided z-test.
        progress: Whether to show a bar. By default there is one on a terminal.
        looks: Lets the trial stop early: a number of evenly spaced looks, or each look's sizes. The
            plan then has the fewest expected units in the worst case.
        max_units: With a number of `looks`, the most units at the last one, all arms together. By
            default that is about one and a half times the fixed trial's.

    Returns:
        A plan: the `sizes`, and the proven `max_regret` there. With `looks` it also has its
        `looks`, the proven `worst_units`, and a `solution` for `decide`. Printing it gives the
        stopping rule in words.

    Example:
        >>> import mmrjax as mj
        >>> mj.plan(0.01).sizes
        (145, 145)
        >>> mj.plan(100, sd=6000).sizes
        (209, 209)
    """
    if not non_negative(regret, "The target regret") > 0:
        raise InputError("The target regret must be above 0.")
    target = float(regret)
    one_of(rule, "The rule", ("minimax", *NAMED_RULES))
    if callable(where):
        raise InputError("A plan is proven over all means, so `where` must be text.")
    arms = default_arms(sd, status_quo is not None)
    require_use_for_looks(looks, max_units, rule)
    if looks is not None:
        schedule = checked_schedule(looks, max_units, ratio, arms)
        design = {"sd": sd, "status_quo": status_quo, "where": where, "payoff": payoff}
        fixed = plan(target, ratio=schedule.ratio, level=level, progress=progress, **design)
        return stopping_plan(schedule, fixed, design)
    if ratio is None:
        ratio = (1,) * arms
    if sd is not None and where is not None:
        raise InputError("The normal model cannot honour --where. Give it or --sd, not both.")
    if sd is not None and rule != "z-test" and level != _USUAL_LEVEL:
        raise InputError("--level is that of the z-test. Add --rule z-test, or leave it out.")
    if sd is not None:
        terms = lowest_terms(ratio)
        deviations = np.broadcast_to(checked_deviations(sd, len(terms)), len(terms))
        return _normal_plan(
            NormalTrials(terms, deviations, status_quo, payoff, rule, level), target
        )
    options = GameOptions(status_quo=status_quo, where=where, payoff=payoff)
    trials, parts = _checked_trials(lowest_terms(ratio), options, target)

    most_units = _MOST_UNITS if obstacle(parts) is None else _MOST_UNITS_WITH_TABLES
    largest = int(most_units / max(trials.ratio))
    goal = Goal(target, largest, falls_with_root=where is None)
    try:
        if rule == "minimax":
            return _minimax_plan(trials, goal, progress)
        return _named_rule_plan(trials, goal, rule, level, progress)
    except OutOfReach as error:
        raise InputError(_out_of_reach(trials, goal, most_units, error.forecast)) from None


def default_arms(sd: ArrayLike | None, has_status_quo: bool) -> int:
    """Without a ratio there is an arm for each SD, or else there are two choices."""
    listed = 1 if sd is None else numbers(sd, "sd").size
    return max(listed, 1 if has_status_quo else 2)


def _normal_plan(trials: NormalTrials, target: float) -> Plan:
    goal = Goal(target, int(_MOST_UNITS / max(trials.ratio)), falls_with_root=True)
    try:
        found, fewest = trials.smallest(target, goal.largest)
    except OutOfReach as error:
        raise InputError(_out_of_reach(trials, goal, _MOST_UNITS, error.forecast)) from None
    return dataclasses.replace(_in_sizes(trials, goal, trials.rule, found, fewest), model="normal")


def _checked_trials(
    ratio: tuple[Fraction, ...], options: GameOptions, target: float
) -> tuple[Trials, Parts]:
    """The trials to choose among and the parts of the empty one, unless none can be a plan."""
    empty_trial = Trials(ratio, options).game(0)
    parts = empty_trial.declared_parts()
    if not parts.is_provable:
        raise InputError("A plan is proven over all means, so its payoff cannot be a Loss.")
    unavoidable = regret_of_the_unseen(parts)
    if unavoidable >= target:
        raise InputError(
            f"No trial can reach a regret of {target:g}: the outcomes that are not observed "
            f"leave at least {rounded(unavoidable, up=False, digits=3)}, however large it is."
        )
    # That game has given any warning about `where`. With its text, the others give none.
    reviewed = dataclasses.replace(options, where=empty_trial.where)
    return Trials(ratio, reviewed), parts


def _minimax_plan(trials: Trials, goal: Goal, progress: bool | None) -> Plan:
    bounds = MinimaxBounds(trials, goal.target, progress)
    found = bracket_the_size(goal, bounds.bound, start=0)
    if found.is_smallest:
        fewest = bounds.with_ties(found.multiple)
    else:
        fewest = fewest_possible(goal, found, bounds.risk)
    return _in_sizes(trials, goal, "minimax", found, fewest)


def _named_rule_plan(
    trials: Trials, goal: Goal, rule: str, level: float, progress: bool | None
) -> Plan:
    bounds = named_rule_bounds(trials, goal.target, rule, level)
    found = rule_out_sizes(goal, bounds, _counted_on_a_bar(goal.largest, progress))
    fewest = bounds.with_ties(found.multiple) if found.is_smallest else None
    return _in_sizes(trials, goal, rule, found, fewest)


def _counted_on_a_bar(largest: int, progress: bool | None) -> Iterable[int]:
    """The multiples from 1 to `largest`. The bar has no total, since the search ends far sooner."""
    multiples = itertools.islice(itertools.count(1), largest)
    hidden = None if progress is None else not progress
    return tqdm(multiples, "ruled out", unit=" trials", leave=False, delay=1, disable=hidden)


def _in_sizes(
    trials: Trials | NormalTrials, goal: Goal, rule: str, found: Found, fewest: int | None
) -> Plan:
    """The plan, with the arms' sizes in place of each multiple."""
    return Plan(
        sizes=trials.sizes(found.multiple),
        max_regret=found.tried[found.multiple],
        target=goal.target,
        rule=rule,
        relapses=tuple(trials.sizes(multiple) for multiple in found.relapses),
        tried={trials.sizes(multiple): found.tried[multiple] for multiple in sorted(found.tried)},
        fewest=None if fewest is None else trials.sizes(fewest),
    )


def _out_of_reach(
    trials: Trials | NormalTrials, goal: Goal, most_units: int, forecast: float | None
) -> str:
    """The refusal of a target that needs too large a trial."""
    estimate = ""
    if forecast is not None:
        estimate = f" (about {forecast * float(max(trials.ratio)):.2g})"
    # The limit is the longest arm that the ratio allows, unless it allows no trial at all.
    limit = max(trials.sizes(goal.largest)) if goal.largest > 0 else most_units
    return (
        f"A regret of {goal.target:g} needs more units in an arm{estimate} than the limit of "
        f"{limit}. Choose a larger target."
    )
