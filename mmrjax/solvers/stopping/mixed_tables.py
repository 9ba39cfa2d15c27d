"""The mixture of best replies that meets a task's aims in all states, and has the least price."""

from typing import NamedTuple

import numpy as np

from mmrjax.numerics import clock
from mmrjax.solvers.stopping.aims import Attack, Task
from mmrjax.solvers.stopping.mixtures import Column, best_mixture
from mmrjax.solvers.stopping.programs import ByState

# Nature lists more states up to so many times, and each time up to so many replies are added.
_MOST_ROUNDS = 40
_MOST_REPLIES = 150


class Mixed(NamedTuple):
    """A `rule` in sequence form, nature's attacks on it, and the multipliers of the states."""

    rule: np.ndarray
    attacks: list[Attack]
    multipliers: list[ByState]


def mixed_tables(
    task: Task, start: np.ndarray, tolerance: float, guess: list[ByState] | None = None
) -> Mixed | None:
    """`start` is a rule that does not randomise, except between ties. None if HiGHS fails."""
    replies = _Replies(task)
    rules = [start]
    mixed = None
    for _ in range(_MOST_ROUNDS):
        columns = [replies.column(rule) for rule in rules]
        found = best_mixture(
            task.terms, columns, replies.best, tolerance, _MOST_REPLIES, task.deadline, guess
        )
        if found is None:
            break
        rules = [replies.unpacked(column.rule) for column in found.columns]
        rule = sum(weight * each for weight, each in zip(found.weights, rules))
        listed = task.listed_states
        attacks = task.attacked(np.asarray(rule))
        # The states that nature has just listed have no weight yet.
        pairs = zip(found.multipliers, task.aims)
        guess = [np.pad(weights, (0, len(aim.states) - len(weights))) for weights, aim in pairs]
        mixed = Mixed(np.asarray(rule), attacks, guess)
        is_stuck = found.is_best and task.listed_states == listed
        if all(attack.is_met for attack in attacks) or is_stuck or clock.now() > task.deadline:
            break
    return mixed


class _Replies:
    """A task's best replies. Each is kept as one bit for each action at each sample."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def best(self, multipliers: list[ByState]) -> Column[np.ndarray]:
        losses = self.task.average
        for aim, weights in zip(self.task.aims, multipliers):
            losses = losses + aim.losses(weights)
        rule, _ = self.task.problem.best_rule(losses)
        return self.column(np.asarray(rule))

    def column(self, rule: np.ndarray) -> Column[np.ndarray]:
        price = float(np.vdot(rule, self.task.average))
        return Column(np.packbits(rule > 0), price, [aim.effects(rule) for aim in self.task.aims])

    def unpacked(self, bits: np.ndarray) -> np.ndarray:
        shape = self.task.average.shape
        taken = np.unpackbits(bits, count=np.prod(shape)).reshape(shape).astype(bool)
        is_unreached = ~taken.any(0)  # Any action will do there.
        return np.asarray(self.task.policy.following(taken | is_unreached))
