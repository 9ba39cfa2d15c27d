"""JSON and JSON Lines: a list of records, one record to a line, or an object of columns."""

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from mmrjax.data.readers import headers, limits
from mmrjax.data.readers.frames import read_frame
from mmrjax.data.readers.libraries import reading
from mmrjax.data.tables import Cell, Table
from mmrjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Json: TypeAlias = Any

# An object with a key, or a list of lists or objects. A header such as `[id],arm` is neither.
_START = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"[^\n]*":|\[\s*[\[\]{])')
_START_BYTES = 2**16
# Flattening records is slow, so it is done only if one of so many first ones is nested.
_SAMPLE_RECORDS = 1000


def looks_like_json(data: bytes) -> bool:
    return bool(_START.match(data[:_START_BYTES]))


def read_json(data: bytes, wanted: Sequence[Cell]) -> Table:
    """The wanted fields. A nested field is named by its path, as in `result.won`."""
    with reading("JSON file"):
        content = _parse(data)
        if isinstance(content, dict):
            content = _table_in(content, wanted)
        frame = _as_frame(content)
    return read_frame(frame, wanted, numbered=True)


def _parse(data: bytes) -> Json:
    """The one value in a JSON file, or the list of those in a file of JSON Lines."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [json.loads(line) for line in data.splitlines() if line.strip()]


def _table_in(content: dict[str, Json], wanted: Sequence[Cell]) -> Json:
    """The list of records, or the object of columns, that an object stands for."""
    # {"columns": ["arm", "won"], "data": [["a", 1], ...]}
    if "columns" in content and _is_list_of(content.get("data"), list):
        return [dict(zip(content["columns"], row, strict=True)) for row in content["data"]]
    # {"title": "...", "rows": [{"arm": "a", "won": 1}, ...]}
    record_lists = [value for value in content.values() if _is_list_of(value, dict)]
    if len(record_lists) == 1:
        return record_lists[0]
    # {"arm": "a", "won": 1}
    if not any(isinstance(value, list | dict) for value in content.values()):
        return [content]
    # {"arm": ["a", ...], "won": [1, ...]}
    if headers.has_columns(content, wanted):
        return content
    # {"first": {"arm": "a", "won": 1}, ...}
    return list(content.values())


def _as_frame(content: Json) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(content, dict):
        return pd.DataFrame(content, dtype=object)
    if not _is_list_of(content, dict):
        raise InputError("The JSON file must hold a list of records, or an object of columns.")
    limits.check_rows(len(content))
    if any(_is_nested(record) for record in content[:_SAMPLE_RECORDS]):
        return pd.json_normalize(content)
    return pd.DataFrame(content, dtype=object)


def _is_nested(record: dict[str, Json]) -> bool:
    return any(isinstance(value, dict) for value in record.values())


def _is_list_of(value: Json, kind: type) -> bool:
    """Whether `value` is a list of one or more things, all of this kind."""
    if not isinstance(value, list) or not value:
        return False
    return all(isinstance(item, kind) for item in value)
