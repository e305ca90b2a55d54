"""The uniform distribution."""

import math
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables.numerics import log_normal_pdf, standard_from_tails
from fastrel.variables.parametric import Bounded, Members, Parameter, Parameters, Parametric


class Uniform(Bounded, kw_only=False, study_name="uniform"):
    """The uniform distribution.

    f(x) = 1 / (upper - lower), between the two. If only the range is known, use an `Interval` instead.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    lower, upper
        The ends, which may be given by position.
    mean, std, cov
        Instead, the mean, with the standard deviation or the coefficient of variation, std / |mean|.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Uniform(0, 6)
    Uniform(lower=0, upper=6; mean=3, std=1.73205)
    """

    draw_kind = "uniform"
    lower: Parameter = Parameter("location")
    upper: Parameter = Parameter("location")

    def from_draw(self, draw: Any) -> Any:
        return self.lower + self._width * draw

    def dominating_density(self, members: Members) -> Parametric:
        return Uniform(**members.bounds)

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
        if not 0 < upper - lower < math.inf:
            raise OverflowError
        return {"lower": lower, "upper": upper}

    def _mean_and_std(self) -> tuple[float, float]:
        return self.lower / 2 + self.upper / 2, self._width / math.sqrt(12)

    def _from_standard(self, u: Floats) -> Floats:
        inset = self._width * special.ndtr(-np.abs(u))
        # The halves are rounded separately, so the upper must be kept from starting below the lower's end.
        return np.where(u <= 0, self.lower + inset, np.maximum(self.upper - inset, self.from_draw(0.5)))

    def _to_standard(self, x: Floats) -> Floats:
        return standard_from_tails((x - self.lower) / self._width, (self.upper - x) / self._width)

    def _log_pdf(self, x: Floats) -> Floats:
        return np.full_like(x, -math.log(self._width))

    def _slope(self, u: Floats) -> Floats:
        return self._width * np.exp(log_normal_pdf(u))
