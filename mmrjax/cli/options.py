"""Options that several commands share, and reading lists of numbers."""

import csv
from pathlib import Path
from typing import Annotated, Any

import typer

from mmrjax.errors import InputError


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Sizes = Annotated[str | None, option("N1,N2", "Units in each arm.")]
Total = Annotated[int | None, option("N", "Units in all, under random assignment.")]
Probabilities = Annotated[
    str | None, option("P1,P2", "Chance of each arm, under random assignment.")
]
StatusQuo = Annotated[float | None, option("X", "Known mean of a status quo, the last choice.")]
Where = Annotated[
    str | None, option("TEXT", "What is known of the means, such as 'mu2 >= 0.9*mu1'.")
]
ShareLower = Annotated[str | None, option("X[,X]", "Least probability of each choice.")]
ShareUpper = Annotated[str | None, option("X[,X]", "Greatest probability of each choice.")]
Benchmark = Annotated[
    str | None,
    option("NAME", "With share bounds, regret against: best-allowed (default), best-arm."),
]
Values = Annotated[
    str | None,
    option("X,X", "What each mean is worth; or a row for each choice, with ';' between."),
]
Costs = Annotated[str | None, option("X,X", "What each choice costs.")]
Caution = Annotated[
    float | None, option("X", "Doing worse than the status quo, or the first arm, counts X times.")
]
Observed = Annotated[str | None, option("X[,X]", "Share of each arm's outcomes that can be seen.")]
Solver = Annotated[
    str | None, option("NAME", "column-generation, fictitious-play or mirror-descent.")
]
Grid = Annotated[int | None, option("P", "Confine the means to multiples of 1/P.")]
Steps = Annotated[int | None, option("N", "Most steps to take.")]
Seconds = Annotated[
    float | None,
    option("X", "Seconds to take, compiling aside. More narrow a large trial's bounds."),
]
Atol = Annotated[float | None, option("X", "Stop once gap <= atol + rtol * lower. Default 0.")]
Rtol = Annotated[float | None, option("X", "Default 1e-6 for solve; decide chooses by size.")]
Level = Annotated[float, option("X", "Level of the one-sided z-test. Default 0.05.")]
Plot = Annotated[Path | None, option("FILE", "Draw a picture into this .png, .pdf or .svg file.")]
Json = Annotated[bool, flag("--json", "Print one JSON object instead of words.")]


def number_list(text: str | None, name: str) -> Any:
    """The numbers in comma-separated `text`, or None."""
    if text is None:
        return None
    try:
        parts = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers separated by commas; got {text!r}.") from None
    return [int(part) if part.is_integer() and abs(part) < 1e15 else part for part in parts]


def label_list(text: str | None) -> list[str] | None:
    """The labels in comma-separated `text`. One that holds a comma goes in double quotes."""
    if text is None:
        return None
    return [
        label.strip()
        for row in csv.reader(text.splitlines(), skipinitialspace=True)
        for label in row
    ]


def solving(solver: str | None, **limits: Any) -> tuple[Any, dict[str, Any]]:
    """The solver, if one is named, and the limits that were given."""
    from mmrjax.runs.named_solvers import named_solver

    given = {name: limit for name, limit in limits.items() if limit is not None}
    return None if solver is None else named_solver(solver), given


def policy_options(lower: str | None, upper: str | None, benchmark: str | None) -> dict[str, Any]:
    """A game's `policy` and `benchmark` arguments."""
    from mmrjax.games.serialization import share_policy

    policy = share_policy(number_list(lower, "--share-lower"), number_list(upper, "--share-upper"))
    chosen = {"policy": policy, "benchmark": benchmark and benchmark.replace("-", "_")}
    return {name: value for name, value in chosen.items() if value is not None}


def payoff_option(
    values: str | None, costs: str | None, caution: float | None, observed: str | None
) -> dict[str, Any]:
    """A game's `payoff` argument, if any of its options was given."""
    from mmrjax.games.payoffs import Payoff

    rows = None if values is None else [number_list(row, "--values") for row in values.split(";")]
    given = {"values": rows, "costs": number_list(costs, "--costs"), "caution": caution}
    given["observed"] = number_list(observed, "--observed")
    # One row is a vector, and one share serves every arm.
    given |= {k: given[k][0] for k in ("values", "observed") if given[k] and len(given[k]) == 1}
    given = {name: option for name, option in given.items() if option is not None}
    return {"payoff": Payoff(**given)} if given else {}


def game_from(
    sizes: str | None, total: int | None, probabilities: str | None, **options: Any
) -> Any:
    from mmrjax.games.serialization import trial_game

    if (sizes is None) == (total is None) or (total is None) != (probabilities is None):
        raise InputError("Give either --sizes, or --total and --probabilities together.")
    return trial_game(
        sizes=number_list(sizes, "--sizes"),
        total=total,
        probabilities=number_list(probabilities, "--probabilities"),
        **options,
    )
