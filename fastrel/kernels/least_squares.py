"""Weighted least squares on stored rows, by the sums of z z' over rows z = (1, x, y). See kernels/products.h."""

import numpy as np
from numpy.typing import ArrayLike

from fastrel.arrays import Floats
from fastrel.errors import InputError
from fastrel.kernels import _products
from fastrel.kernels.cpu import cpu_path

_PILOT_ROWS = 512  # enough for a centre that is well within the spread
_WORST_CONDITION = 1e4  # of the normal equations, which then keep twelve digits
_SMALLEST_SUM = 1e-200  # below it, terms may have underflowed
_ROUNDING = 1e-13  # a column that varies by less than this share of its size is constant
_QR_ROWS = 4096  # at a time, so that they stay in cache
_CULPRIT_SHARE = 1e-6  # of a lost direction; a column with less is there by rounding


def weighted_least_squares(x: ArrayLike, y: ArrayLike, weights: ArrayLike) -> Floats:
    """The plane c that minimises the sum of weights[i] (y[i] - c[0] - x[i] @ c[1:])^2.

    The columns are centred and scaled, so their units and offsets cost no accuracy. It takes one pass over
    the rows, or a slower QR factorisation if the columns are nearly dependent.

    Parameters
    ----------
    x, y, weights
        Finite numbers of shapes (n, d), (n,) and (n,). No weight may be negative.

    Returns
    -------
    ndarray
        The d + 1 coefficients, intercept first.

    Raises
    ------
    InputError
        For bad input, or if the rows do not determine the plane. It names the columns at fault.

    Examples
    --------
    >>> from fastrel.kernels import weighted_least_squares
    >>> weighted_least_squares([[0], [1], [2], [3]], [1, 3, 5, 100], weights=[1, 1, 1, 0]).round(9).tolist()
    [1.0, 2.0]
    """
    x, y, weights = _numbers(x, "x"), _numbers(y, "y"), _numbers(weights, "weights")
    if x.ndim != 2 or not y.shape == weights.shape == x.shape[:1]:
        shapes = f"{x.shape}, {y.shape} and {weights.shape}"
        raise InputError(f"x, y and weights must have shapes (n, d), (n,) and (n,), got {shapes}.")
    _require_rows(len(x), x.shape[1])
    with np.errstate(all="ignore"):
        plane = _in_one_pass(x, y, weights)
        if plane is None:
            _check_values(x, y, weights)
            plane = _by_qr(x, y, weights)
    if not np.isfinite(plane).all():
        raise InputError("The coefficients of the plane are beyond double precision; rescale x or y.")
    return plane


def _numbers(values: ArrayLike, name: str) -> Floats:
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values; leave those rows out.")
    try:
        return np.asarray(values).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None


def _require_rows(rows: int, columns: int) -> None:
    if rows <= columns:
        need = f"{columns + 1:,} coefficients need as many rows of positive weight"
        raise InputError(f"The fit is rank deficient: {need}, got {rows:,}.")


def _check_values(x: Floats, y: Floats, weights: Floats) -> None:
    for name, values in {"x": x, "y": y, "weights": weights}.items():
        for place in np.argwhere(~np.isfinite(values))[:1].tolist():
            raise InputError(f"{name} must be finite, but {name}{place} is {values[*place]}.")
    for row in np.flatnonzero(weights < 0)[:1]:
        raise InputError(f"weights cannot be negative, but weights[{row}] is {weights[row]:g}.")
    _require_rows(int(np.count_nonzero(weights)), x.shape[1])


