"""Points whose solver runs on the host: one to a process at a time."""

import io
from collections.abc import Sequence

import numpy as np

from mmrjax.batch.hosts import Hosts
from mmrjax.batch.results import (
    Outcome,
    failure,
    outcome_of,
    outcomes_from_bytes,
    outcomes_to_bytes,
)
from mmrjax.errors import CrossedBounds
from mmrjax.runs.faults import machine_fault
from mmrjax.runs.runners import HostRunner
from mmrjax.runs.settings import Settings, Task
from mmrjax.storage.archive import write_arrays

Arrays = dict[str, np.ndarray]


class _StepAbandoned(BaseException):
    """Unwinds a step. It is no KeyboardInterrupt, which a search would answer with wide bounds."""


class HostBatchRunner(HostRunner):
    """Each host takes its own of `tasks`. They keep in step, so as to checkpoint together.

    A spare host repeats the last task, and its result is dropped.
    """

    def __init__(self, tasks: Sequence[Task], settings: Settings, hosts: Hosts) -> None:
        self.hosts = hosts
        self.batch = tasks
        self.member = min(hosts.index, len(tasks) - 1)
        self.error: Exception | None = None
        self._is_stepping = False
        self._is_abandoned = False
        super().__init__([tasks[self.member]], settings)

    @property
    def _has_ended_here(self) -> bool:
        return self.error is not None or super().finished

    @property
    def finished(self) -> bool:
        is_running_here = not self._has_ended_here
        return not self.hosts.any(is_running_here)

    def advance(self, steps: int, seconds: float) -> None:
        if self._has_ended_here:
            return
        try:
            self._advance_unless_abandoned(steps, seconds)
        except _StepAbandoned:
            pass
        except Exception as error:  # The other hosts' points must go on.
            fault = machine_fault(error)
            if fault is not None:
                raise fault from error
            self.error = error

    def _advance_unless_abandoned(self, steps: int, seconds: float) -> None:
        try:
            self._is_stepping = True
            if not self._is_abandoned:
                super().advance(steps, seconds)
        finally:
            self._is_stepping = False

    def abandon_first_step(self) -> None:
        """For a signal's handler: give up the first step, if it has not ended.

        The index search has only that step, which lasts as long as its time limit lets it. Taking
        it afresh gives the bounds of an unbroken run, and keeping a part of it would not.
        """
        if self.progress.steps > 0 or self.error is not None or self._is_abandoned:
            return
        self._is_abandoned = True
        if self._is_stepping:
            raise _StepAbandoned

    def snapshot(self) -> Arrays:
        """All hosts' progress. A point that has taken no step has no arrays."""
        # The hosts share one limit on time, so if one must take its first step again, all do.
        if self.hosts.any(self._is_abandoned):
            return {}
        own = self.saved(self.progress.run) if self.progress.steps else {}
        message = io.BytesIO()
        write_arrays(message, own)
        arrays: Arrays = {}
        for member, received in enumerate(self._from_each_member(message.getvalue())):
            arrays |= named_for_member(dict(np.load(io.BytesIO(received))), member)
        return arrays

    def resume(self, arrays: Arrays) -> None:
        own = arrays_of_member(arrays, self.member)
        if own:
            self.restore(own)

    def outcomes(self, reason: str) -> list[Outcome]:
        """The outcomes of all hosts' points."""
        message = outcomes_to_bytes({0: self._own_outcome(reason)})
        return [
            outcomes_from_bytes(received, "another host's result")[0]
            for received in self._from_each_member(message)
        ]

    def _own_outcome(self, reason: str) -> Outcome:
        if self.error is not None:
            return failure(self.error)
        try:
            return outcome_of(self.solution(reason))
        except (ValueError, CrossedBounds) as error:
            return failure(error)

    def _from_each_member(self, message: bytes) -> list[bytes]:
        return self.hosts.share(message)[: len(self.batch)]


def named_for_member(arrays: Arrays, member: int) -> Arrays:
    """One point's arrays, under the names that they have in a snapshot of its batch."""
    return {f"{member}.{name}": array for name, array in arrays.items()}


def arrays_of_member(arrays: Arrays, member: int) -> Arrays:
    """The inverse of `named_for_member`, which leaves out the other points' arrays."""
    prefix = f"{member}."
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if name.startswith(prefix)
    }
