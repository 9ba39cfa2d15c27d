"""What a bound on regret promises, in words that are taken from the game."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.games.base import AbstractGame
from mmrjax.games.parts import Parts
from mmrjax.games.payoffs import Payoff

UNIT_SCALE = "on a scale from 0, the worst, to 1, the best"


class Terms(NamedTuple):
    """What the user wrote, in the outcome's own units, and whether the game has other units."""

    where: object
    payoff: object
    is_rescaled: bool


def benchmark(game: AbstractGame | None) -> str:
    """What regret is measured against."""
    parts = game and game.trial_parts()
    if not parts:
        return "the benchmark of the game that was solved"
    return parts.rivals.best_in_words()


def rules_compared(game: AbstractGame | None) -> str:
    parts = game and game.trial_parts()
    return "allowed rule" if parts and parts.restricted else "rule"


def condition(game: AbstractGame | None, grid: int | None, where: object = None) -> str:
    """For which means the bound holds. `where` is as the user wrote it, in the outcome's units."""
    parts = game and game.trial_parts()
    if not parts:
        needs = ["are among those that the solved game allows"]
    elif parts.states.where is None:
        needs = []
    elif isinstance(where, str):
        needs = [f"satisfy {where}"]
    elif isinstance(parts.states.where, str):
        needs = [f"satisfy {parts.states.where} ({UNIT_SCALE})"]
    else:
        needs = ["satisfy `where`"]
    needs += [f"are multiples of 1/{grid} of the outcome's range"] * (grid is not None)
    return (
        f"Provided that the true means {' and '.join(needs)}"
        if needs
        else "Whatever the true means"
    )


def names_arms(parts: Parts) -> bool:
    """Whether the choices are the arms and any status quo."""
    payoff = parts.payoff.linear
    if payoff is None:
        return parts.payoff.choices == parts.states.count
    return payoff.diagonal


def counting(
    game: AbstractGame | None, payoff: object = None, choices: Sequence[str] = ()
) -> list[str]:
    """How the payoff counts regret, if not in the usual way. `payoff` is as the user gave it."""
    parts = game and game.trial_parts()
    if not parts or parts.payoff.is_default:
        return []
    given, linear = payoff or getattr(game, "payoff", None), parts.payoff.linear
    if linear is None:
        return [f"Regret is counted by the payoff {given}."]
    sentences = _on_welfare(given)
    if linear.caution is not None:
        control = choices[linear.control] if choices else f"choice {linear.control + 1}"
        sentences.append(
            f"With this caution, doing worse than {control} counts {float(linear.caution):g} times."
        )
    if linear.scenarios:
        sentences.append("The bound holds whatever the outcomes that were not observed are.")
    return sentences


def _on_welfare(payoff: object) -> list[str]:
    if type(payoff) is not Payoff:
        return [f"Regret is counted by the payoff {payoff}."]
    worth = []
    if payoff.values is not None:
        worth.append(f"weighted by the values {_listed(payoff.values)}")
    if np.any(payoff.costs):
        worth.append(f"net of the costs {_listed(payoff.costs)}")
    return [f"Outcomes are {' and '.join(worth)}."] if worth else []


def _has_own_numbers(game: AbstractGame | None) -> bool:
    """Whether the game's payoff has values or costs, which depend on the outcome's units."""
    payoff = getattr(game, "payoff", None)
    return payoff is not None and bool(_on_welfare(payoff))


def _listed(numbers: object) -> str:
    rows = np.atleast_2d(np.asarray(numbers))
    return "; ".join(", ".join(f"{x:g}" for x in row) for row in rows)


def guarantee(
    game: AbstractGame | None,
    grid: int | None,
    terms: Terms,
    choices: Sequence[str],
    binary: bool,
    grouped: bool,
) -> str:
    """The meaning of a decision's worst-case regret."""
    counted = counting(game, terms.payoff, choices)
    if terms.payoff is None and terms.is_rescaled and _has_own_numbers(game):
        counted.append(f"The saved payoff's numbers are for outcomes {UNIT_SCALE}.")
    measure = "welfare" if counted else "success rate" if binary else "mean outcome"
    drawn = ", with the arms' sizes drawn afresh" if hasattr(game, "probabilities") else ""
    promise = (
        f"{condition(game, grid, terms.where)}, deciding this way gives up at most that much "
        f"{measure}{' in each group' * grouped} against {benchmark(game)}, on average over "
        f"trials{drawn}."
    )
    return " ".join(["Regret belongs to the rule, not to this one sample.", promise, *counted])
