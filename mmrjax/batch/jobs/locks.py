"""Keeping two runs out of one folder, with a lock that never outlives its process."""

import contextlib
import os
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import NamedTuple

import filelock

from mmrjax.errors import InputError
from mmrjax.runs.faults import MachineError

# A lease is rewritten this often.
BEAT_SECONDS = 1.0
# It is free once it has been seen unchanged for this long, which allows for a slow network disk.
LAPSE_SECONDS = 15.0
# If its holder seems to have ended, a few beats are still waited for: a container may have this
# host's name, and processes that cannot be seen from here.
_BEATS_AFTER_AN_END = 3
# A run that waits for a lease reads it this often, so as to be refused promptly.
_READINGS_PER_BEAT = 4


def locked(folder: Path) -> "SystemLock | Lease":
    """Lock the folder, or refuse it if another run has."""
    if _has_flock(folder):
        return SystemLock(folder / ".lock")
    return Lease(folder / ".lease")


class SystemLock:
    """The operating system drops this lock with the process, however that ends."""

    def __init__(self, path: Path) -> None:
        self._lock = filelock.FileLock(path, timeout=0)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise _busy(path) from None

    def require(self) -> None:
        """This lock cannot be lost, so there is nothing to check."""

    def release(self) -> None:
        self._lock.release()


class _Holder(NamedTuple):
    """The first two words of a lease. One that is half written may lack them."""

    host: str = ""
    process: str = ""

    @property
    def seems_to_have_ended(self) -> bool:
        is_here = self.host == socket.gethostname() and self.process.isdecimal()
        can_see_processes = Path("/proc/self").exists()
        return is_here and can_see_processes and not Path("/proc", self.process).exists()


class Lease:
    """For disks without `flock`: a file that its holder keeps rewriting.

    Others watch it for a change, so the nodes' clocks need not agree. It holds the holder's name
    (its host, its process and a random word), and then a word that changes at every beat.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._name = f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(8)}"
        seen = self._read()
        if seen is not None:
            self._await_lapse(seen)
            # Of two runs that see it lapse, the later may remove the earlier's new lease. The
            # earlier then fails `require`, and stops.
            path.unlink(missing_ok=True)
        try:
            with open(path, "x") as file:
                file.write(self._name)
        except FileExistsError:
            raise _busy(path) from None
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._keep_renewing, daemon=True)
        self._thread.start()

    def require(self) -> None:
        """A run that was suspended may have lost its lease, and must then write nothing."""
        if not self._is_held:
            raise MachineError(f"Another run has taken over the lock {self.path}.")

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        if self._is_held:
            self.path.unlink()

    @property
    def _is_held(self) -> bool:
        text = self._read()
        return text is not None and text.startswith(self._name)

    def _read(self) -> str | None:
        try:
            return self.path.read_text(errors="replace")
        except FileNotFoundError:
            return None

    def _await_lapse(self, seen: str) -> None:
        """Return once the lease is given up or has lapsed. If it changes, its holder is alive."""
        holder = _Holder(*seen.split()[:2])
        patience = LAPSE_SECONDS
        if holder.seems_to_have_ended:
            patience = _BEATS_AFTER_AN_END * BEAT_SECONDS
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            time.sleep(BEAT_SECONDS / _READINGS_PER_BEAT)
            text = self._read()
            if text is None:
                return
            if text != seen:
                raise _busy(self.path, f" (process {holder.process} on {holder.host})")

    def _keep_renewing(self) -> None:
        while not self._released.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError), open(self.path, "r+") as file:
                if file.read().startswith(self._name):
                    file.seek(0)
                    file.write(f"{self._name} {secrets.token_hex(4)}")


def _busy(path: Path, holder: str = "") -> InputError:
    return InputError(
        f"Another run{holder} is using {path.parent}, and holds the lock {path}. "
        "Wait, or choose another --out."
    )


def _has_flock(folder: Path) -> bool:
    """Whether the folder's disk has the system's locks, which is found by trying one."""
    if os.name != "posix":
        return True
    import fcntl

    with open(folder / ".lock", "a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:  # Another run holds it.
            return True
        except OSError:
            return False
    return True
