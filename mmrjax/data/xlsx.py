"""xlsx workbooks: choose the sheet, and read the values that the spreadsheet last showed."""

import contextlib
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mmrjax.data import tables
from mmrjax.data.frames import column_of
from mmrjax.data.tables import Table
from mmrjax.errors import InputError

_SHEET_ROWS = 1_048_576


def read_workbook(data: bytes, wanted: Sequence[Any], sheet: str | int | None) -> Table:
    """The wanted columns of the named sheet, or of the only sheet that has them."""
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it skips; none of them holds data.
            warnings.simplefilter("ignore")
            return _read(data, wanted, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in openpyxl with errors of many types.
        raise InputError(
            f"The file is a zip archive but not a readable xlsx workbook ({error}). "
            "Save the data as xlsx or CSV."
        ) from None


def _check_unpacked_size(data: bytes) -> None:
    # zipfile yields no more than a member declares, so the declared sizes can be trusted.
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > tables.MAX_BYTES:
        raise InputError(
            f"The workbook unpacks to {size // 10**6:,} MB; the limit is "
            f"{tables.MAX_BYTES // 10**6} MB. Save the sheet as CSV."
        )


@contextlib.contextmanager
def _sheets(data: bytes, *, formulas: bool) -> Iterator[dict[str, Any]]:
    import openpyxl

    book = openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False
    )
    with contextlib.closing(book):
        sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            # Some programs record too small an extent, which would cut rows off.
            sheet.reset_dimensions()
        yield sheets


def _read(data: bytes, wanted: Sequence[Any], sheet: str | int | None) -> Table:
    with _sheets(data, formulas=False) as sheets:
        title, top = _choose_sheet(sheets, wanted, sheet)
        start = next(i for i, row in enumerate(top) if tables.has_columns(row, wanted))
        positions = tables.find_columns(top[start], wanted)
        numbers, rows, unset = [], [], set()
        for number, row in enumerate(sheets[title].iter_rows(min_row=start + 2), start + 2):
            if number > _SHEET_ROWS:
                raise InputError(f"The sheet runs past xlsx's limit of {_SHEET_ROWS:,} rows.")
            cells = [row[i] if i < len(row) else None for i in positions]
            # A formula that gave empty text is stored with the type "str".
            unset.update(
                (number, i)
                for i, cell in zip(positions, cells)
                if hasattr(cell, "row") and cell and cell.value is None and cell.data_type != "str"
            )
            if any(tables.text(cell.value) for cell in row):
                numbers.append(number)
                rows.append([cell.value if cell else None for cell in cells])
        notes = [f"Read sheet {title!r}."] if len(sheets) > 1 else []
    if unset:
        _refuse_uncalculated(data, title, unset)
    if any(tables.text(cell) for row in top[:start] for cell in row):
        notes.append(tables.skipped_title(start))
    grid = np.array(rows, object).reshape(-1, len(positions))
    columns = tuple(column_of(top[start][i], cells) for i, cells in zip(positions, grid.T))
    return Table(columns, lambda row: str(numbers[row]), tuple(notes))


def _choose_sheet(
    sheets: dict[str, Any], wanted: Sequence[Any], sheet: str | int | None
) -> tuple[str, list[Sequence[Any]]]:
    """The sheet's title and its first rows, among which is the header."""
    titles = list(sheets)
    if sheet is not None:
        named = [title for title in titles if tables.fold(title) == tables.fold(sheet)]
        titles = named or [title for i, title in enumerate(titles, 1) if str(i) == str(sheet)]
        if not titles:
            raise InputError(
                f"--sheet {sheet!r} is not in the workbook, which has {tables.listing(sheets)}."
            )
    tops = {
        title: list(itertools.islice(sheets[title].values, tables.HEADER_ROWS)) for title in titles
    }
    fits = [t for t in titles if any(tables.has_columns(row, wanted) for row in tops[t])]
    if not fits:
        others = f" The sheets (--sheet) are {tables.listing(sheets)}." if len(sheets) > 1 else ""
        raise tables.unknown_column(itertools.chain(*tops.values()), wanted, others)
    if len(fits) > 1:
        raise InputError(
            f"Sheets {tables.listing(fits)} each have these columns. Choose one with --sheet."
        )
    return fits[0], tops[fits[0]]


def _refuse_uncalculated(data: bytes, title: str, unset: set[tuple[int, int]]) -> None:
    """A formula that no spreadsheet has calculated would otherwise pass for an empty cell."""
    with _sheets(data, formulas=True) as sheets:
        for number, row in enumerate(sheets[title].iter_rows(), 1):
            for i, cell in enumerate(row):
                if (number, i) in unset and cell.data_type == "f":
                    raise InputError(
                        f"Cell {cell.coordinate} (row {number}) is a formula with no saved value. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
