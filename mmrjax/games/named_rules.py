"""Textbook rules for a given game."""

from typing import Any

from mmrjax.errors import InputError
from mmrjax.games.binomial import AbstractBinomialGame
from mmrjax.rules.rule import Rule
from mmrjax.rules.textbook import empirical_success_table, suboptimal_table, z_test_table


def _design(game: Any) -> tuple[Any, Any]:
    if not isinstance(game, AbstractBinomialGame):
        raise InputError(f"This rule needs a trial's design, not a {type(game).__name__}.")
    game._require_tables(5)
    return game._samples, game.status_quo


def empirical_success(game: AbstractBinomialGame, ties: str = "even") -> Rule:
    """Choose the highest sample mean. An empty arm counts as 1/2.

    Ties are split `"even"`ly or go to the `"first"` or `"last"` tied choice. For two arms,
    `"level"` gives them to treatment 2 above 1/2 and to treatment 1 below, as the paper's
    symmetric algorithm does, and `"reversed"` does the opposite, as its Table II does.
    """
    return Rule(empirical_success_table(*_design(game), ties), game._samples)


def suboptimal_rule(game: AbstractBinomialGame) -> Rule:
    """The paper's poor start for two arms: treatment 2 if the first arm's mean is below 1/2."""
    return Rule(suboptimal_table(*_design(game)), game._samples)


def z_test(game: AbstractBinomialGame, level: float = 0.05) -> Rule:
    """Keep the control unless an arm beats it in a one-sided z-test at `level`.

    The control is the status quo, or else the first arm, with a pooled variance. Among several
    significant arms the highest sample mean wins; there is no correction for multiple tests.
    """
    return Rule(z_test_table(*_design(game), level), game._samples)
