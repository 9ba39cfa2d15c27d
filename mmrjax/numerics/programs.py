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
