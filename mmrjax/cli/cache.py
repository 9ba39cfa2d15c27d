"""Keeping compiled programs between commands, in JAX's own cache."""

import contextlib
import hashlib
import os
import platform
import re
from pathlib import Path

_MOST_BYTES = 2**28


def use_cache() -> None:
    """Set JAX's environment variables, which it reads on import. The user's own prevail."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
            folder = Path(home or Path.home() / ".cache", "mmrjax", _processor())
            folder.mkdir(0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_MOST_BYTES))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _processor() -> str:
    """A name for this kind of CPU. Nodes that share a home folder cannot run each other's code."""
    features = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        features += next((line for line in file if re.match("flags|Features", line)), "")
    return hashlib.sha256(features.encode()).hexdigest()[:12]
