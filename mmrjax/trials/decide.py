"""From a trial's results to the probability of giving each treatment."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError, require_ordered, whole_number
from mmrjax.games.payoffs import AbstractPayoff
from mmrjax.games.states import Where
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.coarsening import Tally, coarsened_choice, coarsened_draw
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import given_options
from mmrjax.runs.solution import Solution, load
from mmrjax.trials.assumptions import contradictions, on_dropped_rows
from mmrjax.trials.caveats import on_unseen_outcomes, on_worse_results
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.group_options import StatusQuos, options_by_group
from mmrjax.trials.group_rules import AbstractRuleSource, Proven, SolvedRules
from mmrjax.trials.guarantees import Terms, choice_names, guarantee
from mmrjax.trials.named_control import NamedControl
from mmrjax.trials.saved_rule import SavedRule
from mmrjax.trials.units import Units, given_trial

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision:
    """What to do, and the most that the rule behind it can lose on average.

    `probabilities` has one entry for each of `choices`: the `arms`, then any status quo. `means`
    are the arms' sample means and `max_regret` the proven worst case, both in the outcome's units;
    it holds on `grid`, or for all means if that is None. No allowed rule's worst case is below
    `minimax_lower`. `guarantee` says in words what the bound means, and `direction` which outcome
    counted as good. `successes` is None for bounded outcomes, unless they were drawn. With `by`,
    `groups` has a decision for each `group`, `max_regret` is the largest of theirs, and
    `probabilities` and `solution` are None.
    """

    arms: tuple[str, ...]
    choices: tuple[str, ...]
    sizes: tuple[int, ...]
    successes: tuple[int, ...] | None
    means: tuple[float | None, ...]
    probabilities: tuple[float, ...] | None
    max_regret: float
    minimax_lower: float
    grid: int | None
    solution: Solution | None
    group: str | None = None
    groups: tuple["Decision", ...] = ()
    dropped: int = 0
    notes: tuple[str, ...] = ()
    direction: str = ""
    guarantee: str = ""

    def __post_init__(self) -> None:
        require_ordered(self.minimax_lower, self.max_regret, "the minimax regret")

    def __repr__(self) -> str:
        headlines = [decision._headline() for decision in (self, *self.groups)]
        return "\n  ".join([*headlines, self.direction, *self.notes])

    def _headline(self) -> str:
        name = "Decision" if self.group is None else f"Decision for {self.group!r}"
        entries = []
        if self.probabilities is not None:
            for choice, chance in zip(self.choices, self.probabilities):
                entries.append(f"{choice!r}: {chance:.4g}")
        regret = rounded(self.max_regret, up=True, digits=6)
        entries.append(f"max_regret {regret} {scope(self.grid)}")
        return f"{name}({', '.join(entries)})"


def decide(
    data: "str | os.PathLike | pd.DataFrame | None" = None,
    *,
    sizes: Sequence[int] | None = None,
    successes: Sequence[int] | None = None,
    status_quo: StatusQuos = None,
    where: Where = None,
    probabilities: Sequence[float] | None = None,
    policy: AbstractPolicy | None = None,
    benchmark: str | None = None,
    payoff: AbstractPayoff | NamedControl | None = None,
    solution: Solution | str | os.PathLike | None = None,
    seed: int | None = None,
    solver: Solver | None = None,
    limits: Mapping[str, object] | None = None,
    **reading: object,
) -> Decision:
    """Choose a treatment from a trial's data, or from its counts.

    Args:
        data: A file or a pandas frame. Leave it out to give counts instead.
        sizes, successes: Each arm's units and good outcomes.
        status_quo: The known mean of a further choice, in the outcome's own units. With `by`, it
            may be a dict from each group to its own.
        where: What is known of the means, in the outcome's own units.
        probabilities: Says that units were assigned at random, with these chances.
        policy, benchmark: As for `FixedAssignment`.
        payoff: Such as `Payoff(costs=(0, 0.1))`, in the outcome's own units. With
            `bound_missing=True`, rows without an outcome are kept, and give it its `observed`.
        solution: A `Solution` or its file, whose rule is applied without solving.
        seed: A bounded outcome counts as a success with a chance in proportion to its level. By
            default the result is the exact average over those draws; with a seed it is one draw.
        solver: By default, a rule that is written out as a table has the least average regret
            of the monotone rules within 0.1% of the minimax value. With a solver, it is whatever
            minimax rule that finds.
        limits: A dict of the keyword arguments of `solve`. `max_seconds` narrows the bracket.
        reading: How to read `data`: the columns `arm` and `outcome`, and the other options of
            docs/data-files.md, with underscores for hyphens.

    Returns:
        A decision: the `probabilities` of the `choices`, and the proven `max_regret`.

    Example:
        >>> import mmrjax as mj
        >>> decision = mj.decide(sizes=(52, 55), successes=(17, 38))
        >>> decision.probabilities, round(decision.max_regret, 4)
        ((0.0, 1.0), 0.0164)
    """
    rng = None if seed is None else np.random.default_rng(whole_number(seed, "seed"))
    trial, units = given_trial(data, sizes, successes, reading)
    design = GameOptions(probabilities=probabilities, policy=policy, benchmark=benchmark)
    by_group = options_by_group(trial, units, design, status_quo, where, payoff)
    rules = _rule_source(solution, solver, limits)
    for group, options in zip(trial.groups, by_group.options):
        try:
            rules.check(options, group.sizes)
        except InputError as error:
            raise InputError(f"{error} {_as_read(trial, group)}") from None
    units.review(where, len(trial.arms))

    terms = Terms(where, by_group.users_payoff, is_rescaled=units != Units())
    decisions = []
    for group, options in zip(trial.groups, by_group.options):
        proven = rules.solved(options, group.sizes)
        decisions.append(_decision(trial, group, proven, units, terms, rng))

    first = decisions[0]
    assert first.solution is not None
    whole = first if first.group is None else _overall(decisions)
    on_reading = trial.notes_assuming(on_dropped_rows(first.solution.game, trial))
    notes = (*on_reading, *by_group.notes, *rules.notes, *whole.notes)
    return dataclasses.replace(whole, dropped=trial.rows_dropped, notes=notes)


def _rule_source(
    solution: Solution | str | os.PathLike | None,
    solver: Solver | None,
    limits: Mapping[str, object] | None,
) -> AbstractRuleSource:
    if solution is None:
        return SolvedRules(solver, given_options(limits))
    if isinstance(solution, Solution):
        return SavedRule(solution)
    return SavedRule(load(solution))


def _as_read(trial: Trial, group: Group) -> str:
    """The counts in words, so that a refusal does not waste the reading of a large file."""
    counts = []
    for name, arm in zip(trial.arms, group.tallies):
        if trial.binary:
            counts.append(f"{name} {arm.total:.0f} of {arm.size}")
        else:
            counts.append(f"{name} {arm.size}")
    whose = f" for {group.label}" if group.label else ""
    return f"The counts{whose} are: {', '.join(counts)}."


def _decision(
    trial: Trial,
    group: Group,
    proven: Proven,
    units: Units,
    terms: Terms,
    rng: np.random.Generator | None,
) -> Decision:
    """What the proven rule says for one group's results, in the outcome's units."""
    solution = proven.solution
    game = solution.game
    arms = group.tallies
    successes = _successes(trial, arms, rng)
    if successes is None:
        chances = coarsened_choice(solution.rule, arms)
    else:
        chances = solution.rule(successes, group.sizes)
    choices = choice_names(game, trial.arms, len(chances))
    notes = (
        *contradictions(game, arms, solution.grid),
        *on_worse_results(game, arms, choices, chances, units),
        *on_unseen_outcomes(trial.arms, group),
    )
    is_grouped = group.label is not None
    return Decision(
        arms=trial.arms,
        choices=choices,
        sizes=group.sizes,
        successes=successes,
        means=tuple(units.sample_mean(arm) for arm in arms),
        probabilities=tuple(chances.tolist()),
        max_regret=proven.max_regret * units.scale,
        minimax_lower=solution.lower * units.scale,
        grid=proven.grid,
        solution=solution,
        group=group.label,
        direction=trial.direction,
        guarantee=guarantee(game, proven.grid, terms, choices, trial.binary, is_grouped),
        notes=notes,
    )


def _successes(
    trial: Trial, arms: Sequence[Tally], rng: np.random.Generator | None
) -> tuple[int, ...] | None:
    """Each arm's successes, counted or drawn; None if the rule is averaged over all draws."""
    if trial.binary:
        return tuple(round(arm.total) for arm in arms)
    if rng is None:
        return None
    return tuple(coarsened_draw(arms, rng))


