"""The best mixture of stopping rules on some listed states, by Dantzig and Wolfe's method.

The multipliers of the states make a prior, and the best reply to it is the rule that is most worth
adding to the mixture.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from mmrjax.numerics import clock
from mmrjax.solvers.stopping.programs import ByState, Program, Terms

Held = TypeVar("Held")

# The program's multipliers jump about. So the reply is to a blend with the best ones so far, which
# have this share in it (Wentges 1997).
_STEADINESS = 0.7


class Column(NamedTuple, Generic[Held]):
    """A rule, its `price`, and each aim's `effects` under it, in units of the aim's level."""

    rule: Held
    price: float
    effects: list[ByState]

    def cost(self, multipliers: Sequence[ByState]) -> float:
        pairs = zip(multipliers, self.effects)
        return self.price + sum(float(weights @ effects) for weights, effects in pairs)


class Mixture(NamedTuple, Generic[Held]):
    """The `columns` that have some weight, and the best `multipliers`.

    If it `is_best`, more replies would gain less than the tolerance.
    """

    columns: list[Column[Held]]
    weights: np.ndarray
    multipliers: list[ByState]
    is_best: bool


def best_mixture(
    terms: Sequence[Terms],
    columns: Sequence[Column[Held]],
    reply: Callable[[list[ByState]], Column[Held]],
    tolerance: float,
    most_replies: int,
    deadline: float,
    guess: list[ByState] | None = None,
) -> Mixture[Held] | None:
    """Add replies until the objective is within `tolerance` of the least. None if HiGHS fails.

    `guess` has multipliers to start from.
    """
    columns = list(columns)
    program = Program(terms, [np.ones(len(effects)) for effects in columns[0].effects])
    program.require(sparse.csr_array((1, 0)), 1, 1)  # The weights sum to 1.
    for column in columns:
        _add(program, column)

    optimum = program.solved()
    if optimum is None:
        return None
    best = guess or optimum.multipliers
    highest_bound = -np.inf
    steadiness = 1.0
    for _ in range(most_replies):
        pairs = zip(best, optimum.multipliers)
        multipliers = [steadiness * old + (1 - steadiness) * new for old, new in pairs]
        column = reply(multipliers)
        bound = _least_objective(terms, column, multipliers)
        if bound > highest_bound:
            highest_bound = bound
            best = multipliers
        if optimum.objective - highest_bound <= tolerance or clock.now() > deadline:
            break

        columns.append(column)
        _add(program, column)
        improved = program.solved()
        if improved is None:
            break
        # A reply to the blend may be of no use to the program. The next is then closer to its own.
        is_useful = _least_objective(terms, column, optimum.multipliers) < optimum.objective
        steadiness = _STEADINESS if is_useful else steadiness * _STEADINESS
        optimum = improved

    used = np.flatnonzero(optimum.amounts)
    weights = optimum.amounts[used]
    is_best = optimum.objective - highest_bound <= tolerance
    return Mixture([columns[each] for each in used], weights / weights.sum(), best, is_best)


def _add(program: Program, column: Column) -> None:
    entries = np.concatenate([*column.effects, [1]])
    program.add_amounts(np.array([column.price]), entries[:, None])


def _least_objective(
    terms: Sequence[Terms], reply: Column, multipliers: Sequence[ByState]
) -> float:
    """By duality no mixture's objective is lower, if `reply` is the best one to the multipliers."""
    bound = reply.cost(multipliers)
    for (price, least), weights in zip(terms, multipliers):
        bound += (price - weights.sum()) * least - weights.sum()
    return bound
