"""Signs that a row is not one unit: tables of counts, subtotals, and identifiers that repeat.

They are looked for in the first rows of the columns that the user did not name.
"""

import re
from collections.abc import Sequence

import numpy as np

from mmrjax.data import numerals
from mmrjax.data.tables import MISSING_MARKS, Column, Table, fold, listing
from mmrjax.errors import InputError

_COUNT = re.compile(
    r"(n|nn|num|number|count|counts|cnt|freq|frequency|cases|tally|anzahl)( of \w+)?|n \w+|\w+ freq"
)
_SIZE = re.compile(
    r"(total |number of |num |n )?(total|size|sample size|units|trials|visitors|users|sessions|"
    r"patients|subjects|participants|people|persons|exposed|exposures|"
    r"impressions|enrolled|randomi[sz]ed|sent|samples)"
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
    if not table.others:
        return []
    (arm, outcome, *_), rows = table.columns, len(table.others[0].codes)
    unnamed = [c for c in table.others if not _is_identifier(c)]
    short = len(arm.codes) <= _MOST_COUNT_ROWS
    named = [c for c in unnamed if _COUNT.fullmatch(_words(c)) or _SIZE.fullmatch(_words(c))]
    numeric = {id(c): x for c in (unnamed if short else named) if _are_counts(x := _numbers(c))}
    # A column that only numbers the rows is an identifier.
    counts = [
        c
        for c in unnamed
        if id(c) in numeric and not (rows > 2 and (np.diff(numeric[id(c)]) == 1).all())
    ]
    named = [c for c in named if any(c is other for other in counts)]
    if not counts:
        return []
    identified = any(len(c.values) == rows for c in table.others if _is_identifier(c))
    results = np.fmax(
        *numerals.readings(outcome.shown[outcome.codes[: min(rows, _MOST_COUNT_ROWS)]])
    )
    labelled = len(outcome.values) <= 2 and not _are_counts(results) or np.isnan(results).all()
    labelled |= set(results[np.isfinite(results)].tolist()) <= {0, 1}
    labels = [
        c for c in unnamed if 1 < len(c.values) <= rows // 2 and not any(c is x for x in named)
    ]
    cells = [arm, *groups, *labels]
    one_per_arm = (
        short and not labelled and _distinct(cells, rows) == rows and not (labels and not named)
    )
    crossed = short and rows >= 4 and _distinct([outcome, *cells], rows) == rows
    crossed = crossed and rows >= 0.75 * np.prod(
        [len(c.values) for c in (outcome, *cells)], dtype=float
    )
    if not (named or not identified and (one_per_arm or crossed and labelled)):
        return []

    sizes = [c for c in named if not (numeric[id(c)][: len(results)] < results).any()]
    if labelled or crossed and not one_per_arm:
        likely = named or counts
        name = likely[0].name if len(likely) == 1 else "COLUMN"
        advice = f"If a column says how many units had each outcome, add --count {_quoted(name)}."
    else:
        name = _quoted(sizes[0].name if len(sizes) == 1 else "COLUMN")
        advice = f"If a column holds each row's number of units in all, add --units {name}"
        advice += "." if _are_counts(results) else ", with the number of successes as --outcome."
    found = f"Column {listing([c.name for c in named or counts])} looks like numbers of units"
    if identified or not short:
        return [f"{found}, but each row was read as one unit. {advice}"]
    raise InputError(f"{found}, so this may be a table of counts. {advice} {_INSIST}")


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
