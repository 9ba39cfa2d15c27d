"""Running an experiment file into a folder, so that being killed loses seconds at most."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence

import numpy as np

from mmrjax.batch.execution import JobError, Journal, Point, Runner, execute
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.jobs.checkpoints import read_checkpoint, write_checkpoint
from mmrjax.batch.jobs.experiment_files import Experiment
from mmrjax.batch.jobs.folder import Folder
from mmrjax.batch.jobs.reports import provenance, write_reports
from mmrjax.batch.results import Outcome, outcomes_from_bytes, outcomes_to_bytes, to_dataset
from mmrjax.batch.sweep import labelled, require_some_success
from mmrjax.errors import InputError, non_negative


class Stopped(BaseException):
    """A signal ended the job, after a checkpoint."""

    def __init__(self, number: int) -> None:
        self.number = number


class _DiskJournal(Journal):
    def __init__(self, folder: Folder, hosts: Hosts, interval: float) -> None:
        super().__init__()
        self.folder, self.hosts, self.interval = folder, hosts, interval
        self.signal, self.due = 0, time.monotonic() + interval
        finished = hosts.from_first(lambda: outcomes_to_bytes(folder.finished()))
        self.outcomes = outcomes_from_bytes(finished, folder.path)

    def store(self, outcomes: dict[int, Outcome]) -> None:
        self.hosts.from_first(lambda: self.folder.add(outcomes))

    def resume(self, members: Sequence[int], runner: Runner) -> None:
        path = self.folder.checkpoint
        try:
            data = self.hosts.from_first(lambda: self.folder.read(path))
            if arrays := data and read_checkpoint(data, path, members, runner.batch):
                runner.resume(arrays)
        except (KeyError, ValueError) as error:
            cause = error if isinstance(error, InputError) else f"{path} does not fit this job."
            raise JobError(f"{cause} Remove it to redo only the unfinished points.") from error

    def checkpoint(self, members: Sequence[int], runner: Runner) -> None:
        stop = int(self.hosts.most(self.signal))
        if stop or self.hosts.most(time.monotonic() >= self.due):
            started, arrays = time.monotonic(), runner.snapshot()
            try:
                self.hosts.from_first(
                    lambda: write_checkpoint(self.folder.checkpoint, members, arrays)
                )
            except InputError as error:
                raise JobError(f"{error} The same command resumes from it.") from error
            now = time.monotonic()
            self.due = now + max(self.interval, 10 * (now - started) if self.interval else 0)
        if stop:
            raise Stopped(stop)


def run_job(
    path: str | os.PathLike,
    out: str | os.PathLike,
    hosts: Hosts,
    checkpoint_seconds: float = 2.0,
    progress: bool | None = None,
) -> list[Outcome]:
    """Run or resume the experiment at `path`, and write its results into the folder `out`."""
    interval = non_negative(checkpoint_seconds, "--checkpoint-seconds")
    experiment, folder = Experiment(path), Folder(out)
    points = experiment.points(progress if hosts.index == 0 else False)
    if len(set(hosts.share(experiment.text.encode()))) > 1:
        raise InputError("The processes were given different experiment files.")
    try:
        hosts.from_first(lambda: folder.claim(experiment.text))
        journal = _DiskJournal(folder, hosts, interval)
        with _noting_signals(journal):
            outcomes = execute(points, journal, hosts)
        axes = {name: labelled(name, values)[0] for name, values in experiment.axes.items()}
        dataset = to_dataset(outcomes, axes, experiment.asked_steps)
        dataset.attrs = provenance(experiment.text, _precision(points), hosts)

        def finish() -> None:
            write_reports(folder.path, dataset, axes, outcomes)
            folder.checkpoint.unlink(missing_ok=True)

        hosts.from_first(finish)
    finally:
        folder.release()
    require_some_success(outcomes)
    return outcomes


def _precision(points: Sequence[Point | Exception]) -> str:
    names = {
        "float64" if point.solver.on_host else np.dtype(point.settings.dtype).name
        for point in points
        if isinstance(point, Point)
    }
    return ", ".join(sorted(names))


@contextlib.contextmanager
def _noting_signals(journal: _DiskJournal) -> Iterator[None]:
    """SIGTERM and Ctrl-C wait for the chunk to end, so that a checkpoint can be written."""

    def note(number: int, frame: object) -> None:
        journal.signal = number

    main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
