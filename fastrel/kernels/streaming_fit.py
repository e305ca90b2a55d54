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


class StreamingFit:
    """Fits negative values g with the weights exp(1 - t), where t = |g| / max |g|.

    The maximum is not known until the end, and it divides the exponent. So this keeps the sums for each power
    of t, which a new maximum only rescales, and adds them up as the series of the exponential.
    """

    def __init__(self, columns: int) -> None:
        self.rows = 0
        self._worst = 0.0
        self._centre = np.zeros(columns + 1)
        self._sums = np.zeros((len(_POWERS), columns + 2, columns + 2))

    def add(self, x: Floats, g: Floats) -> None:
        """Take in finite rows, with `x` in units that make its spread about 1."""
        if not len(g):
            return
        if not self.rows:
            self._centre = np.array([*x.mean(axis=0), g[0]])
        worst = max(self._worst, -float(g.min()))
        if worst > self._worst:  # g is in units of the maximum too, so that its square cannot overflow
            shrink, self._worst = self._worst / worst, worst
            self._sums *= shrink ** np.array(_POWERS)[:, None, None]
            self._sums[:, -1] *= shrink
            self._sums[:, :, -1] *= shrink
        y = (g - self._centre[-1]) / worst
        self._sums += product_sums(x, y, g / -worst, np.append(self._centre[:-1], 0), _POWERS)
        self.rows += len(g)

    def solved(self) -> Fit | None:
        """None if the rows do not determine a plane."""
        sums = (_SERIES[:, None, None] * self._sums).sum(axis=0)
        coefficients = solve(sums, _WORST_CONDITION) if self.rows >= len(self._centre) else None
        if coefficients is None:
            return None
        variation = sums[-1, -1] - sums[-1, 0] ** 2 / sums[0, 0]
        residual = sums[-1, -1] - coefficients @ sums[-1, :-1]
        r_squared = float(np.clip(1 - residual / variation, 0, 1)) if variation > 0 else 0.0
        return Fit(uncentred(coefficients * self._worst, self._centre), r_squared)
