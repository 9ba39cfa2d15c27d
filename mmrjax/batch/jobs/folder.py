"""A job's folder: which experiment it belongs to, who is using it, and its finished points."""

import json
import os
from pathlib import Path
from typing import Any

from mmrjax.batch.jobs.locks import Lease, SystemLock, locked
from mmrjax.batch.results import Outcome, outcomes_from_bytes, outcomes_to_bytes
from mmrjax.errors import InputError
from mmrjax.storage.archive import damaged, require_version
from mmrjax.storage.atomic import PARTIAL, atomic_write, open_to_read

_VERSION = 1
# The manifest says which experiment the folder belongs to. It is written before any of the outputs.
_MANIFEST = "experiment.json"
_OUTPUTS = ("summary.csv", "results.nc", "checkpoint.npz", "points")


class Folder:
    """Only a job's first host touches it. An `experiment` is given as `Experiment.text`."""

    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint.npz"
        self._points = self.path / "points"
        self._manifest = self.path / _MANIFEST
        self._lock: SystemLock | Lease | None = None

    def claim(self, experiment: str) -> None:
        """Take the folder for `experiment`, or refuse it and leave it as it is."""
        self._require_ours(experiment)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = locked(self.path)
            self._require_ours(experiment)  # Another run may have come first to the lock.
            if not self._manifest.exists():
                self._write_manifest(experiment)
            self._points.mkdir(exist_ok=True)
            self._remove_partial_files()
        except InputError:  # A failed write is an OSError too, and has its own message.
            raise
        except OSError as error:
            raise InputError(f"Cannot use the folder {self.path}: {error.strerror}.") from error

    def release(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def require_lock(self) -> None:
        assert self._lock is not None
        self._lock.require()

    def finished(self) -> dict[int, Outcome]:
        """The points that have ended, by their numbers."""
        outcomes: dict[int, Outcome] = {}
        for path in sorted(self._points.glob("*.npz")):
            outcomes |= _read_points(path)
        return outcomes

    def add(self, outcomes: dict[int, Outcome]) -> None:
        """Store points that have ended, in a file named after the first of them."""
        self.require_lock()
        path = self._points / f"{min(outcomes):06}.npz"
        if path.exists():  # A point that is tried again may find the file of its first try.
            outcomes = _read_points(path) | outcomes
        _write_points(path, outcomes)

    def forget_failures(self) -> None:
        for path in self._points.glob("*.npz"):
            outcomes = _read_points(path)
            kept = {
                number: outcome for number, outcome in outcomes.items() if not outcome.has_failed
            }
            if len(kept) < len(outcomes):
                _write_points(path, kept)

    def checkpoint_bytes(self) -> bytes:
        """The checkpoint's contents; empty if there is none."""
        return _contents(self.checkpoint)

    def _write_manifest(self, experiment: str) -> None:
        manifest = {"format": "mmrjax-job", "version": _VERSION, **json.loads(experiment)}
        with atomic_write(self._manifest) as file:
            file.write(json.dumps(manifest, indent=1).encode())

    def _remove_partial_files(self) -> None:
        """Remove what a run that was killed had half written."""
        patterns = [f".{name}.*{PARTIAL}" for name in (*_OUTPUTS, _MANIFEST)]
        patterns.append(f"points/.*{PARTIAL}")
        for pattern in patterns:
            for leftover in self.path.glob(pattern):
                leftover.unlink()

    def _require_ours(self, experiment: str) -> None:
        """Refuse a folder that is another experiment's, or in which a file would be overwritten."""
        if not self._manifest.exists():
            self._require_no_outputs()
            return
        held = self._manifest_entries()
        wanted = _entries(json.loads(experiment))
        differences = sorted(name for name in held | wanted if held.get(name) != wanted.get(name))
        if differences:
            listed = ", ".join(differences)
            raise InputError(
                f"{self.path} holds a different experiment (they differ in {listed}). "
                "Choose another --out, or remove the folder."
            )

    def _require_no_outputs(self) -> None:
        for name in _OUTPUTS:
            if (self.path / name).exists():
                raise InputError(
                    f"{self.path} holds something else's {name}. Choose another --out."
                )

    def _manifest_entries(self) -> dict[str, str]:
        try:
            with open_to_read(self._manifest) as file:
                manifest = json.load(file)
            require_version(self._manifest, manifest["version"], _VERSION)
            return _entries(manifest)
        except InputError:  # It is a ValueError too, and has its own message.
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._manifest, "job", error) from error


def _entries(experiment: dict[str, Any]) -> dict[str, str]:
    """Each setting and axis in an experiment's JSON, as text under the name that errors give it."""
    entries = {key: json.dumps(value) for key, value in experiment["settings"].items()}
    for position, (key, values) in enumerate(experiment["sweep"]):
        # The order of the axes matters, as it numbers the points.
        entries[f"the axis {key}"] = json.dumps([position, values])
    return entries


def _read_points(path: Path) -> dict[int, Outcome]:
    return outcomes_from_bytes(_contents(path), path)


def _write_points(path: Path, outcomes: dict[int, Outcome]) -> None:
    with atomic_write(path) as file:
        file.write(outcomes_to_bytes(outcomes))


def _contents(path: Path) -> bytes:
    if not path.exists():
        return b""
    with open_to_read(path) as file:
        return file.read()
