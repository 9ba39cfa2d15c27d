"""A payoff's control as `--control` gives it: by a choice's name, or by its number from 1."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.data.tables import fold, listing
from mmrjax.errors import InputError
from mmrjax.games.payoffs import Payoff


class NamedControl(NamedTuple):
    """A `payoff` whose `control` is still text, because a file's arms are known once it is read."""

    payoff: Payoff
    control: str

    def resolved(self, arms: Sequence[str], has_status_quo: bool) -> Payoff:
        """The payoff with its control set, in a trial whose arms have these names."""
        choices = _choice_names(self.payoff, arms, has_status_quo)
        return dataclasses.replace(self.payoff, control=_place(self.control, choices))


def _choice_names(payoff: Payoff, arms: Sequence[str], has_status_quo: bool) -> list[str]:
    """The arms and any status quo, unless a matrix of values makes other choices of them."""
    means = list(arms)
    if has_status_quo:
        means.append("status quo")
    slopes, _ = payoff.welfare(len(means))
    if np.array_equal(slopes, np.diag(np.diagonal(slopes))):
        return means
    return [f"choice {number}" for number in range(1, len(slopes) + 1)]


def _place(control: str, choices: Sequence[str]) -> int:
    """The place among `choices`, counted from 0, that `control` stands for."""
    named = [place for place, name in enumerate(choices) if _spelling(name) == _spelling(control)]
    if len(named) == 1:
        return named[0]
    wanted = f"--control must be one of {listing(choices)}"
    # With arms called 0 and 1, a number could be read as a name or as a place. It is always a name.
    if not any(_is_number(name) for name in choices):
        numbers = [str(number) for number in range(1, len(choices) + 1)]
        if control in numbers:
            return numbers.index(control)
        wanted += f", or a choice's number from 1 to {len(choices)}"
    raise InputError(f"{wanted}; got {control!r}.")


def _spelling(name: str) -> str:
    """A hyphen may stand for a space, so that status-quo needs no quotes in a shell."""
    return fold(name).replace(" ", "-")


def _is_number(name: str) -> bool:
    try:
        float(name)
    except ValueError:
        return False
    return True
