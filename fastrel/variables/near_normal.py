"""Tail probabilities of gamma and beta distributions with large shapes, where SciPy's functions lose their digits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables.inversion import invert
from fastrel.variables.numerics import gauss_rule

LARGE_SHAPE = 1e4  # from here on, the skewness of a gamma distribution is at most 0.02

_REACH = 60.0  # in widths; the probability beyond is far below the smallest double
_DECAY = 42.0  # a tail is integrated until a normal density would have fallen by exp(-_DECAY)
_NODES = 28  # of Gauss's rule, over that fall
_INSIDE = 1 - 1e-9  # a root nearer the reach is the end of the bracket


@dataclass(frozen=True)
class NearNormal:
    """A variable s that is nearly normal, with its mode at 0 and a std of about `width`."""

    log_pdf: Callable[[Floats], Floats]
    width: float

    def to_standard(self, s: Floats) -> Floats:
        side, distance = np.where(s < 0, -1.0, 1.0), np.abs(s) / self.width
        span = self.width * (np.sqrt(distance**2 + 2 * _DECAY) - distance)
        nodes, weights = gauss_rule(_NODES)
        at_start = self.log_pdf(s)
        along = self.log_pdf(s[:, None] + (side * span)[:, None] * nodes)
        log_tail = at_start + np.log(span * (np.exp(along - at_start[:, None]) * weights).sum(axis=1))
        return side * np.where(distance < _REACH, -special.ndtri_exp(log_tail), np.inf)

    def from_standard(self, u: Floats) -> Floats:
        reach = _REACH * self.width
        s = invert(self.to_standard, self.log_pdf, u, self.width * u, (-reach, reach))
        return np.where(np.abs(s) < _INSIDE * reach, s, np.copysign(np.inf, s))
