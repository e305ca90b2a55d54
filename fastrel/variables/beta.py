"""The beta distribution on any finite range."""

import math
from functools import cached_property

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError
from fastrel.variables import unit_beta
from fastrel.variables.inversion import LARGE_SHAPE, NearNormal
from fastrel.variables.numerics import log_normal_pdf
from fastrel.variables.parametric import Bounded, Members, Parameter, Parameters, Parametric
from fastrel.variables.unit_beta import log_odds_log_pdf, mean_fractions


class Beta(Bounded, study_name="beta"):
    """The beta distribution on any finite range.

    f(x) is proportional to (x - lower)**(alpha - 1) * (upper - x)**(beta - 1).

    Any parameter may be epistemic: an `Interval` or a fuzzy number.

    Parameters
    ----------
    mean, std, cov
        The mean, with the standard deviation or the coefficient of variation, std / |mean|.
        They must satisfy std**2 < (mean - lower) * (upper - mean).
    alpha, beta
        Instead, the shapes.
    lower, upper
        The ends, by default 0 and 1.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Beta(alpha=2, beta=3, upper=10)
    Beta(alpha=2, beta=3, upper=10; mean=4, std=2)
    """

    # Below, y and z = 1 - y are the fractions of the range under and over x. Each is worked out from its own
    # bound, since near a bound the other has rounded to 1. The variable s is log(y / z) - log(alpha / beta).

    alpha: Parameter = Parameter("positive")
    beta: Parameter = Parameter("positive")
    lower: Parameter = Parameter("location", default=0.0)
    upper: Parameter = Parameter("location", default=1.0)

    def dominating_density(self, members: Members) -> Parametric:
        """Where an end moves, the members have their mass near inner points, so it must not be thin there."""
        most = 1.0 if len({each.support for each in members}) > 1 else math.inf
        alpha, beta = (min(members.extent(key)[0], most) for key in ("alpha", "beta"))
        return Beta(alpha=alpha, beta=beta, **members.bounds)

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        return [np.log((x - end) / (self.mean - end)) for end in self.support]

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        lower, upper = bounds["lower"], bounds["upper"]
        total = (mean - lower) / std * ((upper - mean) / std) - 1
        if total <= 0:
            limit = math.sqrt((mean - lower) * (upper - mean))
            raise InputError(
                f"Beta's std must be less than {limit:g} for a mean of {mean:g} "
                f"between {lower:g} and {upper:g}, got {std:g}."
            )
        per_length = total / (upper - lower)
        return {"alpha": per_length * (mean - lower), "beta": per_length * (upper - mean)}

    def _mean_and_std(self) -> tuple[float, float]:
        y, z = mean_fractions(self.alpha, self.beta)
        return self.lower * z + self.upper * y, self._width * math.sqrt(y * z / (self.alpha + self.beta + 1))

    def _from_standard(self, u: Floats) -> Floats:
        if self._log_odds:
            s = self._log_odds.from_standard(u)
            y, z = mean_fractions(self.alpha, self.beta)
            return np.where(np.isfinite(s), self.mean + self._width * y * z / (1 / np.expm1(s) + y), s)
        y_of_u, z_of_u = self._fractions(u)
        return np.where(y_of_u < z_of_u, self.lower + self._width * y_of_u, self.upper - self._width * z_of_u)

    def _to_standard(self, x: Floats) -> Floats:
        if self._log_odds:
            log_y, log_z = self._log_ratios_at(x)
            return self._log_odds.to_standard(log_y - log_z)
        y, z = (x - self.lower) / self._width, (self.upper - x) / self._width
        a, b = self.alpha, self.beta
        return np.where(y < z, unit_beta.to_standard(a, b, y), -unit_beta.to_standard(b, a, z))

    def _log_pdf(self, x: Floats) -> Floats:
        y, z = (x - self.lower) / self._width, (self.upper - x) / self._width
        if self._log_odds:
            inside = log_odds_log_pdf(self.alpha, self.beta, *self._log_ratios_at(x)) - np.log(y * z)
            return np.where(y * z > 0, inside, -np.inf) - math.log(self._width)
        return unit_beta.log_density(self.alpha, self.beta, y, z) - math.log(self._width)

    def _slope(self, u: Floats) -> Floats:
        mean_y, mean_z = mean_fractions(self.alpha, self.beta)
        if self._log_odds:
            log_y, log_z = self._log_ratios(self._log_odds.from_standard(u))
        else:
            y, z = self._fractions(u)
            log_y, log_z = np.log(y / mean_y), np.log(z / mean_z)
        log_factor = log_y + log_z + log_normal_pdf(u) - log_odds_log_pdf(self.alpha, self.beta, log_y, log_z)
        return np.where(np.isfinite(log_y + log_z), self._width * mean_y * mean_z * np.exp(log_factor), 0.0)

    def _fractions(self, u: Floats) -> tuple[Floats, Floats]:
        low = u < unit_beta.to_standard(self.alpha, self.beta, np.array([0.5]))
        smaller = np.empty_like(u)
        smaller[low] = unit_beta.from_standard(self.alpha, self.beta, u[low])
        smaller[~low] = unit_beta.from_standard(self.beta, self.alpha, -u[~low])
        return np.where(low, smaller, 1 - smaller), np.where(low, 1 - smaller, smaller)

    @cached_property
    def _log_odds(self) -> NearNormal | None:
        """The distribution of s, if both shapes are large."""
        if min(self.alpha, self.beta) < LARGE_SHAPE:
            return None
        width = math.sqrt(1 / self.alpha + 1 / self.beta)
        return NearNormal(lambda s: log_odds_log_pdf(self.alpha, self.beta, *self._log_ratios(s)), width)

    def _log_ratios(self, s: Floats) -> tuple[Floats, Floats]:
        """The logarithms of y and z over their means."""
        y, z = mean_fractions(self.alpha, self.beta)
        return -np.log1p(z * np.expm1(-s)), -np.log1p(y * np.expm1(s))

    def _log_ratios_at(self, x: Floats) -> tuple[Floats, Floats]:
        y, z = mean_fractions(self.alpha, self.beta)
        offset = (x - self.mean) / self._width
        return np.log1p(np.maximum(offset / y, -1)), np.log1p(np.maximum(-offset / z, -1))
