"""Signs that a row is not one unit: tables of counts, subtotals, and identifiers that repeat.

They are looked for in the first rows of the columns that the user did not name.
"""

import re
from collections.abc import Sequence

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.tables import MISSING_MARKS, Column, Table, fold, listing
from mmrjax.errors import InputError

# Names that can only be counts; and names that may also be something measured on one unit.
_COUNT = re.compile(r"n|nn|num|count|counts|cnt|freq|frequency|tally|anzahl|\w+ freq")
_SIZE = re.compile(
    r"(n|num|number|count)( of)? \w+|\w+ count|number|cases|(total )?(total|size|sample size|"
    r"units|trials|visitors|users|sessions|patients|subjects|participants|people|persons|exposed|"
    r"exposures|impressions|enrolled|randomi[sz]ed|sent|samples)"
)
_MEASURE = re.compile(
    r"\b(age|year|month|week|day|time|bmi|height|score|dose|income|price|code)s?\b"
)
_IDENTIFIER = re.compile(
    r"(.* )?(id|uid|uuid|identifier)|(user|patient|subject|usubj|subj|participant|customer|"
    r"client|visitor|person|record|unit|p) ?(id|no|number)?|email"
)
_NOT_A_UNIT = re.compile(
    r"site|cent|clinic|group|arm|variant|experiment|test|study|trial|campaign|region|country|school|product|treatment"
)
SUMMARY = re.compile(r"(.+ )?(totals?|sub-?total|sum|mean|average|avg|median)( .+)?:?|overall|all")
_HINT = re.compile("tot|sum|mea|av|med|all")
_INSIST = "If each row really is one unit, add --one-per-row."
# A table of counts with more rows than this is noted and not refused.
_MOST_COUNT_ROWS = 2000


def _words(column: Column) -> str:
    return " ".join(
        re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name).casefold())
    )


def _is_identifier(column: Column) -> bool:
    return bool(_IDENTIFIER.fullmatch(_words(column))) and not _NOT_A_UNIT.search(_words(column))


def _numbers(column: Column) -> np.ndarray:
    """Each row's number or NaN. A long column of different things is no table's counts."""
    if len(column.values) > _MOST_COUNT_ROWS:
        return np.full(len(column.codes), np.nan)
    return np.fmax(*numerals.readings(column.values))[column.codes]


