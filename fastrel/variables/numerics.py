"""Functions that the distributions share, each written so that it keeps its digits where the plain formula cancels."""

import math
from functools import cache

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import special

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

_EXP_REACH, _STIRLING_START = 0.2, 10  # where the two series below are good to rounding
_EXP_SERIES = [1 / math.factorial(n) for n in range(12, 1, -1)]
_STIRLING_SERIES = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]
"""B_n / (n (n - 1)), for the Bernoulli numbers from n = 14 down to 2."""


def log_normal_pdf(u: Floats) -> Floats:
    return -0.5 * u * u - LOG_ROOT_TWO_PI


def mills_ratio(u: Floats) -> Floats:
    """Phi(-u) / phi(u)."""
    return math.sqrt(math.pi / 2) * special.erfcx(u * math.sqrt(0.5))


def standard_from_tails(below: Floats, above: Floats) -> Floats:
    """The u with these probabilities below and above it, from the smaller, which has all its digits."""
    return np.where(below < above, 1.0, -1.0) * special.ndtri(np.minimum(below, above))


def exp_remainder(s: Floats) -> Floats:
    """exp(s) - 1 - s."""
    direct = np.where(s == np.inf, np.inf, np.expm1(s) - s)
    return np.where(np.abs(s) < _EXP_REACH, s * s * np.polyval(_EXP_SERIES, s), direct)


def stirling_remainder(a: float) -> float:
    """What Stirling's formula lacks of log Gamma(a)."""
    if a < _STIRLING_START:
        return math.lgamma(a) - (a - 0.5) * math.log(a) + a - LOG_ROOT_TWO_PI
    return float(np.polyval(_STIRLING_SERIES, 1 / (a * a))) / a


@cache
def gauss_rule(points: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2
