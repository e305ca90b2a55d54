"""Distributions whose quantile function is missing or cannot be trusted: `invert` solves to_standard(x) = u."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastrel.arrays import Floats
from fastrel.lazy import special
from fastrel.variables.numerics import gauss_rule, log_normal_pdf

_TOLERANCE = 1e-12  # in u; a last Newton step then polishes the root
_NEAR = 1e-3  # in u; a step under an ulp proves a root only this near, as a singular density gives such too
_PROGRESS, _GROWTH = 0.5, 4  # where the miss falls by less, strides grow until they cross the root
_MOST_STEPS = 200  # 64 bisections reach any double; the rest is room for Newton's steps between them
LARGE_SHAPE = 1e4  # from here on, the skewness of a gamma distribution is at most 0.02

_REACH = 60.0  # in widths; the probability beyond is far below the smallest double
_DECAY = 42.0  # a tail is integrated until a normal density would have fallen by exp(-_DECAY)
_NODES = 28  # of Gauss's rule, over that fall
_INSIDE = 1 - 1e-9  # a root nearer the reach is the end of the bracket


def invert(
    to_standard: Callable[[Floats], Floats],
    log_pdf: Callable[[Floats], Floats],
    u: Floats,
    guess: Floats,
    support: tuple[float, float],
) -> Floats:
    """Newton's method inside a shrinking bracket. A right guess costs one evaluation; any guess will do."""
    lower, upper = support
    roots = np.empty_like(u)
    pending = np.arange(u.size)
    low, high = np.full_like(u, lower), np.full_like(u, upper)
    x = np.where(np.isnan(guess), _middle(low, high), guess)
    x = x.clip(np.nextafter(lower, upper), np.nextafter(upper, lower))
    last_miss, stride = np.full_like(u, np.inf), np.ones_like(u)
    for _ in range(_MOST_STEPS):
        reached = to_standard(x)
        miss = u - reached
        low, high = np.where(miss > 0, x, low), np.where(miss > 0, high, x)
        step = miss * np.exp(log_normal_pdf(reached) - log_pdf(x))
        newton, middle = x + step, _middle(low, high)

        close = (np.abs(miss) <= _TOLERANCE) | ((newton == x) & (step != 0) & (np.abs(miss) < _NEAR))
        collapsed = middle == low
        polished = np.where((low <= newton) & (newton <= high) & np.isfinite(newton), newton, x)
        at_end = np.where(low == lower, lower, np.where(high == upper, upper, low))
        roots[pending] = np.where(collapsed & ~close, at_end, polished)
        going = ~(close | collapsed)
        if not going.any():
            break

        improving = np.abs(miss) < _PROGRESS * last_miss
        newton_stride = np.abs(_rank(newton) - _rank(x)).astype(np.float64).clip(min=1)
        stride = np.where(improving, newton_stride, _GROWTH * stride).clip(max=2.0**61)  # in doubles
        trial = _unrank(_rank(x) + np.copysign(stride, miss).astype(np.int64))
        trial = np.where(improving & (newton != x), newton, trial)
        inside = (low < trial) & (trial < high) & np.isfinite(newton)
        x, last_miss = np.where(inside, trial, middle), np.abs(miss)
        pending = pending[going]
        u, x, low, high, last_miss, stride = (each[going] for each in (u, x, low, high, last_miss, stride))
    return roots


def _middle(low: Floats, high: Floats) -> Floats:
    """The double with as many doubles between it and `low` as between it and `high`."""
    first, last = _rank(low), _rank(high)
    return _unrank((first >> 1) + (last >> 1) + (first & last & 1))


def _rank(x: Floats) -> NDArray[np.int64]:
    """The place of x among the doubles, counted from zero."""
    magnitude = np.abs(x).view(np.int64)
    return np.where(x < 0, -magnitude, magnitude)


def _unrank(rank: NDArray[np.int64]) -> Floats:
    x: Floats = np.copysign(np.abs(rank).view(np.float64), rank)
    return x


@dataclass(frozen=True)
class NearNormal:
    """A variable s that is nearly normal, with its mode at 0 and a std of about `width`.

    It gives the tails of gamma and beta distributions with large shapes, where SciPy's functions lose their digits.
    """

    log_pdf: Callable[[Floats], Floats]
    width: float

    def to_standard(self, s: Floats) -> Floats:
        side, distance = np.where(s < 0, -1.0, 1.0), np.abs(s) / self.width
        span = self.width * (np.sqrt(distance**2 + 2 * _DECAY) - distance)
        nodes, weights = gauss_rule(_NODES)
        at_start = self.log_pdf(s)
        along = self.log_pdf(s[:, None] + (side * span)[:, None] * nodes)
        log_tail = at_start + np.log(span * (np.exp(along - at_start[:, None]) * weights).sum(axis=1))
        return side * np.where(distance < _REACH, -special.ndtri_exp(log_tail), np.inf)

    def from_standard(self, u: Floats) -> Floats:
        reach = _REACH * self.width
        s = invert(self.to_standard, self.log_pdf, u, self.width * u, (-reach, reach))
        return np.where(np.abs(s) < _INSIDE * reach, s, np.copysign(np.inf, s))
