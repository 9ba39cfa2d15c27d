"""The options with which `decide` and `test` read a trial."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from mmrjax.cli import options as o

Text = str | None
Several = list[str] | None


def _options(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="CSV, Excel, Stata, SPSS, SAS, R, Parquet or JSON data; - for standard input.",
        ),
    ] = None,
    arm: Annotated[Text, o.option("COLUMN", "The column with each unit's treatment.")] = None,
    outcome: Annotated[Text, o.option("COLUMN", "The column with each unit's result.")] = None,
    arms: Annotated[Text, o.option("A,B", "The arms' names, in order.")] = None,
    success: Annotated[Several, o.option("VALUE", "A good outcome's label. Repeatable.")] = None,
    failure: Annotated[Several, o.option("VALUE", "A bad outcome's label. Repeatable.")] = None,
    range: Annotated[Text, o.option("LOW,HIGH", "The ends of a bounded outcome's scale.")] = None,
    above: Annotated[float | None, o.option("X", "An outcome above X is a success.")] = None,
    lower_is_better: Annotated[bool, o.flag("--lower-is-better", "Low outcomes are good.")] = False,
    by: Annotated[Several, o.option("COLUMN", "Decide for each group apart. Repeatable.")] = None,
    count: Annotated[Text, o.option("COLUMN", "How many units had the row's outcome.")] = None,
    units: Annotated[Text, o.option("COLUMN", "A row's units; --outcome counts successes.")] = None,
    id: Annotated[
        Text, o.option("COLUMN", "Each unit's identifier, which must not repeat.")
    ] = None,
    one_per_row: Annotated[bool, o.flag("--one-per-row", "Insist that a row is a unit.")] = False,
    keep: Annotated[Several, o.option("COLUMN=VALUE", "Read only these rows. Repeatable.")] = None,
    missing: Annotated[Several, o.option("CODE", "An outcome that means missing.")] = None,
    drop_missing: Annotated[bool, o.flag("--drop-missing", "Drop incomplete rows.")] = False,
    drop_other_arms: Annotated[bool, o.flag("--drop-other-arms", "Keep only --arms.")] = False,
    encoding: Annotated[Text, o.option("NAME", "A text file's encoding, such as cp1250.")] = None,
    sheet: Annotated[Text, o.option("NAME", "A workbook's sheet, by name or number.")] = None,
    decimal: Annotated[Text, o.option("MARK", "The decimal mark, '.' or ','.")] = None,
    sizes: o.Sizes = None,
    successes: Annotated[Text, o.option("S1,S2", "Successes in each arm, with --sizes.")] = None,
) -> None: ...


def reads_a_trial(command: Callable[..., None]) -> Callable[..., None]:
    """The command with these options. It gets them as its first argument, named as in Python."""
    shared = inspect.signature(_options).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        trial = {name: given.pop(name) for name in shared}
        trial = {name: None if value in ([], ()) else value for name, value in trial.items()}
        trial |= {
            name: o.number_list(trial[name], f"--{name}")
            for name in ("range", "sizes", "successes")
        }
        trial |= {"arms": o.label_list(trial["arms"]), "data": trial.pop("file")}
        command(trial, **given)

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [*shared.values(), *own]
    run.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
