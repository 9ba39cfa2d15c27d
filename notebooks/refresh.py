"""Run notebooks and store their outputs in place: `python notebooks/refresh.py [NOTEBOOK ...]`."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from mmrjax.storage.atomic import atomic_write

NOTEBOOKS = sorted(
    Path(__file__).parent.glob("[0-9]*-*.ipynb"), key=lambda path: int(path.name.split("-")[0])
)


def executed(path: Path, quick: bool = False) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, from a run by this interpreter in an empty folder."""
    notebook = nbformat.read(path, as_version=4)
    settings = {"MMRJAX_QUICK": str(int(quick)), "MPLBACKEND": "inline"}
    with tempfile.TemporaryDirectory() as folder:
        # With no folder of installed kernels to look in, Jupyter starts the running interpreter.
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":  # A socket in a private folder, in place of an open port.
            manager.transport, manager.ip = "ipc", f"{folder}/kernel"
        client = NotebookClient(notebook, manager, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=os.environ | settings, cleanup_kc=True)
    return notebook


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        print(f"Running {path.name}", flush=True)
        text = nbformat.writes(executed(path))
        with atomic_write(path) as file:
            file.write(f"{text}\n".encode())
