"""A trial's results, however they were given."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.obstacles import MAX_SIZE
from mmrjax.rules.coarsening import Tally, tally
from mmrjax.rules.samples import checked_successes, counts_of

MISSING_AT_RANDOM = "the guarantee assumes that they are missing at random"


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """The units that share their covariates.

    `covariates` has one label per `by` column, and `label` joins them with " / " (None without
    `by`). `outcomes` has one array per arm, in the data's order, in [0, 1] with 1 the best. Each
    entry stands for so many `units`, or for one if that is None. Each arm may have had `unseen`
    units too, whose outcomes are missing.
    """

    label: str | None
    covariates: tuple[str, ...]
    outcomes: tuple[np.ndarray, ...]
    units: tuple[np.ndarray, ...] | None = None
    unseen: tuple[int, ...] = ()

    @property
    def sizes(self) -> tuple[int, ...]:
        return (
            tuple(map(len, self.outcomes))
            if self.units is None
            else tuple(int(n.sum()) for n in self.units)
        )

    @property
    def extremes(self) -> set[float]:
        """Each arm's lowest and highest outcome."""
        arms = (
            self.outcomes
            if self.units is None
            else [y[n > 0] for y, n in zip(self.outcomes, self.units)]
        )
        return {float(end(arm)) for arm in arms if len(arm) for end in (np.min, np.max)}

    @property
    def tallies(self) -> list[Tally]:
        return [
            tally(*arm) for arm in zip(self.outcomes, self.units or [None] * len(self.outcomes))
        ]


class Incomplete(NamedTuple):
    """How many `rows` were dropped for what they lack, `among` how many, and why."""

    rows: int
    among: int
    causes: str


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A trial's data, checked.

    `scale` turns regret back into the outcome's units. `binary` says that no range was given.
    `rows_read` counts data rows, the `rows_dropped` among them. `notes` must reach the user:
    they are the only record of what was skipped, dropped or assumed. So must `direction`.
    """

    arms: tuple[str, ...]
    groups: tuple[Group, ...]
    scale: float
    binary: bool
    rows_read: int
    rows_dropped: int
    remarks: tuple[str, ...]
    direction: str
    incomplete: Incomplete | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        return self.notes_assuming(MISSING_AT_RANDOM)

    def notes_assuming(self, assumption: str) -> tuple[str, ...]:
        """The notes, for an analysis that makes this `assumption` about the dropped rows."""
        if self.incomplete is None:
            return self.remarks
        rows, among, causes = self.incomplete
        return f"Dropped {rows:,} of {among:,} rows; {assumption}. {causes}", *self.remarks


def direction(outcome: str, lower_is_better: bool, named: bool) -> str:
    """A sentence that says which outcome counted as good, and how to reverse that."""
    if lower_is_better:
        return (
            f"Counted as bad, and its opposite as good: {outcome}. To reverse that, leave out "
            "--lower-is-better."
        )
    reversal = "swap --success and --failure" if named else "add --lower-is-better"
    return f"Counted as good: {outcome}. To reverse that, {reversal}."


def from_counts(
    sizes: Any,
    successes: Any,
    arms: Sequence[Any] | None = None,
    lower_is_better: bool = False,
    **others: Any,
) -> Trial:
    """The trial with these counts. With `lower_is_better`, `successes` counts bad outcomes."""
    if sizes is None or successes is None:
        raise InputError("Give a data file, or both --sizes and --successes.")
    if given := [
        name for name, value in others.items() if value is not None and value is not False
    ]:
        raise InputError(f"--{given[0].replace('_', '-')} is for a data file, not for counts.")
    sizes = counts_of(sizes, "sizes")
    successes = checked_successes(successes, sizes)
    if max(sizes, default=0) > MAX_SIZE:
        raise InputError(f"An arm has {max(sizes)} units; the limit is {MAX_SIZE:,}.")
    names = tuple(f"treatment {n}" for n in range(1, len(sizes) + 1)) if arms is None else arms
    if isinstance(names, str) or len(set(names)) != len(sizes) or len(names) != len(sizes):
        raise InputError(f"--arms must give {len(sizes)} different names, one for each size.")
    outcomes = np.array([0.0, 1.0] if lower_is_better else [1.0, 0.0])
    units = tuple(np.array([k, n - k]) for n, k in zip(sizes, successes))
    group = Group(None, (), (outcomes,) * len(sizes), units)
    return Trial(
        tuple(map(str, names)),
        (group,),
        1.0,
        True,
        sum(sizes),
        0,
        (),
        direction("each of the successes", lower_is_better, False),
    )
