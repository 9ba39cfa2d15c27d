"""mmrjax run"""

import collections
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mmrjax.cli import options as o
from mmrjax.cli.output import note, report
from mmrjax.cli.pictures import picture, require_picture

# The exit code that Unix keeps for a temporary failure.
_TRY_AGAIN = 75


def run(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml")],
    out: Annotated[Path, o.option("DIR", "The folder for results and checkpoints.")],
    checkpoint_seconds: Annotated[float, o.option("X", "Time between checkpoints. Default 2.")] = 2,
    retry_failed: Annotated[bool, o.flag("--retry-failed", "Run failed points again.")] = False,
    coordinator: Annotated[str | None, o.option("HOST:PORT", "Where process 0 listens.")] = None,
    processes: Annotated[int | None, o.option("N", "How many processes share the job.")] = None,
    process_id: Annotated[int | None, o.option("I", "This process's number, from 0.")] = None,
    gpus: Annotated[str | None, o.option("I,J", "This process's GPUs, from 0.")] = None,
    cluster: Annotated[
        bool, o.flag("--cluster", "Find the others by Slurm or on a TPU slice.")
    ] = False,
    plot: o.Plot = None,
    json: o.Json = False,
) -> None:
    """Run an experiment file on all devices. The same command resumes it.

    --plot draws each point's gap or, if all have converged, its upper bound.
    """
    if not process_id:  # Only the first process writes files.
        require_picture(plot, experiment, out, coming=out)
    from mmrjax.batch.jobs.cluster import connect
    from mmrjax.batch.jobs.run import Stopped, run_job
    from mmrjax.runs.faults import MachineError

    hosts = connect(coordinator, processes, process_id, cluster, o.number_list(gpus, "--gpus"))
    try:
        outcomes = run_job(experiment, out, hosts, checkpoint_seconds, retry_failed=retry_failed)
    except Stopped as stop:
        note(f"Stopped after a checkpoint in {out}. The same command resumes.")
        raise typer.Exit(128 + stop.number) from None
    except MachineError as error:
        note(
            f"Error: {error}\nFinished points and the checkpoint are kept. The same command "
            "resumes."
        )
        if hosts.count > 1:  # On a normal exit, JAX would wait minutes for the lost process.
            sys.stderr.flush()
            os._exit(_TRY_AGAIN)
        raise typer.Exit(_TRY_AGAIN) from None
    if hosts.index == 0:
        counts = collections.Counter(outcome.status for outcome in outcomes)
        files = {"summary": str(out / "summary.csv"), "results": str(out / "results.nc")}
        if failed := [outcome.message for outcome in outcomes if outcome.status == "failed"]:
            note(f"Warning: {len(failed)} of {len(outcomes)} points failed. The first: {failed[0]}")
            note("To run them again, add --retry-failed.")
        tally = ", ".join(f"{count} {status}" for status, count in counts.items())
        lines = [f"Finished: {tally}.", f"Results are in {' and '.join(files.values())}."]
        report(json, {"points": len(outcomes), "statuses": counts, **files}, lines)
        if plot:
            from mmrjax import plots

            settled = counts.keys() <= {"converged", "failed"}
            with picture(plot) as (ax,):
                plots.sweep(out, ax, show="upper" if settled else "gap")
