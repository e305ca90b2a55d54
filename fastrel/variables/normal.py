"""The distributions that are a closed form of a standard normal draw."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.variables.numerics import log_normal_pdf
from fastrel.variables.parametric import ByMoments, Members, Parameter, Parameters, Parametric


class Normal(ByMoments, study_name="normal"):
    """The normal distribution.

    f(x) = exp(-((x - mean) / std)**2 / 2) / (std * sqrt(2 pi))

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Normal(mean=200, cov=0.1)
    Normal(mean=200, cov=0.1; std=20)
    >>> fr.Normal(mean=fr.Interval(38, 42), std=5)
    Normal(mean=Interval(38, 42), std=5)
    """

    draw_kind = "normal"
    is_normal = True
    support = -math.inf, math.inf

    def from_draw(self, draw: Any) -> Any:
        return self.mean + self.std * draw

    def dominating_density(self, members: Members) -> Parametric:
        return Normal(**members.widened("mean", "std"))

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        u = self._to_standard(x)
        return [u, u * u]

    def dz_dparameter(self, parameter: str, z: float) -> float:
        if parameter == "mean":
            return -(1 + z * math.copysign(self._stated.get("cov", 0), self.mean)) / self.std
        return -z / self._stated[parameter]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        return {}

    def _mean_and_std(self) -> tuple[float, float]:
        return self.mean, self.std  # every form states them

    def _from_standard(self, u: Floats) -> Floats:
        return self.mean + self.std * u

    def _to_standard(self, x: Floats) -> Floats:
        return (x - self.mean) / self.std

    def _log_pdf(self, x: Floats) -> Floats:
        return log_normal_pdf(self._to_standard(x)) - math.log(self.std)

    def _slope(self, u: Floats) -> Floats:
        return np.full_like(u, self.std)


class LogNormal(ByMoments, study_name="lognormal"):
    """The distribution of a positive variable whose logarithm is normal.

    F(x) = Phi((log(x) - log_mean) / log_std), where log_std**2 = log(1 + cov**2) and
    log_mean = log(mean) - log_std**2 / 2.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
    log_mean, log_std
        Instead, the mean and the standard deviation of log(x).

    Examples
    --------
    >>> import fastrel as fr
    >>> strength = fr.LogNormal(mean=300, cov=0.1)
    >>> round(strength.median, 1), round(strength.log_std, 4)
    (298.5, 0.0998)
    """

    draw_kind = "normal"
    support = 0.0, math.inf
    log_mean: Parameter = Parameter("log_location")
    log_std: Parameter = Parameter("positive")

    @cached_property
    def median(self) -> float:
        """Kept as a factor: inside the exponential, a large `log_mean` would round a small `log_std` away."""
        return math.exp(self.log_mean)

    def from_draw(self, draw: Any) -> Any:
        return self.median * np.exp(self.log_std * draw)

    def dominating_density(self, members: Members) -> Parametric:
        return LogNormal(**members.widened("log_mean", "log_std"))

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        u = self._to_standard(x)
        return [u, u * u]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        cov = std / checks.positive(mean, "LogNormal's mean")
        log_variance = math.log1p(cov**2)
        log_mean, median = math.log(mean) - log_variance / 2, mean / math.hypot(1, cov)
        return {"log_mean": log_mean, "log_std": math.sqrt(log_variance), "median": median}

    def _mean_and_std(self) -> tuple[float, float]:
        mean = self.median * math.exp(self.log_std**2 / 2)
        return mean, mean * math.sqrt(math.expm1(self.log_std**2))

    def _from_standard(self, u: Floats) -> Floats:
        return self.median * np.exp(self.log_std * u)

    def _to_standard(self, x: Floats) -> Floats:
        return np.log(x / self.median) / self.log_std

    def _log_pdf(self, x: Floats) -> Floats:
        log_pdf = log_normal_pdf(self._to_standard(x)) - np.log(x) - math.log(self.log_std)
        return np.where(x > 0, log_pdf, -np.inf)

    def _slope(self, u: Floats) -> Floats:
        return self.log_std * self._from_standard(u)
