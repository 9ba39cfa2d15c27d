"""Which choices share their bounds, and what is added to each score before it is enclosed."""

from collections.abc import Hashable

import numpy as np

from mmrjax.games.large_trials import LargeTrial
from mmrjax.rules.score_chances import Margins
from mmrjax.rules.scores import AbstractScoreRule

# Choices that differ only in size, from the smallest to the largest.
Group = tuple[int, ...]

# Up to this many arms, a block is cheap. Each size has its own envelope, and the mesh is finer.
FEW_ARMS = 3
# Up to this many arms, every combination of the rivals' gaps is tried.
_MOST_COMBINED = 6
# Beyond a few arms, sizes within this ratio share an envelope. Their errors differ by 2.5% at most.
_SAME_ENVELOPE = 1.05
# Among many arms, sizes within this ratio share a bound, whether as the best or as rivals.
SAME_BOUND = 2.0


class Groups:
    """A trial's choices under a rule, in groups as `rivals` and as the `best`.

    `lifts` and `margins` are those of Lemma 4.3. The first member speaks for its group.
    """

    def __init__(self, trial: LargeTrial, rule: AbstractScoreRule) -> None:
        arms = len(trial.sizes)
        self.has_few_arms = arms <= FEW_ARMS
        self.has_many_arms = arms > _MOST_COMBINED
        self.rivals = _alike(trial, rule, 1 if self.has_few_arms else _SAME_ENVELOPE)
        self.best = _alike(trial, rule, SAME_BOUND) if self.has_many_arms else self.rivals
        self.lifts = _lifts(trial, rule)

        # Every sample mean within reach lies in this range.
        sample_means = np.array([trial.sample_means(arm) for arm in range(arms)])
        firsts = {group[0] for group in [*self.rivals, *self.best]}
        self.margins: dict[int, Margins] = {
            first: rule.margins(first, sample_means.min(), sample_means.max()) for first in firsts
        }

    def of_the_best(self, best: int) -> Group:
        return next(group for group in self.best if best in group)

    def against(self, best: int) -> dict[Group, int]:
        """Each group of rivals, with a number that is at least that of the rivals in it."""
        own = self.of_the_best(best)
        counts = {group: len(group) for group in self.rivals}
        # Among many arms the best's group may be none of these. The best is then counted among its
        # own rivals, which is harmless: a rival may be absent.
        if own in counts:
            counts[own] -= 1
        return {group: count for group, count in counts.items() if count > 0}


def one_of_each_size(trial_sizes: tuple[int, ...], group: Group) -> Group:
    """The group's arms without repeats of a size. A status quo is no arm."""
    by_size = {trial_sizes[arm]: arm for arm in group if arm < len(trial_sizes)}
    return tuple(by_size[size] for size in sorted(by_size))


def _alike(trial: LargeTrial, rule: AbstractScoreRule, ratio: float) -> list[Group]:
    """Lemma 4.10c. Groups of choices that differ only in size, and by at most `ratio`."""
    by_kind: dict[Hashable, list[list[int]]] = {}
    for choice in sorted(range(trial.choices), key=trial.size):
        in_the_trial = (trial.lows[choice], trial.highs[choice], trial.costs[choice])
        role = (choice == trial.control, choice < len(trial.sizes))
        groups = by_kind.setdefault((in_the_trial, role, rule.kind(choice)), [])
        if groups and trial.size(choice) <= ratio * trial.size(groups[-1][0]):
            groups[-1].append(choice)
        else:
            groups.append([choice])
    return [tuple(group) for groups in by_kind.values() for group in groups]


def _lifts(trial: LargeTrial, rule: AbstractScoreRule) -> tuple[float, ...]:
    """Lemma 4.3. lift - the trial's cost = a common number - the rule's shift.

    The common number changes no choice. It keeps the best-known score near its mean.
    """
    lifts = np.subtract(trial.costs, rule.shifts)
    if trial.status_quo is not None:
        return tuple((lifts - lifts[-1]).tolist())
    longest = int(np.argmax(trial.sizes))
    middle = (trial.lows[longest] + trial.highs[longest]) / 2
    # By Lemma 4.5, shrinkage moves that arm's score this far from a mean in the middle.
    pull = (1 - rule.stretch(longest)) * (0.5 - middle)
    return tuple((lifts - lifts[longest] - pull).tolist())
