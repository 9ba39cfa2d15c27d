"""mmrjax run"""

import collections
import dataclasses
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from mmrjax.cli import options
from mmrjax.cli.options import number_list, option, switch, with_flag_groups
from mmrjax.cli.output import SIGNALLED, TRY_AGAIN, note, report
from mmrjax.cli.pictures import require_picture, save_picture

if TYPE_CHECKING:
    from mmrjax.batch.results import Outcome


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClusterFlags:
    """How this process finds the others that share its job."""

    coordinator: Annotated[str | None, option("HOST:PORT", "Where process 0 listens.")] = None
    processes: Annotated[int | None, option("N", "How many processes share the job.")] = None
    process_id: Annotated[int | None, option("I", "This process's number, from 0.")] = None
    gpus: Annotated[str | None, option("I,J", "This process's GPUs, from 0.")] = None
    cluster: Annotated[bool, switch("--cluster", "Find the others by Slurm or on a TPU slice.")] = (
        False
    )


@with_flag_groups
def run(
    *,
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml")],
    out: Annotated[Path, option("DIR", "The folder for results and checkpoints.")],
    checkpoint_seconds: Annotated[float, option("X", "Time between checkpoints. Default 2.")] = 2,
    retry_failed: Annotated[bool, switch("--retry-failed", "Run failed points again.")] = False,
    peers: ClusterFlags,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Run an experiment file on all devices. The same command resumes it.

    --plot draws each point's gap or, if all have converged, its upper bound.
    """
    if peers.process_id in (None, 0):  # Only the first process writes files.
        require_picture(plot, experiment, out, new_folder=out)
    from mmrjax.batch.jobs.cluster import connect
    from mmrjax.batch.jobs.disk_journal import Stopped
    from mmrjax.batch.jobs.run import run_job
    from mmrjax.runs.faults import MachineError

    gpus = number_list(peers.gpus, "--gpus")
    hosts = connect(peers.coordinator, peers.processes, peers.process_id, peers.cluster, gpus)
    try:
        outcomes = run_job(experiment, out, hosts, checkpoint_seconds, retry_failed=retry_failed)
    except Stopped as stop:
        note(f"Stopped after a checkpoint in {out}. The same command resumes.")
        raise typer.Exit(SIGNALLED + stop.number) from None
    except MachineError as error:
        _give_up(error, hosts.count)
    if hosts.index == 0:
        _report_job(json, outcomes, out)
        if plot:
            _draw_job(plot, outcomes, out)


def _give_up(error: Exception, processes: int) -> NoReturn:
    note(f"Error: {error}")
    note("Finished points and the checkpoint are kept. The same command resumes.")
    if processes > 1:  # On a normal exit, JAX would wait minutes for the lost process.
        sys.stderr.flush()
        os._exit(TRY_AGAIN)
    raise typer.Exit(TRY_AGAIN) from None


def _report_job(as_json: bool, outcomes: Sequence["Outcome"], out: Path) -> None:
    failures = [outcome.message for outcome in outcomes if outcome.status == "failed"]
    if failures:
        note(f"Warning: {len(failures)} of {len(outcomes)} points failed. The first: {failures[0]}")
        note("To run them again, add --retry-failed.")
    statuses = collections.Counter(outcome.status for outcome in outcomes)
    tally = ", ".join(f"{count} {status}" for status, count in statuses.items())
    summary = str(out / "summary.csv")
    results = str(out / "results.nc")
    fields = {"points": len(outcomes), "statuses": statuses, "summary": summary, "results": results}
    report(as_json, fields, [f"Finished: {tally}.", f"Results are in {summary} and {results}."])


def _draw_job(path: Path, outcomes: Sequence["Outcome"], out: Path) -> None:
    from mmrjax import plots

    # Gaps that all meet the tolerance have nothing more to tell.
    is_settled = all(outcome.status in ("converged", "failed") for outcome in outcomes)
    show = "upper" if is_settled else "gap"
    save_picture(path, lambda ax: plots.sweep(out, ax, show=show))
