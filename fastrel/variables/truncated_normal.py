"""The truncated normal distribution."""

import math
from functools import cached_property

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError
from fastrel.lazy import special
from fastrel.variables.inversion import invert
from fastrel.variables.normal_slice import NormalSlice, standardized_parent
from fastrel.variables.numerics import log_normal_pdf
from fastrel.variables.parametric import Bounded, Members, Parameter, Parameters, Parametric

_FLAT = 1e-6  # a change in the log density that a first guess may ignore


class TruncatedNormal(Bounded, study_name="truncated_normal"):
    """A normal distribution cut off at `lower`, `upper` or both.

    f(x) is proportional to exp(-((x - location) / scale)**2 / 2), between the bounds.

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
        They describe the truncated variable.
    location, scale
        Instead, the mean and the standard deviation of the normal before truncation.
    lower, upper
        The bounds, by default infinite.

    Examples
    --------
    >>> import fastrel as fr
    >>> round(fr.TruncatedNormal(location=0, scale=1, lower=0).mean, 4)
    0.7979
    """

    location: Parameter = Parameter("location")
    scale: Parameter = Parameter("positive")
    lower: Parameter = Parameter("location", default=-math.inf)
    upper: Parameter = Parameter("location", default=math.inf)

    def dominating_density(self, members: Members) -> Parametric:
        return TruncatedNormal(**members.widened("location", "scale", members.MARGIN), **members.bounds)

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        reduced = (x - self.mean) / self.std
        return [reduced, reduced * reduced]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        lower, upper = bounds["lower"], bounds["upper"]
        parent = standardized_parent((lower - mean) / std, (upper - mean) / std)
        if parent is None:
            raise InputError(
                f"No TruncatedNormal between {lower:g} and {upper:g} has a mean of {mean:g} and a std "
                f"as large as {std:g}. If these describe the normal before truncation, give them as location "
                "and scale."
            )
        return {"location": mean + std * parent[0], "scale": std * parent[1]}

    def _mean_and_std(self) -> tuple[float, float]:
        return self._slice.moments()

    def _from_standard(self, u: Floats) -> Floats:
        return invert(self._to_standard, self._log_pdf, u, self._guess(u), self.support)

    def _to_standard(self, x: Floats) -> Floats:
        below = self._slice.log_area(np.full_like(x, self.lower), x)
        above = self._slice.log_area(x, np.full_like(x, self.upper))
        log_tail = np.minimum(below, above) - self._log_area
        return np.where(below < above, 1.0, -1.0) * special.ndtri_exp(log_tail)

    def _log_pdf(self, x: Floats) -> Floats:
        return self._slice.log_height(x) - self._log_area

    def _slope(self, u: Floats) -> Floats:
        offset = self._centred.from_standard(u)  # x itself may have rounded most of this away
        return np.exp(log_normal_pdf(u) - self._centred.log_pdf(offset))

    @cached_property
    def _centred(self) -> "TruncatedNormal":
        """The same distribution, moved so that its density peaks at 0."""
        location, lower, upper = (each - self._slice.peak for each in (self.location, self.lower, self.upper))
        return TruncatedNormal(location=location, scale=self.scale, lower=lower, upper=upper)

    @cached_property
    def _slice(self) -> NormalSlice:
        return NormalSlice(self.location, self.scale, self.lower, self.upper)

    @cached_property
    def _log_area(self) -> float:
        return float(self._slice.log_area(np.array([self.lower]), np.array([self.upper]))[0])

    def _guess(self, u: Floats) -> Floats:
        """The textbook quantile, or a step in from the bound where that would round the distance away."""
        a, b = (self.lower - self.location) / self.scale, (self.upper - self.location) / self.scale
        log_p, log_q = special.log_ndtr(u), special.log_ndtr(-u)
        below = np.logaddexp(log_q + special.log_ndtr(a), log_p + special.log_ndtr(b))
        above = np.logaddexp(log_q + special.log_ndtr(-a), log_p + special.log_ndtr(-b))
        parent_u = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        textbook = self.location + self.scale * parent_u
        bound = np.where(u < 0, self.lower, self.upper)
        inset = np.exp(np.minimum(log_p, log_q) - self._log_pdf(bound))
        flat = inset * (np.abs(bound - self.location) + self.scale) < _FLAT * self.scale * self.scale
        return np.where(flat, bound - np.copysign(inset, u), textbook)
