"""What every file format is read into: the wanted columns, each as its distinct cells."""

import dataclasses
import difflib
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mmrjax.errors import InputError

MAX_BYTES = 500_000_000
MAX_ROWS = 20_000_000
HEADER_ROWS = 100
# Columns that were not named are looked at only as far as this many cells in all.
_PREVIEW_CELLS = 100_000

# Spellings, in folded form, that programs write in place of a value.
ERROR_CELLS = frozenset(
    {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
)
MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "<na>", "nan", "null", "missing", ".", "-", "--", "–", "—", "?", "\\n"}
)
ABSENT = frozenset({"", *MISSING_MARKS, *ERROR_CELLS})

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
# Three zeros are left alone, since 1.000 may be a thousand.
_WHOLE = re.compile(r"(-?\d+)[.,](?:0{1,2}|0{4,})")


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `values[codes[i]]`, so work on cells is done once per distinct cell.

    `values` is a float array, or an object array of whatever the source holds. `labels` runs
    beside it where the source gives its codes names, as Stata does.
    """

    name: str
    codes: np.ndarray
    values: np.ndarray
    labels: np.ndarray | None = None
    is_percent: bool = False

    @property
    def shown(self) -> np.ndarray:
        return self.values if self.labels is None else self.labels

    def take(self, keep: np.ndarray) -> "Column":
        """The rows marked in `keep`, without the values that no longer occur."""
        codes = self.codes[keep]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        labels = None if self.labels is None else self.labels[used]
        codes = (np.cumsum(used) - 1)[codes]
        return Column(self.name, codes, self.values[used], labels, self.is_percent)

    def holds(self, key: str) -> np.ndarray:
        """Which rows hold a cell that folds to `key`."""
        if self.values.dtype != object:
            number = float(key) if re.fullmatch(r"-?\d+(\.\d+)?", key) else np.nan
            same = np.isnan(self.values) if key == "" else self.values == number
        else:
            same = np.array([fold(value) == key for value in self.values], bool)
        return self.rows(same)

    def rows(self, marked: np.ndarray) -> np.ndarray:
        """Which rows hold one of the marked values."""
        return marked.take(self.codes) if marked.any() else np.zeros(len(self.codes), bool)


@dataclasses.dataclass(frozen=True)
class Table:
    """The wanted columns in the order asked for. `locate` names a row as the user sees it.

    `others` are the first rows of the remaining columns.
    """

    columns: tuple[Column, ...]
    locate: Callable[[int], str]
    notes: tuple[str, ...] = ()
    point_is_decimal: bool = False
    others: tuple[Column, ...] = ()

    def rows(self, marked: np.ndarray) -> str:
        """The marked rows, for a message: "rows 4, 9"."""
        found = np.flatnonzero(marked)
        shown = ", ".join(self.locate(int(row)) for row in found[:10])
        more = f" and {len(found) - 10:,} more" if len(found) > 10 else ""
        return f"row{'s' * (len(found) > 1)} {shown}{more}"

    def noting(self, *notes: str) -> "Table":
        return dataclasses.replace(self, notes=self.notes + notes)

    def without(self, marked: np.ndarray) -> "Table":
        """The table less the marked rows. The others keep their numbers."""
        if not marked.any():
            return self
        kept, locate = np.flatnonzero(~marked), self.locate
        columns = tuple(column.take(~marked) for column in self.columns)
        others = tuple(column.take(~marked[: len(column.codes)]) for column in self.others)
        return dataclasses.replace(
            self, columns=columns, others=others, locate=lambda row: locate(int(kept[row]))
        )

    def where_all(self, keys: Sequence[str]) -> np.ndarray:
        """Which rows hold these folded cells, one per column."""
        marked = self.columns[0].holds(keys[0])
        for column, key in zip(self.columns[1:], keys[1:]):
            if marked.any():
                marked &= column.take(marked).holds(key)[np.cumsum(marked) - 1]
        return marked

    def without_repeated_headers(self) -> "Table":
        """Files joined end to end repeat their header."""
        repeats = self.where_all([fold(column.name) for column in self.columns])
        if not repeats.any():
            return self
        return self.without(repeats).noting(f"Skipped the header repeated in {self.rows(repeats)}.")


def text(cell: Any) -> str:
    """A cell as a label: spaces tidied, 1.0 as 1, and nothing as the empty string."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE).translate(FULL_WIDTH))
        cell = " ".join(unescaped(cell).split())
        whole = _WHOLE.fullmatch(cell)
        return whole[1] if whole else cell
    if cell is None:
        return ""
    if isinstance(cell, numbers.Real) and not isinstance(cell, numbers.Integral):
        number = float(cell)
        return "" if np.isnan(number) else repr(number + 0.0).removesuffix(".0")
    return text(str(cell))


