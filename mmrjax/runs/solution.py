"""What a run returns, and its file."""

import dataclasses
import decimal
import html
import os
from typing import NamedTuple

from jaxtyping import Float

from mmrjax.games.base import AbstractGame
from mmrjax.games.serialization import describe, game_from, game_record
from mmrjax.nature.max_regret import scope
from mmrjax.numerics.arrays import Array
from mmrjax.rules.rule import Rule
from mmrjax.rules.samples import RandomSamples
from mmrjax.storage.archive import damaged, pack, unpack
from mmrjax.storage.atomic import atomic_write, open_to_read

_VERSION = 1
ADVICE = {
    "max_steps": "the gap is above the tolerance; raise max_steps, or use ColumnGeneration",
    "max_seconds": "the gap is above the tolerance; raise max_seconds",
    "interrupted": "these are the best bounds found before the interruption",
    "stalled": "rounding or memory allows no smaller gap; ask for a wider tolerance",
    "not_finite": "a step gave NaN or infinity; check the weights or the step size",
    "unsound": "the solver claimed bounds that its rule or prior lack; these are recomputed",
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
    """The minimax regret lies between `lower`, the Bayes risk of `prior`, and `upper`, the maximum
    regret of `rule`.

    `upper` holds on `grid`, or for all allowed means if that is None. `game` is None only after
    loading a game that was defined by code.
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

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    @property
    def steps(self) -> int:
        return len(self.history.lower)

    def _rows(self) -> dict[str, str]:
        advice = f" ({ADVICE[self.status]})" if self.status in ADVICE else ""
        return {
            "game": "defined by code" if self.game is None else describe(self.game),
            "lower": rounded(self.lower, up=False),
            "upper": f"{rounded(self.upper, up=True)} {scope(self.grid)}",
            "gap": f"{self.gap:.2g}",
            "prior": f"{len(self.prior.weights)} states",
            "solver": self.solver,
            "steps": str(self.steps),
            "status": self.status + advice,
        }

    def __repr__(self) -> str:
        return "\n".join(
            ["Solution", *(f"  {name:7}{text}" for name, text in self._rows().items())]
        )

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', name)}{cell('td', html.escape(text))}</tr>"
            for name, text in self._rows().items()
        )
        return f"<table>{''.join(rows)}</table>"

    def save(self, path: str | os.PathLike) -> None:
        """Write the solution to exactly `path`, atomically. `load` reads it back."""
        game, arrays = game_record(self.game)
        samples = self.rule._samples
        header = {
            name: getattr(self, name) for name in ("lower", "upper", "grid", "status", "solver")
        }
        header["game"] = game
        header["random"] = (
            dataclasses.asdict(samples) if isinstance(samples, RandomSamples) else None
        )
        arrays |= {"rule": self.rule.table, **self.prior._asdict(), **self.history._asdict()}
        with atomic_write(path) as file:
            pack(file, "solution", _VERSION, header, arrays)


def load(path: str | os.PathLike) -> Solution:
    """Read a solution that `Solution.save` or `mmrjax solve --out` wrote."""
    with open_to_read(path) as file:
        header, arrays = unpack(file, path, "solution", _VERSION)
    try:
        game = game_from(header["game"], arrays)
        rule = Rule(arrays["rule"], header["random"] and RandomSamples(**header["random"]))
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
        )
        shape = rule.table.shape if game is None else game.rule_shape
        if rule.table.shape != shape or shape[:-1] != rule._samples.shape:
            raise ValueError("its rule does not fit its game")
        if not solution.lower <= solution.upper or len(arrays["means"]) != len(arrays["weights"]):
            raise ValueError("its parts contradict one another")
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, "solution", error) from error
    return solution


def rounded(bound: float, *, up: bool, digits: int = 9) -> str:
    """A bound in so many significant digits, rounded outwards so that it stays true."""
    context = decimal.Context(digits, decimal.ROUND_CEILING if up else decimal.ROUND_FLOOR)
    return f"{float(context.create_decimal(bound)):.{digits}g}"
