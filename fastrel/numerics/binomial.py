"""The confidence interval of a count.

It does without `scipy.special.betaincinv`, for two reasons. In SciPy 1.17 that puts the lower limit for 1,000 failures
in 1e9 samples at 1.9e-6, above the estimate, when it is 9.4e-7. And the import adds about a third to a small study.
"""

import math

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables.numerics import gauss_rule

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


def clopper_pearson(failures: int, samples: int) -> tuple[float, float]:
    """The exact binomial interval, which has an upper end even when no failure was seen."""
    safe = samples - failures
    lower = 1 / (1 + 1 / _lower_odds(failures, safe + 1)) if failures else 0.0
    upper = 1 / (1 + _lower_odds(safe, failures + 1)) if safe else 1.0
    return lower, upper


def _lower_odds(a: int, b: int) -> float:
    """p/(1 - p) at the lower confidence limit of Beta(a, b), by quadrature in the logarithm of the odds.

    There the density is a smooth bell for all a, b >= 1, with its peak at log(a/b).
    """
    width = math.sqrt(1 / a + 1 / b)
    nodes, weights = gauss_rule(16)
    fewer, direction = (a, 1) if a <= b else (b, -1)  # of two equal forms, the one that does not cancel

    def density(z: Floats | float) -> Floats:
        shift = direction * width * np.asarray(z)
        return np.asarray(np.exp(fewer * shift - (a + b) * np.log1p(fewer / (a + b) * np.expm1(shift))))

    edges = np.arange(-40, 40)
    masses = density(edges[:, None] + nodes) @ weights
    panel = int(np.searchsorted(masses.cumsum(), TAIL * masses.sum()))
    wanted, length = TAIL * masses.sum() - masses[:panel].sum(), 1.0
    for _ in range(12):  # the integral is convex here, so Newton's method closes in from above
        mass = length * density(edges[panel] + length * nodes) @ weights
        length -= (mass - wanted) / density(edges[panel] + length)
    return a / b * math.exp(width * (edges[panel] + length))
