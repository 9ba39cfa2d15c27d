"""Solvers described in plain data, as the command line and experiment files do."""

import functools
from typing import Any

from mmrjax.errors import InputError, non_negative, one_of
from mmrjax.games.named_rules import empirical_success, suboptimal_rule
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.rules.textbook import TIES
from mmrjax.runs.loop import Solver
from mmrjax.solvers.column_generation import ColumnGeneration
from mmrjax.solvers.fictitious_play import FictitiousPlay
from mmrjax.solvers.index_search import IndexSearch
from mmrjax.solvers.mirror_descent import MirrorDescent
from mmrjax.solvers.weights import AdaptiveWeights, LogWeights, PolynomialWeights, RobinsonWeights

OPTIONS = {
    "column-generation": (),
    "index-search": (),
    "fictitious-play": (
        "weights",
        "c",
        "eta",
        "start",
        "symmetric",
        "ties",
        "rule_weight",
        "search",
        "temperature",
    ),
    "mirror-descent": (
        "player",
        "mirror",
        "step_scale",
        "optimizer",
        "learning_rate",
        "epsilon",
        "exhaustive",
    ),
}
_WEIGHTS = {
    "polynomial": (PolynomialWeights, {"c", "eta"}),
    "robinson": (RobinsonWeights, set()),
    "log": (LogWeights, {"c"}),
    "adaptive": (AdaptiveWeights, set()),
}


def named_solver(name: str, game: Any = None, **options: Any) -> Solver:
    """The solver `name` with these `OPTIONS`. A named `start` needs the `game`."""
    one_of(name, "The solver", tuple(OPTIONS))
    require_options(name, options)
    if name == "fictitious-play":
        return _fictitious_play(game, **options)
    if name == "mirror-descent":
        return _mirror_descent(**options)
    return IndexSearch() if name == "index-search" else ColumnGeneration()


def require_options(name: str, options: Any) -> None:
    for option in options:
        if option not in OPTIONS[name]:
            owner = next(other for other, known in OPTIONS.items() if option in known)
            raise InputError(f"{option} is an option of {owner}, but the solver is {name}.")


def _fictitious_play(
    game: AbstractTrialGame, weights: str = "polynomial", start: Any = None, **options: Any
) -> FictitiousPlay:
    schedule, known = _WEIGHTS[one_of(weights, "weights", tuple(_WEIGHTS))]
    parameters = {key: options.pop(key) for key in ("c", "eta") if key in options}
    if extra := parameters.keys() - known:
        raise InputError(f"The {weights} weights have no parameter {extra.pop()}.")
    if one_of(start, "start", (None, "suboptimal", *TIES)) is not None:
        start = suboptimal_rule(game) if start == "suboptimal" else empirical_success(game, start)
    return FictitiousPlay(schedule(**parameters), start, **options)


def _mirror_descent(
    optimizer: str | None = None, learning_rate: float | None = None, **options: Any
) -> MirrorDescent:
    if learning_rate is None:
        if optimizer is not None:
            raise InputError(f"The optimizer {optimizer} needs a learning_rate.")
        return MirrorDescent(**options)
    # As a scale on a unit step the rate is a leaf, so a sweep over it compiles once.
    scale = options.pop("step_scale", 1.0) * non_negative(learning_rate, "learning_rate")
    return MirrorDescent(optimizer=_unit_optimizer(optimizer or "sgd"), step_scale=scale, **options)


@functools.cache
def _unit_optimizer(name: str) -> Any:
    import optax

    return getattr(optax, one_of(name, "optimizer", ("sgd", "adam", "adagrad", "rmsprop")))(1.0)
