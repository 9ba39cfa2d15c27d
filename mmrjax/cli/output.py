"""Results go to standard output, and everything else to standard error."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

# Exit codes: the shell's for Ctrl-C, and that of sysexits.h for a fault in the program.
INTERRUPTED = 130
OWN_FAULT = 70


def _printable(text: str) -> str:
    """Labels come from users' files, and must not steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def note(text: str) -> None:
    print(*map(_printable, text.split("\n")), sep="\n", file=sys.stderr)


def report(as_json: bool, fields: dict[str, Any], lines: Iterable[str]) -> None:
    print(json.dumps(fields, allow_nan=False) if as_json else "\n".join(map(_printable, lines)))


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows in columns, with the first on the left and the others on the right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [
        "  " + "   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for name, *cells in rows
    ]


def listed(values: Iterable[Any], form: str = "") -> str:
    return ", ".join(format(value, form) for value in values)
