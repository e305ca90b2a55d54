"""The gamma distribution."""

import math
from functools import cached_property

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables import numerics
from fastrel.variables.inversion import LARGE_SHAPE, NearNormal
from fastrel.variables.numerics import log_normal_pdf, standard_from_tails
from fastrel.variables.parametric import ByMoments, Members, Parameter, Parameters, Parametric


class Gamma(ByMoments, study_name="gamma"):
    """The gamma distribution.

    f(x) = x**(shape - 1) * exp(-x / scale) / (Gamma(shape) * scale**shape), for x >= 0.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
    shape, scale
        Instead, the parameters of the formula: shape = 1 / cov**2, and mean = shape * scale.

    Examples
    --------
    >>> import fastrel as fr
    >>> load = fr.Gamma(mean=8, cov=0.5)
    >>> load.shape, load.scale
    (4.0, 2.0)
    """

    support = 0.0, math.inf
    shape: Parameter = Parameter("positive")
    scale: Parameter = Parameter("positive")

    def dominating_density(self, members: Members) -> Parametric:
        """No larger than the least shape, and so with a scale no smaller than the largest."""
        low, high = members.extent("mean")
        shape = 1 / (1 / members.extent("shape")[0] + math.log(high / low) ** 2 / 4)
        return Gamma(shape=shape, scale=max(members.extent("scale")[1], math.sqrt(low * high) / shape))

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        return [np.log(x / self.mean), x / self.mean - 1]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        shape = (checks.positive(mean, "Gamma's mean") / std) ** 2
        return {"shape": shape, "scale": mean / shape}

    def _mean_and_std(self) -> tuple[float, float]:
        return self.shape * self.scale, math.sqrt(self.shape) * self.scale

    def _from_standard(self, u: Floats) -> Floats:
        if self.shape >= LARGE_SHAPE:
            return self.mean * np.exp(self._log_ratio.from_standard(u))
        tail, below = special.ndtr(-np.abs(u)), u <= 0
        reduced = np.empty_like(u)
        reduced[below] = special.gammaincinv(self.shape, tail[below])
        reduced[~below] = special.gammainccinv(self.shape, tail[~below])
        return self.scale * reduced

    def _to_standard(self, x: Floats) -> Floats:
        if self.shape >= LARGE_SHAPE:
            return self._log_ratio.to_standard(np.log(x / self.mean))
        shape, reduced = np.full_like(x, self.shape), x / self.scale
        return standard_from_tails(special.gammainc(shape, reduced), special.gammaincc(shape, reduced))

    def _log_pdf(self, x: Floats) -> Floats:
        at_zero = special.xlogy(self.shape - 1, 0.0) - math.log(self.scale)
        return np.where(x > 0, self._log_ratio_log_pdf(np.log(x / self.mean)) - np.log(x), at_zero)

    def _slope(self, u: Floats) -> Floats:
        if self.shape >= LARGE_SHAPE:
            s = self._log_ratio.from_standard(u)  # x itself may have rounded most of s away
        else:
            s = np.log(self._from_standard(u) / self.mean)
        log_factor = np.where(np.isfinite(s), log_normal_pdf(u) - self._log_ratio_log_pdf(s), 0.0)
        return self.mean * np.exp(s + log_factor)

    @cached_property
    def _log_ratio(self) -> NearNormal:
        return NearNormal(self._log_ratio_log_pdf, self.shape**-0.5)

    def _log_ratio_log_pdf(self, s: Floats) -> Floats:
        """The log density of s = log(x / mean), in a form free of large terms that cancel."""
        peak = math.log(self.shape) / 2 - numerics.LOG_ROOT_TWO_PI - numerics.stirling_remainder(self.shape)
        return peak - self.shape * numerics.exp_remainder(s)
