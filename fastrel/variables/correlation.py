"""Reading the correlation that a user states."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.errors import InputError, shown, suggestion

Pairs = dict[tuple[str, str], float]

_ROUNDING = 1e-12  # numpy.corrcoef is not exactly symmetric


def correlated_pairs(stated: Any, names: Sequence[str]) -> Pairs:
    """Each pair with a coefficient other than 0, its names in the order of `names`."""
    position = {name: k for k, name in enumerate(names)}
    pairs: Pairs = {}
    for entry in _entries(stated, names):
        if not (isinstance(entry, list | tuple) and len(entry) == 3):
            raise InputError(
                f'Each correlation is two names and a number, as in ["r", "s", 0.3]; got {shown(entry)}.'
            )
        a, b, value = entry
        for name in (a, b):
            if not isinstance(name, str) or name not in position:
                raise InputError(
                    f"The correlation names {shown(name)}, which is not a variable.{suggestion(name, names)}"
                )
        what = f"The correlation of {shown(a)} and {shown(b)}"
        rho = checks.finite(value, what)
        if a == b:
            raise InputError(f"{what} is of a variable with itself.")
        if not -1 < rho < 1:
            hint = " For full dependence, define one from the other." if abs(rho) == 1 else ""
            raise InputError(f"{what} must lie strictly between -1 and 1, got {rho:g}.{hint}")
        if pairs.setdefault((a, b) if position[a] < position[b] else (b, a), rho) != rho:
            raise InputError(f"{what} is given twice, with different values.")
    return {pair: rho for pair, rho in pairs.items() if rho}


def _entries(stated: Any, names: Sequence[str]) -> Iterator[Any]:
    if isinstance(stated, np.ndarray):
        stated = stated.tolist()
    if isinstance(stated, Mapping):
        yield from ((*pair, rho) if isinstance(pair, tuple) else (pair, rho) for pair, rho in stated.items())
    elif not isinstance(stated, list | tuple):
        if stated is not None:
            raise InputError(
                f'The correlation must be a list such as [["r", "s", 0.3]], got {shown(stated)}.'
            )
    elif stated and all(map(_is_matrix_row, stated)):
        yield from _matrix_entries(stated, names)
    else:
        yield from stated


def _is_matrix_row(row: Any) -> bool:
    row = row.tolist() if isinstance(row, np.ndarray) else row
    return isinstance(row, list | tuple) and not any(isinstance(item, str) for item in row)


def _matrix_entries(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> Iterator[Any]:
    size = len(names)
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"A correlation matrix must be {size} by {size}, in the order of the variables.")
    what = "An entry of the correlation matrix"
    matrix = np.array([[checks.finite(rho, what) for rho in row] for row in rows])
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING or np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise InputError("A correlation matrix must be symmetric, with ones on its diagonal.")
    for i, j in np.argwhere(np.triu(matrix, 1)):
        yield names[i], names[j], matrix[i, j]
