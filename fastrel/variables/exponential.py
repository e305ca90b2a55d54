"""The exponential distribution, and the map between u and the logarithm of a unit exponential variable e."""

import math
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables.numerics import mills_ratio
from fastrel.variables.parametric import ByMean, Members, Parameter, Parameters, Parametric

# Below these, e equals Phi(u) to rounding, and working with its logarithm avoids underflow.
_FAR_U = -9.0
_FAR_LOG_E = -43.0


def log_e_of(u: Floats) -> Floats:
    """log e, where exp(-e) = Phi(-u)."""
    log_e: Floats = np.log(-special.log_ndtr(-u))
    far = u < _FAR_U
    log_e[far] = special.log_ndtr(u[far])
    return log_e


def log_e_slope(u: Floats) -> Floats:
    """The derivative of `log_e_of`."""
    return 1 / np.where(u < _FAR_U, mills_ratio(-u), -special.log_ndtr(-u) * mills_ratio(u))


def log_e_inverse(log_e: Floats) -> Floats:
    return np.where(log_e < _FAR_LOG_E, special.ndtri_exp(log_e), -special.ndtri_exp(-np.exp(log_e)))


def log_e_log_pdf(log_e: Floats) -> Floats:
    """The logarithm of the density of log e."""
    return np.where(log_e == np.inf, -np.inf, log_e - np.exp(log_e))


class Exponential(ByMean, kw_only=False, study_name="exponential"):
    """The exponential distribution.

    F(x) = 1 - exp(-rate * x), for x >= 0.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    rate
        It may be given by position.
    mean
        Instead, 1 / rate, which is also the standard deviation.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Exponential(mean=4).rate
    0.25
    """

    draw_kind = "exponential"
    support = 0.0, math.inf
    rate: Parameter = Parameter("positive")

    def from_draw(self, draw: Any) -> Any:
        return self.mean * draw

    def dominating_density(self, members: Members) -> Parametric:
        return Exponential(members.extent("rate")[0])

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        return [x * self.rate]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        return {"rate": 1 / checks.positive(mean, "Exponential's mean")}

    def _mean_and_std(self) -> tuple[float, float]:
        return 1 / self.rate, 1 / self.rate

    def _from_standard(self, u: Floats) -> Floats:
        return -self.mean * special.log_ndtr(-u)

    def _to_standard(self, x: Floats) -> Floats:
        return -special.ndtri_exp(-self.rate * x)

    def _log_pdf(self, x: Floats) -> Floats:
        return math.log(self.rate) - self.rate * x

    def _slope(self, u: Floats) -> Floats:
        return self.mean / mills_ratio(u)