def unescaped(cell: str) -> str:
    """Excel writes a line break or a tab in a cell as _x000D_, _x000A_ or _x0009_."""
    return re.sub("_x000[9AaDd]_", " ", cell) if "_x000" in cell else cell


def fold(cell: Any) -> str:
    """The form in which two spellings of a header or label compare equal."""
    return text(cell).casefold()


def listing(cells: Iterable[Any], most: int = 12) -> str:
    """Cells for a message: quoted, with control characters escaped and long ones cut."""
    cells = list(cells)
    shown = [text(cell) for cell in cells[:most]]
    quoted = ", ".join(repr(cell if len(cell) <= 60 else cell[:57] + "...") for cell in shown)
    return quoted + (f" and {len(cells) - most:,} more" if len(cells) > most else "")


def suggestion(wanted: Any, present: Iterable[Any]) -> str:
    """A sentence offering the nearest spelling, or nothing if none is near."""
    spellings = {fold(cell): cell for cell in present}
    near = difflib.get_close_matches(fold(wanted), spellings, n=1, cutoff=0.7)
    return f" Did you mean {listing([spellings[near[0]]])}?" if near else ""


def has_columns(header: Iterable[Any], wanted: Sequence[Any]) -> bool:
    return {fold(name) for name in wanted} <= {fold(cell) for cell in header}


def find_columns(header: Sequence[Any], wanted: Sequence[Any]) -> list[int]:
    """Where each wanted column is. Letter case counts only when it tells two columns apart."""
    if not has_columns(header, wanted):
        raise unknown_column([header], wanted)
    positions = []
    for name in wanted:
        found = [i for i, cell in enumerate(header) if fold(cell) == fold(name)]
        found = [i for i in found if text(header[i]) == text(name)] or found
        if len(found) > 1:
            places = " and ".join(str(i + 1) for i in found)
            raise InputError(f"Columns {places} are each named {listing([name])}. Rename one.")
        if found[0] in positions:
            raise InputError(
                f"Column {listing([name])} is named by two options; each needs a column of its own."
            )
        positions.append(found[0])
    return positions


def unknown_column(
    candidates: Iterable[Sequence[Any]], wanted: Sequence[Any], remedy: str = ""
) -> InputError:
    """The error for when no candidate row has every wanted column: it lists the likeliest row."""
    keys = {fold(name) for name in wanted}

    def likeness(row: list[Any]) -> tuple[int, int]:
        worded = sum(any(letter.isalpha() for letter in text(cell)) for cell in row)
        return len(keys & {fold(cell) for cell in row}), worded

    rows = ([cell for cell in row if text(cell)] for row in candidates)
    header = max(rows, key=likeness, default=[])
    if not header:
        return InputError("The data are empty: there is no header row.")
    absent = [name for name in wanted if not has_columns(header, [name])]
    return InputError(
        f"There is no column {listing(absent)}.{suggestion(absent[0], header)} "
        f"The columns are {listing(header, 100)}.{remedy}"
    )


def choose_sheet(
    tops: Mapping[str, Sequence[Sequence[Any]]], wanted: Sequence[Any], sheet: str | int | None
) -> str:
    """The named sheet's title, or that of the only one with the header in its `tops` rows."""
    titles = list(tops)
    if sheet is not None:
        named = [title for title in titles if fold(title) == fold(sheet)]
        titles = named or [title for i, title in enumerate(titles, 1) if str(i) == str(sheet)]
        if not titles:
            raise InputError(f"--sheet {sheet!r} is not in the file, which has {listing(tops)}.")
    fits = [title for title in titles if any(has_columns(row, wanted) for row in tops[title])]
    if not fits:
        others = f" The sheets (--sheet) are {listing(tops)}." if len(tops) > 1 else ""
        raise unknown_column((row for title in titles for row in tops[title]), wanted, others)
    if len(fits) > 1:
        raise InputError(
            f"Sheets {listing(fits)} each have these columns. Choose one with --sheet."
        )
    return fits[0]


def preview_rows(columns: int) -> int:
    return max(_PREVIEW_CELLS // columns, 100)


def check_unpacked(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {MAX_BYTES // 10**6} MB. Save only the "
            "columns that are needed, or a table of counts for --count."
        )


def skipped_title(rows: int) -> str:
    return f"The header is row {rows + 1}; what is above it was skipped."


def check_rows(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(
            f"The data have {rows:,} rows; the limit is {MAX_ROWS:,}. Give a table of counts with "
            "--count."
        )
