"""Least squares with the weights of Xiao et al. 2011, on rows that are seen once and not kept."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.least_squares import product_sums, solve, uncentred

_POWERS = range(18)  # the series of exp(-t) is then exact to rounding for t up to 1
_SERIES = np.array([(-1) ** k / math.factorial(k) for k in _POWERS])
_WORST_CONDITION = 1e11  # of the normal equations, which then keep five digits


class Fit(NamedTuple):
    """The coefficients, intercept first, and the share of the weighted variance of g that they explain."""

    coefficients: Floats
    r_squared: float


class StreamingFit(NamedTuple):
    """Fits negative values g with the weights exp(1 - t), where t = |g| / max |g|.

    The maximum is not known until the end, and it divides the exponent. So this keeps the sums for each power
    of t, which a new maximum only rescales, and adds them up as the series of the exponential.
    """

    rows: int
    worst: float
    centre: Floats
    products: Floats
    """For each power, of the rows (1, x, g) less the `centre`. g is in units of `worst`, so that it cannot overflow."""

    @classmethod
    def of_no_rows(cls, columns: int) -> "StreamingFit":
        return cls(
            0, 0.0, np.zeros(columns + 1), np.broadcast_to(0.0, (len(_POWERS), columns + 2, columns + 2))
        )

    def with_rows(self, x: Floats, g: Floats) -> "StreamingFit":
        """Finite ones, with `x` in units that make its spread about 1."""
        if not len(g):
            return self
        centre = self.centre if self.rows else np.array([*x.mean(axis=0), g[0]])
        worst = max(self.worst, -float(g.min()))
        products = product_sums(x, (g - centre[-1]) / worst, g / -worst, np.append(centre[:-1], 0), _POWERS)
        products += self._in_units_of(worst)
        return StreamingFit(self.rows + len(g), worst, centre, products)

    def merged(self, other: "StreamingFit") -> "StreamingFit":
        if not (self.rows and other.rows):
            return other if other.rows else self
        worst, shift = max(self.worst, other.worst), np.append(0, other.centre - self.centre)
        shift[-1] /= worst
        # About this centre, each of the other's rows z is z + shift z[0].
        products = other._in_units_of(worst)
        products = products + shift[:, None] * products[:, :1]
        products += products[:, :, :1] * shift
        products += self._in_units_of(worst)
        return StreamingFit(self.rows + other.rows, worst, self.centre, products)

    def _in_units_of(self, worst: float) -> Floats:
        if worst == self.worst:
            return self.products
        shrink = self.worst / worst
        products: Floats = self.products * shrink ** np.array(_POWERS)[:, None, None]
        products[:, -1] *= shrink
        products[:, :, -1] *= shrink
        return products

    def solved(self) -> Fit | None:
        """None if the rows do not determine a plane."""
        sums = (_SERIES[:, None, None] * self.products).sum(axis=0)
        coefficients = solve(sums, _WORST_CONDITION) if self.rows >= len(self.centre) else None
        if coefficients is None:
            return None
        variation = sums[-1, -1] - sums[-1, 0] ** 2 / sums[0, 0]
        residual = sums[-1, -1] - coefficients @ sums[-1, :-1]
        r_squared = float(np.clip(1 - residual / variation, 0, 1)) if variation > 0 else 0.0
        return Fit(uncentred(coefficients * self.worst, self.centre), r_squared)
