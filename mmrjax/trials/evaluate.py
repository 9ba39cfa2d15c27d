"""How a given rule compares with the best."""

import dataclasses
import os
from typing import Any, cast

import numpy as np

from mmrjax.errors import InputError, require_ordered
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.games.table_limits import Work, needs_no_table, require_table
from mmrjax.nature.max_regret import max_regret, scope
from mmrjax.numerics.rounding import rounded, state_in_words
from mmrjax.rules.rule import Rule, RuleLike, as_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution, load
from mmrjax.runs.solve import solve

NAMED_RULES = ("empirical-success", "z-test")
Judged = RuleLike | Solution | str | os.PathLike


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
        means = state_in_words(self.means, self.lower)
        return f"Evaluation(max regret {own} {scope(self.grid)}, at ({means}); minimax {best})"


def evaluate(game: AbstractGame, rule: Judged, *, level: float = 0.05, **limits: Any) -> Evaluation:
    """Prove a rule's maximum regret, and compare it with the best rule's.

    Args:
        game: Any game.
        rule: `"empirical-success"`, `"z-test"`, a `Solution` or its file, a `Rule`, a table, or a
            function from a tuple of successes (and optionally `sizes`) to choice probabilities.
        level: The level of the one-sided z-test.
        limits: The keyword arguments of `solve`, for the best rule.

    Returns:
        The `lower`, `upper`, `means` and `grid` of `max_regret`, the `rule`, and the best rule's
        solution as `minimax`.

    Example:
        >>> import mmrjax as mj
        >>> result = mj.evaluate(mj.FixedAssignment((145, 145)), "z-test")
        >>> round(result.upper, 4), round(result.minimax.upper, 4)
        (0.0485, 0.01)
    """
    rule = _resolved(require_game(game), rule, level)
    if not isinstance(rule, AbstractScoreRule):
        rule = Rule(as_table(rule, game.sample_space(), game.rule_shape[-1]), game.sample_space())
    worst = max_regret(game, rule, grid=limits.get("grid"))
    limits["grid"] = worst.grid
    minimax = solve(game, **limits)
    if getattr(game, "policy", None) is None:  # A rule that breaks a policy may beat the minimax.
        require_ordered(minimax.lower, worst.upper, "the minimax regret")
    return Evaluation(worst.lower, worst.upper, worst.means, worst.grid, cast(Rule, rule), minimax)


def _resolved(game: AbstractGame, rule: Judged, level: float) -> RuleLike:
    if not needs_no_table(game.trial_parts(), Work.PATIENT):
        require_table(game)
    elif not isinstance(rule, str | os.PathLike | Solution | Rule):
        raise InputError(
            f"A rule of your own must be written out, and {game.in_words()} have too many samples "
            f"for that. The rules that need no table are {', '.join(NAMED_RULES)} and a solution's."
        )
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