def _overall(groups: Sequence[Decision]) -> Decision:
    """The groups together: their pooled results, and the guarantee of the one with most regret.

    Both bounds are on the worst group's regret, so each is the largest of the groups' own.
    """
    sizes = np.sum([group.sizes for group in groups], axis=0)
    counted = [group.successes for group in groups if group.successes is not None]
    notes = []
    for group in groups:
        notes += [f"In group {group.group!r}: {note}" for note in group.notes]
    return dataclasses.replace(
        max(groups, key=lambda group: group.max_regret),
        sizes=tuple(sizes.tolist()),
        successes=tuple(np.sum(counted, axis=0).tolist()) if counted else None,
        means=tuple(_pooled_mean(groups, arm) for arm in range(len(sizes))),
        probabilities=None,
        minimax_lower=max(group.minimax_lower for group in groups),
        solution=None,
        group=None,
        groups=tuple(groups),
        notes=tuple(notes),
    )


def _pooled_mean(groups: Sequence[Decision], arm: int) -> float | None:
    """An arm's sample mean over all the groups; None if it has no units in any."""
    total = 0.0
    size = 0
    for group in groups:
        mean = group.means[arm]
        if mean is not None:
            total += mean * group.sizes[arm]
            size += group.sizes[arm]
    return float(total / size) if size > 0 else None
