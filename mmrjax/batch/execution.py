"""Running many points, batch by batch, so that one point's failure spoils no other."""

from collections.abc import Sequence

from mmrjax.batch.batches import Batch, unfinished_batches
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.journal import JobError, Journal
from mmrjax.batch.points import Point, sound_points
from mmrjax.batch.results import Outcome, failure, without_bounds
from mmrjax.runs.faults import OutOfMemory, machine_fault
from mmrjax.runs.solve import drive


def execute(points: Sequence[Point | Exception], journal: Journal, hosts: Hosts) -> list[Outcome]:
    """Each point's outcome. One that fails is marked, and Ctrl-C leaves the rest marked too."""
    unbuilt = {
        number: failure(point)
        for number, point in enumerate(points)
        if isinstance(point, Exception)
    }
    try:
        journal.record(unbuilt)
        for batch in unfinished_batches(sound_points(points), journal, hosts):
            _run(batch, journal, hosts)
    except KeyboardInterrupt:
        if not journal.outcomes:
            raise
    not_reached = without_bounds("interrupted")
    return [journal.outcomes.get(number, not_reached) for number in range(len(points))]


def _run(batch: Batch, journal: Journal, hosts: Hosts) -> None:
    """Run a batch to its end and record it. If memory runs out, its halves go on in turn."""
    try:
        outcomes, was_interrupted = _outcomes(batch, journal, hosts)
    except JobError:
        raise
    except Exception as error:  # A user's solver or game can raise anything.
        if not (isinstance(machine_fault(error), OutOfMemory) and batch.halves()):
            journal.record_error(batch.members, error)
            return
    else:
        journal.record(dict(zip(batch.members, outcomes)))
        if was_interrupted:  # The batch's best bounds are kept, and no other is begun.
            raise KeyboardInterrupt
        return
    # This is outside the handler, as the error's traceback holds the arrays that did not fit.
    for half in batch.halves():
        if not journal.has(half.members):
            _run(half, journal, hosts)


def _outcomes(batch: Batch, journal: Journal, hosts: Hosts) -> tuple[list[Outcome], bool]:
    """How the batch's points end, and whether Ctrl-C ended them."""
    runner = batch.runner(hosts)
    journal.resume(batch.members, runner)
    reason = drive(
        runner, between=lambda: journal.checkpoint(batch.members, runner), agree=hosts.most
    )
    return runner.outcomes(reason), reason == "interrupted"
