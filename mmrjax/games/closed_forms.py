"""The games whose solution is known as a formula."""

import dataclasses
import enum
import math
from typing import cast

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.large_trials import index_rule, large_trial
from mmrjax.games.parts import Parts
from mmrjax.games.table_limits import Work, needs_no_table
from mmrjax.numerics.arrays import Array
from mmrjax.rules.rule import Rule
from mmrjax.rules.textbook import empirical_success_table

# Writing a rule out holds this many tables.
_TABLES = 5
_VALUE_WITH_AN_EMPTY_ARM = 0.25
_VALUE_WITH_NO_UNITS = 0.5
# The worst gap is found to about this many standard errors. A smooth peak's height is then off by
# about the square of that, as a share of itself.
_GAP_TOLERANCE = 1e-8


class _Formula(enum.Enum):
    """The designs whose minimax-regret rule is known."""

    EQUAL_ARMS = enum.auto()
    FAIR_COIN = enum.auto()
    EMPTY_ARM = enum.auto()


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
    formula = _formula_for(parts)
    if parts is None or formula is None:
        raise InputError(
            "No formula is known for this game. There are formulas for equal arms, two arms "
            "assigned by a fair coin, and two arms of which one is empty, all with the default "
            "payoff and without restrictions or a status quo. Use solve(game)."
        )
    if formula is _Formula.EQUAL_ARMS and needs_no_table(parts, Work.EVALUATING):
        # For equal arms, the plain index rule is empirical success with ties split evenly.
        rule = cast(Rule, index_rule(large_trial(parts)))
    else:
        rule = Rule(_table(parts, formula), parts.design.samples)
    return ClosedForm(rule, _value(parts, formula))


def known_table(parts: Parts) -> Array | None:
    """The table of the minimax-regret rule, if a formula gives it."""
    formula = _formula_for(parts)
    return None if formula is None else _table(parts, formula)


def known_value(parts: Parts | None) -> float | None:
    """The minimax regret, if a formula gives it."""
    formula = _formula_for(parts)
    return None if parts is None or formula is None else _value(parts, formula)


def _formula_for(parts: Parts | None) -> _Formula | None:
    if parts is None or not parts.is_standard or parts.restricted:
        return None
    design = parts.design
    states = parts.states
    if states.where or states.status_quo is not None:
        return None
    are_alike = len(set(design.kinds)) == 1
    if are_alike and parts.has_fixed_sizes:
        return _Formula.EQUAL_ARMS
    if states.arms != 2:
        return None
    if are_alike:
        return _Formula.FAIR_COIN
    has_empty_arm = min(design.counts) == 1
    return _Formula.EMPTY_ARM if parts.has_fixed_sizes and has_empty_arm else None


def _table(parts: Parts, formula: _Formula) -> Array:
    parts.require_tables(_TABLES)
    samples = parts.design.samples
    if formula is _Formula.EQUAL_ARMS:
        return empirical_success_table(samples, None, "even")
    (first, second), (first_size, second_size) = samples.counts()
    if formula is _Formula.FAIR_COIN:
        # The arm whose successes outnumber its failures by more is chosen.
        lead = (2 * second - second_size) - (2 * first - first_size)
        share = 0.5 + 0.5 * np.sign(lead)
    else:
        # The arm with units is chosen with a chance equal to its sample mean. The empty arm's
        # terms are 0, so this is second / second_size, or else 1 - first / first_size.
        share = (second + first_size - first) / (first_size + second_size)
    return np.stack([1 - share, share], -1)


def _value(parts: Parts, formula: _Formula) -> float | None:
    if parts.states.arms > 2:
        return None
    if formula is _Formula.EMPTY_ARM:
        return _VALUE_WITH_AN_EMPTY_ARM
    first, second = (count - 1 for count in parts.design.counts)
    # Under a fair coin, either arm can have all of the units.
    return stoye_value(first if formula is _Formula.FAIR_COIN else first + second)


def stoye_value(total: int) -> float:
    """The value for `total` units split evenly between two arms (Stoye 2009, Corollary 1).

    With M the largest odd number up to `total`, it is the maximum over g in [0, 1] of

        g * P(Binomial(M, (1 + g) / 2) < M / 2).

    That chance is P(|X| > g) / 2, where X has a density proportional to (1 - x**2) ** (M // 2) on
    [-1, 1]. So X**2 is Beta(1/2, (M + 1) / 2). This form keeps its digits however small g is,
    whereas a binomial's mean near 1/2 would round them away.
    """
    from scipy.optimize import minimize_scalar
    from scipy.special import betaincc

    if total == 0:
        return _VALUE_WITH_NO_UNITS
    odd = total - 1 + total % 2

    def regret(gap: float) -> float:
        return gap * betaincc(1 / 2, (odd + 1) / 2, gap**2) / 2

    # Regret is log-concave in the gap, so it has one peak. That is within one standard error.
    standard_error = 1 / math.sqrt(odd)
    best = minimize_scalar(
        lambda gap: -regret(gap),
        bounds=(0, standard_error),
        method="bounded",
        options={"xatol": _GAP_TOLERANCE * standard_error},
    )
    return -float(best.fun)  # pyright: ignore[reportAttributeAccessIssue]