def _in_one_pass(x: Floats, y: Floats, weights: Floats) -> Floats | None:
    """None if there is any doubt. Bad values show in the sums, so they need no pass of their own."""
    pilot = slice(None, None, max(1, len(x) // _PILOT_ROWS))
    shares = weights[pilot] + np.finfo(float).tiny
    centre = shares / shares.sum() @ np.column_stack([x[pilot], y[pilot]])
    (sums,) = product_sums(x, y, weights, centre, range(1, 2))
    squares = sums.diagonal()
    if not (np.isfinite(sums).all() and squares.min() > _SMALLEST_SUM):
        return None
    spreads = np.sqrt(squares[1:] / squares[0])
    if (spreads < _WORST_CONDITION**0.5 * _ROUNDING * np.abs(centre)).any():
        return None
    coefficients = solve(sums, _WORST_CONDITION)
    return None if coefficients is None else uncentred(coefficients, centre)


def _by_qr(x: Floats, y: Floats, weights: Floats) -> Floats:
    kept = np.flatnonzero(weights)
    kept = kept[np.argsort(-weights[kept], kind="stable")]  # QR needs heavy rows first
    rows, shares = np.column_stack([x[kept], y[kept]]), weights[kept] / weights.max()
    shares /= shares.sum()
    # Powers of two scale without rounding.
    exponents = np.frexp(np.abs(rows).max(axis=0))[1]
    rows = np.ldexp(rows, -exponents)
    centre = shares @ rows

    triangle = np.zeros((x.shape[1] + 2,) * 2)
    for start in range(0, len(rows), _QR_ROWS):
        part = slice(start, start + _QR_ROWS)
        z = np.insert(rows[part] - centre, 0, 1, axis=1) * np.sqrt(shares[part, None])
        stacked = np.vstack([triangle, z] if start else [z, triangle])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    sizes = np.hypot(centre[:-1], np.linalg.norm(triangle[:, 1:-1], axis=0))
    _require_rank(triangle[1:-1, 1:-1] / np.where(sizes, sizes, 1))
    plane = uncentred(np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1]).astype(np.float64), centre)
    return np.asarray(np.ldexp(plane, exponents[-1] - np.array([0, *exponents[:-1]])))


def _require_rank(triangle: Floats) -> None:
    """Each column is in units of its size before centring, since that is what set its rounding error."""
    _, singular, directions = np.linalg.svd(triangle)
    lost = directions[singular < _ROUNDING]
    if len(lost):
        culprits = np.flatnonzero(np.abs(lost).max(axis=0) > _CULPRIT_SHARE)
        listed = ", ".join(map(str, culprits[:12])) + ", ..." * (len(culprits) > 12)
        fault = f"column {listed} of x is constant"
        if len(culprits) > 1:
            fault = f"columns {listed} of x are constant or depend on each other"
        raise InputError(
            f"The fit is rank deficient: {fault}, to within rounding, in the rows that carry weight. "
            f"The rank is {len(triangle) + 1 - len(lost)} of {len(triangle) + 1}, counting the intercept."
        )


def product_sums(x: Floats, y: Floats, weights: Floats, centre: Floats, powers: range) -> Floats:
    """The sum of weight^k z z' for each of the `powers` k, which start at 0 or 1.

    `centre` is taken from each row of (x, y) first.
    """
    if not x.flags.aligned or min(x.strides) < 0:
        x = x.copy()
    y, weights, centre = (np.require(each, requirements=["C", "A"]) for each in (y, weights, centre))
    lower = _products.sum_products(x, y, weights, centre, powers.start == 0, len(powers), cpu_path())
    return lower + np.tril(lower, -1).transpose(0, 2, 1)


def solve(sums: Floats, worst_condition: float) -> Floats | None:
    """The coefficients of y on (1, x); or None if, with columns of unit size, the condition is worse."""
    sizes = np.sqrt(sums.diagonal()[:-1])
    if not sizes.all():
        return None
    matrix = sums[:-1, :-1] / sizes / sizes[:, None]
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] * worst_condition < eigenvalues[-1]:
        return None
    return np.asarray(np.linalg.solve(matrix, sums[-1, :-1] / sizes) / sizes)


def uncentred(coefficients: Floats, centre: Floats) -> Floats:
    """The coefficients of a plane about the origin, from those about `centre`."""
    slopes = coefficients[1:]
    return np.array([coefficients[0] + centre[-1] - slopes @ centre[:-1], *slopes])
