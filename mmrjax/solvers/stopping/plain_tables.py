"""From a mixture of stopping rules to a plain one, which is monotone and seldom randomises."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.numerics import clock
from mmrjax.rules.stopping.monotone import Mixture
from mmrjax.solvers.stopping.aims import Attack, Task
from mmrjax.solvers.stopping.one_look import best_table

# Nature lists more states up to so many times.
_MOST_ROUNDS = 12
# A rule that does not randomise is preferred if it needs at most this share more units.
_PRICE_OF_CERTAINTY = 0.01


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
        if task.listed_states == listed or clock.now() > task.deadline:
            break
    return None


def seldom_randomising(task: Task, mixed: Plain) -> Plain:
    """A rule about as good as `mixed`, in which as many looks as can be do not randomise.

    The task's last aim is the one that may give way for that.
    """
    looks = range(len(task.policy.samples.looks))
    plain = plain_tables(task, mixed.rule, looks) or mixed
    most = plain.attacks[-1].upper * (1 + _PRICE_OF_CERTAINTY)
    # The last look only chooses, so it can make up for little, and is settled first. The one before
    # it is settled last.
    *early, closing = [looks[-1], *looks[:-1]]
    settled = improved(task, plain.rule, early, whole=True)
    attempts = (
        lambda: plain_tables(task, settled, [closing], whole=True),
        lambda: plain_tables(task, settled, [closing]),
        lambda: plain_tables(task, settled, [closing, looks[-1]]),
    )
    for attempt in attempts:
        found = attempt()
        if found is not None and found.attacks[-1].upper <= most:
            return found
    return plain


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
