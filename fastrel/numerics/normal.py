"""The standard normal distribution at one point, without SciPy."""

import math
from statistics import NormalDist


def pf_of(beta: float) -> float:
    return math.erfc(beta / math.sqrt(2)) / 2


def beta_of(pf: float) -> float:
    if 0 < pf < 1:
        return 0.0 - NormalDist().inv_cdf(pf)
    return math.inf if pf <= 0 else -math.inf if pf >= 1 else math.nan


def normal_density(beta: float) -> float:
    return math.exp(-beta * beta / 2) / math.sqrt(2 * math.pi)
