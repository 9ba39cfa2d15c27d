"""Running an experiment file into a folder, so that being killed loses little work."""

import os
from collections.abc import Sequence

from mmrjax.batch.axes import checked_axis
from mmrjax.batch.execution import execute
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.jobs import reports
from mmrjax.batch.jobs.disk_journal import DiskJournal
from mmrjax.batch.jobs.experiment_files import Experiment
from mmrjax.batch.jobs.folder import Folder
from mmrjax.batch.points import Point, sound_points, sure_history
from mmrjax.batch.results import Outcome, require_some_success
from mmrjax.errors import InputError, non_negative
from mmrjax.runs.faults import naming_faults


@naming_faults()
def run_job(
    path: str | os.PathLike,
    out: str | os.PathLike,
    hosts: Hosts,
    checkpoint_seconds: float = 2.0,
    progress: bool | None = None,
    retry_failed: bool = False,
) -> list[Outcome]:
    """Run or resume the experiment at `path`, and write its results into the folder `out`.

    SIGTERM or Ctrl-C raises `Stopped`, after a checkpoint.
    """
    interval = non_negative(checkpoint_seconds, "--checkpoint-seconds")
    if hosts.index > 0:  # One bar is enough.
        progress = False
    experiment = Experiment(path)
    points = experiment.points(progress)
    reports.require_storable(sure_history(points))
    if len(set(hosts.share(experiment.text.encode()))) > 1:
        raise InputError("The processes were given different experiment files.")

    folder = Folder(out)
    try:
        hosts.from_first(lambda: folder.claim(experiment.text))
        if retry_failed:
            hosts.from_first(folder.forget_failures)
        journal = DiskJournal(folder, hosts, interval)
        with journal.noting_signals():
            as_begun = [journal.as_begun(number, point) for number, point in enumerate(points)]
            outcomes = execute(as_begun, journal, hosts)
        hosts.from_first(lambda: _finish(folder, experiment, points, outcomes, hosts))
    finally:
        folder.release()
    require_some_success(outcomes)
    return outcomes


def _finish(
    folder: Folder,
    experiment: Experiment,
    points: Sequence[Point | Exception],
    outcomes: Sequence[Outcome],
    hosts: Hosts,
) -> None:
    """Write the results. The summary is first, as it is small and the dataset may not fit."""
    folder.require_lock()
    axes = {key: checked_axis(key, values).labels for key, values in experiment.axes.items()}
    reports.write_summary(folder.path, axes, outcomes)
    provenance = reports.provenance(experiment.text, list(sound_points(points).values()), hosts)
    reports.write_dataset(folder.path, axes, outcomes, provenance)
    folder.checkpoint.unlink(missing_ok=True)
