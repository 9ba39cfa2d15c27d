"""Linear and integer programs, by HiGHS. SciPy's copy of it cannot add rows, and prints."""

import highspy
import numpy as np
from scipy import sparse


def quiet_highs(**settings: float) -> highspy.Highs:
    highs = highspy.Highs()
    for name, setting in ({"output_flag": False, "threads": 1} | settings).items():
        highs.setOptionValue(name, setting)
    return highs


def add_rows(
    highs: highspy.Highs,
    rows: sparse.csr_array,
    least: np.ndarray | float,
    most: np.ndarray | float,
) -> None:
    starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
    least, most = (np.full(len(starts), end, float) for end in (least, most))
    highs.addRows(len(starts), least, most, rows.nnz, starts, columns, rows.data.astype(float))


def add_columns(
    highs: highspy.Highs, columns: sparse.csc_array, costs: np.ndarray, most: np.ndarray | float
) -> None:
    """Add variables that run from 0 to `most`."""
    count = len(costs)
    starts = columns.indptr[:-1].astype(np.int32)
    rows = columns.indices.astype(np.int32)
    ends = np.zeros(count), np.full(count, most, float)
    highs.addCols(count, costs, *ends, columns.nnz, starts, rows, columns.data.astype(float))
