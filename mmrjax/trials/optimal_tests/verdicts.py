"""Applying the optimal test to a trial's results."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError
from mmrjax.rules.coarsening import Tally, coarsened_choice
from mmrjax.rules.rule import Rule
from mmrjax.trials.optimal_tests.optimal import OptimalTest, checked_null, optimal_test
from mmrjax.trials.units import Units, given_trial


class Verdict(NamedTuple):
    """`reject` is the probability with which the `test` rejects for this `group`.

    `coarsened` says that some outcome lies inside its range, and so counts as a success only with
    some probability. `p_value` is None then, and for a randomised test. `means` are in the
    outcome's units, and None for an arm with no units.
    """

    group: Group
    test: OptimalTest
    reject: float
    p_value: float | None
    coarsened: bool
    means: list[float | None]


def verdicts(
    data: Any, sizes: Any, successes: Any, margin: float, options: dict[str, Any], **reading: Any
) -> tuple[Trial, list[Verdict]]:
    """A verdict for each group. `margin` is in the outcome's units, and positive if better."""
    trial, units = given_trial(data, sizes, successes, reading | {"bound_missing": None})
    if len(trial.arms) != 2:
        raise InputError(
            f"The test compares two arms, and there are {len(trial.arms)}: "
            f"{', '.join(trial.arms)}. "
            "In a file, choose two with --arms and --drop-other-arms."
        )
    if not trial.binary and not abs(margin) < units.scale:
        raise InputError(
            f"The margin is in the outcome's units, so it must be strictly between "
            f"{-units.scale:g} and {units.scale:g}, the width of --range; got {margin:g}."
        )
    for group in trial.groups:
        checked_null(group.sizes, margin / units.scale, False)
    made = functools.cache(
        lambda sizes: optimal_test(sizes, margin=margin / units.scale, **options)
    )
    return trial, [_verdict(group, made(group.sizes), units) for group in trial.groups]


def _verdict(group: Group, test: OptimalTest, units: Units) -> Verdict:
    arms = group.tallies
    means = [_mean(arm, units) for arm in arms]
    if any(_has_inner_outcomes(arm) for arm in arms):
        # Each way that the draws can fall has its own p-value, and their average is not one.
        rule = Rule(np.stack([1 - test.table, test.table], -1))
        reject = float(coarsened_choice(rule, arms)[1])
        return Verdict(group, test, reject, p_value=None, coarsened=True, means=means)
    successes = [round(arm.total) for arm in arms]
    p_value = None
    if test.p_values is not None:
        p_value = float(test.p_value(successes))
    return Verdict(group, test, float(test(successes)), p_value, coarsened=False, means=means)


def _has_inner_outcomes(arm: Tally) -> bool:
    inside = (arm.outcomes > 0) & (arm.outcomes < 1)
    return bool(arm.units[inside].any())


def _mean(arm: Tally, units: Units) -> float | None:
    if arm.size == 0:
        return None
    return units.worst + (units.best - units.worst) * arm.total / arm.size
