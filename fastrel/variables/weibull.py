"""The two-parameter Weibull distribution."""

import math
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables import exponential
from fastrel.variables.parametric import ByMoments, Members, Parameter, Parameters, Parametric

_SHAPE_MARGIN = 0.95  # so that the tails of a dominating density are heavier than any member's
_MOST_STEPS, _TOLERANCE = 64, 1e-15  # enough halvings of the error to reach a few ulp
_SMALL_POWER, _LAST_TERM = 0.1, 26  # below it the log gammas cancel, and their series falls as 0.2**n


class Weibull(ByMoments, study_name="weibull"):
    """The two-parameter Weibull distribution, as for the strength of a brittle material.

    F(x) = 1 - exp(-(x / scale)**shape), for x >= 0.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
    shape, scale
        Instead, the parameters of the formula.

    Examples
    --------
    >>> import fastrel as fr
    >>> round(fr.Weibull(shape=2, scale=10).mean, 3)
    8.862
    """

    draw_kind = "exponential"
    support = 0.0, math.inf
    shape: Parameter = Parameter("positive")
    scale: Parameter = Parameter("positive")

    def from_draw(self, draw: Any) -> Any:
        return self.scale * np.exp(np.log(draw) * (1 / self.shape))

    def dominating_density(self, members: Members) -> Parametric:
        low, high = members.extent("scale")
        spread = math.hypot(1 / members.extent("shape")[0], math.log(high / low) / 2)  # of log x
        return Weibull(shape=_SHAPE_MARGIN / spread, scale=high)

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        target = math.log1p((std / checks.positive(mean, "Weibull's mean")) ** 2)
        power = 1.0
        # The dispersion grows as power**p with 1 < p < 2, so each step at least halves the error.
        for _ in range(_MOST_STEPS):
            factor = math.sqrt(target / _dispersion(power))
            power *= factor
            if abs(factor - 1) < _TOLERANCE:
                break
        return {"shape": 1 / power, "scale": mean / math.gamma(1 + power)}

    def _mean_and_std(self) -> tuple[float, float]:
        mean = self.scale * math.gamma(1 + 1 / self.shape)
        return mean, mean * math.sqrt(math.expm1(_dispersion(1 / self.shape)))

    def _from_standard(self, u: Floats) -> Floats:
        return self.scale * np.exp(exponential.log_e_of(u) / self.shape)

    def _to_standard(self, x: Floats) -> Floats:
        return exponential.log_e_inverse(self.shape * np.log(x / self.scale))

    def _log_pdf(self, x: Floats) -> Floats:
        inside = exponential.log_e_log_pdf(self.shape * np.log(x / self.scale)) - np.log(x)
        at_zero = special.xlogy(self.shape - 1, 0.0) - math.log(self.scale)
        return math.log(self.shape) + np.where(x > 0, inside, at_zero)

    def _slope(self, u: Floats) -> Floats:
        return self._from_standard(u) * exponential.log_e_slope(u) / self.shape


def _dispersion(power: float) -> float:
    """log(1 + cov**2) for shape = 1 / power."""
    if power < _SMALL_POWER:
        orders = range(2, _LAST_TERM + 1)
        return math.fsum(float(special.zeta(n)) * (2**n - 2) / n * (-power) ** n for n in orders)
    return float(special.gammaln(1 + 2 * power) - 2 * special.gammaln(1 + power))
