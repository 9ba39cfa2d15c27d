"""What a bound on regret promises, in words that are taken from the game."""

from mmrjax.games.base import AbstractGame


def benchmark(game: AbstractGame | None) -> str:
    """What regret is measured against."""
    parts = game and game.trial_parts()
    if not parts:
        return "the benchmark of the game that was solved"
    return parts.rivals.best_in_words()


def rules_compared(game: AbstractGame | None) -> str:
    parts = game and game.trial_parts()
    return "allowed rule" if parts and parts.restricted else "rule"


def condition(game: AbstractGame | None, grid: int | None, where: object = None) -> str:
    """For which means the bound holds. `where` is as the user wrote it, in the outcome's units."""
    parts = game and game.trial_parts()
    if not parts:
        needs = ["are among those that the solved game allows"]
    elif parts.states.where is None:
        needs = []
    elif isinstance(where, str):
        needs = [f"satisfy {where}"]
    elif isinstance(parts.states.where, str):
        needs = [f"satisfy {parts.states.where} (on a scale from 0, the worst, to 1, the best)"]
    else:
        needs = ["satisfy `where`"]
    needs += [f"are multiples of 1/{grid} of the outcome's range"] * (grid is not None)
    return (
        f"Provided that the true means {' and '.join(needs)}"
        if needs
        else "Whatever the true means"
    )


def guarantee(
    game: AbstractGame | None, grid: int | None, where: object, binary: bool, grouped: bool
) -> str:
    """The meaning of a decision's worst-case regret."""
    measure = "success rate" if binary else "mean outcome"
    drawn = ", with the arms' sizes drawn afresh" if hasattr(game, "probabilities") else ""
    return (
        "Regret belongs to the rule, not to this one sample. "
        f"{condition(game, grid, where)}, deciding this way gives up at most that much {measure}"
        f"{' in each group' * grouped} against {benchmark(game)}, on average over trials{drawn}."
    )
