"""The maximum regret of a given rule."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from mmrjax.errors import InputError, non_negative, whole_number
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.nature.continuum.boxes import require_boxes
from mmrjax.nature.continuum.branch_and_bound import search
from mmrjax.nature.discretize import discretize
from mmrjax.nature.grid.game import evaluation_error
from mmrjax.numerics.arrays import is_traced, on_host
from mmrjax.rules.rule import as_table


@dataclasses.dataclass(frozen=True, eq=False)
class WorstCase:
    """A rule's maximum regret lies in `[lower, upper]`, and is at least `lower` at `means`.

    `grid` is the grid on which `upper` holds, or None if it holds for all allowed means.
    """

    lower: float
    upper: float
    means: np.ndarray
    grid: int | None

    def __repr__(self) -> str:
        means = ", ".join(f"{mean:.6g}" for mean in self.means)
        return (
            f"WorstCase(lower={self.lower:.12g}, upper={self.upper:.12g}, means=({means}), "
            f"{scope(self.grid)})"
        )


def scope(grid: int | None) -> str:
    """Where a bound holds, in words."""
    return "for all allowed means" if grid is None else f"on grid {grid}"


def has_continuum(game: AbstractGame) -> bool:
    """Whether a bound between grid points can be proven."""
    return isinstance(game, AbstractBinomialGame) and not callable(game.where)


def warn_of_predicate(game: AbstractGame, grid: int | None) -> None:
    if isinstance(game, AbstractBinomialGame):
        warnings.warn(
            f"`where` is a Python predicate, so nothing can be proven between grid points: the "
            f"bound holds on grid {grid} only. Write `where` as text for a bound over all means.",
            stacklevel=3,
        )


def concrete(game: Any, what: str) -> AbstractGame:
    """`game` with its leaves on the host, in float64."""
    if is_traced(require_game(game)):
        raise InputError(
            f"{what} runs on the host, outside jit, vmap and grad. Under those, use value(game) "
            "or game.regret(rule, means); under jit and vmap, also iterate(game, ...)."
        )
    return on_host(game)._checked()


def max_regret(
    game: AbstractGame, rule: Any, atol: float = 1e-9, *, grid: int | None = None
) -> WorstCase:
    """Bracket the worst-case regret of a `Rule`, a table or a function of the sample, to `atol`.

    The bracket holds for all allowed means, rounding included. It holds on a grid only if `grid`
    is given, if `where` is a Python predicate, or for a game of your own; the result says which.
    """
    game, atol = concrete(game, "max_regret"), non_negative(atol, "atol")
    grid = None if grid is None else whole_number(grid, "grid", 1)
    if grid is not None or not has_continuum(game):
        with jax.enable_x64():
            finite = on_host(discretize(game, grid, tables=4))
        if grid is None:
            warn_of_predicate(game, finite._grid)
        state, regret = finite.worst_state(_choices_first(game, rule))
        upper = finite._widened(regret, regret, 0)[1]
        means = finite._means(np.array([state]))[0]
        return WorstCase(float(2 * regret - upper), float(upper), means, finite._grid)
    assert isinstance(game, AbstractBinomialGame)
    require_boxes(game)
    table = _choices_first(game, rule)
    findings = search(game, table, 0.9 * atol)
    if findings.cut_short:  # Boxes that it never reached have crude bounds.
        findings = findings._replace(upper=min(findings.upper, search(game, table, 1e-5).upper))
    means = game._means(game._region.pulled_in(findings.states[:1]))
    lower = float(game._regrets(table, means)[0]) - evaluation_error(game, np.float64)
    if findings.upper - lower > atol:
        warnings.warn(
            f"The bracket is true but {findings.upper - lower:.2g} wide, not {atol:.2g}: rounding "
            "or the limit on work allows no better.",
            stacklevel=2,
        )
    return WorstCase(lower, findings.upper, means[0], None)


def _choices_first(game: AbstractGame, rule: Any) -> np.ndarray:
    table = as_table(rule, game._samples, game.rule_shape[-1])
    return np.ascontiguousarray(np.moveaxis(table, -1, 0))
