"""CSV and its relatives: find the header and delimiter, then read only the wanted columns."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmrjax.data import tables
from mmrjax.data.readers import csv_records
from mmrjax.data.readers.csv_cells import SAMPLE_ROWS, Cells
from mmrjax.data.tables import Column, Table
from mmrjax.errors import InputError

_DELIMITERS = ",;\t|"
_HEADER_BYTES = 2_000_000
_SHORT = "There are fewer cells than headers"


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    start: int  # lines above it
    stop: int  # lines above the data


def read_delimited(data: bytes, wanted: Sequence[Any], numeric: bool, decimal: str | None) -> Table:
    """The wanted columns of UTF-8 text whose lines all end in a line feed."""
    lines = data[:_HEADER_BYTES].split(b"\n", 2 * tables.HEADER_ROWS)[: 2 * tables.HEADER_ROWS]
    header = _find_header(lines, wanted)
    if header.delimiter == " ":
        return _read_spaced(data, wanted, numeric, decimal)
    named_rows = _has_row_names(header, lines)
    header = header._replace(cells=["row name"] * named_rows + header.cells)
    positions = tables.find_columns(header.cells, wanted)
    delimiter, width = header.delimiter, len(header.cells)
    body = memoryview(data)[sum(len(x) + 1 for x in lines[: header.stop]) :] or memoryview(b"\n")
    if (found := csv_records.scan(body, delimiter)) is None:
        body = memoryview(csv_records.regular_quotes(bytes(body), delimiter, header.stop + 1))
        found = csv_records.scan(body, delimiter)
        assert found

    def locate(record: int) -> str:
        row, line = header.start + 2 + record, header.stop + 1 + found.first_line(record)
        return str(row) if row == line else f"{row} (line {line})"

    widest = max(width, int(found.widths.max()))
    if widest > width + 1000 or widest * len(found.widths) > tables.MAX_BYTES:
        raise InputError(
            f"Row {locate(int(found.widths.argmax()))} has {found.widths.max():,} cells, under a "
            f"header of {width:,}: the table is too ragged to read. Save only the columns needed."
        )
    # pandas converts categories that all look like numbers, making 01 into 1 and 1.000 into one.
    # A first row of words keeps them as text, and is a missing value among floats.
    words = delimiter.join(["null"] * widest) + "\n"
    cells = Cells(words.encode(), csv_records.pieces(body, delimiter, found, widest), delimiter, ())
    if len(found.widths) > 100 * SAMPLE_ROWS:
        samples = zip(positions[2:], cells.first_rows(positions[2:], SAMPLE_ROWS))
        cells = cells._replace(distinct=[i for i, c in samples if len(c.values) > SAMPLE_ROWS / 2])
    columns = cells.read([*positions, *range(width, widest)], numeric, decimal)
    named = tuple(
        Column(tables.text(header.cells[position]), column.codes, column.values)
        for position, column in zip(positions, columns)
    )
    rest = [i for i in range(width) if i not in positions]
    first_rows = cells.first_rows(rest, tables.preview_rows(width))
    others = tuple(
        Column(tables.text(header.cells[i]), c.codes, c.values) for i, c in zip(rest, first_rows)
    )
    table = Table(named, locate, point_is_decimal=delimiter == ",", others=others)
    if named_rows:
        table = table.noting(
            "Every row has one cell more than the header; the first was taken for R's row names."
        )
    _refuse_extra_cells(table, columns[len(positions) :], width, delimiter)

    empty = table.where_all([""] * len(named))
    if empty.any():
        empty &= csv_records.blank(body, delimiter, found)
    if any(line.strip(b' \t",;|') and not _declared(line) for line in lines[: header.start]):
        table = table.noting(tables.skipped_title(header.start))
    return table.noting(*_shape_notes(table, found, ~empty, width)).without(empty)


def _read_spaced(data: bytes, wanted: Sequence[Any], numeric: bool, decimal: str | None) -> Table:
    """Runs of spaces separate the cells, so an empty cell would shift the others unseen."""
    if b'"' in data:
        data = re.sub(rb'("[^"]*")|[ \t]+', lambda match: match[1] or b"\t", data)
    else:
        data = data.replace(b" ", b"\t")
        while b"\t\t" in data:
            data = data.replace(b"\t\t", b"\t")
    data = data.replace(b"\t\n", b"\n").replace(b"\n\t", b"\n").removeprefix(b"\t")
    table = read_delimited(data, wanted, numeric, decimal)
    if short := [note.partition(";")[0] for note in table.notes if note.startswith(_SHORT)]:
        raise InputError(f"{short[0]}. With spaces between cells, write NA for an empty one.")
    return table


def _has_row_names(header: _Header, lines: list[bytes]) -> bool:
    """R leaves the header of its row names out. They differ, and are quoted or whole numbers."""
    texts = [line.decode(errors="replace") for line in lines[header.stop : -1] if line.strip()]
    try:
        rows = list(csv.reader(texts, delimiter=header.delimiter))
    except csv.Error:
        return False
    if {len(row) for row in rows} != {len(header.cells) + 1} or not any(row[-1] for row in rows):
        return False
    names = {row[0] for row in rows}
    marked = all(line.startswith('"') for line in texts) or all(map(str.isdecimal, names))
    return marked and len(names) == len(rows) > 1


def _declared(line: bytes) -> str | None:
    """The delimiter in Excel's `sep=;` line."""
    match = re.fullmatch(rb'"?sep=([\t -!#-~])"?[ ,;\t]*', line, re.IGNORECASE)
    return match[1].decode() if match else None


