"""Textbook rules for a trial with several looks."""

from typing import cast

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.games.normal_rules import require_plain_means
from mmrjax.games.stopping.counts import CountLooks
from mmrjax.games.stopping.normal import NormalLooks
from mmrjax.games.stopping.sequential import Sequential, host_looks
from mmrjax.games.table_limits import PLAY_TABLES
from mmrjax.numerics.crossings import ByLook
from mmrjax.rules.estimates.lead import LeadRule
from mmrjax.rules.rule import Rule, as_table
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.critical_values import OUT_OF_REACH, SIGNIFICANCE_RULES, critical_values
from mmrjax.rules.stopping.tables import as_stopping_tables
from mmrjax.rules.textbook import control_of, z_against_the_control


def named_stopping_rule(game: Sequential, name: str, level: float) -> Rule:
    """One of the `SIGNIFICANCE_RULES`, or a fixed trial's rule that waits for the last look.

    Those that test stop with the winner of a two-sided z-test, and keep the control if no look is
    significant.
    """
    model = host_looks(game, "A textbook rule")
    trial = game.fixed_trial()
    require_plain_means(trial, name)
    if isinstance(model, CountLooks):
        model.require_tables(PLAY_TABLES)
    if name not in SIGNIFICANCE_RULES:
        final = z_test(trial, level) if name == "z-test" else empirical_success(trial)
        if isinstance(model, NormalLooks):
            return _waiting_boundaries(model, cast(LeadRule, final))
        return _waiting_tables(game, final)
    if isinstance(model, NormalLooks):
        return _testing_boundaries(model, critical_values(name, model.information, level))
    assert model is not None
    return _testing_tables(model, name, level)


def _waiting_tables(game: Sequential, final: Rule) -> Rule:
    samples = game.sample_space()
    choices = final.choices
    *early, last = samples.each
    going_on = np.eye(choices + 1)[-1]
    tables = [np.broadcast_to(going_on, (*own.shape, choices + 1)) for own in early]
    at_the_end = np.insert(as_table(final, last, choices), choices, 0, axis=-1)
    return as_stopping_tables([*tables, at_the_end], samples, choices)


def _testing_tables(model: CountLooks, name: str, level: float) -> Rule:
    samples = model.samples
    status_quo = model.parts.states.status_quo
    if not model.choices == model.parts.states.count == 2:
        raise InputError(f"The {name} rule compares two arms, or one with a status quo.")
    if 0 in samples.looks[0]:
        raise InputError(f"The {name} rule needs some units in every arm at the first look.")
    variances = (1 / np.array(samples.looks)).sum(1)
    criticals = critical_values(name, variances[-1] / variances, level)
    control = control_of(samples, status_quo)

    tables = []
    for own, critical in zip(samples.each, criticals):
        ((arm, z),) = z_against_the_control(own, status_quo).items()
        is_last = len(tables) == len(criticals) - 1
        undecided = control if is_last else model.choices
        actions = np.select([z > critical, z < -critical], [arm, control], undecided)
        tables.append(np.eye(model.choices + 1)[actions])
    return as_stopping_tables(tables, samples, model.choices)


def _waiting_boundaries(model: NormalLooks, final: LeadRule) -> Rule:
    """A boundary is finite, so the early ones are only as good as never crossed."""
    never = OUT_OF_REACH * model.error / np.sqrt(model.information[:-1])
    return _on_plain_means(model, never, final.knots[0])


def _testing_boundaries(model: NormalLooks, criticals: ByLook) -> Rule:
    *early, last = np.minimum(criticals, OUT_OF_REACH) * model.error / np.sqrt(model.information)
    # The lead is the second choice's, and a status quo is the second choice.
    return _on_plain_means(model, np.array(early), last if model.last.status_quo is None else -last)


def _on_plain_means(model: NormalLooks, early: ByLook, last: float) -> Rule:
    """Boundaries so far either side of 0, and then one threshold. Costs are ignored."""
    values, offsets = model.last.scoring(np.asarray(model.last.costs))
    lows, highs = (tuple(np.append(own, last).tolist()) for own in (-early, early))
    return cast(Rule, BoundaryRule(model.looks, values, offsets, lows, highs))
