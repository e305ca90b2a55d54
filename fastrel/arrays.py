"""Names for the array types in annotations, and small operations on arrays."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Pair = tuple[float, float]


def distinct_rows(rows: Floats) -> tuple[Floats, Ints]:
    """The distinct rows, and the place of each row among them. NumPy's `unique` sorts rows far more slowly."""
    order = np.lexsort(rows.T[::-1]) if rows.size else np.arange(len(rows))
    ordered, is_first = rows[order], np.ones(len(rows), dtype=bool)
    is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    places = np.empty(len(rows), dtype=np.int64)
    places[order] = is_first.cumsum() - 1
    return ordered[is_first], places
