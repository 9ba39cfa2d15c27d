"""The keys that an experiment file may have, and the values that each may take.

A key is written with its section, as in "solver.eta".
"""

import difflib
import re
from collections.abc import Iterable
from typing import Literal

import pydantic

from mmrjax.errors import InputError

Value = bool | int | float | str | list[int] | list[float] | list[list[int]] | list[list[float]]
# In a suggestion, the key's own name counts for more than the whole, since it may be in the wrong
# section.
_WEIGHT_OF_OWN_NAME = 2


class _Section(pydantic.BaseModel, extra="forbid", strict=True):
    """The keys of one section of the file, with their types."""


class _Game(_Section):
    sizes: list[int] | None = None
    total: int | None = None
    probabilities: list[float] | None = None
    looks: list[list[int]] | None = None
    unit_cost: float | None = None
    population: float | None = None
    sd: float | list[float] | None = None
    standard_errors: list[float] | None = None
    bias: float | list[float] | None = None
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


SECTIONS: dict[str, type[_Section]] = {"game": _Game, "solver": _Solver, "run": _Run}
KEYS = [f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields]


def require_key(key: str) -> None:
    if key not in KEYS:
        raise unknown_key(key, KEYS)


def checked_value(key: str, value: object) -> Value:
    """The value in the type of its key, so that `1` and `1.0` describe the same experiment."""
    require_key(key)
    section, field = key.split(".")
    try:
        return getattr(SECTIONS[section](**{field: value}), field)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        message = f"{key} = {value!r:.80}: {problem['msg']}."
        # Pydantic lists the words that a key allows as in "'sgd', 'adam' or 'rmsprop'".
        expected = problem.get("ctx", {}).get("expected", "")
        words = re.findall(r"'([^']*)'", expected)
        if words:
            message += f" Did you mean {_nearest(str(value), words)!r}?"
        raise InputError(message) from None


def unknown_key(key: str, known: Iterable[str]) -> InputError:
    suggestion = _nearest(key, known)
    return InputError(f"Unknown key {key!r} in the experiment. Did you mean {suggestion!r}?")


def _nearest(word: str, known: Iterable[str]) -> str:
    """The most like `word` of some keys, words or "[sections]"."""
    word = word.lower()
    own_name = word.split(".")[-1]

    def score(other: str) -> float:
        others_name = other.split(".")[-1].strip("[]")
        return _likeness(word, other) + _WEIGHT_OF_OWN_NAME * _likeness(own_name, others_name)

    return max(known, key=score)


def _likeness(first: str, second: str) -> float:
    return difflib.SequenceMatcher(None, first, second).ratio()