def _are_counts(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    whole = len(known) > 0.8 * len(values) and (known >= 0).all() and (known % 1 == 0).all()
    return bool(whole and known.max(initial=0) > 1)


def _distinct(columns: Sequence[Column], rows: int) -> int:
    return len(np.unique(np.stack([column.codes[:rows] for column in columns], 1), axis=0))


def check_for_counts(table: Table, groups: Sequence[Column]) -> list[str]:
    """Refuse what looks like a table of counts; or, if it may well not be one, give a note."""
    arm, outcome, *_ = table.columns
    short = len(arm.codes) <= _MOST_COUNT_ROWS
    unnamed = [c for c in table.others if not _is_identifier(c)]
    named = [c for c in unnamed if _COUNT.fullmatch(_words(c)) or _SIZE.fullmatch(_words(c))]
    counts = [c for c in (unnamed if short else named) if _may_count_units(c)]
    if not counts:
        return []
    named, rows = [c for c in counts if c in named], len(counts[0].codes)
    results = np.fmax(*numerals.readings(outcome.shown[outcome.codes[:_MOST_COUNT_ROWS]]))
    known = results[np.isfinite(results)]
    labelled = (
        set(known.tolist()) <= {0, 1} or len(outcome.values) <= 2 < rows and not (known % 1).any()
    )
    totals = [
        c for c in named or counts if not (_numbers(c)[: len(results)] < results[:rows]).any()
    ]

    # A table has one row for each cell, and most of the cells that its labels make.
    cells = [
        arm,
        *groups,
        *(c for c in unnamed if 1 < len(c.values) <= rows // 2 and c not in named),
    ]
    per_arm = short and not labelled and _fills(cells, rows)
    per_outcome = short and rows >= 4 and _fills([outcome, *cells], rows)
    shaped = per_arm and (totals or len(cells) == 1) or per_outcome and (labelled or named)
    identified = any(len(c.values) == rows for c in table.others if _is_identifier(c))
    if not (named or shaped and not identified):
        return []

    if labelled or not per_arm and (per_outcome or not totals) and not (known % 1).any():
        name = _only(named or counts)
        advice = f"If a column says how many units had each outcome, add --count {name}."
    else:
        name = _only(totals if named else [])
        advice = f"If a column holds each row's number of units in all, add --units {name}"
        advice += "." if _are_counts(results) else ", with the number of successes as --outcome."
    found = f"Column {listing([c.name for c in named or counts])} looks like numbers of units"
    distinct = _distinct([outcome, *cells], rows) == rows
    surely = shaped or distinct or any(_COUNT.fullmatch(_words(c)) for c in named)
    if identified or not short or not (surely or totals and _are_counts(results)):
        return [f"{found}, but each row was read as one unit. {advice}"]
    raise InputError(f"{found}, so this may be a table of counts. {advice} {_INSIST}")


def _may_count_units(column: Column) -> bool:
    values = _numbers(column)
    numbers_the_rows = len(values) > 2 and (np.diff(values) == 1).all()
    return _are_counts(values) and not numbers_the_rows and not _MEASURE.search(_words(column))


def _fills(columns: Sequence[Column], rows: int) -> bool:
    cells = np.prod([len(column.values) for column in columns], dtype=float)
    return _distinct(columns, rows) == rows >= 0.75 * cells


def _only(columns: Sequence[Column]) -> str:
    return _quoted(columns[0].name) if len(columns) == 1 else "COLUMN"


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w.-]+", name) else repr(name)


def refuse_subtotals(table: Table, groups: Sequence[Column], counted: bool) -> None:
    """Rows called "Total" or "Mean" where other rows have a name of their own, or among counts."""
    for column in (*table.others, *(groups if counted else ())):
        if column.values.dtype != object:
            continue
        words = (x for x in column.values if isinstance(x, str) and _HINT.search(x.lower()))
        found = {x for x in words if len(x) < 40 and SUMMARY.fullmatch(fold(x))}
        marked = (
            np.array([x in found for x in column.values])[column.codes]
            if found
            else np.zeros(0, bool)
        )
        if 0 < marked.sum() <= len(marked) / 2:
            rest = np.unique(column.codes[~marked])
            blank = all(fold(x) in {"", *MISSING_MARKS} for x in column.values[rest][:3])
            if counted or blank or len(rest) > 0.8 * (~marked).sum() or _is_identifier(column):
                if (
                    not counted
                    and not blank
                    and any(" " in fold(x) for x in found)
                    and not _is_identifier(column)
                ):
                    continue  # A remark that happens to hold the word.
                raise InputError(
                    f"{listing(sorted(found))} in column {column.name!r} ({table.rows(marked)}) "
                    "looks "
                    "like a subtotal, which would count its units twice. Delete those rows, or "
                    f"choose the others with --keep. {'' if counted else _INSIST}".rstrip()
                )


def repeated_identifiers(table: Table) -> list[str]:
    notes = []
    for column in filter(_is_identifier, table.others):
        counts = np.bincount(column.codes)
        repeats = [x for x in column.values[counts > 1] if fold(x) not in {"", *MISSING_MARKS}]
        if repeats and len(column.values) > 2:
            notes.append(
                f"Column {column.name!r} looks like an identifier, but {listing(repeats, 3)} "
                "appear "
                "in several rows. Each row was read as an independent unit. To check that, add "
                f"--id {_quoted(column.name)}."
            )
    return notes
