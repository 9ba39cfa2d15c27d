"""What a run returns, and its file."""

import dataclasses
import html
import io
import os
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from jaxtyping import Float

from mmrjax.errors import CrossedBounds, require_ordered
from mmrjax.games.base import AbstractGame
from mmrjax.games.serialization import game_from
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.arrays import Array
from mmrjax.numerics.rounding import rounded
from mmrjax.rules.estimates.base import AbstractEstimateRule
from mmrjax.rules.index_rule import IndexRule
from mmrjax.rules.records import rule_from_record
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import RandomSamples
from mmrjax.rules.stopping.boundaries import BoundaryRule
from mmrjax.rules.stopping.tables import StoppingTables
from mmrjax.storage.archive import damaged, pack, unpack
from mmrjax.storage.atomic import atomic_write, open_to_read

_VERSION = 3
# What is said of each status but "converged".
ADVICE = {
    "approximate": (
        "the rule is an index rule; raise max_seconds to narrow the gap, or use ColumnGeneration "
        "if a table fits"
    ),
    "max_steps": "the gap is above the tolerance; raise max_steps, or use ColumnGeneration",
    "max_seconds": "the gap is above the tolerance; raise max_seconds",
    "interrupted": "these are the best bounds found before the interruption",
    "stalled": "the solver can narrow the gap no further; ask for a wider tolerance",
    "not_finite": "a step gave NaN or infinity; check the weights or the step size",
    "bad_weight": "a weight was outside [0, 1] or not finite, so play ended at that step",
    "planned": "the rule gives up regret, as far as the plan's target, to use fewer units",
    "unsound": "the solver claimed bounds that its rule or prior lack; these are recomputed",
}
# The normal model has other remedies.
_ADVICE_FOR_ESTIMATES = ADVICE | {
    "approximate": "the gap is above the tolerance, and is as narrow as this search makes it",
    "max_steps": "the gap is above the tolerance; raise max_steps and grid, or name no solver",
    "stalled": "these cells allow no narrower gap; raise grid, or name no solver",
}


class Prior(NamedTuple):
    """Nature's mixed strategy: states, and the weight on each."""

    means: Float[Array, "atoms choices"]
    weights: Float[Array, " atoms"]


