"""How flags are declared and shared between commands, and how lists are read from them."""

import csv
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.models import OptionInfo

from mmrjax.errors import InputError

# A float holds every whole number below this exactly.
_LARGEST_EXACT = 1e15


def option(metavar: str, text: str) -> OptionInfo:
    """A flag that takes a value, which the help calls `metavar`."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> OptionInfo:
    """A flag that takes no value."""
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
Seconds = Annotated[
    float | None,
    option("X", "Seconds to take, compiling aside. More narrow a large trial's bounds."),
]
Level = Annotated[float, option("X", "Level of the one-sided z-test. Default 0.05.")]
Plot = Annotated[Path | None, option("FILE", "Draw a picture into this .png, .pdf or .svg file.")]
Json = Annotated[bool, switch("--json", "Print one JSON object instead of words.")]


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass as a parameter. Each field is then a flag, in its place.

    Typer reads the flags from a function's signature, so it is shown one with the fields written
    out. A command's parameters must be keyword-only.
    """
    groups: dict[str, type] = {}
    flags: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        kind = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[parameter.name] = kind
            flags += inspect.signature(kind).parameters.values()
        else:
            flags.append(parameter)

    @functools.wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            fields = {field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            given[name] = group(**fields)
        command(**given)

    run.__signature__ = inspect.Signature(flags)  # pyright: ignore[reportAttributeAccessIssue]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def only_given(arguments: Mapping[str, object]) -> dict[str, Any]:
    """The keyword arguments whose flags were given, so that the rest keep their defaults."""
    return {name: value for name, value in arguments.items() if value is not None}


def number_list(text: str | None, flag: str) -> list[Any] | None:
    """The numbers in comma-separated `text`: ints where they are whole, and otherwise floats.

    Whether they have to be whole is for the library to check.
    """
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas; got {text!r}.") from None
    return [_int_if_whole(number) for number in numbers]


def look_list(text: str | None, flag: str) -> list[Any] | None:
    """Each look's sizes, from text such as "20,20;40,40"."""
    if text is None:
        return None
    return [number_list(sizes, flag) for sizes in text.split(";") if sizes.strip()]


def _int_if_whole(number: float) -> float:
    if number.is_integer() and abs(number) < _LARGEST_EXACT:
        return int(number)
    return number


def label_list(text: str) -> list[str]:
    """The labels in comma-separated `text`. One that holds a comma goes in double quotes."""
    labels = []
    for row in csv.reader(text.splitlines(), skipinitialspace=True):
        labels += [label.strip() for label in row]
    return labels
