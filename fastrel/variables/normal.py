"""The distributions that are a closed form of a standard normal draw."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.variables.numerics import log_normal_pdf
from fastrel.variables.parametric import BY_MOMENTS, Parameters, Parametric


class Normal(Parametric):
    """`Normal(mean=, std=)` or `Normal(mean=, cov=)`."""

    draw_kind = "normal"
    _forms = BY_MOMENTS

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def from_draw(self, draw: Any) -> Any:
        return self.mean + self.std * draw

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


class LogNormal(Parametric):
    """`mean` with `std` or `cov` of the variable itself, or `log_mean` and `log_std` of its logarithm."""

    draw_kind = "normal"
    _forms = (*BY_MOMENTS, ("log_mean", "log_std"))
    log_mean: float
    log_std: float

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @cached_property
    def median(self) -> float:
        """Kept as a factor: inside the exponential, a large `log_mean` would round a small `log_std` away."""
        return math.exp(self.log_mean)

    def from_draw(self, draw: Any) -> Any:
        return self.median * np.exp(self.log_std * draw)

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        cov = std / checks.positive(mean, "LogNormal's mean")
        log_variance = math.log1p(cov**2)
        return {
            "log_mean": math.log(mean) - log_variance / 2,
            "log_std": math.sqrt(log_variance),
            "median": mean / math.hypot(1, cov),
        }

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