def _find_header(lines: list[bytes], wanted: Sequence[Any]) -> _Header:
    """The first row that, split at some delimiter, names every wanted column."""
    decoded = [line.decode(errors="replace") + "\n" for line in lines]
    declared = _declared(lines[0])

    def candidates(delimiters: str) -> Iterator[_Header]:
        for start in range(bool(declared), min(len(lines), tables.HEADER_ROWS)):
            for delimiter in declared or delimiters:
                reader = csv.reader(decoded[start:], delimiter=delimiter, skipinitialspace=True)
                try:
                    cells = next(reader)
                except csv.Error:
                    continue
                yield _Header(cells, delimiter, start, start + reader.line_num)

    for header in itertools.chain(candidates(_DELIMITERS), candidates(" ")):
        if tables.has_columns(header.cells, wanted):
            return header
    spaced = not any(delimiter in line for line in decoded for delimiter in _DELIMITERS)
    raise tables.unknown_column(
        (h.cells for h in candidates(" " if spaced else _DELIMITERS)), wanted
    )


def _refuse_extra_cells(table: Table, extra: list[Column], width: int, delimiter: str) -> None:
    overfull = np.zeros(len(table.columns[0].codes), bool)
    for column in extra:
        overfull |= ~column.holds("")
    if overfull.any():
        raise InputError(
            f"The header has {width} columns, but there are more cells in {table.rows(overfull)}. "
            f"Put quotes round cells that contain {delimiter!r}, or give every column a header."
        )


def _shape_notes(
    table: Table, found: csv_records.Records, filled: np.ndarray, width: int
) -> list[str]:
    """Shapes that some programs write on purpose, but that may also be damage."""
    notes = []
    short, long = filled & (found.widths < width), filled & (found.widths > width)
    if short.any():
        notes.append(
            f"{_SHORT} in {table.rows(short)}; the last cells were taken to be the empty ones."
        )
    if long.any() and (found.widths[filled] != found.widths.max()).any():
        notes.append(
            f"There are empty cells beyond the last header in {table.rows(long)}; "
            "check that no cell has shifted."
        )
    if found.swallowing.any():
        notes.append(
            f"A quoted cell in {table.rows(found.swallowing)} spans lines that look like rows, "
            "and was read as one cell. If they are rows, remove the quotation marks."
        )
    return notes
