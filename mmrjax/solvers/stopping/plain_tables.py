"""From a mixture of stopping rules to a plain one, which is monotone and seldom randomises."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from mmrjax.games.symmetry import Symmetry
from mmrjax.numerics import clock
from mmrjax.rules.stopping.monotone import Mixture
from mmrjax.solvers.stopping.aims import Attack, Shape, Task
from mmrjax.solvers.stopping.one_look import best_table
from mmrjax.solvers.stopping.programs import Terms

# Nature lists more states up to so many times.
_MOST_ROUNDS = 12
# A rule that does not randomise is preferred if it needs at most this share more units.
_PRICE_OF_CERTAINTY = 0.01
# The shapes that are tried for its boundaries, the smoothest first.
_SHAPES = (Shape(1e-3), Shape(1e-4))
# Regret 1% above the target is worth about 2% of the units. At a little more than that price, a
# look may be rounded either way, and leave the rest to the later ones.
_LENIENT = Terms(price=3, least=0)


class Plain(NamedTuple):
    """A `rule` in sequence form that meets a task's aims, and the bounds that prove it."""

    rule: np.ndarray
    attacks: list[Attack]


def plain_tables(
    task: Task, rule: np.ndarray, looks: Sequence[int], whole: bool = False
) -> Plain | None:
    """Choose the tables of some `looks` afresh, in that order, until the aims are met.

    If they are to be `whole`, they do not randomise. None if the aims are never met.
    """
    for _ in range(_MOST_ROUNDS):
        rule = improved(task, rule, looks, whole)
        listed = task.listed_states
        attacks = task.attacked(rule)
        if all(attack.is_met for attack in attacks):
            return Plain(rule, attacks)
        # With no new state, another round would only find the same rule.
        if not looks or task.listed_states == listed or clock.now() > task.deadline:
            break
    return None


def seldom_randomising(task: Task, mixed: Plain) -> Plain:
    """A rule about as good as `mixed`, in which as many looks as can be do not randomise.

    The task's aims are regret and then the expected units, which may give way for that.
    """
    *stopping, last = range(len(task.policy.samples.looks))
    # The last look only chooses, so it can make up for little, and is settled first.
    order = [last, *stopping]
    plain = plain_tables(task, mixed.rule, order) or mixed
    most = plain.attacks[-1].upper * (1 + _PRICE_OF_CERTAINTY)

    def is_cheap(found: Plain | None) -> TypeGuard[Plain]:
        return found is not None and found.attacks[-1].upper <= most

    # All looks but one are rounded once. That one makes up for them, if it can without randomising.
    *early, closing = order
    starts = []
    for shape in _shapes(task):
        shaped = task._replace(shape=shape)
        starts.append(_smooth_and_whole(shaped, mixed.rule, order, early))
        found = plain_tables(shaped, starts[-1], [closing], whole=True)
        if is_cheap(found):
            return found
    for start in starts:
        found = plain_tables(task, start, [closing])
        if is_cheap(found):
            return found
    # Each look in turn is settled, if those that still randomise can make up for that.
    randomising = order
    for look in order:
        others = [other for other in randomising if other != look]
        found = plain_tables(task, improved(task, plain.rule, [look], whole=True), others)
        if is_cheap(found):
            plain = found
            randomising = others
    return plain


def _shapes(task: Task) -> tuple[Shape, ...]:
    """Where two arms are alike in every way, a lead says least at success rates of a half."""
    swap = Symmetry((1, 0))
    complement = Symmetry((0, 1), complement=True)
    if {swap, complement} <= set(task.problem.symmetries):
        return (_SHAPES[0]._replace(has_one_peak=True), *_SHAPES)
    return _SHAPES


def _smooth_and_whole(
    task: Task, rule: np.ndarray, looks: Sequence[int], whole: Sequence[int]
) -> np.ndarray:
    """`rule` with its `looks` smoothed, and those in `whole` rounded. It may miss the target."""
    regret, units = task.aims
    lenient = task._replace(aims=[dataclasses.replace(regret, terms=_LENIENT), units])
    return improved(lenient, improved(lenient, rule, looks), whole, whole=True)


def improved(task: Task, rule: np.ndarray, looks: Sequence[int], whole: bool = False) -> np.ndarray:
    """`rule` after one pass over some `looks`, on the listed states."""
    for look in looks:
        mixtures = _mixtures(task, rule)
        mixtures[look] = best_table(task, mixtures, look, whole)
        rule = np.asarray(task.policy.rule(task.policy.samples.joined(mixtures)))
    return rule


def _mixtures(task: Task, rule: np.ndarray) -> list[Mixture]:
    """Each look's table, which is filled in where the trial never gets."""
    problem = task.problem
    published = problem.space.published(problem.form.public(rule))
    return [np.array(own) for own in task.policy.samples.split(published.table.T)]
