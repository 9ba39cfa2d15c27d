"""Applying the optimal test to a trial's results."""

from collections.abc import Sequence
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
    data: object,
    sizes: Sequence[int] | None,
    successes: Sequence[int] | None,
    margin: float,
    options: dict[str, Any],
    **reading: object,
) -> tuple[Trial, list[Verdict]]:
    """A verdict for each group. `margin` is in the outcome's units, and positive if better.

    `options` are further arguments of `optimal_test`, and `reading` says how to read the `data`.
    """
    # A test has no way to allow for missing outcomes, so no message may offer to bound them.
    trial, units = given_trial(data, sizes, successes, reading | {"bound_missing": None})
    _require_two_arms(trial)
    unit_margin = _on_the_unit_scale(margin, trial, units)
    # A group that is past the limits is refused before any time goes into the others.
    for group in trial.groups:
        checked_null(group.sizes, unit_margin, two_sided=False)

    tests: dict[tuple[int, ...], OptimalTest] = {}
    found = []
    for group in trial.groups:
        if group.sizes not in tests:
            tests[group.sizes] = optimal_test(group.sizes, margin=unit_margin, **options)
        found.append(_verdict(group, tests[group.sizes], units))
    return trial, found


def _require_two_arms(trial: Trial) -> None:
    if len(trial.arms) != 2:
        raise InputError(
            f"The test compares two arms, and there are {len(trial.arms)}: "
            f"{', '.join(trial.arms)}. "
            "In a file, choose two with --arms and --drop-other-arms."
        )


def _on_the_unit_scale(margin: float, trial: Trial, units: Units) -> float:
    """The `margin` as a share of the outcome's range."""
    if not trial.binary and not abs(margin) < units.scale:
        raise InputError(
            f"The margin is in the outcome's units, so it must be strictly between "
            f"{-units.scale:g} and {units.scale:g}, the width of --range; got {margin:g}."
        )
    return margin / units.scale


def _verdict(group: Group, test: OptimalTest, units: Units) -> Verdict:
    arms = group.tallies
    means = [units.sample_mean(arm) for arm in arms]
    if any(_has_inner_outcomes(arm) for arm in arms):
        # Coarsened outcomes are Bernoulli with the arm's own mean, so the test keeps its level.
        # Each way that the draws can fall has its own p-value, and their average is not one.
        accept_or_reject = Rule(np.stack([1 - test.table, test.table], axis=-1))
        _, reject = coarsened_choice(accept_or_reject, arms)
        return Verdict(group, test, float(reject), p_value=None, coarsened=True, means=means)
    successes = [round(arm.total) for arm in arms]
    p_value = None
    if test.p_values is not None:
        p_value = float(test.p_value(successes))
    return Verdict(group, test, float(test(successes)), p_value, coarsened=False, means=means)


def _has_inner_outcomes(arm: Tally) -> bool:
    """Whether some unit's outcome is strictly between the worst and the best."""
    inside = (arm.outcomes > 0) & (arm.outcomes < 1)
    return bool(arm.units[inside].any())
