"""The record of which points have ended, and how."""

from collections.abc import Iterable, Sequence

from mmrjax.batch.host_batches import HostBatchRunner
from mmrjax.batch.results import Outcome, failure
from mmrjax.batch.sharding import ShardedRunner
from mmrjax.errors import InputError
from mmrjax.runs.faults import MachineError, machine_fault

Runner = ShardedRunner | HostBatchRunner


class JobError(InputError):
    """A fault of the job as a whole, which must not be put down to the points at hand."""


class Journal:
    """Where finished points go. This one keeps them in memory, and a job's keeps them on disk."""

    def __init__(self) -> None:
        self.outcomes: dict[int, Outcome] = {}

    def has(self, numbers: Iterable[int]) -> bool:
        """Whether all these points have ended."""
        return all(number in self.outcomes for number in numbers)

    def record(self, outcomes: dict[int, Outcome]) -> None:
        """Note how some points ended, unless they had ended before."""
        fresh = {
            number: outcome for number, outcome in outcomes.items() if number not in self.outcomes
        }
        if fresh:
            self.store(fresh)
            self.outcomes |= fresh

    def record_error(self, numbers: Iterable[int], error: Exception) -> None:
        """Mark some points failed. If the machine is at fault, `machine_failed` is told first."""
        fault = machine_fault(error)
        if fault is not None:
            self.machine_failed(fault)
            error = fault
        self.record(dict.fromkeys(numbers, failure(error)))

    def store(self, outcomes: dict[int, Outcome]) -> None:
        """Called with points that have just ended."""

    def resume(self, members: Sequence[int], runner: Runner) -> None:
        """Put `runner` where an earlier run of these points left off, if there was one."""

    def checkpoint(self, members: Sequence[int], runner: Runner) -> None:
        """Called between chunks of steps."""

    def machine_failed(self, fault: MachineError) -> None:
        """A job stops here, to be resumed. A sweep cannot be, so it marks the points instead."""
