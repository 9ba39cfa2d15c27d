"""Old xls workbooks, by way of xlrd."""

import io
from collections.abc import Sequence
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import library, reading
from mmrjax.data.readers.spreadsheets import Row, Sheet, table_of


def read_xls(data: bytes, wanted: Sequence[Any], sheet: str | int | None) -> tables.Table:
    """The wanted columns of the named sheet, or of the only sheet that has them."""
    xlrd = library("xlrd", "an xls workbook")

    def value(cell: Any) -> Any:
        return (
            xlrd.error_text_from_code[cell.value]
            if cell.ctype == xlrd.XL_CELL_ERROR
            else cell.value
        )

    def row(cells: list) -> Row:
        def number_format(i: int) -> str:
            return book.format_map[book.xf_list[cells[i].xf_index].format_key].format_str

        return Row([*map(value, cells)], number_format)

    with reading(".xls workbook, or one without a password"):
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        tops = {
            s.name: [*map(s.row_values, range(min(s.nrows, tables.HEADER_ROWS)))]
            for s in book.sheets()
        }
        chosen = book.sheet_by_name(tables.choose_sheet(tops, wanted, sheet))
        merged = [(top, left, end - 1, stop - 1) for top, end, left, stop in chosen.merged_cells]
        hidden = {number for number, about in chosen.rowinfo_map.items() if about.hidden}
        note = (f"Read sheet {chosen.name!r}.",) * (len(tops) > 1)
        return table_of(Sheet(map(row, chosen.get_rows()), merged, hidden, note), wanted)
