"""How a given rule compares with the best."""

import dataclasses
import os
from typing import Unpack, cast

import numpy as np
from jaxtyping import Float

from mmrjax.errors import InputError, require_ordered
from mmrjax.games.base import AbstractGame, require_game
from mmrjax.games.named_rules import empirical_success, z_test
from mmrjax.games.normal_rules import require_plain_means
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.games.stopping.textbook import named_stopping_rule
from mmrjax.games.table_limits import Work, needs_no_table, require_table
from mmrjax.nature.max_regret import max_regret, scope
from mmrjax.nature.stopping.worst_units import worst_units
from mmrjax.numerics.rounding import rounded, state_in_words
from mmrjax.rules.rule import Rule, RuleLike, as_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.rules.stopping.critical_values import SIGNIFICANCE_RULES
from mmrjax.runs.settings import SolveOptions
from mmrjax.runs.solution import Solution, load
from mmrjax.runs.solve import solve
from mmrjax.trials.plans import StoppingPlan

NAMED_RULES = ("empirical-success", "z-test")
Judged = RuleLike | Solution | StoppingPlan | str | os.PathLike
"""A rule, in any of the forms that `evaluate` takes."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The maximum regret of `rule` lies in `[lower, upper]`, and is at least `lower` at `means`.

    `upper` holds on `grid`, or for all allowed means if that is None. `minimax` is the best rule's
    solution, to compare with.

    For a trial that may stop early, the rule is expected to use at most `worst_units` whatever the
    means, all arms together, and the best rule at most `minimax_units`.
    """

    lower: float
    upper: float
    means: Float[np.ndarray, " means"]
    grid: int | None
    rule: Rule
    minimax: Solution
    worst_units: float | None = None
    minimax_units: float | None = None

    def __repr__(self) -> str:
        own = rounded(self.upper, up=True, digits=6)
        best = rounded(self.minimax.upper, up=True, digits=6)
        means = state_in_words(self.means, self.lower)
        words = f"max regret {own} {scope(self.grid)}, at ({means}); minimax {best}"
        if self.worst_units is not None:
            words += f"; expected units at most {rounded(self.worst_units, up=True, digits=6)}"
        return f"Evaluation({words})"


def evaluate(
    game: AbstractGame, rule: Judged, *, level: float = 0.05, **limits: Unpack[SolveOptions]
) -> Evaluation:
    """Prove a rule's maximum regret, and compare it with the best rule's.

    Args:
        game: Any game.
        rule: `"empirical-success"`, `"z-test"`, a `Solution` or its file, a `Rule`, a table, or a
            function from a tuple of successes (and optionally `sizes`) to choice probabilities.
            For `Sequential`: `"first-significant"`, `"pocock"` or `"obrien-fleming"`; either name
            above, which waits for the last look; a plan, a `Solution` or its file; a table for each
            look; or a function of the successes and the look.
        level: The level of the one-sided z-test, or of the stopping rules' two-sided tests.
        limits: The keyword arguments of `solve`, for the best rule.

    Returns:
        The `lower`, `upper`, `means` and `grid` of `max_regret`, the `rule`, and the best rule's
        solution as `minimax`. For `Sequential`, also `worst_units` and `minimax_units`.

    Example:
        >>> import mmrjax as mj
        >>> result = mj.evaluate(mj.FixedAssignment((145, 145)), "z-test")
        >>> round(result.upper, 4), round(result.minimax.upper, 4)
        (0.0485, 0.01)
    """
    _require_room(require_game(game), rule)
    if isinstance(rule, str) and rule in NAMED_RULES:
        require_plain_means(game, rule)
    judged = _as_rule(game, _looked_up(game, rule, level))
    worst = max_regret(game, judged, grid=limits.get("grid"))
    limits["grid"] = worst.grid  # Both rules must face the same states.
    minimax = solve(game, **limits)
    parts = game.trial_parts()
    if parts is None or not parts.restricted:  # A rule that breaks a policy may beat the minimax.
        require_ordered(minimax.lower, worst.upper, "the minimax regret")
    units = []
    if isinstance(game, Sequential):
        units = [worst_units(game, each, worst.grid).upper for each in (judged, minimax.rule)]
    return Evaluation(worst.lower, worst.upper, worst.means, worst.grid, judged, minimax, *units)


def _require_room(game: AbstractGame, rule: Judged) -> None:
    """Refuse a game or a rule that needs a table, if none would fit."""
    if not needs_no_table(game.trial_parts(), Work.PATIENT):
        require_table(game)
    elif not isinstance(rule, str | os.PathLike | Solution | Rule):
        raise InputError(
            f"A rule of your own must be written out, and {game.in_words()} have too many samples "
            f"for that. The rules that need no table are {', '.join(NAMED_RULES)} and a solution's."
        )


def _looked_up(game: AbstractGame, rule: Judged, level: float) -> RuleLike:
    """The rule that a name, a file or a solution stands for. Any other stands for itself."""
    if isinstance(rule, StoppingPlan):
        return rule.solution.rule
    if isinstance(rule, Solution):
        return rule.rule
    if not isinstance(rule, str | os.PathLike):
        return rule
    names = NAMED_RULES
    if isinstance(game, Sequential):
        names = (*SIGNIFICANCE_RULES, *NAMED_RULES)
        if rule in names:
            return named_stopping_rule(game, str(rule), level)
    if rule in SIGNIFICANCE_RULES and not os.path.exists(rule):
        raise InputError(f"The {rule} rule may stop early, so the game needs looks (--looks).")
    if rule == "z-test":
        return z_test(game, level)
    if rule == "empirical-success":
        return empirical_success(game)
    if not os.path.exists(rule):
        raise InputError(
            f"The rule must be {', '.join(names)} or a saved solution's file, and there "
            f"is no file {os.fspath(rule)!r}."
        )
    return load(rule).rule


def _as_rule(game: AbstractGame, rule: RuleLike) -> Rule:
    """`rule` as a checked table for the game's samples, unless it goes by scores and needs none."""
    if isinstance(game, Sequential):
        return game.checked_rule(rule)
    if isinstance(rule, AbstractScoreRule) or game.normal_model() is not None:
        return cast(Rule, rule)
    samples = game.sample_space()
    return Rule(as_table(rule, samples, game.rule_shape[-1]), samples)
