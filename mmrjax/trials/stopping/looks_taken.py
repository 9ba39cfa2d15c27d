"""A normal plan's boundaries, at sizes other than the planned ones."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mmrjax.games.stopping.normal import NormalLooks, information_at
from mmrjax.games.stopping.sequential import Sequential, host_looks
from mmrjax.numerics.crossings import Boundaries, ByLook
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.critical_values import OUT_OF_REACH
from mmrjax.rules.stopping.looks import Looks, checked_looks


class Taken(NamedTuple):
    """The `game` of the looks taken and those still planned, its `rule`, and the present `look`."""

    game: Sequential
    rule: BoundaryRule
    look: int


def looks_taken(
    planned: Sequential, rule: BoundaryRule, sizes: tuple[int, ...], earlier: Looks | None
) -> Taken:
    """The present `sizes` take the place of the planned look that is nearest in information.

    The planned looks after that one follow. Those before it stand for the `earlier` ones, if the
    user has not named any. Nothing here depends on the results.
    """
    plan = normal_looks(planned)
    (present,) = information_at(plan.last, planned.looks[-1], (sizes,))
    # A look that is nearer to the start than to the first planned one replaces none.
    replaced = int(abs(np.append(0, plan.information) - present).argmin())
    if earlier is None:
        before = planned.looks[: max(replaced - 1, 0)]
        earlier = _growing([tuple(np.minimum(look, sizes).tolist()) for look in before], sizes)
    later = _growing(
        [tuple(np.maximum(look, sizes).tolist()) for look in planned.looks[replaced:]], sizes
    )
    looks = checked_looks([*earlier, sizes, *later], "The earlier, present and later looks")
    if looks == planned.looks:
        return Taken(planned, rule, len(earlier))

    game = dataclasses.replace(planned, looks=looks)
    model = normal_looks(game)
    information = information_at(plan.last, planned.looks[-1], looks)
    leads = _interpolated(plan.information, plan.boundaries(rule), information)
    in_its_errors = Boundaries(*(own * plan.error / model.error for own in leads))
    return Taken(game, model.rule(in_its_errors), len(earlier))


def normal_looks(game: Sequential) -> NormalLooks:
    model = host_looks(game, "decide")
    assert isinstance(model, NormalLooks)
    return model


def _growing(looks: list[tuple[int, ...]], sizes: tuple[int, ...]) -> Looks:
    """Without repeats, and without the present `sizes`."""
    return tuple(look for look in dict.fromkeys(looks) if look != sizes)


def _interpolated(planned: ByLook, boundaries: Boundaries, information: ByLook) -> Boundaries:
    """A boundary for the score runs straight between the planned looks, and is level outside them.

    The last look has to choose, which it does in the middle of the two boundaries.
    """
    farthest = OUT_OF_REACH / np.sqrt(information)
    lows, highs = (
        np.clip(np.interp(information, planned, own * planned) / information, -farthest, farthest)
        for own in boundaries
    )
    lows[-1] = highs[-1] = (lows[-1] + highs[-1]) / 2
    return Boundaries(lows, highs)
