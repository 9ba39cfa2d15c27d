"""xlsx workbooks, by way of openpyxl: the values that the spreadsheet last showed."""

import contextlib
import io
import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import reading
from mmrjax.data.readers.spreadsheets import Row, Sheet, table_of
from mmrjax.errors import InputError

_SHEET_ROWS = 1_048_576
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell [^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row (?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")


def read_xlsx(data: bytes, wanted: Sequence[Any], sheet: str | int | None) -> tables.Table:
    """The wanted columns of the named sheet, or of the only sheet that has them."""
    from openpyxl.utils import range_boundaries

    unset: set[tuple[int, int]] = set()
    with reading("xlsx workbook"), _sheets(data, formulas=False) as sheets:
        tops = {t: list(itertools.islice(s.values, tables.HEADER_ROWS)) for t, s in sheets.items()}
        title = tables.choose_sheet(tops, wanted, sheet)
        positions = tables.find_columns(
            next(r for r in tops[title] if tables.has_columns(r, wanted)), wanted
        )
        # When it streams a sheet, openpyxl reports neither merged cells nor hidden rows.
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            xml = archive.read(vars(sheets[title])["_worksheet_path"])
        ranges: Any = (range_boundaries(cells.decode()) for cells in _MERGED.findall(xml))
        merged = [(top - 1, left - 1, bottom - 1, right - 1) for left, top, right, bottom in ranges]
        hidden = {int(row) - 1 for row in _HIDDEN.findall(xml)} if b"hidden=" in xml else set()
        note = (f"Read sheet {title!r}.",) * (len(sheets) > 1)
        table = table_of(
            Sheet(_rows(sheets[title], positions, unset), merged, hidden, note), wanted
        )
        if unset and re.search(rb"<(\w+:)?f[ >/]", xml):
            _refuse_uncalculated(data, title, unset)
    return table


def _rows(sheet: Any, positions: list[int], unset: set[tuple[int, int]]) -> Iterator[Row]:
    """The sheet's rows. Wanted cells that exist but have no value are added to `unset`."""
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _SHEET_ROWS:
            raise InputError(f"The sheet runs past xlsx's limit of {_SHEET_ROWS:,} rows.")
        # A formula that gave empty text is stored with the type "str".
        cells = ((i, row[i]) for i in positions if i < len(row) and hasattr(row[i], "row"))
        unset.update((number, i) for i, c in cells if c.value is None and c.data_type != "str")
        yield Row(
            [cell.value for cell in row], lambda i, row=row: i < len(row) and row[i].number_format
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
