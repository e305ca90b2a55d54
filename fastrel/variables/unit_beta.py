"""The beta distribution with shapes a and b on (0, 1), in terms of a fraction y and its complement z = 1 - y."""

import math
from functools import partial

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables import numerics
from fastrel.variables.inversion import invert
from fastrel.variables.numerics import exp_remainder, stirling_remainder

_FAR = 0.01  # above this tail probability 1 - betainc will do, and betaincc is many times slower
_SMALL_SHAPE, _REMOTE = 50.0, 1e-200  # with a small second shape, SciPy's sum underflows before its result
_TERMS = 16  # of the series that takes over there


def mean_fractions(a: float, b: float) -> tuple[float, float]:
    return a / (a + b), b / (a + b)


def log_odds_log_pdf(a: float, b: float, log_y: Floats, log_z: Floats) -> Floats:
    """The log density of s, from the logarithms of y and z over their means, free of terms that cancel."""
    remainders = stirling_remainder(a + b) - stirling_remainder(a) - stirling_remainder(b)
    peak = remainders - math.log(1 / a + 1 / b) / 2 - numerics.LOG_ROOT_TWO_PI
    return peak - a * exp_remainder(log_y) - b * exp_remainder(log_z)


def log_density(a: float, b: float, y: Floats, z: Floats) -> Floats:
    mean_y, mean_z = mean_fractions(a, b)
    inside = log_odds_log_pdf(a, b, np.log(y / mean_y), np.log(z / mean_z)) - np.log(y * z)
    at_end = special.xlogy(a - 1, y) + special.xlogy(b - 1, z) - special.betaln(a, b)
    return np.where(y * z > 0, inside, at_end)


def to_standard(a: float, b: float, y: Floats) -> Floats:
    below = special.betainc(a, b, y)
    above = 1 - below
    far = above < _FAR
    above[far] = special.betaincc(a, b, y[far])
    u = numerics.standard_from_tails(below, above)
    if b < _SMALL_SHAPE and (far := (below < _REMOTE) & (y > 0)).any():
        u[far] = special.ndtri_exp(_log_remote_tail(a, b, y[far], 1 - y[far]))
    if a < _SMALL_SHAPE and (far := (above < _REMOTE) & (y < 1)).any():
        u[far] = -special.ndtri_exp(_log_remote_tail(b, a, 1 - y[far], y[far]))
    return u


def from_standard(a: float, b: float, u: Floats) -> Floats:
    """y, where it is at most a half. SciPy's inverse fails far in a tail, so it is only a first guess."""
    tail, below = special.ndtr(-np.abs(u)), u <= 0
    guess = np.empty_like(u)
    guess[below] = special.betaincinv(a, b, tail[below])
    guess[~below] = special.betainccinv(a, b, tail[~below])
    return invert(partial(to_standard, a, b), lambda y: log_density(a, b, y, 1 - y), u, guess, (0.0, 1.0))


def _log_remote_tail(a: float, b: float, y: Floats, z: Floats) -> Floats:
    """The logarithm of the probability below y, by repeated integration by parts."""
    j = np.arange(1, _TERMS + 1)
    terms = np.cumprod((b - j) / (a + j) * (y / z)[:, None], axis=1)
    log_tail: Floats = log_density(a, b, y, z) + np.log(y / a) + np.log1p(terms.sum(axis=1))
    return log_tail
