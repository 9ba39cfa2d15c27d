"""What `decide` returns, for one group and for all of them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrjax.errors import require_ordered
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.rounding import rounded
from mmrjax.runs.solution import Solution
from mmrjax.trials.decisions.margins import Margin


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision:
    """What to do, and the most that the rule behind it can lose on average.

    `probabilities` has one entry for each of `choices`: the `arms`, then any `status_quo`. The
    arms' `means` and `standard_errors`, the leader's `margin`, and the proven `max_regret` are all
    in the outcome's units. The last is the worst case of the `rule` in use, in its `model`. It
    holds on `grid`, or for all means if that is None. No allowed rule's worst case is below
    `minimax_lower`. `guarantee` says in words what the bound means, and `direction` which outcome
    counted as good. `successes` is None for measurements, unless they were drawn. Where those are
    coarsened, `alternative` says what following the sample means would do.

    With `by`, `groups` has a decision for each `group`, and `max_regret` is the largest of theirs.
    `probabilities`, `standard_errors`, `margin` and `solution` are then None. A group's `solution`
    may leave out the arms that are `absent` from it, which are no choices there.

    In a trial that may stop early, this is the `look`, counted from 1, among the `looks` for which
    the bound holds. The trial is to go on with the probability `go_on`, and `probabilities` sum to
    the rest. There is no `margin`, since an interval is not valid for a trial that stops on its
    results.
    """

    arms: tuple[str, ...]
    choices: tuple[str, ...]
    sizes: tuple[int, ...] | None
    successes: tuple[int, ...] | None
    means: tuple[float | None, ...]
    standard_errors: tuple[float | None, ...] | None = None
    status_quo: float | None = None
    margin: Margin | None = None
    probabilities: tuple[float, ...] | None
    max_regret: float
    minimax_lower: float
    grid: int | None
    rule: str = "minimax"
    model: str = "exact"
    solution: Solution | None
    group: str | None = None
    groups: tuple["Decision", ...] = ()
    absent: tuple[str, ...] = ()
    dropped: int = 0
    notes: tuple[str, ...] = ()
    alternative: str | None = None
    direction: str = ""
    guarantee: str = ""
    look: int | None = None
    go_on: float | None = None
    looks: tuple[tuple[int, ...], ...] | None = None

    def __post_init__(self) -> None:
        require_ordered(self.minimax_lower, self.max_regret, "the minimax regret")

    def __repr__(self) -> str:
        lines = [decision._headline() for decision in (self, *self.groups)]
        if self.margin is not None:
            lines.append(str(self.margin))
        return "\n  ".join([*lines, self.direction, *self.notes])

    def _headline(self) -> str:
        name = "Decision" if self.group is None else f"Decision for {self.group!r}"
        entries = []
        if self.probabilities is not None:
            for choice, chance in zip(self.choices, self.probabilities):
                entries.append(f"{choice!r}: {chance:.4g}")
        if self.look is not None:
            name += f" at look {self.look}"
            entries.append(f"go on: {self.go_on:.4g}")
        regret = rounded(self.max_regret, up=True, digits=6)
        holds = scope(self.grid)
        if self.model == "normal":
            holds = "if the estimates are normal with their standard errors"
        entries.append(f"max_regret {regret} {holds}")
        return f"{name}({', '.join(entries)})"


class GroupDecision(NamedTuple):
    """A group's `decision`, and the `sentences` of its guarantee."""

    decision: Decision
    sentences: Sequence[str]


def whole_decision(groups: Sequence[GroupDecision], dropped: int, notes: Sequence[str]) -> Decision:
    """The trial's decision. The `notes` are on the trial as a whole, and come first."""
    decisions = [
        dataclasses.replace(decision, guarantee=" ".join(sentences))
        for decision, sentences in groups
    ]
    whole = decisions[0]
    if whole.group is not None:
        sentences = dict.fromkeys(sentence for group in groups for sentence in group.sentences)
        whole = dataclasses.replace(_overall(decisions), guarantee=" ".join(sentences))
    return dataclasses.replace(whole, dropped=dropped, notes=(*notes, *whole.notes))


def _overall(groups: Sequence[Decision]) -> Decision:
    """The groups together: their pooled results, and the rule of the one with most regret.

    Both bounds are on the worst group's regret, so each is the largest of the groups' own.
    """
    sizes = np.sum([group.sizes or () for group in groups], axis=0)
    counted = [group.successes for group in groups if group.successes is not None]
    status_quos = {group.status_quo for group in groups}
    notes = []
    for group in groups:
        notes += [f"In group {group.group!r}: {note}" for note in group.notes]
    return dataclasses.replace(
        max(groups, key=lambda group: group.max_regret),
        sizes=tuple(sizes.tolist()),
        successes=tuple(np.sum(counted, axis=0).tolist()) if counted else None,
        means=tuple(_pooled_mean(groups, arm) for arm in range(len(sizes))),
        standard_errors=None,
        status_quo=status_quos.pop() if len(status_quos) == 1 else None,
        margin=None,
        probabilities=None,
        minimax_lower=max(group.minimax_lower for group in groups),
        grid=next((group.grid for group in groups if group.grid is not None), None),
        solution=None,
        group=None,
        groups=tuple(groups),
        absent=(),
        notes=tuple(notes),
        alternative=None,
    )


def _pooled_mean(groups: Sequence[Decision], arm: int) -> float | None:
    """An arm's mean over all the groups; None if it has no units in any."""
    total = 0.0
    size = 0
    for group in groups:
        mean = group.means[arm]
        if mean is not None and group.sizes is not None:
            total += mean * group.sizes[arm]
            size += group.sizes[arm]
    return float(total / size) if size > 0 else None
