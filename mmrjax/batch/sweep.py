"""One problem for every combination of some settings."""

import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from mmrjax.batch.closures import with_shared_functions
from mmrjax.batch.execution import Journal, Point, execute, require_history, require_points
from mmrjax.batch.hosts import Hosts
from mmrjax.batch.results import RESERVED, Outcome, to_dataset
from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.runs.loop import Solver
from mmrjax.runs.settings import Settings, solver_for, solver_name
from mmrjax.solvers.base import AbstractSolver

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    build: Callable[..., tuple[AbstractGame, Solver | None]],
    axes: Mapping[str, Iterable[Any]],
    **limits: Any,
) -> "xr.Dataset":
    """Solve `game, solver = build(**point)` at every point of the product of `axes`.

    Points that differ only in numbers (weights, step sizes, a status quo) run together under `vmap`
    after one compilation, in batches that fit in memory.

    Args:
        build: Takes a keyword argument for each axis, and returns a game and a solver. None
            stands for the default solver.
        axes: For each name, a list of values, or a dict from labels to values.
        limits: The keyword arguments of `solve`.

    Returns:
        A dataset. `lower` and `upper` have the dimensions `(*axes, step)`; a run that has stopped
        repeats its best bounds. `best_lower`, `best_upper`, `steps`, `status`, `holds` and
        `message` sum up each point. One that fails has the status "failed" and NaN for bounds.

    Example:
        >>> import mmrjax as mj
        >>> def build(status_quo):
        ...     return mj.Innovations((10,), status_quo), mj.ColumnGeneration()
        >>> mj.sweep(build, {"status_quo": [0.2, 0.5]}).status.values.tolist()
        ['converged', 'converged']
    """
    settings = Settings(**limits)
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("A sweep needs one or more axes, such as {'eta': [0.5, 0.7]}.")
    labels, choices = zip(*(labelled(name, values) for name, values in axes.items()))
    require_points(map(len, labels))
    values = [dict(zip(axes, point)) for point in itertools.product(*choices)]
    points = [_built(build, point, settings) for point in values]
    require_history(points)
    sound = {i: point for i, point in enumerate(points) if isinstance(point, Point)}
    solvers = with_shared_functions([point.solver for point in sound.values()])
    shared = {i: point._replace(solver=s) for (i, point), s in zip(sound.items(), solvers)}
    outcomes = execute([shared.get(i, point) for i, point in enumerate(points)], Journal(), Hosts())
    # A function that needs its numbers in Python fails when they are leaves, so it runs as given.
    failed = [i for i in sound if outcomes[i].status == "failed"]
    again = [
        i
        for i in failed
        if jax.tree.structure(shared[i].solver) != jax.tree.structure(sound[i].solver)
    ]
    for i, outcome in zip(again, execute([sound[i] for i in again], Journal(), Hosts())):
        outcomes[i] = outcome
    require_some_success(outcomes)
    return to_dataset(outcomes, dict(zip(axes, labels)), settings.max_steps)


def require_some_success(outcomes: list[Outcome]) -> None:
    if all(outcome.status == "failed" for outcome in outcomes):
        raise InputError(f"Every point failed. The first: {outcomes[0].message}")


def _built(build: Callable, values: dict[str, Any], settings: Settings) -> Point | Exception:
    try:
        pair = build(**values)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("The sweep's function must return a game and a solver.")
        game = require_game(pair[0])
        return Point(game, solver_for(game, pair[1], settings), settings)
    except Exception as error:  # The point is marked with whatever went wrong.
        return error


def labelled(name: str, values: Any) -> tuple[list[Any], list[Any]]:
    """An axis's labels and values. Labels are numbers or text, so that a dataset can be saved."""
    if name in RESERVED:
        raise InputError(f"An axis cannot be called {name!r}: the results use that name.")
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"The axis {name!r} must be a list of values; got {values!r:.80}.")
    if isinstance(values, Mapping):
        labels, values = list(values), list(values.values())
    else:
        labels = values = [v.item() if getattr(v, "shape", None) == () else v for v in values]
    if not values:
        raise InputError(f"The axis {name!r} has no values.")
    if not all(isinstance(label, numbers.Real) for label in labels):
        names = [solver_name(x) if isinstance(x, AbstractSolver) else str(x) for x in labels]
        # A solver goes by its name, unless the axis has several of its kind.
        texts = (name if names.count(name) == 1 else str(x) for name, x in zip(names, labels))
        labels = [" ".join(text.split()) for text in texts]
        if len(set(labels)) < len(labels):
            labels = [f"{label} #{number}" for number, label in enumerate(labels, 1)]
    return labels, values
