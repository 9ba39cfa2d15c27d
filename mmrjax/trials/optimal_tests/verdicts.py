"""Applying the optimal test to a trial's results."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mmrjax.data.trial import Group, Trial
from mmrjax.errors import InputError
from mmrjax.rules.coarsening import coarsened_choice
from mmrjax.rules.rule import Rule
from mmrjax.trials.optimal_tests.optimal import OptimalTest, checked_null, optimal_test
from mmrjax.trials.units import given_trial


class Verdict(NamedTuple):
    """`reject` is the probability with which the `test` rejects for this `group`."""

    group: Group
    test: OptimalTest
    reject: float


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
    for group in trial.groups:
        checked_null(group.sizes, margin / units.scale, False)
    made = functools.cache(
        lambda sizes: optimal_test(sizes, margin=margin / units.scale, **options)
    )

    def verdict(group: Group) -> Verdict:
        test, arms = made(group.sizes), group.tallies
        if trial.binary:
            return Verdict(group, test, float(test([round(arm.total) for arm in arms])))
        chances = coarsened_choice(Rule(np.stack([1 - test.table, test.table], -1)), arms)
        return Verdict(group, test, float(chances[1]))

    return trial, [*map(verdict, trial.groups)]
