"""The games whose solution is known as a formula."""

import dataclasses

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.parts import Parts
from mmrjax.numerics.arrays import Array
from mmrjax.rules.rule import Rule
from mmrjax.rules.textbook import empirical_success_table


@dataclasses.dataclass(frozen=True)
class ClosedForm:
    """A minimax-regret `rule`, and its maximum regret over all means if a formula gives it."""

    rule: Rule
    value: float | None


def closed_form(game: AbstractGame) -> ClosedForm:
    """The solution by formula (Stoye 2009; Guggenberger and Huang's Propositions 3 and 4).

    Args:
        game: Equal arms, two arms assigned by a fair coin, or two arms of which one is empty.

    Returns:
        The minimax-regret `rule`, and its `value`, which is None for three or more arms.

    Example:
        >>> import mmrjax as mj
        >>> round(mj.closed_form(mj.FixedAssignment((5, 5))).value, 9)
        0.054308893
    """
    parts = require_game(game).trial_parts()
    if parts is None or (table := known_table(parts)) is None:
        raise InputError(
            "No formula is known for this game. There are formulas for equal arms, two arms "
            "assigned by a fair coin, and two arms of which one is empty, all with the default "
            "payoff and without restrictions or a status quo. Use solve(game)."
        )
    rule = Rule(table, parts.design.samples)
    if parts.states.arms > 2:
        return ClosedForm(rule, None)
    total = sum(int(size.flat[0]) for size in rule.samples.counts()[1])
    return ClosedForm(rule, stoye_value(total) if len(set(parts.design.kinds)) == 1 else 0.25)


def known_table(parts: Parts) -> Array | None:
    """The table of the minimax-regret rule, if a formula gives it."""
    design, states = parts.design, parts.states
    if not parts.is_standard or parts.restricted or states.where or states.count > states.arms:
        return None
    alike, fixed = len(set(design.kinds)) == 1, len(design.samples.shape) == states.arms
    if not (alike and fixed or states.arms == 2 and (alike or fixed and 1 in design.counts)):
        return None
    parts.require_tables(5)
    if alike and fixed:
        return empirical_success_table(design.samples, None, "even")
    (first, second), (size1, size2) = design.samples.counts()
    if alike:
        share = 0.5 + 0.5 * np.sign((2 * second - size2) - (2 * first - size1))
    else:
        share = (second + size1 - first) / (size1 + size2)
    return np.stack([1 - share, share], -1)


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
