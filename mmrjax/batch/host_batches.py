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
from mmrjax.runs.faults import machine_fault
from mmrjax.runs.runners import HostRunner
from mmrjax.runs.settings import Settings, Task
from mmrjax.storage.archive import write_arrays


class HostBatchRunner(HostRunner):
    """Each host takes its own of `tasks`. They keep in step, so as to checkpoint together."""

    def __init__(self, tasks: Sequence[Task], settings: Settings, hosts: Hosts) -> None:
        self.hosts, self.batch = hosts, tasks
        self.member = min(hosts.index, len(tasks) - 1)
        self.error: Exception | None = None
        super().__init__([tasks[self.member]], settings)

    @property
    def _resting(self) -> bool:
        return self.error is not None or super().finished

    @property
    def finished(self) -> bool:
        return not self.hosts.most(not self._resting)

    def advance(self, steps: int, seconds: float) -> None:
        try:
            if not self._resting:
                super().advance(steps, seconds)
        except Exception as error:  # The other hosts' points must go on.
            if fault := machine_fault(error):
                raise fault from error
            self.error = error

    def snapshot(self) -> dict[str, np.ndarray]:
        own = io.BytesIO()
        write_arrays(own, self.saved(self.progress.run) if self.progress.steps else {})
        shares = self.hosts.share(own.getvalue())[: len(self.batch)]
        return {
            f"{member}.{name}": array
            for member, share in enumerate(shares)
            for name, array in np.load(io.BytesIO(share)).items()
        }

    def resume(self, arrays: dict[str, np.ndarray]) -> None:
        prefix = f"{self.member}."
        if own := {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}:
            self.restore(own)

    def outcomes(self, reason: str) -> list[Outcome]:
        try:
            own = failure(self.error) if self.error else outcome_of(self.solution(reason))
        except ValueError as error:
            own = failure(error)
        shares = self.hosts.share(outcomes_to_bytes({0: own}))[: len(self.batch)]
        return [outcomes_from_bytes(share, "another host's result")[0] for share in shares]
