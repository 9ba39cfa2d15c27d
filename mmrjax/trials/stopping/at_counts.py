"""Deciding at one look of an exact plan."""

import math

import numpy as np

from mmrjax.data.trial import Trial
from mmrjax.errors import InputError
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.discretize import host_problem
from mmrjax.nature.max_regret import has_continuum
from mmrjax.numerics.arrays import Scalar
from mmrjax.rules.policies.stopping import Stopping
from mmrjax.rules.stopping.looks import Looks, looks_in_words
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.runs.solution import Solution
from mmrjax.trials.assumptions import contradictions
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.decisions.question import Question
from mmrjax.trials.group_options import options_by_group
from mmrjax.trials.guarantees import UNIT_SCALE, choice_names
from mmrjax.trials.saved_rule import is_same_game
from mmrjax.trials.stopping import words
from mmrjax.trials.units import Units, given_trial

# The copies of the rule that its proof holds.
_TABLES = 4
_NORMAL_PLAN = (
    "A normal plan takes any sizes: make one with `plan --looks ... --sd 0.5`, since 0.5 is the "
    "largest SD that a binary outcome can have."
)
_OFF_COURSE = (
    "The rule cannot have gone on to these results: it would have stopped at an earlier look, "
    "whatever the order of the outcomes. The bound is for trials that follow it."
)


def decision_at_counts(question: Question, solution: Solution, earlier: Looks | None) -> Decision:
    rule = solution.rule
    assert isinstance(rule, StoppingTables)
    game = solution.game
    assert isinstance(game, Sequential | None)
    trial, units = given_trial(question.data, question.sizes, question.successes, question.reading)
    look = _look_of(trial, rule, earlier)
    (group,) = trial.groups
    tallies = group.tallies
    successes = tuple(round(arm.total) for arm in tallies)
    fixed = _checked_trial(question, game, trial, units)

    *chances, go_on = rule(successes, look).tolist()
    choices = choice_names(fixed, trial.arms, rule.choices)
    max_regret, grid = _proven_again(solution)
    sentences = words.promise(game, grid, looks_in_words(rule.looks))
    notes = [*trial.notes, *contradictions(fixed, tallies, grid)]
    if not _can_reach(rule, look, successes):
        notes.append(_OFF_COURSE)
    status_quo = None
    if game is not None:
        sentences += words.counting(game, choices)
        if game.status_quo is not None:
            status_quo = units.own_status_quo(float(game.status_quo))
        if units != Units():
            notes.append(
                f"The saved rule is for {game.in_words()}. Outcomes there are {UNIT_SCALE}."
            )
    return Decision(
        arms=trial.arms,
        choices=choices,
        sizes=group.sizes,
        successes=successes,
        means=tuple(units.sample_mean(arm) for arm in tallies),
        standard_errors=tuple(units.standard_error(arm) for arm in tallies),
        status_quo=status_quo,
        probabilities=tuple(chances),
        max_regret=max_regret,
        minimax_lower=solution.lower,
        grid=grid,
        solution=solution,
        dropped=trial.rows_dropped,
        notes=tuple(notes),
        direction=trial.direction,
        guarantee=" ".join(sentences),
        look=look + 1,
        go_on=go_on,
        looks=rule.looks,
    )


def _look_of(trial: Trial, rule: StoppingTables, earlier: Looks | None) -> int:
    if not trial.binary:
        raise InputError(
            "This plan is for binary outcomes. For measurements, make the plan with --sd."
        )
    sizes = trial.groups[0].sizes
    planned = f"This plan is exact, and holds only for its {rule.samples}"
    if sizes not in rule.looks:
        found = ", ".join(f"{name} {size}" for name, size in zip(trial.arms, sizes))
        if sorted(sizes) in map(sorted, rule.looks):
            raise InputError(f"{planned}. The arms are {found}: give their order with --arms.")
        raise InputError(f"{planned}, but the arms' sizes are {found}. {_NORMAL_PLAN}")
    look = rule.looks.index(sizes)
    if earlier is not None and earlier != rule.looks[:look]:
        raise InputError(f"{planned}, and the earlier looks were others. {_NORMAL_PLAN}")
    return look


def _checked_trial(
    question: Question, game: Sequential | None, trial: Trial, units: Units
) -> AbstractTrialGame | None:
    """The game of the last look, unless the user's options describe another."""
    by_group = options_by_group(
        trial, units, question.design, question.status_quo, question.where, question.payoff
    )
    (options,) = by_group.options
    if game is None:  # It was defined by code, so there is nothing to compare with.
        return None
    fixed = game.fixed_trial()
    assert isinstance(fixed, AbstractTrialGame)
    if question.lower_is_better and game.status_quo is not None:
        _require_confirmed_status_quo(float(game.status_quo), options.status_quo, units)
    if not is_same_game(options.completed_from(fixed).game(game.looks[-1]), fixed):
        raise InputError(words.on_another_game(game))
    return fixed


def _require_confirmed_status_quo(planned: float, given: Scalar | None, units: Units) -> None:
    """A plan counts good outcomes, but its user may well have given it the rate of bad ones."""
    if given is not None and math.isclose(given, planned):
        return
    of_bad_ones = units.own_status_quo(planned)
    raise InputError(
        f"The plan's status quo has {planned:g} good outcomes, so with --lower-is-better it has "
        f"{of_bad_ones:g} of the counted ones. If that is right, add --status-quo {of_bad_ones:g}. "
        f"If it has {planned:g} of the counted ones, plan again with --status-quo {of_bad_ones:g}."
    )


def _proven_again(solution: Solution) -> tuple[float, int | None]:
    """A saved bound is not taken on trust, if there is a game in which to prove it."""
    game = solution.game
    if game is None or not has_continuum(game):
        return solution.upper, solution.grid
    problem = host_problem(game, None, "decide", _TABLES, symmetric=False)
    _, upper = problem.bracket(problem.as_rule(solution.rule), solution.upper)
    return upper, None


def _can_reach(rule: StoppingTables, look: int, successes: tuple[int, ...]) -> bool:
    samples = rule.look_samples
    reach = Stopping(samples).rule(np.asarray(rule.table).T).sum(0)
    return bool(samples.split(reach)[look][successes] > 0)
