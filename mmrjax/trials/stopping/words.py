"""What the bounds of a trial that may stop early promise, in words."""

from collections.abc import Sequence

from mmrjax.games.normal import NormalEstimates
from mmrjax.games.stopping.sequential import Sequential
from mmrjax.trials import guarantees
from mmrjax.trials.decisions import normal_words


def counting(game: Sequential, choices: Sequence[str] = ()) -> list[str]:
    """What regret includes, if it is more than the final choice's gap to the best."""
    trial = game.fixed_trial()
    if isinstance(trial, NormalEstimates):
        sentences = normal_words.counting(trial, choices)
    else:
        sentences = guarantees.counting(trial, None, choices)
    if game.population is not None:
        sentences.append(
            f"Regret is per person in a population of {float(game.population):.12g}, which "
            "includes the trial's own units."
        )
    if game.unit_cost:
        sentences.append(f"Regret includes a cost of {float(game.unit_cost):g} for each unit used.")
    return sentences


def on_free_units(game: Sequential) -> list[str]:
    if game.unit_cost or game.population is not None:
        return []
    return [
        "Units cost nothing here, so the minimax rule has no reason to stop early. To trade regret "
        "for fewer units, give --unit-cost, or use `plan --looks`."
    ]


def on_normal_means(game: Sequential) -> list[str]:
    if game.sd is None:
        return []
    return [
        "This is approximate: it assumes that each arm's sample mean is normal, and that the "
        f"outcome's SD is {guarantees.listed_numbers(game.sd)}."
    ]


def promise(game: Sequential | None, grid: int | None, looks: str) -> list[str]:
    """What the worst-case regret of a decision at one of these `looks` means."""
    clauses = []
    if game is None or callable(game.where):
        clauses.append("are among those that the solved game allows")
    elif game.where is not None:
        clauses.append(f"satisfy {game.where} ({guarantees.UNIT_SCALE})")
    if grid is not None:
        clauses.append(f"are multiples of 1/{grid}")
    condition = "Whatever the true means"
    if clauses:
        condition = f"Provided that the true means {' and '.join(clauses)}"
    return [
        "Regret belongs to the whole rule, not to this one look.",
        f"{condition}, following the rule at every look gives up at most that much against the "
        f"best choice, on average over trials with looks at {looks} units.",
    ]


def on_another_game(planned: Sequential) -> str:
    return (
        f"The saved rule is for {planned.in_words()}, but the options describe another game. Leave "
        "out --status-quo, --where and the payoff's options to use the saved one."
    )
