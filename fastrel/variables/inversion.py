"""Solve to_standard(x) = u, for distributions whose quantile function is missing or cannot be trusted."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from fastrel.arrays import Floats
from fastrel.variables.numerics import log_normal_pdf

_TOLERANCE = 1e-12  # in u; a last Newton step then polishes the root
_NEAR = 1e-3  # in u; a step under an ulp proves a root only this near, as a singular density gives such too
_PROGRESS, _GROWTH = 0.5, 4  # where the miss falls by less, strides grow until they cross the root
_MOST_STEPS = 200  # 64 bisections reach any double; the rest is room for Newton's steps between them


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