class History(NamedTuple):
    """Entry n-1 is step n's own bound, not the best so far."""

    lower: Float[Array, " steps"]
    upper: Float[Array, " steps"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A rule and a prior, with the bounds on the minimax regret that they prove.

    Args:
        lower: The Bayes risk of `prior`.
        upper: The maximum regret of `rule`.
        grid: The grid on which `upper` holds, or None if it holds for all allowed means.
        rule: The best rule found.
        prior: The best prior found, as `means` and `weights`, the heaviest state first.
        history: Each step's own `lower` and `upper`.
        status: How the run ended, such as `"converged"`.
        solver: The solver's name.
        game: The game. None only after loading one that was defined by code.
        variant: Which form of the solver ran, if it has several.

    Example:
        >>> import mmrjax as mj
        >>> solution = mj.solve(mj.FixedAssignment((3, 3)))
        >>> solution.lower <= solution.upper, solution.rule((0, 3))
        (True, array([0., 1.]))
    """

    lower: float
    upper: float
    grid: int | None
    rule: Rule
    prior: Prior
    history: History
    status: str
    solver: str
    game: AbstractGame | None
    variant: str = ""

    def __post_init__(self) -> None:
        require_ordered(self.lower, self.upper, "the minimax regret")

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def steps(self) -> int:
        return len(self.history.lower)

    def summary(self) -> dict[str, str]:
        """The rows that the repr shows."""
        game = "defined by code" if self.game is None else self.game.in_words()
        status = self.status
        if advice(self):
            status = f"{status} ({advice(self)})"
        return {
            "game": game,
            "lower": rounded(self.lower, up=False),
            "upper": f"{rounded(self.upper, up=True)} {scope(self.grid)}",
            "gap": f"{self.gap:.2g}",
            "prior": f"{len(self.prior.weights)} states",
            "solver": f"{self.solver} ({self.variant})" if self.variant else self.solver,
            "steps": str(self.steps),
            "status": status,
        }

    def __repr__(self) -> str:
        rows = [f"  {name:7}{text}" for name, text in self.summary().items()]
        return "\n".join(["Solution", *rows])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{name}</th><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self.summary().items()
        )
        return f"<table>{rows}</table>"

    def save(self, path: str | os.PathLike) -> None:
        """Write the solution to exactly `path`, atomically. `load` reads it back."""
        with atomic_write(path) as file:
            self._write(file)

    def _write(self, file: BinaryIO) -> None:
        game_settings, game_arrays = (None, {}) if self.game is None else self.game.file_record()
        index_settings, rule_arrays = self.rule.record()
        header = {
            "lower": self.lower,
            "upper": self.upper,
            "grid": self.grid,
            "status": self.status,
            "solver": self.solver,
            "variant": self.variant,
            "game": game_settings,
            "random": self.rule.samples.record(),
            "index": index_settings,
        }
        arrays = {
            **game_arrays,
            **rule_arrays,
            "means": self.prior.means,
            "weights": self.prior.weights,
            "lower": self.history.lower,
            "upper": self.history.upper,
        }
        pack(file, "solution", _VERSION, header, arrays)


def solution_to_bytes(solution: Solution) -> bytes:
    file = io.BytesIO()
    solution._write(file)
    return file.getvalue()


def solution_from_bytes(data: bytes, game: AbstractGame) -> Solution:
    """The inverse of `solution_to_bytes`, for a solution of this very `game`."""
    header, arrays = unpack(io.BytesIO(data), "a worker's solution", "solution", _VERSION)
    return dataclasses.replace(_stored_solution(header, arrays), game=game)


def advice(solution: Solution) -> str:
    """What is said of the solution's status, if anything."""
    if isinstance(solution.rule, AbstractEstimateRule | BoundaryRule):
        return _ADVICE_FOR_ESTIMATES.get(solution.status, "")
    return ADVICE.get(solution.status, "")


def load(path: str | os.PathLike) -> Solution:
    """Read a solution that `Solution.save` or `mmrjax solve --out` wrote.

    Args:
        path: The file.

    Example:
        >>> import mmrjax as mj
        >>> mj.solve(mj.FixedAssignment((3, 3))).save("design.npz")
        >>> mj.load("design.npz").game
        FixedAssignment(sizes=(3, 3))
    """
    with open_to_read(path) as file:
        header, arrays = unpack(file, path, "solution", _VERSION)
    try:
        return _stored_solution(header, arrays)
    except CrossedBounds:
        raise damaged(path, "solution", ValueError("its bounds are crossed")) from None
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, "solution", error) from error


def _stored_solution(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Solution:
    """The solution in a file of any version, if its parts agree with one another."""
    game = game_from(header["game"], arrays)
    rule = _stored_rule(header, arrays)
    solution = Solution(
        lower=float(header["lower"]),
        upper=float(header["upper"]),
        grid=header["grid"],
        rule=rule,
        prior=Prior(arrays["means"], arrays["weights"]),
        history=History(arrays["lower"], arrays["upper"]),
        status=str(header["status"]),
        solver=str(header["solver"]),
        game=game,
        variant=str(header.get("variant", "")),
    )
    if not _fits(rule, game):
        raise ValueError("its rule does not fit its game")
    if len(solution.prior.means) != len(solution.prior.weights):
        raise ValueError("its parts contradict one another")
    return solution


def _fits(rule: Rule, game: AbstractGame | None) -> bool:
    if isinstance(game, Sequential):
        game.checked_rule(rule)
        return True
    if isinstance(rule, StoppingTables | BoundaryRule):
        return game is None
    model = None if game is None else game.normal_model()
    if model is not None:
        model.require_fit(rule)
        return True
    if isinstance(rule, AbstractEstimateRule):
        return game is None
    shape = (*rule.samples.shape, rule.choices)
    fits_its_game = game is None or game.rule_shape == shape
    return fits_its_game and (isinstance(rule, IndexRule) or rule.table.shape == shape)


def _stored_rule(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Rule:
    index_settings = header.get("index")  # Version 1 has only tables, and lacks this entry.
    if index_settings:
        return rule_from_record(index_settings, arrays)
    if header["random"]:
        return Rule(arrays["rule"], RandomSamples(**header["random"]))
    return Rule(arrays["rule"])
