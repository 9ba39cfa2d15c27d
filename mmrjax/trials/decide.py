"""From a trial's results to the probability of giving each treatment."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mmrjax.data.tables import fold, listing, text
from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError, require_ordered, whole_number
from mmrjax.games.payoffs import AbstractPayoff, Payoff, as_plain, has_own_loss
from mmrjax.games.states import Where
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.coarsening import coarsened_choice, coarsened_draw
from mmrjax.rules.policies.base import AbstractPolicy
from mmrjax.runs.loop import Solver
from mmrjax.runs.solution import Solution, load
from mmrjax.trials.assumptions import contradictions, on_dropped_rows
from mmrjax.trials.caveats import on_worse_results
from mmrjax.trials.group_rules import Proven, Rules, SavedRule
from mmrjax.trials.guarantees import Terms, guarantee, names_arms
from mmrjax.trials.named_control import NamedControl
from mmrjax.trials.units import Units, given_trial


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
        lines = [self._headline(), *(group._headline() for group in self.groups)]
        return "\n  ".join([*lines, self.direction, *self.notes])

    def _headline(self) -> str:
        name = "Decision" if self.group is None else f"Decision for {self.group!r}"
        chances = zip(self.choices, self.probabilities or ())
        shares = "".join(f"{choice!r}: {chance:.4g}, " for choice, chance in chances)
        regret = f"max_regret {rounded(self.max_regret, up=True, digits=6)} {scope(self.grid)}"
        return f"{name}({shares}{regret})"


def decide(
    data: Any = None,
    *,
    sizes: Sequence[int] | None = None,
    successes: Sequence[int] | None = None,
    status_quo: float | Mapping[Any, float] | None = None,
    where: Where = None,
    probabilities: Sequence[float] | None = None,
    policy: AbstractPolicy | None = None,
    benchmark: str | None = None,
    payoff: AbstractPayoff | NamedControl | None = None,
    solution: Solution | str | os.PathLike | None = None,
    seed: int | None = None,
    solver: Solver | None = None,
    limits: dict[str, Any] | None = None,
    **reading: Any,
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
    count = len(trial.arms) if status_quo is None else len(trial.arms) + 1
    shared = {
        "where": units.where(where, count),
        "probabilities": probabilities,
        "policy": policy,
        "benchmark": benchmark,
    }
    known, notes = _status_quos(trial, status_quo)
    if isinstance(payoff, NamedControl):  # The arms' names are known only now.
        payoff = payoff.resolved(trial.arms, has_status_quo=status_quo is not None)
    if not isinstance(payoff, AbstractPayoff | None):
        raise InputError(f"payoff must be Payoff() or Loss(function); got {payoff!r:.80}.")
    played = payoff and units.payoff(payoff, len(trial.arms), count)
    notes += _on_direction(payoff, units, count)
    designs = []
    for mean, group in zip(known, trial.groups):
        own = {"status_quo": units.status_quo(mean), "payoff": _with_unseen(played, group, count)}
        designs.append({name: x for name, x in (shared | own).items() if x is not None})
    if solution is None:
        rules = Rules(solver, limits or {})
    else:
        rules = SavedRule(solution if isinstance(solution, Solution) else load(solution))
    for design, group in zip(designs, trial.groups):
        try:
            rules.check(design, group.sizes)
        except InputError as error:
            raise InputError(f"{error} {_as_read(trial, group)}") from None
    units.review(where, len(trial.arms))
    terms = Terms(where, payoff, units != Units())
    decisions = [
        _decision(trial, group, rules.solved(design, group.sizes), units, terms, rng)
        for design, group in zip(designs, trial.groups)
    ]
    whole = decisions[0] if decisions[0].group is None else _overall(decisions)
    game = decisions[0].solution and decisions[0].solution.game
    read = trial.notes_assuming(on_dropped_rows(game, trial))
    notes = (*read, *notes, *rules.notes, *whole.notes)
    return dataclasses.replace(whole, dropped=trial.rows_dropped, notes=notes)


def _on_direction(payoff: AbstractPayoff | None, units: Units, count: int) -> list[str]:
    """How a payoff was made to count lower outcomes as better, if that is not plain."""
    if payoff is None or units.best > units.worst:
        return []
    if payoff.file_settings() is None:
        return [units.reading(payoff, count).value]
    values = getattr(payoff, "values", None)
    if values is not None and np.min(values) < 0 and np.max(values) <= 0:
        return [
            "The values are negative, and --lower-is-better reverses them again, so higher means "
            "count as better. Give one or the other."
        ]
    return []


def _with_unseen(payoff: AbstractPayoff | None, group: Group, count: int) -> AbstractPayoff | None:
    """The payoff in which each arm's share of the population seen is that of its sample."""
    if not any(group.unseen):
        return payoff
    if payoff is not None and has_own_loss(payoff):
        raise InputError("--bound-missing needs a linear payoff, not a Loss.")
    plain = as_plain(payoff or Payoff(), len(group.sizes), count)
    if np.any(plain.observed != 1):
        raise InputError("--bound-missing takes `observed` from the data, so give no other.")
    shares = [n / (n + lost) if lost else 1.0 for n, lost in zip(group.sizes, group.unseen)]
    return dataclasses.replace(plain, observed=shares)


