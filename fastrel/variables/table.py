"""A distribution's `from_standard` as a piecewise polynomial, which a kernel can evaluate without Python."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.variables.distribution import Distribution

_REACH = 9.0  # a normal draw lies beyond with a probability of 2e-19
_TERMS = 8  # of each polynomial
_SHIFT = 1e-11  # the error allowed, as a shift in u
_FIRST_PIECES = 36  # each half a unit of u wide
_MOST_FITS = 12_000  # bounds the time spent on a noisy distribution
_MARGIN = 3  # on the shift, for the error between the points that are checked; and the ulp allowed in x
_SHARE = 1 / 16  # of the fits left, for one round: a noisy tail must not starve a kink that needs many rounds

# Chebyshev extrema on [0, 1]. The even ones, with both ends, are fitted; the odd ones check the fit.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS - 1))) / 2
_VANDERMONDE = np.vander(_POINTS[::2], increasing=True)


@dataclass(frozen=True, eq=False)
class Table:
    """On piece i, x(u) is the sum over k of coefficients[i, k] * (u - breaks[i])**k.

    A row of NaN marks a piece that could not be fitted. The arrays are shared, and so read-only.
    """

    breaks: Floats
    coefficients: Floats

    def derivative(self, order: int) -> "Table":
        rows = self.coefficients
        for _ in range(order):
            rows = np.roll(rows * np.arange(rows.shape[1]), -1, axis=1)
        return Table(self.breaks, rows)


@lru_cache(maxsize=256)
def tabulate(distribution: Distribution) -> Table:
    """Fit `from_standard` for |u| < 9, to within a shift of 1e-11 in u plus a few ulp of x."""
    left = np.linspace(-_REACH, _REACH, _FIRST_PIECES + 1)[:-1]
    width = np.full_like(left, 2 * _REACH / _FIRST_PIECES)
    rows, improvable = _fit(distribution, left, width)
    fits = left.size
    while improvable.any() and fits + 2 <= _MOST_FITS:
        candidates = np.flatnonzero(improvable)
        log_probability = np.log(width[candidates]) - (left + width / 2)[candidates] ** 2 / 2
        split = candidates[np.argsort(-log_probability, kind="stable")]
        split = split[: math.ceil(_SHARE * (_MOST_FITS - fits) / 2)]
        new_left = np.concatenate([left[split], left[split] + width[split] / 2])
        new_width = np.tile(width[split] / 2, 2)
        new_rows, new_improvable = _fit(distribution, new_left, new_width)
        fits += new_left.size
        left = np.concatenate([np.delete(left, split), new_left])
        width = np.concatenate([np.delete(width, split), new_width])
        rows = np.concatenate([np.delete(rows, split, axis=0), new_rows])
        improvable = np.concatenate([np.delete(improvable, split), new_improvable])

    order = np.argsort(left)
    breaks, coefficients = np.append(left[order], _REACH), np.ascontiguousarray(rows[order])
    breaks.flags.writeable = coefficients.flags.writeable = False
    return Table(breaks, coefficients)


def _fit(distribution: Distribution, left: Floats, width: Floats) -> tuple[Floats, Bools]:
    """A row of coefficients for each piece, NaN if it fails its check, and whether bisection might help."""
    t = width[:, None] * _POINTS
    x = distribution.from_standard(left[:, None] + t)
    with np.errstate(all="ignore"):
        # Fitting the rise, not x, keeps the rounding of a large x from being amplified.
        rise = np.nan_to_num(x[:, ::2] - x[:, :1], posinf=0.0, neginf=0.0)
        rows = np.linalg.solve(_VANDERMONDE, rise.T).T / width[:, None] ** np.arange(_TERMS)
        rows[:, 0] = x[:, 0]
        fitted = np.polynomial.polynomial.polyval(t, rows.T[:, :, None], tensor=False)
        least_slope = (np.diff(x) / np.diff(t)).min(axis=1, keepdims=True).clip(min=0)
        allowed = _SHIFT / _MARGIN * least_slope + _MARGIN * np.spacing(np.abs(x)) + np.finfo(np.float64).tiny
        good = (np.abs(fitted - x) <= allowed).all(axis=1)

    finite, narrow = np.isfinite(x), width < _SHIFT
    rows[~good] = np.nan
    # Across less than the shift a constant will do, and it keeps x out of a gap in the support.
    constant = narrow & ~good & finite.all(axis=1)
    rows[constant] = 0.0
    rows[constant, 0] = x[constant, 0]
    return rows, ~good & ~narrow & finite.any(axis=1)
