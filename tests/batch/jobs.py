"""Experiments, and watching the processes that run them."""

import socket
import time
from pathlib import Path

import numpy as np
import xarray as xr

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
EXPERIMENT = """
[game]
sizes = [4, 6]
status_quo = 0.413
[solver]
name = "fictitious-play"
[run]
grid = 60
steps = {steps}
rtol = 0
[sweep]
"solver.eta" = [0.5, 0.6, 0.7, 0.8, 0.9]
"""
MIXED = """
[game]
sizes = [4, 6]
[solver]
eta = 0.6
[run]
grid = 60
steps = 40
[sweep]
solver.name = ["fictitious-play", "column-generation"]
game.status_quo = [0.213, 0.413, 7, 0.613]
"""


def write(folder, text):
    (folder / "e.toml").write_text(text)
    return folder / "e.toml"


def results(folder):
    return xr.load_dataset(folder / "results.nc")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def finish(process, code=0):
    errors = process.communicate()[1]
    assert process.returncode == code, errors


def await_checkpoint(process, folder, beyond=0):
    """The steps in a checkpoint, once there are more than `beyond`."""
    while process.poll() is None:
        if (folder / "checkpoint.npz").exists():
            with open(folder / "checkpoint.npz", "rb") as file, np.load(file) as arrays:
                if (steps := len(arrays["seconds"])) > beyond:
                    return steps
        time.sleep(0.01)
    raise AssertionError(process.communicate()[1])


def loopback():
    """The flags for two processes that meet on a free port."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", 2
