"""The keyword arguments of `solve`, which `decide` and `evaluate` pass on to it."""

from collections.abc import Mapping
from typing import TypedDict, cast

from numpy.typing import DTypeLike

from mmrjax.errors import one_of


class Limits(TypedDict, total=False):
    grid: int | None
    max_steps: int | None
    max_seconds: float | None
    atol: float
    rtol: float
    dtype: DTypeLike
    progress: bool | None


def given_limits(limits: Mapping[str, object] | None) -> Limits:
    """The user's `limits`, less those that are None. `solve` checks the rest."""
    if not limits:
        return {}
    for name in limits:
        one_of(name, "A key of limits", tuple(Limits.__annotations__))
    return cast(Limits, {name: limit for name, limit in limits.items() if limit is not None})
