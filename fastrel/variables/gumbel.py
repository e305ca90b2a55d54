"""The Gumbel distributions of maxima and of minima, which mirror each other."""

import math
from typing import Any, ClassVar

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables import exponential
from fastrel.variables.parametric import ByMoments, Members, Parameter, Parameters, Parametric

_STD_PER_SCALE = math.pi / math.sqrt(6)


class _Gumbel(ByMoments):
    """x = location + sign * scale * log e, for a unit exponential e."""

    draw_kind = "exponential"
    _sign: ClassVar[float]
    support = -math.inf, math.inf
    location: Parameter = Parameter("location")
    scale: Parameter = Parameter("positive")

    def from_draw(self, draw: Any) -> Any:
        return self.location + self._sign * self.scale * np.log(draw)

    def dominating_density(self, members: Members) -> Parametric:
        family = Gumbel if self._sign < 0 else GumbelMin
        return family(**members.widened("location", "scale", members.MARGIN))

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        scale = std / _STD_PER_SCALE
        return {"location": mean + cls._sign * np.euler_gamma * scale, "scale": scale}

    def _mean_and_std(self) -> tuple[float, float]:
        return self.location - self._sign * np.euler_gamma * self.scale, _STD_PER_SCALE * self.scale

    def _from_standard(self, u: Floats) -> Floats:
        return self.location + self._sign * self.scale * exponential.log_e_of(self._sign * u)

    def _to_standard(self, x: Floats) -> Floats:
        return self._sign * exponential.log_e_inverse(self._log_e(x))

    def _log_pdf(self, x: Floats) -> Floats:
        return exponential.log_e_log_pdf(self._log_e(x)) - math.log(self.scale)

    def _slope(self, u: Floats) -> Floats:
        return self.scale * exponential.log_e_slope(self._sign * u)

    def _log_e(self, x: Floats) -> Floats:
        return self._sign * (x - self.location) / self.scale


class Gumbel(_Gumbel, study_name="gumbel"):
    """The Gumbel distribution of maxima (extreme value type I), as for a yearly greatest load.

    F(x) = exp(-exp(-(x - location) / scale))

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
    location, scale
        Instead, the mode and the scale, which is std * sqrt(6) / pi.

    Examples
    --------
    >>> import fastrel as fr
    >>> load = fr.Gumbel(mean=150, std=20)
    >>> round(load.location, 1), round(load.scale, 1)
    (141.0, 15.6)
    """

    _sign = -1.0


class GumbelMin(_Gumbel, study_name="gumbel_min"):
    """The Gumbel distribution of minima, the mirror image of `Gumbel`.

    F(x) = 1 - exp(-exp((x - location) / scale))

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
    location, scale
        Instead, the mode and the scale, which is std * sqrt(6) / pi.

    Examples
    --------
    >>> import fastrel as fr
    >>> round(fr.GumbelMin(mean=150, std=20).location, 1)
    159.0
    """

    _sign = 1.0
