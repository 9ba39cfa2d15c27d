"""The games whose solution is known as a formula."""

import dataclasses

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.fixed import FixedAssignment
from mmrjax.games.named_rules import empirical_success
from mmrjax.games.random import RandomAssignment
from mmrjax.rules.rule import Rule


@dataclasses.dataclass(frozen=True)
class ClosedForm:
    """A minimax-regret `rule`, and its maximum regret over all means if a formula gives it."""

    rule: Rule
    value: float | None


def closed_form(game: AbstractGame) -> ClosedForm:
    """The known solution for equal arms, two arms assigned by a fair coin, or one empty of two.

    See Stoye (2009), and Guggenberger and Huang's Propositions 3 and 4.
    """
    rule = known_rule(game)
    if rule is None:
        raise InputError(
            "No formula is known for this game. There are formulas for equal arms, two arms "
            "assigned by a fair coin, and two arms of which one is empty, all without restrictions "
            "or a status quo. Use solve(game)."
        )
    if isinstance(game, RandomAssignment):
        return ClosedForm(rule, stoye_value(game.total))
    assert isinstance(game, FixedAssignment)
    if len(game.sizes) > 2:
        return ClosedForm(rule, None)
    return ClosedForm(rule, stoye_value(sum(game.sizes)) if len(set(game.sizes)) == 1 else 0.25)


def known_rule(game: AbstractGame) -> Rule | None:
    """The minimax-regret rule, if a formula gives it."""
    if not isinstance(game, FixedAssignment | RandomAssignment):
        return None
    if game.where is not None or game.policy is not None or game.status_quo is not None:
        return None
    if isinstance(game, FixedAssignment) and len(set(game.sizes)) == 1:
        return empirical_success(game)
    if game._arms != 2:
        return None
    game._require_tables(5)
    if isinstance(game, RandomAssignment) and len(set(game._kinds)) == 1:
        (first, second), (size1, size2) = game._samples.counts()
        share = 0.5 + 0.5 * np.sign((2 * second - size2) - (2 * first - size1))
    elif isinstance(game, FixedAssignment) and 0 in game.sizes:
        first, second = game._samples.counts()[0]
        share = (second + game.sizes[0] - first) / sum(game.sizes)
    else:
        return None
    return Rule(np.stack([1 - share, share], -1), game._samples)


def stoye_value(total: int) -> float:
    """The value for `total` units split evenly between two arms (Stoye 2009, Corollary 1)."""
    from scipy.optimize import minimize_scalar
    from scipy.special import bdtr

    if total == 0:
        return 0.5
    odd = total - 1 + total % 2
    # The objective is log-concave, and negligible beyond three times its natural scale.
    best = minimize_scalar(
        lambda a: (1 - 2 * a) * bdtr(odd // 2, odd, a),
        bounds=(0.5, min(1, 0.5 + 1.5 / odd**0.5)),
        method="bounded",
        options={"xatol": 1e-12},
    )
    return -float(best.fun)  # pyright: ignore[reportAttributeAccessIssue]
