"""JSON and JSON Lines: a list of records, one record to a line, or an object of columns."""

import json
from collections.abc import Sequence
from typing import Any

from mmrjax.data import tables
from mmrjax.data.readers.extras import reading
from mmrjax.data.readers.frames import read_frame
from mmrjax.errors import InputError


def read_json(data: bytes, wanted: Sequence[Any]) -> tables.Table:
    """The wanted fields. A nested field is named by its path, as in `result.won`."""
    import pandas as pd

    with reading("JSON file"):
        try:
            found = json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            found = [json.loads(line) for line in data.splitlines() if line.strip()]
        if isinstance(found, dict):
            lists = [x for x in found.values() if _are(x, dict)]
            if {"columns", "data"} <= found.keys() and _are(found["data"], list):
                found = [dict(zip(found["columns"], row, strict=True)) for row in found["data"]]
            elif len(lists) == 1:
                found = lists[0]
            elif not any(isinstance(x, list | dict) for x in found.values()):
                found = [found]
            elif not tables.has_columns(found, wanted):
                found = list(found.values())
        if _are(found, dict):
            tables.check_rows(len(found))
            nested = any(isinstance(x, dict) for row in found[:1000] for x in row.values())
            frame = pd.json_normalize(found) if nested else pd.DataFrame(found, dtype=object)
        elif isinstance(found, dict):
            frame = pd.DataFrame(found, dtype=object)
        else:
            raise InputError("The JSON file must hold a list of records, or an object of columns.")
    return read_frame(frame, wanted, numbered=True)


def _are(value: object, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, kind) for x in value)
