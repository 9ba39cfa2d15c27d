"""Keeping two runs out of one folder, with a lock that never outlives its process."""

import contextlib
import os
import secrets
import socket
import threading
import time
from pathlib import Path

import filelock

from mmrjax.errors import InputError
from mmrjax.runs.faults import MachineError

# A lease is rewritten this often, and is free once it has been seen unchanged for so long.
BEAT_SECONDS, LAPSE_SECONDS = 1.0, 15.0


def _busy(path: Path, holder: str = "") -> InputError:
    return InputError(
        f"Another run{holder} is using {path.parent}, and holds the lock {path}. "
        "Wait, or choose another --out."
    )


class SystemLock:
    """The operating system drops this lock with the process, however that ends."""

    def __init__(self, path: Path) -> None:
        self._lock = filelock.FileLock(path, timeout=0)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise _busy(path) from None

    def require(self) -> None: ...

    def release(self) -> None:
        self._lock.release()


class Lease:
    """For disks without `flock`: a file that its holder keeps rewriting.

    Others watch it for a change, so the nodes' clocks need not agree.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._released = path, threading.Event()
        self._name = f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(8)}"
        if (seen := self._read()) is not None:
            self._await_lapse(seen)
            path.unlink(missing_ok=True)
        try:
            with open(path, "x") as file:
                file.write(self._name)
        except FileExistsError:
            raise _busy(path) from None
        self._thread = threading.Thread(target=self._renew, daemon=True)
        self._thread.start()

    def _read(self) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            return self.path.read_text(errors="replace")

    def _await_lapse(self, seen: str) -> None:
        host, process, *_ = [*seen.split(), "", ""]
        here = host == socket.gethostname() and process.isdecimal() and Path("/proc/self").exists()
        ended = here and not Path("/proc", process).exists()
        deadline = time.monotonic() + (3 * BEAT_SECONDS if ended else LAPSE_SECONDS)
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / 4)
            if (now := self._read()) is None:
                return
            if now != seen:
                raise _busy(self.path, f" (process {process} on {host})")

    @property
    def _is_held(self) -> bool:
        return (self._read() or "").startswith(self._name)

    def _renew(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError), open(self.path, "r+") as file:
                if file.read().startswith(self._name):
                    file.seek(0)
                    file.write(f"{self._name} {secrets.token_hex(4)}")

    def require(self) -> None:
        """A run that was suspended may have lost its lease, and must then write nothing."""
        if not self._is_held:
            raise MachineError(f"Another run has taken over the lock {self.path}.")

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        if self._is_held:
            self.path.unlink()


def locked(folder: Path) -> SystemLock | Lease:
    return SystemLock(folder / ".lock") if _has_flock(folder) else Lease(folder / ".lease")


def _has_flock(folder: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    with open(folder / ".lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True
