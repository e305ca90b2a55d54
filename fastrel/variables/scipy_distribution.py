"""A continuous scipy.stats distribution as a `Distribution`, with its tails verified and repaired."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.errors import InputError, shown, suggestion
from fastrel.lazy import special
from fastrel.variables.distribution import Distribution
from fastrel.variables.inversion import invert
from fastrel.variables.numerics import log_normal_pdf
from fastrel.variables.scipy_source import Source, source_of
from fastrel.variables.scipy_tail import TAIL_PROBABILITY, Tail

_STEP = 1e-6  # in u, for a central difference
_UNRESOLVED = 1e-10  # nearer a bound than this fraction of it, x keeps too few digits of the distance
_BODY_SHARE = 1e-3  # of the way from a bound to the median: the most that is extrapolated
_UNDERFLOW = -700  # a log density near that of the least normal double, -708


def as_distribution(obj: object) -> Distribution:
    """A `Distribution` unchanged, or a continuous scipy.stats distribution wrapped as one."""
    if isinstance(obj, Distribution):
        return obj
    if isinstance(obj, type) and issubclass(obj, Distribution):
        raise InputError(f"{obj.__name__} is a family of distributions; call it with its parameters.")
    return ScipyDistribution(obj)


class ScipyDistribution(Distribution):
    """Two of these are equal if they wrap the same object."""

    draw_cost = 30  # its quantiles come from a checked inversion
    _original: object
    _source: Source

    def __init__(self, original: object) -> None:
        vars(self).update(_original=original, _source=source_of(original))

    @property
    def support(self) -> tuple[float, float]:
        return self._source.support

    @property
    def parameters(self) -> dict[str, float]:
        return {key: value for key, value in self._source.parameters.items() if math.isfinite(value)}

    def with_parameters(self, /, **changes: float) -> Self:
        name, known = self._source.name, self._source.parameters
        for key in changes:
            if key not in known:
                raise InputError(f"{name} has no parameter {shown(key)}.{suggestion(key, known)}")
        checked = {key: checks.real(value, f"{name}'s {key}") for key, value in changes.items()}
        return type(self)(self._source.family(**(known | checked))) if checked else self

    def _mean_and_std(self) -> tuple[float, float]:
        return self._source.moments()

    def _from_standard(self, u: Floats) -> Floats:
        x = np.empty_like(u)
        for tail, side in zip(self._tails, (u < 0, u >= 0), strict=True):
            if side.any():
                bracket = min(tail.median, tail.bound), max(tail.median, tail.bound)
                guess = self._guess(tail, u[side])
                x[side] = invert(self._to_standard, self._log_pdf, u[side], guess, bracket)
        return x

    def _to_standard(self, x: Floats) -> Floats:
        u = np.empty_like(x)
        below = x < self._source.median
        for tail, side in zip(self._tails, (below, ~below), strict=True):
            if side.any():
                u[side] = -tail.direction * special.ndtri_exp(tail.log_probability(x[side]))
        return u

    def _log_pdf(self, x: Floats) -> Floats:
        log_pdf = self._source.log_pdf(x)
        return np.where(np.isnan(log_pdf), -np.inf, log_pdf)

    def _slope(self, u: Floats) -> Floats:
        x = self._from_standard(u)
        log_pdf = self._log_pdf(x)
        slope = np.exp(log_normal_pdf(u) - log_pdf)
        if (underflowed := (log_pdf < _UNDERFLOW) & np.isfinite(x)).any():
            before, after = self.from_standard(u[underflowed] + [[-_STEP], [_STEP]])
            slope[underflowed] = (after - before) / (2 * _STEP)
        for tail in self._tails:
            distance = min(_UNRESOLVED * abs(tail.bound), _BODY_SHARE * abs(tail.bound - tail.median))
            unresolved = np.abs(tail.bound - x) < distance
            slope[x == tail.bound] = 0.0 if math.isfinite(tail.bound) else np.inf
            if unresolved.any():
                slope[unresolved] = np.nan_to_num(tail.slope_at_bound(u[unresolved], distance))
        return slope

    @cached_property
    def _tails(self) -> tuple[Tail, Tail]:
        source, start = self._source, np.array([TAIL_PROBABILITY])
        lower, upper = source.support
        below = Tail(source.cdf, source.log_pdf, -1.0, source.median, source.ppf(start)[0], lower)
        above = Tail(source.sf, source.log_pdf, 1.0, source.median, source.isf(start)[0], upper)
        return below, above

    def _guess(self, tail: Tail, u: Floats) -> Floats:
        straight = tail.median + (tail.start - tail.median) * np.abs(u) / 3.09  # Phi(-3.09) starts the tail
        if not self._source.has_quantiles:
            return straight
        quantile = self._source.ppf if tail.direction < 0 else self._source.isf
        guess = quantile(special.ndtr(-np.abs(u)))
        return np.where(np.isfinite(guess), guess, straight)

    def __repr__(self) -> str:
        return f"{self._source.description} with mean={self.mean:.6g}, std={self.std:.6g}"

    def __eq__(self, other: object) -> bool:
        return self._original is other._original if isinstance(other, ScipyDistribution) else NotImplemented

    def __hash__(self) -> int:
        return id(self._original)

    def __reduce__(self) -> tuple[type[Self], tuple[object]]:
        return type(self), (self._original,)
