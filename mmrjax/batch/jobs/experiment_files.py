"""Experiment files: a game, a solver, limits and axes, in TOML."""

import codecs
import itertools
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from mmrjax.batch.jobs.experiment_keys import (
    KEYS,
    SECTIONS,
    Value,
    checked_value,
    require_key,
    unknown_key,
)
from mmrjax.batch.points import Point, require_history, require_points, sound_points
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame
from mmrjax.games.matrix import MatrixGame
from mmrjax.games.serialization import LOOK_OPTIONS, normal_game, sequential_game, trial_game
from mmrjax.games.table_limits import Work
from mmrjax.runs.loop import Solver
from mmrjax.runs.named_solvers import OPTIONS, named_solver, owner_of, require_options
from mmrjax.runs.settings import Settings
from mmrjax.solvers.default import default_solver
from mmrjax.storage.archive import require_version
from mmrjax.storage.atomic import open_to_read

# A table of the file. Each key has a type of its own, which `checked_value` knows.
Table = dict[str, Any]
_VERSION = 1
# The file is read whole. This leaves room for a large matrix.
_MOST_MIB = 16
_MOST_BYTES = _MOST_MIB * 2**20


class Experiment:
    """A checked experiment file. `base` and `axes` are keyed by names such as "solver.eta"."""

    def __init__(self, path: str | os.PathLike) -> None:
        document = _read(path)
        version = document.pop("version", _VERSION)
        if not isinstance(version, int):
            raise InputError(f"version must be a whole number; got {version!r}.")
        require_version(path, version, _VERSION)
        _require_sections(document)
        sweep = document.pop("sweep", {})
        self.base = {key: checked_value(key, value) for key, value in _dotted(document)}
        self.axes = {key: _checked_axis(key, values) for key, values in _dotted(sweep)}
        require_points(len(values) for values in self.axes.values())
        if "solver.name" not in self.axes:
            _require_own_options(_section(self.base | self.axes, "solver"))

    @property
    def text(self) -> str:
        """The experiment in a form that is the same however its file is laid out."""
        return json.dumps({"settings": self.base, "sweep": list(self.axes.items())}, sort_keys=True)

    def points(self, progress: bool | None) -> list[Point | Exception]:
        """Every combination of the axes, the last fastest. A faulty one gives its error."""
        points = []
        for values in itertools.product(*self.axes.values()):
            settings = self.base | dict(zip(self.axes, values))
            try:
                points.append(_point(settings, progress))
            except InputError as error:
                points.append(error)
        if not sound_points(points):
            raise points[0]
        require_history(points)
        return points


def _require_sections(document: Table) -> None:
    names = [*SECTIONS, "sweep"]
    headings = [f"[{name}]" for name in names]
    for name, section in document.items():
        if name not in names or not isinstance(section, dict):
            raise unknown_key(name, headings + KEYS)


def _checked_axis(key: str, values: object) -> list[Value]:
    require_key(key)
    if not isinstance(values, list) or not values:
        raise InputError(f"[sweep] {key} must be a list of one or more values.")
    return [checked_value(key, value) for value in values]


def _require_own_options(solver: Table) -> None:
    """Refuse an option that the job's one solver lacks. The default solvers have none."""
    options = [key for key in solver if key != "name"]
    if "name" in solver:
        require_options(solver["name"], options)
    elif options:
        owner = owner_of(options[0])
        raise InputError(
            f"{options[0]} is an option of {owner}, but no solver is named. "
            f'Add name = "{owner}" under [solver].'
        )


def _point(settings: Mapping[str, Value], progress: bool | None) -> Point:
    run = _section(settings, "run")
    game = _game(_section(settings, "game"))
    solver = _solver(_section(settings, "solver"), game, run.get("grid"))
    max_steps = run.pop("steps", None)
    max_seconds = run.pop("seconds", None)
    limits = Settings(**run, max_steps=max_steps, max_seconds=max_seconds, progress=progress)
    return Point(game, solver, limits)


def _game(section: Table) -> AbstractGame:
    if "matrix" in section:
        if len(section) > 1:
            raise InputError("[game] matrix describes the whole game, so it takes no other key.")
        return MatrixGame(section["matrix"])
    if "looks" in section:
        return sequential_game(**section)
    for name in LOOK_OPTIONS:
        if name in section:
            raise InputError(
                f"[game] {name} is for a trial that may stop early, so it needs looks."
            )
    if "standard_errors" in section:
        return normal_game(**section)
    if "bias" in section:
        raise InputError("[game] bias is for the normal model, so it needs standard_errors.")
    return trial_game(**section)


def _solver(section: Table, game: AbstractGame, grid: int | None) -> Solver:
    if "name" not in section:  # A job is not waited for, so it takes a table whenever one fits.
        return default_solver(game, grid, Work.PATIENT)
    name = section["name"]
    # When the solver itself is swept, each takes the options that are its own.
    options = {key: value for key, value in section.items() if key in OPTIONS[name]}
    return named_solver(name, game, **options)


def _section(settings: Mapping[str, object], name: str) -> Table:
    """The settings of one section, without its name before their keys."""
    prefix = f"{name}."
    return {
        key.removeprefix(prefix): value for key, value in settings.items() if key.startswith(prefix)
    }


def _dotted(table: Table, prefix: str = "") -> Iterator[tuple[str, object]]:
    """The values in nested tables, under keys such as "solver.eta"."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _read(path: str | os.PathLike) -> Table:
    """The file's tables, whichever encoding and line ends a common editor has given it."""
    with open_to_read(path) as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_MIB} MiB, the limit for an experiment.")
    is_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf_16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
