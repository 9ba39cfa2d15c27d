"""Experiment files: a game, a solver, limits and axes, in TOML."""

import codecs
import difflib
import itertools
import json
import os
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import pydantic

from mmrjax.batch.execution import Point, require_history, require_points
from mmrjax.errors import InputError
from mmrjax.games.matrix import MatrixGame
from mmrjax.games.serialization import trial_game
from mmrjax.games.table_limits import Work
from mmrjax.runs.named_solvers import OPTIONS, named_solver, require_options
from mmrjax.runs.settings import Settings
from mmrjax.solvers.default import default_solver
from mmrjax.storage.archive import require_version
from mmrjax.storage.atomic import open_to_read

_VERSION = 1
_MOST_BYTES = 2**24


class _Section(pydantic.BaseModel, extra="forbid", strict=True):
    pass


class _Game(_Section):
    sizes: list[int] | None = None
    total: int | None = None
    probabilities: list[float] | None = None
    status_quo: float | None = None
    where: str | None = None
    share_lower: float | list[float] | None = None
    share_upper: float | list[float] | None = None
    benchmark: Literal["best_allowed", "best_arm"] | None = None
    values: list[float] | list[list[float]] | None = None
    costs: float | list[float] | None = None
    caution: float | None = None
    control: int | None = None
    observed: float | list[float] | None = None
    matrix: list[list[float]] | None = None


class _Solver(_Section):
    name: (
        Literal["column-generation", "index-search", "fictitious-play", "mirror-descent"] | None
    ) = None
    weights: Literal["polynomial", "robinson", "log", "adaptive"] | None = None
    c: float | None = None
    eta: float | None = None
    start: Literal["even", "first", "last", "level", "reversed", "suboptimal"] | None = None
    symmetric: bool | Literal["auto"] | None = None
    ties: Literal["evidence", "even", "first", "last"] | None = None
    rule_weight: Literal["current", "next"] | None = None
    search: Literal["auto", "dense", "screened"] | None = None
    temperature: float | None = None
    exhaustive: bool | None = None
    player: Literal["both", "nature", "policymaker"] | None = None
    mirror: Literal["entropic", "euclidean"] | None = None
    step_scale: float | None = None
    optimizer: Literal["sgd", "adam", "adagrad", "rmsprop"] | None = None
    learning_rate: float | None = None
    epsilon: float | None = None


class _Run(_Section):
    grid: int | None = None
    steps: int | None = None
    seconds: float | None = None
    atol: float = 0.0
    rtol: float = 1e-6
    dtype: Literal["float32", "float64"] = "float64"


_SECTIONS: dict[str, type[_Section]] = {"game": _Game, "solver": _Solver, "run": _Run}
_KEYS = [f"{name}.{key}" for name, model in _SECTIONS.items() for key in model.model_fields]


class Experiment:
    """A checked experiment file. `base` and `axes` are keyed by names such as "solver.eta"."""

    def __init__(self, path: str | os.PathLike) -> None:
        document = _read(path)
        version = document.pop("version", _VERSION)
        if not isinstance(version, int):
            raise InputError(f"version must be a whole number; got {version!r}.")
        require_version(path, version, _VERSION)
        for name, section in document.items():
            if name not in (*_SECTIONS, "sweep") or not isinstance(section, dict):
                raise _unknown(name, [*(f"[{known}]" for known in (*_SECTIONS, "sweep")), *_KEYS])
        axes = dict(_dotted(document.pop("sweep", {})))
        self.base = {key: _checked(key, value) for key, value in _dotted(document)}
        self.axes = {}
        for key, values in axes.items():
            if key in _KEYS and not (isinstance(values, list) and values):
                raise InputError(f"[sweep] {key} must be a list of one or more values.")
            self.axes[key] = [_checked(key, v) for v in (values if key in _KEYS else [values])]
        require_points(map(len, self.axes.values()))
        if "solver.name" not in self.axes:
            options = _section(self.base | self.axes, "solver")
            require_options(options.pop("name", "column-generation"), options)

    @property
    def text(self) -> str:
        """The experiment in a form that is the same however its file is laid out."""
        return json.dumps({"settings": self.base, "sweep": list(self.axes.items())}, sort_keys=True)

    def points(self, progress: bool | None) -> list[Point | Exception]:
        """Every combination of the axes, the last fastest. A faulty one gives its error."""
        points = []
        for values in itertools.product(*self.axes.values()):
            try:
                points.append(_point(self.base | dict(zip(self.axes, values)), progress))
            except InputError as error:
                points.append(error)
        if all(isinstance(point, InputError) for point in points):
            raise points[0]
        require_history(points)
        return points


def _point(settings: dict[str, Any], progress: bool | None) -> Point:
    design, options, run = (_section(settings, name) for name in _SECTIONS)
    if "matrix" in design and len(design) > 1:
        raise InputError("[game] matrix describes the whole game, so it takes no other key.")
    game = MatrixGame(design["matrix"]) if "matrix" in design else trial_game(**design)
    name = options.pop("name", None)
    if name is None:  # A job is not waited for, so it takes a table whenever one fits.
        solver = default_solver(game, run.get("grid"), Work.PATIENT)
    else:
        # When the solver itself is swept, each takes the options that are its own.
        own = {key: value for key, value in options.items() if key in OPTIONS[name]}
        solver = named_solver(name, game, **own)
    limits = {"max_steps": run.pop("steps", None), "max_seconds": run.pop("seconds", None)}
    return Point(game, solver, Settings(**run, **limits, progress=progress))


def _section(settings: dict[str, Any], name: str) -> dict[str, Any]:
    prefix = f"{name}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def _dotted(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _checked(key: str, value: Any) -> Any:
    if key not in _KEYS:
        raise _unknown(key, _KEYS)
    section, field = key.split(".")
    try:
        return getattr(_SECTIONS[section](**{field: value}), field)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        options = problem.get("ctx", {}).get("expected", "").split("'")[1::2]
        hint = f" Did you mean {_nearest(str(value), options)!r}?" if options else ""
        raise InputError(f"{key} = {value!r:.80}: {problem['msg']}.{hint}") from None


def _unknown(key: str, known: Iterable[str]) -> InputError:
    return InputError(
        f"Unknown key {key!r} in the experiment. Did you mean {_nearest(key, known)!r}?"
    )


def _nearest(word: str, known: Iterable[str]) -> str:
    def likeness(other: str) -> float:
        pairs = (
            (word.lower(), other),
            (word.lower().split(".")[-1], other.split(".")[-1].strip("[]")),
        )
        whole, last = (difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs)
        return whole + 2 * last

    return max(known, key=likeness)


def _read(path: str | os.PathLike) -> dict[str, Any]:
    with open_to_read(path) as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path} is over {_MOST_BYTES // 2**20} MiB, the limit for an experiment.")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text; save it as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from error
