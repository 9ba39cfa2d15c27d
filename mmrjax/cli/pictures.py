"""`--plot FILE`: checked before the work, and drawn after the result has been printed."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from mmrjax.cli.output import note
from mmrjax.errors import InputError
from mmrjax.storage.atomic import atomic_write, require_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Group = TypeVar("Group")

# Four rows of four. More could not be read on one page.
MOST_PANELS = 16
_SUFFIXES = (".png", ".pdf", ".svg")
_DOTS_PER_INCH = 150


def require_picture(
    path: Path | None, *used: Path | str | None, new_folder: Path | None = None
) -> None:
    """Refuse a `path` that is no picture's, cannot be written, or is `used` by the command.

    The picture may go in a `new_folder`, which the command has yet to make.
    """
    if path is None:
        return
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot needs a file that ends in .png, .pdf or .svg; got {path}.")
    if os.path.realpath(path) in [os.path.realpath(other) for other in used if other]:
        raise InputError(f"--plot would overwrite {path}, which this command uses. Rename one.")
    try:
        if not _awaits(path, new_folder):
            require_writable(path)
    except InputError:  # It may be an OSError too, but already has its message.
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _awaits(path: Path, new_folder: Path | None) -> bool:
    """Whether `path` lies in a folder that is yet to be made, so that writing cannot be tried."""
    if new_folder is None or new_folder.exists():
        return False
    return path.parent.resolve() == new_folder.resolve()


def save_picture(path: Path, draw: Callable[["Axes"], object]) -> None:
    """Save what `draw` puts on new axes."""
    from mmrjax.plots.canvas import sheet

    figure, (ax,) = sheet(panels=1)
    draw(ax)
    _save(figure, path)


def save_panels(
    path: Path, groups: Sequence[Group], draw: Callable[[Group, "Axes"], object]
) -> None:
    """Save a panel for each group. If some do not fit, a note and the picture itself say so."""
    from mmrjax.plots.canvas import sheet

    shown = groups[:MOST_PANELS]
    figure, panels = sheet(len(shown))
    if len(shown) < len(groups):
        which = f"the first {len(shown)} of {len(groups)} groups"
        note(f"Note: the picture shows {which}. To draw others, choose them with --keep.")
        figure.suptitle(f"Only {which} are shown", fontsize="xx-large")
    for group, ax in zip(shown, panels):
        draw(group, ax)
    _save(figure, path)


def _save(figure: "Figure", path: Path) -> None:
    """Write the picture whole or not at all."""
    file_format = path.suffix.removeprefix(".").lower()
    with atomic_write(path) as file:
        figure.savefig(file, format=file_format, dpi=_DOTS_PER_INCH)
    note(f"Saved the picture to {path}.")
