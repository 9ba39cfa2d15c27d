"""Deciding at one look of a normal plan, whatever its sizes."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from mmrjax.data.trial import arm_names, direction, refuse_file_options
from mmrjax.errors import InputError
from mmrjax.games.payoffs import as_plain
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.nature.max_regret import max_regret
from mmrjax.numerics.arrays import numbers
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.samples import counts_of
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.looks import Looks, looks_in_words
from mmrjax.runs.solution import Solution
from mmrjax.runs.solve import solve
from mmrjax.trials.decisions.decision import Decision
from mmrjax.trials.decisions.estimates import NormalOptions, estimated_trial
from mmrjax.trials.decisions.question import Question
from mmrjax.trials.group_options import checked_payoff
from mmrjax.trials.guarantees import listed_numbers
from mmrjax.trials.stopping import words
from mmrjax.trials.stopping.looks_taken import Taken, looks_taken, normal_looks
from mmrjax.trials.units import Units, given_trial

# A note says so if the outcome's SD seems to be this many times the planned one.
_NOISIER = 1.1
# Two games' numbers are the same if they differ by no more than this share.
_ROUNDING = 1e-12


class _Seen(NamedTuple):
    """A look's results. `planned_units` would give its standard errors at the planned SD."""

    arms: tuple[str, ...]
    sizes: tuple[int, ...] | None
    planned_units: tuple[int, ...]
    successes: tuple[int, ...] | None
    means: tuple[float, ...]
    standard_errors: tuple[float | None, ...]
    dropped: int
    notes: tuple[str, ...]
    direction: str


def decision_at_means(
    question: Question, options: NormalOptions, solution: Solution, earlier: Looks | None
) -> Decision:
    planned = solution.game
    if not isinstance(planned, Sequential):
        raise InputError("This plan's game was defined by code and not saved; solve it again.")
    assert isinstance(solution.rule, BoundaryRule)
    seen = _seen(question, options, planned)
    _require_the_planned_game(question, planned, seen.arms)
    directed = (planned, solution.rule)
    if question.lower_is_better:
        directed = _reversed(*directed)
    taken = looks_taken(*directed, seen.planned_units, earlier)
    game, rule, look = taken

    *chances, go_on = rule(seen.means, look).tolist()
    upper = max_regret(game, rule).upper
    for_these_looks = solution
    if game is not planned:  # The saved prior is for the planned game.
        minimax = solve(game, progress=False)
        for_these_looks = dataclasses.replace(minimax, rule=rule, upper=upper, status="planned")
    choices = (*seen.arms, "status quo")[:2]
    sentences = [
        *words.promise(game, None, looks_in_words(game.looks)),
        *_on_the_looks(taken, earlier),
        *words.on_normal_means(game),
        *words.counting(planned, choices),
    ]
    return Decision(
        arms=seen.arms,
        choices=choices,
        sizes=seen.sizes,
        successes=seen.successes,
        means=seen.means,
        standard_errors=seen.standard_errors,
        status_quo=None if game.status_quo is None else float(game.status_quo),
        probabilities=tuple(chances),
        max_regret=upper,
        minimax_lower=for_these_looks.lower,
        grid=None,
        model="normal",
        solution=for_these_looks,
        dropped=seen.dropped,
        notes=(*seen.notes, *_on_the_spread(taken, seen)),
        direction=seen.direction,
        guarantee=" ".join(sentences),
        look=look + 1,
        go_on=go_on,
        looks=game.looks,
    )


# What the trial has shown.


def _seen(question: Question, options: NormalOptions, planned: Sequential) -> _Seen:
    if options.estimates is not None and options.standard_errors is None:
        seen = _means_and_sizes(question, options, **question.reading)
    elif question.data is None and not options.are_given:
        seen = _counts(question)
    else:
        seen = _estimated(question, options, planned)
    _require_arms(planned, seen.arms)
    if 0 in seen.planned_units:
        raise InputError("A normal plan needs some units in every arm.")
    return seen


def _require_arms(planned: Sequential, arms: Sequence[str]) -> None:
    if len(arms) != len(planned.looks[0]):
        raise InputError(
            f"The plan is for {len(planned.looks[0])} arms, but the trial has {len(arms)}: "
            f"{', '.join(arms)}."
        )


def _means_and_sizes(
    question: Question,
    options: NormalOptions,
    arms: Sequence[object] | None = None,
    lower_is_better: bool = False,
    **file_options: object,
) -> _Seen:
    if question.sizes is None or question.successes is not None or question.data is not None:
        raise InputError("Give --estimates with --sizes, or with --standard-errors, and no more.")
    refuse_file_options(file_options | options.columns, "estimates")
    sizes = counts_of(question.sizes, "sizes")
    means = np.atleast_1d(numbers(options.estimates, "The list of estimates"))
    if means.shape != (len(sizes),):
        raise InputError(f"Give one estimate for each of the {len(sizes)} sizes.")
    good = direction("higher estimates", lower_is_better, named=False)
    unknown = (None,) * len(sizes)
    names = arm_names(arms, len(sizes))
    return _Seen(names, sizes, sizes, None, tuple(means.tolist()), unknown, 0, (), good)


