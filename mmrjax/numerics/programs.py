"""Linear and integer programs, by HiGHS. SciPy's copy of it cannot add rows, and prints."""

import highspy
import numpy as np
from jaxtyping import Float, Int32
from scipy import sparse


def quiet_highs(**settings: float) -> highspy.Highs:
    """An empty program that prints nothing and uses one thread, unless `settings` say otherwise."""
    highs = highspy.Highs()
    defaults = {"output_flag": False, "threads": 1}
    for name, setting in (defaults | settings).items():
        highs.setOptionValue(name, setting)
    return highs


def add_rows(
    highs: highspy.Highs,
    rows: sparse.csr_array,
    least: Float[np.ndarray, " rows"] | float,
    most: Float[np.ndarray, " rows"] | float,
) -> None:
    """Add the constraints `least <= rows @ variables <= most`."""
    starts, columns, values = _packed(rows)
    count = len(starts)
    lower = np.full(count, least, float)
    upper = np.full(count, most, float)
    highs.addRows(count, lower, upper, rows.nnz, starts, columns, values)


def add_columns(
    highs: highspy.Highs,
    columns: sparse.csc_array,
    costs: Float[np.ndarray, " columns"],
    most: Float[np.ndarray, " columns"] | float,
) -> None:
    """Add variables that run from 0 to `most`."""
    starts, rows, values = _packed(columns)
    count = len(costs)
    lower = np.zeros(count)
    upper = np.full(count, most, float)
    highs.addCols(count, costs, lower, upper, columns.nnz, starts, rows, values)


def _packed(
    matrix: sparse.csr_array | sparse.csc_array,
) -> tuple[
    Int32[np.ndarray, " lines"], Int32[np.ndarray, " entries"], Float[np.ndarray, " entries"]
]:
    """Where each line starts, and each entry's index and value, in the types that HiGHS takes."""
    starts = matrix.indptr[:-1].astype(np.int32)
    return starts, matrix.indices.astype(np.int32), matrix.data.astype(float)
