"""Nataf's model: which correlation of two standard normals gives their variables a stated one.

Expand each standardised x(u) in orthonormal Hermite polynomials, with coefficients a_k and b_k. By Mehler's
formula, normals of correlation r then give the variables the correlation sum(a_k b_k r^k), which rises with r.
"""

from functools import cache, lru_cache

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables.distribution import Distribution

_TERMS = 200  # a kink in x(u) makes the coefficients fall slowly
_GRID = np.linspace(-16, 16, 2049)  # far enough for a heavy tail, with many points to a wave of the last term
_FAR_SHARE = 1e-3  # of the std; with more at the ends of the grid, the variance has not converged
_NEGLIGIBLE = 1e-17  # a term below the rounding error of a correlation
_MOST_STEPS, _TOLERANCE = 60, 1e-14  # bisection alone would reach that tolerance in 48 steps


@lru_cache(maxsize=1024)
def expansion(dist: Distribution) -> Floats:
    """The coefficients from degree 1 up, or NaN for a distribution whose variance is infinite or nearly so."""
    if dist.is_normal:
        return np.eye(1, _TERMS).ravel()
    x = dist.from_standard(_GRID)
    with np.errstate(all="ignore"):
        centred = x - x[len(x) // 2]
        series: Floats = _projection() @ (centred / np.abs(centred).max())
        far = np.abs(centred[[0, -1]]).max() / np.abs(centred).max() * np.exp(-(_GRID[0] ** 2) / 4)
        size = np.linalg.norm(series)
        return series / size if far < _FAR_SHARE * size else series * np.nan


@cache
def _projection() -> Floats:
    """The trapezoidal rule, which unlike Gauss's also copes with a kink in x(u)."""
    rows = [np.exp(-(_GRID**2) / 2)]
    rows.append(_GRID * rows[0])
    for k in range(1, _TERMS):
        rows.append((_GRID * rows[k] - k**0.5 * rows[k - 1]) / (k + 1) ** 0.5)
    return np.asarray(np.array(rows[1:]) / rows[0].sum())


def pearson(products: Floats, r: Floats | float) -> Floats:
    """The variables' correlations, given a row of a_k b_k for each pair."""
    return np.asarray(r * np.polynomial.polynomial.polyval(r, products.T, tensor=False))


def pearson_slope(products: Floats, r: Floats) -> Floats:
    """The derivative of `pearson` with respect to r."""
    slope: Floats = products[:, 0] + pearson(products[:, 1:] * np.arange(2, products.shape[1] + 1), r)
    return slope


def normal_correlation(products: Floats, wanted: Floats) -> Floats:
    """The inverse of `pearson`, by Newton's method inside a shrinking bracket."""
    products = products[:, : 1 + np.flatnonzero(np.abs(products).max(axis=0) > _NEGLIGIBLE).max()]
    if products.shape[1] == 1:  # one of each pair is normal
        return wanted / products[:, 0]
    r, lower, upper = wanted, -np.ones(len(wanted)), np.ones(len(wanted))
    for _ in range(_MOST_STEPS):
        miss = wanted - pearson(products, r)
        lower, upper = np.where(miss > 0, r, lower), np.where(miss < 0, r, upper)
        with np.errstate(all="ignore"):
            newton = r + miss / pearson_slope(products, r)
        r, earlier = np.where((lower <= newton) & (newton <= upper), newton, (lower + upper) / 2), r
        if np.abs(r - earlier).max() < _TOLERANCE:
            break
    return r
