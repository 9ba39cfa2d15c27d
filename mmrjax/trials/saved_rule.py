"""Deciding by a solution that was found before, if it is for the trial at hand."""

import dataclasses

import equinox as eqx

from mmrjax.errors import InputError
from mmrjax.games.payoffs import Payoff
from mmrjax.games.trial import AbstractTrialGame
from mmrjax.nature.max_regret import without_table
from mmrjax.rules.scores import AbstractScoreRule
from mmrjax.runs.solution import Solution
from mmrjax.trials.game_options import GameOptions, require_possible
from mmrjax.trials.group_rules import AbstractRuleSource, Proven, proven_over_all_means
from mmrjax.trials.guarantees import UNIT_SCALE

# Two games' numbers are the same if they differ only by the rounding of a change of units.
_RELATIVE_ROUNDING = 1e-12
# A payoff's numbers are differences, so rounding can leave this much of one that should be 0.
_ABSOLUTE_ROUNDING = 1e-15


class SavedRule(AbstractRuleSource):
    """Applies one solution to every group."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.notes = []
        self._proven: Proven | None = None

    def check(self, options: GameOptions, sizes: tuple[int, ...]) -> None:
        saved = self.solution.game
        rule = self.solution.rule
        if saved is None:  # The game was defined by code, so only the rule can be checked.
            arms = len(rule.samples.require_sizes(sizes))
            if rule.choices not in (arms, arms + 1):
                raise InputError(
                    "The saved rule chooses among something other than the trial's arms."
                )
            return
        parts = saved.trial_parts()
        # A design has `degrees` only if its samples count successes.
        if parts is None or parts.design.degrees is None:
            raise InputError(
                f"The saved solution is for {saved.in_words()}, not for a plain trial."
            )
        assert isinstance(saved, AbstractTrialGame)
        rule.samples.require_sizes(sizes)
        require_possible(saved, sizes)
        asked = options.completed_from(saved).game(sizes)
        if not is_same_game(asked, saved):
            raise InputError(
                f"The saved solution is for {saved.in_words()}, but the options describe "
                f"{asked.in_words()}. Leave them out to use the saved design."
            )

    def solved(self, options: GameOptions, sizes: tuple[int, ...]) -> Proven:
        if self._proven is None:
            self._proven = _proven_again(self.solution)
            if self.solution.game is not None:
                game = self.solution.game.in_words()
                self.notes.append(f"The saved rule is for {game}. Outcomes there are {UNIT_SCALE}.")
        return self._proven


def _proven_again(solution: Solution) -> Proven:
    """A saved bound is not taken on trust, if there is a game in which to prove it."""
    if solution.game is not None and isinstance(solution.rule, AbstractScoreRule):
        worst = without_table(solution.game, solution.rule, enough=solution.upper)
        return Proven(solution, worst.upper, grid=None)
    return proven_over_all_means(solution)


def is_same_game(first: AbstractTrialGame, second: AbstractTrialGame) -> bool:
    """Whether two games are the same, however their `where` and their payoffs are spelled."""
    # Functions can be compared only as they are, so they are left for the last comparison.
    if not callable(first.where) and not callable(second.where):
        if not _allow_the_same_means(first, second):
            return False
        first = dataclasses.replace(first, where=None)
        second = dataclasses.replace(second, where=None)
    if not eqx.tree_equal(first.policy, second.policy, rtol=_RELATIVE_ROUNDING):
        return False
    if not _have_the_same_losses(first, second):
        return False
    rest_of_first = dataclasses.replace(first, payoff=Payoff(), policy=None)
    rest_of_second = dataclasses.replace(second, payoff=Payoff(), policy=None)
    return bool(eqx.tree_equal(rest_of_first, rest_of_second, rtol=_RELATIVE_ROUNDING))


def _allow_the_same_means(first: AbstractTrialGame, second: AbstractTrialGame) -> bool:
    one = first.declared_parts().states.region
    other = second.declared_parts().states.region
    # A box of many arms has too many vertices to list.
    if one.box is not None or other.box is not None:
        return one.box == other.box
    return one.vertices == other.vertices


def _have_the_same_losses(first: AbstractTrialGame, second: AbstractTrialGame) -> bool:
    one = first.declared_parts().payoff
    other = second.declared_parts().payoff
    if one.is_default and other.is_default:
        return True
    return bool(eqx.tree_equal(one, other, rtol=_RELATIVE_ROUNDING, atol=_ABSOLUTE_ROUNDING))
