"""`--plot FILE`: checked before the work, and drawn after the result has been printed."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mmrjax.cli.output import note
from mmrjax.errors import InputError
from mmrjax.storage.atomic import atomic_write, require_writable

MOST_PANELS = 16
_SUFFIXES = (".png", ".pdf", ".svg")


def require_picture(path: Path | None, *others: Any, coming: Path | None = None) -> None:
    """Refuse a `path` that is no picture's, or is among the command's `others` files.

    `coming` is a folder that the command will make.
    """
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a file that ends in .png, .pdf or .svg; got {path}.")
    if os.path.realpath(path) in [os.path.realpath(other) for other in others if other]:
        raise InputError(f"--plot would overwrite {path}, which this command uses. Rename one.")
    try:
        awaited = coming and not coming.exists() and path.parent.resolve() == coming.resolve()
        if not awaited:
            require_writable(path)
    except OSError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


@contextlib.contextmanager
def picture(path: Path, panels: int = 1) -> Iterator[list[Any]]:
    """Axes to draw on, which are then written to `path` whole or not at all."""
    from mmrjax.plots.canvas import sheet

    figure, axes = sheet(panels)
    yield axes
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    note(f"Saved the picture to {path}.")
