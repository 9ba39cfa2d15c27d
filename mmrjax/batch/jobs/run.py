"""Running an experiment file into a folder, so that being killed loses seconds at most."""

import contextlib
import dataclasses
import itertools
import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence

from mmrjax.batch.execution import JobError, Journal, Point, Runner, execute, sure_history
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.jobs import reports
from mmrjax.batch.jobs.checkpoints import Checkpoint, read_checkpoint
from mmrjax.batch.jobs.experiment_files import Experiment
from mmrjax.batch.jobs.folder import Folder
from mmrjax.batch.results import Outcome, outcomes_from_bytes, outcomes_to_bytes
from mmrjax.batch.sweep import labelled, require_some_success
from mmrjax.errors import InputError, non_negative
from mmrjax.runs.faults import MachineError, naming_faults
from mmrjax.solvers.mirror_descent import MirrorDescent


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
        # The latest checkpoint first. An earlier one stays while its batch is run in parts.
        self.checkpoints: list[Checkpoint] = []
        with self._reading():
            if data := hosts.from_first(lambda: folder.read(folder.checkpoint)):
                self.checkpoints.append(read_checkpoint(data, folder.checkpoint))
        self.exhaustive = [number for each in self.checkpoints for number in each.exhaustive]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except MachineError:
            raise
        except (KeyError, ValueError) as error:
            misfit = f"{self.folder.checkpoint} does not fit this job."
            cause = error if isinstance(error, InputError) else misfit
            raise JobError(f"{cause} Remove it to redo only the unfinished points.") from error

    def as_begun(self, number: int, point: Point | Exception) -> Point | Exception:
        """The point, with the solver that its checkpoint needs."""
        if (
            isinstance(point, Point)
            and isinstance(point.solver, MirrorDescent)
            and number in self.exhaustive
        ):
            return point._replace(solver=dataclasses.replace(point.solver, exhaustive=True))
        return point

    def store(self, outcomes: dict[int, Outcome]) -> None:
        self.hosts.from_first(lambda: self.folder.add(outcomes))

    def machine_failed(self, fault: MachineError) -> None:
        raise fault

    def resume(self, members: Sequence[int], runner: Runner) -> None:
        with self._reading():
            found = (each.of(members, runner.batch) for each in self.checkpoints)
            if arrays := next(filter(None, found), None):
                runner.resume(arrays)

    def checkpoint(self, members: Sequence[int], runner: Runner) -> None:
        stop = int(self.hosts.most(self.signal))
        if stop or self.hosts.most(time.monotonic() >= self.due):
            started = time.monotonic()
            latest = Checkpoint(list(members), runner.snapshot(), self.exhaustive)
            wider = (each for each in self.checkpoints if set(each.members) > set(members))
            self.checkpoints = [latest, *wider]

            def write() -> None:
                self.folder.require_lock()
                latest.write(self.folder.checkpoint)

            try:
                self.hosts.from_first(write)
            except MachineError:
                raise
            except InputError as error:
                raise JobError(f"{error} The same command resumes from it.") from error
            now = time.monotonic()
            self.due = now + max(self.interval, 10 * (now - started) if self.interval else 0)
        if stop:
            raise Stopped(stop)


@naming_faults()
def run_job(
    path: str | os.PathLike,
    out: str | os.PathLike,
    hosts: Hosts,
    checkpoint_seconds: float = 2.0,
    progress: bool | None = None,
    retry_failed: bool = False,
) -> list[Outcome]:
    """Run or resume the experiment at `path`, and write its results into the folder `out`."""
    interval = non_negative(checkpoint_seconds, "--checkpoint-seconds")
    experiment, folder = Experiment(path), Folder(out)
    points = experiment.points(progress if hosts.index == 0 else False)
    axes = {name: labelled(name, values)[0] for name, values in experiment.axes.items()}
    reports.require_storable(sure_history(points))
    if len(set(hosts.share(experiment.text.encode()))) > 1:
        raise InputError("The processes were given different experiment files.")
    try:
        hosts.from_first(lambda: folder.claim(experiment.text))
        if retry_failed:
            hosts.from_first(folder.forget_failures)
        journal = _DiskJournal(folder, hosts, interval)
        with _noting_signals(journal):
            outcomes = execute([*map(journal.as_begun, itertools.count(), points)], journal, hosts)

        def finish() -> None:
            folder.require_lock()
            reports.write_summary(folder.path, axes, outcomes)
            sound = [point for point in points if isinstance(point, Point)]
            about = reports.provenance(experiment.text, sound, hosts)
            reports.write_dataset(folder.path, axes, outcomes, about)
            folder.checkpoint.unlink(missing_ok=True)

        hosts.from_first(finish)
    finally:
        folder.release()
    require_some_success(outcomes)
    return outcomes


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
