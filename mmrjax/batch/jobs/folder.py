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
_OWN = ("summary.csv", "results.nc", "checkpoint.npz", "points")


class Folder:
    """Only a job's first host touches it."""

    def __init__(self, path: str | os.PathLike) -> None:
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint.npz"
        self._manifest = self.path / "experiment.json"
        self._lock: SystemLock | Lease | None = None

    def claim(self, experiment: str) -> None:
        """Take the folder for `experiment`, or refuse it and leave it as it is."""
        self._require_ours(experiment)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = locked(self.path)
            self._require_ours(experiment)
            if not self._manifest.exists():
                manifest = {"format": "mmrjax-job", "version": _VERSION, **json.loads(experiment)}
                with atomic_write(self._manifest) as file:
                    file.write(json.dumps(manifest, indent=1).encode())
            (self.path / "points").mkdir(exist_ok=True)
            for name in (f".{own}.*" for own in (*_OWN, self._manifest.name)):
                for leftover in self.path.glob(name + PARTIAL):
                    leftover.unlink()
            for leftover in self.path.glob(f"points/.*{PARTIAL}"):
                leftover.unlink()
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot use the folder {self.path}: {error.strerror}.") from error

    def release(self) -> None:
        if self._lock:
            self._lock.release()

    def require_lock(self) -> None:
        assert self._lock
        self._lock.require()

    def _require_ours(self, experiment: str) -> None:
        if not self._manifest.exists():
            if taken := [name for name in _OWN if (self.path / name).exists()]:
                raise InputError(
                    f"{self.path} holds something else's {taken[0]}. Choose another --out."
                )
            return
        try:
            with open_to_read(self._manifest) as file:
                manifest = json.load(file)
            require_version(self._manifest, manifest["version"], _VERSION)
            held = {key: manifest[key] for key in ("settings", "sweep")}
            differences = _differences(held, json.loads(experiment))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self._manifest, "job", error) from error
        if differences:
            raise InputError(
                f"{self.path} holds a different experiment (they differ in {differences}). "
                "Choose another --out, or remove the folder."
            )

    def finished(self) -> dict[int, Outcome]:
        outcomes = {}
        for path in sorted(self.path.glob("points/*.npz")):
            outcomes |= outcomes_from_bytes(self.read(path), path)
        return outcomes

    def add(self, outcomes: dict[int, Outcome]) -> None:
        self.require_lock()
        path = self.path / "points" / f"{min(outcomes):06}.npz"
        # A point that is tried again may find the file of its first try.
        earlier = outcomes_from_bytes(self.read(path), path) if path.exists() else {}
        with atomic_write(path) as file:
            file.write(outcomes_to_bytes(earlier | outcomes))

    def forget_failures(self) -> None:
        for path in self.path.glob("points/*.npz"):
            outcomes = outcomes_from_bytes(self.read(path), path)
            kept = {i: outcome for i, outcome in outcomes.items() if outcome.status != "failed"}
            if len(kept) < len(outcomes):
                with atomic_write(path) as file:
                    file.write(outcomes_to_bytes(kept))

    def read(self, path: Path) -> bytes:
        """The file's bytes; none if it does not exist."""
        if not path.exists():
            return b""
        with open_to_read(path) as file:
            return file.read()


def _differences(first: dict[str, Any], second: dict[str, Any]) -> str:
    one, other = (
        {
            key: json.dumps(value)
            for key, value in [
                *side["settings"].items(),
                *((f"the axis {axis[0]}", (at, axis[1])) for at, axis in enumerate(side["sweep"])),
            ]
        }
        for side in (first, second)
    )
    return ", ".join(sorted(key for key in one | other if one.get(key) != other.get(key)))
