"""The paper's games and runs, under the conventions that reproduce its tables."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp

import mmrjax as mj

GRID = 1000
STEPS = 2000
TOLERANCE = 1e-8
RESTRICTION = "0.9*mu1 <= mu2 <= 1.2*mu1"
_START_TIES = {"I": "level", "II": "reversed", "III": "last", "IV": "even"}


@dataclasses.dataclass(frozen=True)
class Case:
    """One game, in the setting of one of the paper's tables."""

    table: str
    sizes: tuple[int, int]
    status_quo: float | None = None

    def __str__(self) -> str:
        known = "" if self.status_quo is None else f" at {self.status_quo}"
        return f"({self.sizes[0]},{self.sizes[1]}){known}"

    @property
    def name(self) -> str:
        known = "" if self.status_quo is None else f"-{self.status_quo}"
        return f"{self.table}-{self.sizes[0]}-{self.sizes[1]}{known}"

    def empirical_success(self) -> mj.Rule:
        """The start, with ties falling as the table's first row shows that they did."""
        return mj.empirical_success(self.game(), _START_TIES[self.table])

    def game(self, *, papers_grid: bool = False) -> mj.FixedAssignment | mj.Innovations:
        """The game as the paper states it, or with `papers_grid` as its figures show it was run."""
        if self.table == "IV":
            where = _unequal if papers_grid else None
            return mj.Innovations(self.sizes, self.status_quo, where=where)
        return mj.FixedAssignment(self.sizes, where=RESTRICTION if self.table == "III" else None)


def _unequal(means: Any) -> Any:
    return means[0] != means[1]


@dataclasses.dataclass(frozen=True)
class Value:
    """A case's minimax regret to `TOLERANCE`, on the paper's grid or over all means."""

    case: Case
    on_grid: bool

    ending = "converged"

    @property
    def name(self) -> str:
        return f"{self.case.name}-value-{f'grid{GRID}' if self.on_grid else 'all-means'}"

    def solve(self) -> mj.Solution:
        game, grid = self.case.game(papers_grid=self.on_grid), GRID if self.on_grid else None
        return mj.solve(game, grid=grid, atol=TOLERANCE, rtol=0, progress=False)


@dataclasses.dataclass(frozen=True)
class Play:
    """A run of fictitious play. With `last`, its solution holds the last rule, not the best.

    `even_ties` splits the policymaker's ties evenly, to measure how much they matter.
    """

    case: Case
    weights: str = "polynomial"
    start: str = "empirical_success"
    symmetric: bool = True
    steps: int = STEPS
    last: bool = False
    even_ties: bool = False

    ending = "max_steps"

    @property
    def name(self) -> str:
        parts = [self.case.name, self.weights, self.start, f"grid{GRID}", f"steps{self.steps}"]
        flags = {"no-symmetry": not self.symmetric, "last": self.last, "even-ties": self.even_ties}
        return "-".join(parts + [flag for flag, chosen in flags.items() if chosen])

    @property
    def uses_symmetry(self) -> bool:
        """Table III's restricted means have no symmetry to use."""
        return self.symmetric and self.case.table != "III"

    @property
    def ties(self) -> str:
        if self.even_ties:
            return "even"
        return "last" if self.case.table == "III" else "evidence"

    def solve(self) -> mj.Solution:
        case = self.case
        weights = {"polynomial": mj.PolynomialWeights(5, 0.7), "robinson": mj.RobinsonWeights()}
        starts = {
            "empirical_success": case.empirical_success,
            "suboptimal": lambda: mj.suboptimal_rule(case.game()),
        }
        options = {
            "weights": weights[self.weights],
            "start": starts[self.start](),
            "symmetric": self.uses_symmetry,
            "ties": self.ties,
        }
        solver = _LastStep(**options, at=self.steps) if self.last else mj.FictitiousPlay(**options)
        game = case.game(papers_grid=True)
        return mj.solve(
            game, solver, grid=GRID, max_steps=self.steps, atol=0, rtol=0, progress=False
        )


class _LastStep(mj.FictitiousPlay):
    """Claims only the trivial bounds 0 and 1 before step `at`, whose rule is then the best seen."""

    at: int = eqx.field(default=STEPS, static=True)

    def step(self, game: mj.FiniteGame, state: Any, n: Any) -> tuple[Any, mj.Step]:
        state, found = super().step(game, state, n)
        lower, upper = (
            jnp.where(n == self.at, bound, trivial)
            for bound, trivial in ((found.lower, 0), (found.upper, 1))
        )
        return state, found._replace(lower=lower, upper=upper)


Run = Value | Play
Solutions = dict[Run, mj.Solution]