def _counts(question: Question) -> _Seen:
    """The SD is the plan's, so counts that show no spread will do."""
    trial, units = given_trial(None, question.sizes, question.successes, question.reading)
    (group,) = trial.groups
    tallies = group.tallies
    return _Seen(
        arms=trial.arms,
        sizes=group.sizes,
        planned_units=group.sizes,
        successes=tuple(round(arm.total) for arm in tallies),
        means=tuple(units.sample_mean(arm) or 0.0 for arm in tallies),
        standard_errors=tuple(Units().standard_error(arm) for arm in tallies),
        dropped=0,
        notes=_on_few_units(group.sizes),
        direction=trial.direction,
    )


def _on_few_units(sizes: Sequence[int]) -> tuple[str, ...]:
    from mmrjax.data.estimates.cautions import FEWEST_UNITS  # It loads pandas.

    if min(sizes) >= FEWEST_UNITS:
        return ()
    return ("With so few units, a sample mean may be far from normal.",)


def _estimated(question: Question, options: NormalOptions, planned: Sequential) -> _Seen:
    trial = estimated_trial(question, options)
    _require_arms(planned, trial.arms)
    (group,) = trial.groups
    if group.spanning is not None:
        raise InputError(f"A normal plan needs independent arms, but {group.spanning}.")
    notes = [*trial.notes, *group.notes]
    planned_units = group.sizes
    # Only plain sample means have the standard errors that their sizes imply.
    if not group.sizes or options.clusters is not None or options.adjust is not None:
        errors = np.array(group.standard_errors, float)
        if not (errors > 0).all():
            raise InputError("Every arm needs a positive standard error.")
        equivalent = np.maximum(np.round(np.square(planned.sd / errors)), 1)
        planned_units = tuple(int(size) for size in equivalent)
        notes.append(
            f"At the planned SD, these standard errors are those of {listed_numbers(equivalent)} "
            "units. The sizes of all the looks are counted in that way."
        )
    return _Seen(
        arms=trial.arms,
        sizes=group.sizes or None,
        planned_units=planned_units,
        successes=group.successes,
        means=tuple(mean or 0.0 for mean in group.means),
        standard_errors=group.standard_errors,
        dropped=trial.rows_dropped,
        notes=tuple(notes),
        direction=trial.direction,
    )


def _require_the_planned_game(question: Question, planned: Sequential, arms: Sequence[str]) -> None:
    """The plan's own options may be repeated."""
    payoff = checked_payoff(question.payoff, arms, planned.status_quo is not None)
    given = {"status_quo": question.status_quo, "where": question.where, "payoff": payoff}
    asked = dataclasses.replace(planned, **{k: v for k, v in given.items() if v is not None})
    one, other = (game.fixed_trial().normal_model() for game in (planned, asked))
    if not eqx.tree_equal(one, other, rtol=_ROUNDING):
        raise InputError(words.on_another_game(planned))


def _reversed(planned: Sequential, rule: BoundaryRule) -> tuple[Sequential, BoundaryRule]:
    """The game and the rule in which lower means are better. A status quo keeps its mean."""
    payoff = as_plain(planned.payoff, len(planned.looks[0]), 2)
    if payoff.values is not None:
        raise InputError(
            "This plan's `values` say which way is better. Leave out --lower-is-better."
        )
    game = dataclasses.replace(planned, payoff=dataclasses.replace(payoff, values=(-1, -1)))
    return game, normal_looks(game).rule(normal_looks(planned).boundaries(rule))


# What the bound assumes.


def _on_the_looks(taken: Taken, earlier: Looks | None) -> list[str]:
    sentences = ["The looks' sizes must not depend on the results."]
    if earlier is None and taken.look > 0:
        sentences.append(
            "The earlier looks are taken to have been as planned. If they were not, name them with "
            "--earlier-looks."
        )
    return sentences


def _on_the_spread(taken: Taken, seen: _Seen) -> list[str]:
    """The worst case at the SDs that the data show, if those are clearly above the planned ones."""
    if seen.sizes != seen.planned_units or not all(seen.standard_errors):
        return []
    deviations = np.array(seen.standard_errors, float) * np.sqrt(seen.planned_units)
    planned = np.asarray(taken.game.sd)
    if (deviations <= _NOISIER * planned).all():
        return []
    deviations = np.maximum(deviations, planned)
    noisier = dataclasses.replace(taken.game, sd=deviations)
    upper = rounded(max_regret(noisier, taken.rule).upper, up=True, digits=3)
    return [
        f"The data's SD is larger than planned. If it is really {listed_numbers(deviations)}, the "
        f"worst-case regret is at most {upper}."
    ]
