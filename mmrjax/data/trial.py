"""A trial's results, however they were given."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmrjax.errors import InputError
from mmrjax.numerics.memory import require_memory
from mmrjax.rules.samples import checked_successes, counts_of


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """The units that share their covariates.

    `covariates` has one label per `by` column, and `label` joins them with " / " (None without
    `by`). `outcomes` has one array per arm, in the data's order, in [0, 1] with 1 the best.
    """

    label: str | None
    covariates: tuple[str, ...]
    outcomes: tuple[np.ndarray, ...]

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(len(arm) for arm in self.outcomes)


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A trial's data, checked.

    `scale` turns regret back into the outcome's units. `binary` says that no range was given.
    `rows_read` counts data rows, the `rows_dropped` among them. `notes` must reach the user:
    they are the only record of what was skipped, dropped or assumed.
    """

    arms: tuple[str, ...]
    groups: tuple[Group, ...]
    scale: float
    binary: bool
    rows_read: int
    rows_dropped: int
    notes: tuple[str, ...]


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
    require_memory(4 * sum(sizes), "This trial", "Use fewer units")
    names = tuple(f"treatment {n}" for n in range(1, len(sizes) + 1)) if arms is None else arms
    if isinstance(names, str) or len(set(names)) != len(sizes) or len(names) != len(sizes):
        raise InputError(f"--arms must give {len(sizes)} different names, one for each size.")
    outcomes = tuple(
        1.0 * ((np.arange(n) < k) != lower_is_better) for n, k in zip(sizes, successes)
    )
    group = Group(None, (), outcomes)
    return Trial(tuple(map(str, names)), (group,), 1.0, True, sum(sizes), 0, ())