def _status_quos(trial: Trial, given: Any) -> tuple[list[Any], list[str]]:
    """Each group's status quo, and a note if they all have the same."""
    labels = [group.label for group in trial.groups]
    if not isinstance(given, Mapping):
        note = (
            f"Every group was given the same status quo, {given}. If theirs differ, give "
            "--status-quo GROUP=X for each."
        )
        return [given] * len(labels), [note] * (given is not None and len(labels) > 1)
    if labels == [None]:
        raise InputError("A status quo for each group needs --by. Otherwise give one number.")
    names = (" / ".join(map(text, key)) if isinstance(key, tuple) else key for key in given)
    means = dict(zip(map(fold, names), given.values()))
    if lacking := [label for label in labels if means.get(fold(label)) is None]:
        raise InputError(
            f"--status-quo gives no mean for {listing(lacking)}. It names {listing(given)}, and "
            f"the groups are {listing(labels)}."
        )
    unused = means.keys() - set(map(fold, labels))
    note = f"--status-quo names {listing(sorted(unused))}, which is no group in the data."
    return [means[fold(label)] for label in labels], [note] * bool(unused)


def _as_read(trial: Trial, group: Group) -> str:
    """The counts in words, so that a refusal does not waste the reading of a large file."""
    arms = zip(trial.arms, group.tallies)
    counts = [f"{name} {f'{y.total:.0f} of ' * trial.binary}{y.size}" for name, y in arms]
    return f"The counts{f' for {group.label}' if group.label else ''} are: {', '.join(counts)}."


def _decision(
    trial: Trial,
    group: Group,
    proven: Proven,
    units: Units,
    terms: Terms,
    rng: np.random.Generator | None,
) -> Decision:
    (solution, regret, grid), arms = proven, group.tallies
    counts = [round(arm.total) for arm in arms] if trial.binary else None
    if counts is None and rng is not None:
        counts = coarsened_draw(arms, rng)
    if counts is None:
        chances = coarsened_choice(solution.rule, arms)
    else:
        chances = solution.rule(counts, group.sizes)
    span, choices = units.best - units.worst, (*trial.arms, "status quo")[: len(chances)]
    if (parts := solution.game and solution.game.trial_parts()) and not names_arms(parts):
        choices = tuple(f"choice {n}" for n in range(1, len(chances) + 1))
    notes = contradictions(solution.game, arms, solution.grid)
    notes += on_worse_results(solution.game, arms, choices, chances, units)
    if any(group.unseen):
        shares = (
            f"{name} {n} of {n + lost}"
            for name, n, lost in zip(trial.arms, group.sizes, group.unseen)
        )
        notes.append(
            f"Outcomes were seen for {', '.join(shares)}. The share seen in the sample is taken as "
            "the population's, and the guarantee covers whatever the missing outcomes are."
        )
    return Decision(
        arms=trial.arms,
        choices=choices,
        sizes=group.sizes,
        successes=None if counts is None else tuple(counts),
        means=tuple(units.worst + span * y.total / y.size if y.size else None for y in arms),
        probabilities=tuple(chances.tolist()),
        max_regret=regret * units.scale,
        minimax_lower=solution.lower * units.scale,
        grid=grid,
        solution=solution,
        group=group.label,
        direction=trial.direction,
        guarantee=guarantee(
            solution.game, grid, terms, choices, trial.binary, group.label is not None
        ),
        notes=tuple(notes),
    )


def _overall(groups: list[Decision]) -> Decision:
    sizes = np.array([group.sizes for group in groups])
    totals = (np.array([[mean or 0 for mean in group.means] for group in groups]) * sizes).sum(0)
    counts = [group.successes for group in groups if group.successes is not None]
    return dataclasses.replace(
        max(groups, key=lambda group: group.max_regret),
        sizes=tuple(sizes.sum(0).tolist()),
        successes=tuple(np.sum(counts, 0).tolist()) if counts else None,
        means=tuple(float(total / n) if n else None for total, n in zip(totals, sizes.sum(0))),
        probabilities=None,
        minimax_lower=max(group.minimax_lower for group in groups),
        solution=None,
        group=None,
        groups=tuple(groups),
        notes=tuple(f"In group {g.group!r}: {note}" for g in groups for note in g.notes),
    )
