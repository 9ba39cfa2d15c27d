"""How a given rule compares with the best."""

import dataclasses
import os
from typing import Any

import numpy as np

from mmrjax.errors import InputError
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.nature.max_regret import max_regret, scope
from mmrjax.rules.rule import Rule, as_table
from mmrjax.runs.solution import Solution, load, rounded
from mmrjax.runs.solve import solve

NAMED_RULES = ("empirical-success", "z-test")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The maximum regret of `rule` lies in `[lower, upper]`, and is at least `lower` at `means`.

    `upper` holds on `grid`, or for all allowed means if that is None. `minimax` is the best rule's
    solution, to compare with.
    """

    lower: float
    upper: float
    means: np.ndarray
    grid: int | None
    rule: Rule
    minimax: Solution

    def __repr__(self) -> str:
        own, best = (rounded(x, up=True, digits=6) for x in (self.upper, self.minimax.upper))
        means = ", ".join(f"{mean:.4g}" for mean in self.means)
        return f"Evaluation(max regret {own} {scope(self.grid)}, at ({means}); minimax {best})"


def evaluate(game: AbstractGame, rule: Any, *, level: float = 0.05, **limits: Any) -> Evaluation:
    """The proven maximum regret of `rule`, beside the minimax value.

    `rule` is `"empirical-success"`, `"z-test"` (one-sided, at `level`), a `Solution` or its file, a
    `Rule`, a table, or a function from a tuple of successes (and optionally `sizes`) to choice
    probabilities. `limits` are the keyword arguments of `solve`, for the minimax value.
    """
    rule = _resolved(require_game(game), rule, level)
    rule = Rule(as_table(rule, game._samples, game.rule_shape[-1]), game._samples)
    worst = max_regret(game, rule, grid=limits.get("grid"))
    limits["grid"] = worst.grid
    minimax = solve(game, **limits)
    return Evaluation(worst.lower, worst.upper, worst.means, worst.grid, rule, minimax)


def _resolved(game: Any, rule: Any, level: float) -> Any:
    if isinstance(game, AbstractBinomialGame):
        game._require_tables(16)
    if isinstance(rule, str) and rule in NAMED_RULES:
        return z_test(game, level) if rule == "z-test" else empirical_success(game)
    if isinstance(rule, str | os.PathLike):
        if not os.path.exists(rule):
            raise InputError(
                f"The rule must be {', '.join(NAMED_RULES)} or a saved solution's file, and there "
                f"is no file {os.fspath(rule)!r}."
            )
        rule = load(rule)
    return rule.rule if isinstance(rule, Solution) else rule
