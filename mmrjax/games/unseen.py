"""Outcomes that cannot be seen, and the extremes of them among which nature chooses.

An arm's true mean is `observed * mean + (1 - observed) * unseen`, for any unseen mean in [0, 1].
Regret is convex in the unseen means, or with two choices monotone in their effect on the gain, so
it is highest where each is 0 or 1. That is Lemma 2.12 of docs/proofs.md.
"""

import itertools
from typing import NamedTuple

from jaxtyping import Float

from mmrjax.errors import InputError
from mmrjax.games.designs.base import MAX_TABLE_ARMS
from mmrjax.numerics.arrays import Array, Scalar, is_traced, namespace

Scenario = tuple[int, ...]
"""For each arm, the mean of its unseen outcomes: 0 or 1."""


class SplitWelfare(NamedTuple):
    """Welfare's slopes and offset if the unseen means are 1/2, and its slopes in those means."""

    seen: Float[Array, "choices count+1"]
    unseen: Float[Array, "choices arms"]


def split_welfare(
    slopes: Float[Array, "choices count"],
    offsets: Float[Array, " choices"],
    observed: Float[Array, " arms"],
) -> SplitWelfare:
    """From welfare in the true means, welfare in the seen means and in the unseen ones."""
    arms = len(observed)
    unseen = slopes[:, :arms] * (1 - observed)
    columns = [slopes[:, :arms] * observed, slopes[:, arms:], offsets + unseen.sum(axis=1) / 2]
    return SplitWelfare(namespace(slopes, offsets, observed).column_stack(columns), unseen)


def worst_scenarios(
    slopes: Float[Array, "choices count"],
    observed: Float[Array, " arms"],
    caution: Scalar | None,
    relative: bool,
) -> tuple[Scenario, ...]:
    """The scenarios among which, for any rule and in any state, there is a worst one."""
    choices = len(slopes)
    arms = len(observed)
    if choices > 2 and caution is not None:
        _require_convex(caution, relative)
    if arms > MAX_TABLE_ARMS:
        raise InputError(f"`observed` is for at most {MAX_TABLE_ARMS} arms, not {arms}.")

    hidden = [True] * arms if is_traced(observed) else (observed < 1).tolist()
    is_shortfall_from_the_best = choices == 2 or (caution is None and not relative)
    if is_traced(slopes) or not is_shortfall_from_the_best:
        extremes = [(0, 1) if is_hidden else (0,) for is_hidden in hidden]
        return tuple(itertools.product(*extremes))
    return _scenarios_that_favour_a_choice(slopes, hidden)


def _scenarios_that_favour_a_choice(
    slopes: Float[Array, "choices count"], hidden: list[bool]
) -> tuple[Scenario, ...]:
    """Whichever choice is the best one, regret only grows with its lead over each of the others.

    An arm that is not `hidden` has no unseen outcomes, and 0 stands for their mean.
    """
    scenarios = set()
    for best in range(len(slopes)):
        extremes = []
        for arm, is_hidden in enumerate(hidden):
            extremes.append(_extremes_that_favour(best, slopes[:, arm]) if is_hidden else (0,))
        scenarios.update(itertools.product(*extremes))
    return tuple(sorted(scenarios))


def _extremes_that_favour(choice: int, slopes: Float[Array, " choices"]) -> tuple[int, ...]:
    """The values of an unseen mean, in which welfare has these `slopes`, that can suit `choice`."""
    if (slopes[choice] <= slopes).all():
        return (0,)
    if (slopes[choice] >= slopes).all():
        return (1,)
    return (0, 1)  # The mean counts for the choice against some rivals, and against it with others.


def _require_convex(caution: Scalar, relative: bool) -> None:
    """Refuse caution among three or more choices, unless regret stays convex."""
    is_below_one = not is_traced(caution) and caution < 1
    if relative or is_below_one:
        raise InputError(
            "With three or more choices, `observed` cannot be combined with a caution below 1, "
            "or with caution against the best allowed rule: the worst that unseen outcomes can "
            "do is then no longer at 0 or 1. Use a caution of 1 or more, and benchmark "
            "best_arm."
        )
