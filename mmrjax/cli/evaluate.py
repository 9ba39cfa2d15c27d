"""mmrjax evaluate"""

from typing import TYPE_CHECKING, Annotated

import typer

from mmrjax.cli import options
from mmrjax.cli.game_options import DesignFlags, PayoffFlags, PolicyFlags
from mmrjax.cli.options import only_given, option, with_flag_groups
from mmrjax.cli.output import INTERRUPTED, Fields, report
from mmrjax.cli.pictures import require_picture, save_picture
from mmrjax.cli.state_words import worst_state

if TYPE_CHECKING:
    from mmrjax.games.base import AbstractGame
    from mmrjax.games.trial import AbstractTrialGame
    from mmrjax.trials.evaluate import Evaluation

RuleName = Annotated[
    str,
    option(
        "NAME",
        "empirical-success, z-test, or a saved solution's file. With --looks, also "
        "first-significant, pocock or obrien-fleming, which test on both sides.",
    ),
]


@with_flag_groups
def evaluate(
    *,
    rule: RuleName,
    design: DesignFlags,
    payoff: PayoffFlags,
    policy: PolicyFlags,
    level: options.Level = 0.05,
    seconds: options.Seconds = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Prove a rule's worst-case regret, and compare it with the best rule's.

    --plot draws its regret over the means, for one or two arms, or along a line for estimates.
    """
    require_picture(plot, rule)
    import mmrjax as mj

    game = design.game(payoff, policy)
    if plot:
        from mmrjax.plots.surfaces import require_drawable

        require_drawable(game)
    payoff.note_control_of(rule)
    result = mj.evaluate(game, rule, level=level, max_seconds=seconds)
    report(json, _fields(result), _words(game, rule, result))
    if plot:
        save_picture(plot, lambda ax: mj.plots.regret(result.minimax, ax, rule=result.rule))
    if result.minimax.status == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _fields(result: "Evaluation") -> Fields:
    units = {"worst_units": result.worst_units, "minimax_units": result.minimax_units}
    return {
        "lower": result.lower,
        "upper": result.upper,
        "means": result.means.tolist(),
        "grid": result.grid,
        "minimax_lower": result.minimax.lower,
        "minimax_upper": result.minimax.upper,
        **only_given(units),
    }


def _words(game: "AbstractGame", rule: str, result: "Evaluation") -> list[str]:
    from mmrjax.numerics.rounding import rounded

    minimax = result.minimax
    state = worst_state(game, result.means, result.lower)
    lines = [
        f"For {game.in_words()}, over all allowed means:",
        f"  worst-case regret of {rule}: {_bracket(result.lower, result.upper)}",
        f"  it is at least the first figure at means {state}",
        f"  worst-case regret of the minimax rule: {_bracket(minimax.lower, minimax.upper)}",
    ]
    for name, units in ((rule, result.worst_units), ("the minimax rule", result.minimax_units)):
        if units is not None:
            lines.append(f"  expected units of {name}: at most {rounded(units, up=True, digits=5)}")
    if minimax.lower > 0:
        lines.append(f"The rule's worst case is {_ratio(result)} times the minimax rule's.")
    return lines + _conditions(game, result)


def _conditions(game: "AbstractGame", result: "Evaluation") -> list[str]:
    """How regret is counted, and what the figures assume."""
    from mmrjax.games.stopping.sequential import Sequential
    from mmrjax.games.trial import AbstractTrialGame
    from mmrjax.trials.guarantees import benchmark, counting
    from mmrjax.trials.stopping import words

    against_the_best = "Regret is measured against the best choice for one who knows the means."
    if isinstance(game, Sequential):
        conditions = [*words.counting(game), *words.on_free_units(game)]
        return [against_the_best, *conditions, *words.on_normal_means(game)]
    if not isinstance(game, AbstractTrialGame):
        assumption = "The figures assume independent normal estimates with these standard errors."
        return [against_the_best, assumption]
    lines = [f"Regret is measured against {benchmark(game)}.", *counting(game)]
    if _breaks_policy(game, result):
        lines.append("The rule breaks the share bounds, which the minimax rule has to keep.")
    return lines


def _ratio(result: "Evaluation") -> str:
    """The rule's worst case over the minimax rule's: one figure, if both ends agree on it."""
    least = result.lower / result.minimax.upper
    most = result.upper / result.minimax.lower
    if f"{least:.3g}" == f"{most:.3g}":
        return f"about {least:.3g}"
    return _bracket(least, most, digits=3)


def _bracket(lower: float, upper: float, digits: int = 6) -> str:
    """Two bounds, rounded outwards."""
    from mmrjax.numerics.rounding import rounded

    return f"{rounded(lower, up=False, digits=digits)} to {rounded(upper, up=True, digits=digits)}"


def _breaks_policy(game: "AbstractTrialGame", result: "Evaluation") -> bool:
    import numpy as np

    if game.policy is None:
        return False
    choices_first = np.moveaxis(np.asarray(result.rule.table), -1, 0)
    return not game.policy.allows(choices_first)
