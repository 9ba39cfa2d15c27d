"""Finding the wanted columns in a header, and the sheet that has them."""

from collections.abc import Iterable, Mapping, Sequence

from mmrjax.data.tables import Cell, fold, listing, suggestion, text
from mmrjax.errors import InputError

# The user has to pick from these, so more are shown than of other cells.
_COLUMNS_SHOWN = 100


def has_columns(header: Iterable[Cell], wanted: Sequence[Cell]) -> bool:
    return {fold(name) for name in wanted} <= {fold(cell) for cell in header}


def find_columns(header: Sequence[Cell], wanted: Sequence[Cell]) -> list[int]:
    """Where each wanted column is."""
    if not has_columns(header, wanted):
        raise unknown_column([header], wanted)
    positions = []
    for name in wanted:
        position = _find_column(header, name)
        if position in positions:
            raise InputError(
                f"Column {listing([name])} is named by two options; each needs a column of its own."
            )
        positions.append(position)
    return positions


def _find_column(header: Sequence[Cell], name: Cell) -> int:
    """Where a column is. Letter case counts only when it tells two columns apart."""
    matches = [position for position, cell in enumerate(header) if fold(cell) == fold(name)]
    same_case = [position for position in matches if text(header[position]) == text(name)]
    if same_case:
        matches = same_case
    if len(matches) > 1:
        places = " and ".join(str(position + 1) for position in matches)
        raise InputError(f"Columns {places} are each named {listing([name])}. Rename one.")
    return matches[0]


def unknown_column(
    candidates: Iterable[Sequence[Cell]], wanted: Sequence[Cell], remedy: str = ""
) -> InputError:
    """The error for when no candidate row has every wanted column: it lists the likeliest row.

    That is the row with the most wanted columns and, among those, with the most words.
    """
    folded = {fold(name) for name in wanted}

    def likeness(row: list[Cell]) -> tuple[int, int]:
        found = folded & {fold(cell) for cell in row}
        words = [cell for cell in row if _has_letters(cell)]
        return len(found), len(words)

    header = max(map(_filled_cells, candidates), key=likeness, default=[])
    if not header:
        return InputError("The data are empty: there is no header row.")
    absent = [name for name in wanted if not has_columns(header, [name])]
    return InputError(
        f"There is no column {listing(absent)}.{suggestion(absent[0], header)} "
        f"The columns are {listing(header, _COLUMNS_SHOWN)}.{remedy}"
    )


def _filled_cells(row: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in row if text(cell)]


def _has_letters(cell: Cell) -> bool:
    return any(character.isalpha() for character in text(cell))


def choose_sheet(
    first_rows: Mapping[str, Sequence[Sequence[Cell]]],
    wanted: Sequence[Cell],
    sheet: str | int | None,
) -> str:
    """The title of the named sheet, or of the only one with the header among its first rows."""
    titles = list(first_rows)
    candidates = titles if sheet is None else _sheets_named(sheet, titles)
    with_header = []
    for title in candidates:
        if any(has_columns(row, wanted) for row in first_rows[title]):
            with_header.append(title)
    if not with_header:
        remedy = f" The sheets (--sheet) are {listing(titles)}." if len(titles) > 1 else ""
        rows = [row for title in candidates for row in first_rows[title]]
        raise unknown_column(rows, wanted, remedy)
    if len(with_header) > 1:
        raise InputError(
            f"Sheets {listing(with_header)} each have these columns. Choose one with --sheet."
        )
    return with_header[0]


def _sheets_named(sheet: str | int, titles: list[str]) -> list[str]:
    """The sheets with this title or, if there is none, the one with this number from 1."""
    by_title = [title for title in titles if fold(title) == fold(sheet)]
    if by_title:
        return by_title
    for number, title in enumerate(titles, 1):
        if str(number) == str(sheet):
            return [title]
    raise InputError(f"--sheet {sheet!r} is not in the file, which has {listing(titles)}.")


def skipped_title_note(rows_above: int) -> str:
    return f"The header is row {rows_above + 1}; what is above it was skipped."
