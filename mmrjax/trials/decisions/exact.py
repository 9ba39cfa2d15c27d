"""Deciding in the exact model, where outcomes are binary or lie in a known range."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError, whole_number
from mmrjax.games.base import AbstractGame
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.rules.coarsening import Tally, coarsened_choice, coarsened_draw
from mmrjax.runs.cores.ahead import Ahead
from mmrjax.runs.solution import Solution
from mmrjax.trials.assumptions import contradictions, on_dropped_rows
from mmrjax.trials.caveats import on_the_gap, on_unseen_outcomes, on_worse_results
from mmrjax.trials.decisions import absent_arms, following
from mmrjax.trials.decisions.absent_arms import Remaining
from mmrjax.trials.decisions.decision import Decision, GroupDecision, whole_decision
from mmrjax.trials.decisions.margins import Interval, Margin, leaders_margin
from mmrjax.trials.decisions.progress import counted
from mmrjax.trials.decisions.question import Question
from mmrjax.trials.game_options import GameOptions
from mmrjax.trials.group_options import options_by_group
from mmrjax.trials.group_rules import AbstractRuleSource, Proven, SolvedRules
from mmrjax.trials.guarantees import Terms, choice_names, guarantee, parts_of
from mmrjax.trials.saved_rule import SavedRule
from mmrjax.trials.units import Units, given_trial


def exact_decision(question: Question) -> Decision:
    seed = question.seed
    rng = None if seed is None else np.random.default_rng(whole_number(seed, "seed"))
    trial, units = given_trial(question.data, question.sizes, question.successes, question.reading)
    by_group = options_by_group(
        trial, units, question.design, question.status_quo, question.where, question.payoff
    )
    terms = Terms(question.where, by_group.users_payoff, is_rescaled=units != Units())
    decider = _Decider(question, trial, units, terms, rng)
    # Every group is checked before any is solved.
    cases = [decider.checked(*pair) for pair in zip(trial.groups, by_group.options)]
    units.review(question.where, len(trial.arms))
    decider.plan_ahead(cases)
    with decider.ahead.working():
        groups = [decider.decided(case) for case in counted(cases, question.limits)]

    solution = groups[0].decision.solution
    assert solution is not None
    on_reading = trial.notes_assuming(on_dropped_rows(cases[0].whole_game(solution), trial))
    notes = [*on_reading, *by_group.notes, *decider.closing_notes()]
    return whole_decision(groups, trial.rows_dropped, notes)


class _Case(NamedTuple):
    """A group, the `options` that the user gave for it, and what is `remaining` of its game."""

    group: Group
    options: GameOptions
    remaining: Remaining

    @property
    def sizes(self) -> tuple[int, ...]:
        """Those of the arms in the remaining game."""
        return tuple(self.group.sizes[arm] for arm in self.remaining.in_game)

    @property
    def has_one_choice(self) -> bool:
        return bool(self.remaining.absent) and len(self.remaining.choices(self.arms)) == 1

    @property
    def arms(self) -> int:
        return len(self.group.sizes)

    def whole_game(self, solution: Solution) -> AbstractGame | None:
        """The game with all the arms, in whose terms the user is answered."""
        return self.options.game(self.group.sizes) if self.remaining.absent else solution.game


class _Advice(NamedTuple):
    """What a `rule` gives the remaining game's choices, and its worst case in the game's units."""

    rule: str
    chances: np.ndarray
    max_regret: float
    grid: int | None
    notes: list[str]


class _Decider:
    """Decides one trial's groups."""

    def __init__(
        self,
        question: Question,
        trial: Trial,
        units: Units,
        terms: Terms,
        rng: np.random.Generator | None,
    ) -> None:
        self.question = question
        self.trial = trial
        self.units = units
        self.terms = terms
        self.rng = rng
        self.ahead = Ahead()
        self.means_rules = following.MeansRules(question, not trial.binary, self.ahead)
        self.rules = _rule_source(question, self.ahead)
        self._gap_notes: list[str] = []

    def closing_notes(self) -> list[str]:
        """The notes on the rules, once every group is decided."""
        return [*self.rules.closing_notes(), *self._gap_notes, *self.means_rules.notes]

    def checked(self, group: Group, options: GameOptions) -> _Case:
        try:
            case = _Case(group, options, self._remaining(group, options))
            if not case.has_one_choice:
                self.rules.check(case.remaining.options, case.sizes)
            if not case.has_one_choice and self.means_rules.is_demanded:
                self.means_rules.check(case.remaining.options.game(case.sizes))
        except InputError as error:
            raise InputError(f"{error} {_as_read(self.trial, group)}") from None
        return case

    def plan_ahead(self, cases: Sequence[_Case]) -> None:
        """Offer the groups' work to other cores."""
        if len(cases) == 1 or self.question.solution is not None:
            return
        for case in cases:
            if not case.has_one_choice:
                self.rules.plan_ahead(case.remaining.options, case.sizes)
                self.means_rules.plan_ahead(case.remaining.options.game(case.sizes))

    def _remaining(self, group: Group, options: GameOptions) -> Remaining:
        arms = len(group.sizes)
        unseen = group.unseen or (0,) * arms
        absent = [arm for arm in range(arms) if group.sizes[arm] + unseen[arm] == 0]
        are_named = self.question.reading.get("arms") is not None
        if group.label is None or are_named or len(absent) in (0, arms):
            return absent_arms.all_remaining(options, arms)
        if self.question.solution is not None:
            names = [self.trial.arms[arm] for arm in absent]
            note = absent_arms.on_arms_kept(names, "the saved solution")
            return absent_arms.all_remaining(options, arms, [note])
        return absent_arms.without_absent_arms(options, group.sizes, absent, self.trial.arms)

    def decided(self, case: _Case) -> GroupDecision:
        """What the proven rule says for one group's results, in the outcome's units."""
        group, _, remaining = case
        tallies = group.tallies
        successes = _successes(self.trial, tallies, self.rng)
        proven = self._proven(case)
        solution = proven.solution
        game = case.whole_game(solution)
        count = len(remaining.spread(np.zeros(solution.rule.choices), case.arms))
        choices = choice_names(game, self.trial.arms, count)

        in_game = [tallies[arm] for arm in remaining.in_game]
        followed = self.means_rules.followed(proven, in_game)
        alternatives = []
        if followed is not None and followed.is_used:
            advice = _Advice("means", followed.chances, followed.max_regret, None, [])
        else:
            advice = self._minimax_advice(case, proven, in_game, successes, choices)
        if followed is not None and not followed.is_used:
            chances = remaining.spread(followed.chances, case.arms)
            max_regret = followed.max_regret * self.units.scale
            alternatives.append(following.as_an_alternative(choices, chances, max_regret))
        if not proven.is_shared:  # One note serves for all the groups that share proofs.
            on_gap = on_the_gap(solution, advice.max_regret, case.sizes)
            self._gap_notes += [note for note in on_gap if note not in self._gap_notes]

        sentences = self._promise(case, game, advice.grid, choices) + remaining.sentences
        notes = (
            *remaining.notes,
            *contradictions(game, tallies, solution.grid),
            *advice.notes,
            *on_unseen_outcomes(self.trial.arms, group),
            *alternatives,
        )
        status_quo = self._status_quo(game)
        decision = Decision(
            arms=self.trial.arms,
            choices=choices,
            sizes=group.sizes,
            successes=successes,
            means=tuple(self.units.sample_mean(arm) for arm in tallies),
            standard_errors=tuple(self.units.standard_error(arm) for arm in tallies),
            status_quo=status_quo,
            margin=self._margin(tallies, game),
            probabilities=tuple(remaining.spread(advice.chances, case.arms).tolist()),
            max_regret=advice.max_regret * self.units.scale,
            minimax_lower=solution.lower * self.units.scale,
            grid=advice.grid,
            rule=advice.rule,
            solution=solution,
            group=group.label,
            absent=tuple(self.trial.arms[arm] for arm in remaining.absent),
            notes=notes,
            alternative=next(iter(alternatives), None),
            direction=self.trial.direction,
        )
        return GroupDecision(decision, sentences)

    def _promise(
        self, case: _Case, game: AbstractGame | None, grid: int | None, choices: Sequence[str]
    ) -> list[str]:
        if case.has_one_choice:  # Its bound has no conditions, unlike those of the other groups.
            return []
        is_grouped = case.group.label is not None
        return guarantee(game, grid, self.terms, choices, self.trial.binary, is_grouped)

    def _proven(self, case: _Case) -> Proven:
        if case.has_one_choice:
            return Proven(absent_arms.only_choice(), 0.0, grid=None)
        return self.rules.solved(case.remaining.options, case.sizes)

    def _minimax_advice(
        self,
        case: _Case,
        proven: Proven,
        in_game: list[Tally],
        successes: tuple[int, ...] | None,
        choices: Sequence[str],
    ) -> _Advice:
        if case.has_one_choice:
            rule = "means" if self.means_rules.is_demanded else "minimax"
            return _Advice(rule, np.ones(1), 0.0, None, [])
        arms = case.remaining.in_game
        solution = proven.solution
        if successes is None:
            chances = coarsened_choice(solution.rule, in_game)
        else:
            chances = solution.rule([successes[arm] for arm in arms], case.sizes)
        names = [name for place, name in enumerate(choices) if place in arms or place >= case.arms]
        notes = on_worse_results(solution.game, in_game, names, chances, self.units)
        return _Advice("minimax", chances, proven.max_regret, proven.grid, notes)

    def _status_quo(self, game: AbstractGame | None) -> float | None:
        """In the outcome's units. It is read from the game, as a saved solution may supply it."""
        parts = parts_of(game)
        if parts is None or parts.states.status_quo is None:
            return None
        return self.units.own_status_quo(float(parts.states.status_quo))

    def _margin(self, tallies: Sequence[Tally], game: AbstractGame | None) -> Margin | None:
        """It is found in the game's own terms, as a saved solution may supply the payoff."""
        intervals = [self._interval(arm) for arm in tallies]
        parts = parts_of(game)
        if parts is not None and parts.states.status_quo is not None:
            intervals.append(Interval(float(parts.states.status_quo), 0, 0))
        payoff = game.payoff if isinstance(game, AbstractTrialGame) else None
        margin = leaders_margin((*self.trial.arms, "status quo"), intervals, payoff)
        return None if margin is None else margin.times(self.units.scale)

    def _interval(self, arm: Tally) -> Interval | None:
        """On the game's scale, from 0 to 1."""
        mean = Units().sample_mean(arm)
        if mean is None:
            return None
        if self.trial.binary:
            return Interval.wilson(mean, arm.size)
        return Interval.student(mean, Units().standard_error(arm), arm.size - 1)


def _rule_source(question: Question, ahead: Ahead) -> AbstractRuleSource:
    solution = question.solution
    if solution is None:
        return SolvedRules(question.solver, question.limits, ahead)
    return SavedRule(solution)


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


def _successes(
    trial: Trial, arms: Sequence[Tally], rng: np.random.Generator | None
) -> tuple[int, ...] | None:
    """Each arm's successes, counted or drawn; None if the rule is averaged over all draws."""
    if trial.binary:
        return tuple(round(arm.total) for arm in arms)
    if rng is None:
        return None
    return tuple(coarsened_draw(arms, rng))
