"""Integrals over a slice of a normal density, scaled by its highest point so that none underflows."""

import math
from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Floats
from fastrel.variables.numerics import gauss_rule, mills_ratio

_DECAY = 48.0  # moments are integrated until the density has fallen by exp(-_DECAY)
_FAR = 60.0  # a bound this many std from the mean has no effect on the moments
_FLATTEST = 1e6  # a parent this many times wider than the slice's std is exponential to 12 digits
_NODES = 40  # of Gauss's rule, over the fall by _DECAY
_SHORT_FALL, _SHORT_NODES = 0.5, 10  # over less, the closed form of an area cancels and few nodes suffice
_TOLERANCE = 1e-15  # a few ulp, for the parent's parameters


@dataclass(frozen=True)
class NormalSlice:
    location: float
    scale: float
    lower: float
    upper: float

    @property
    def peak(self) -> float:
        return min(max(self.location, self.lower), self.upper)

    def log_height(self, x: Floats) -> Floats:
        """The logarithm of the density at x over that at the peak."""
        offset = np.abs(x - self.peak) / self.scale
        return -offset * (abs(self.peak - self.location) / self.scale + offset / 2)

    def log_area(self, start: Floats, end: Floats) -> Floats:
        """The logarithm of the integral of the height from `start` to `end`."""
        top = np.clip(self.location, start, end)
        distance = np.abs(top - self.location) / self.scale
        area = _falling_area(distance, (top - start) / self.scale)
        area += _falling_area(distance, (end - top) / self.scale)
        log_area = self.log_height(top) + np.log(area) + math.log(self.scale)
        return np.where(np.isinf(distance), -np.inf, log_area)

    def moments(self) -> tuple[float, float]:
        """The mean and std, by quadrature, as the closed forms cancel for a narrow or a distant slice."""
        distance = abs(self.peak - self.location) / self.scale
        reach = 2 * _DECAY / (math.hypot(distance, math.sqrt(2 * _DECAY)) + distance)
        ends = [(end - self.peak) / self.scale for end in (self.lower, self.upper)]
        spans = np.clip(ends, -reach, reach)
        nodes, weights = gauss_rule(_NODES)
        offsets = np.outer(spans, nodes)
        heights = np.exp(-np.abs(offsets) * (distance + np.abs(offsets) / 2))
        masses = np.outer(np.abs(spans), weights) * heights
        mean = float((masses * offsets).sum()) / float(masses.sum())
        variance = float((masses * (offsets - mean) ** 2).sum()) / float(masses.sum())
        return self.peak + self.scale * mean, self.scale * math.sqrt(variance)


def standardized_parent(lower: float, upper: float) -> tuple[float, float] | None:
    """The location and scale whose slice between the bounds has mean 0 and std 1, if there are any."""
    from scipy.optimize import brentq

    lower, upper = max(lower, -_FAR), min(upper, _FAR)

    def location_for(scale: float) -> float:
        # The mean lies within scale**2 / distance of a bound that the location is that distance beyond.
        least, most = lower + 2 * scale**2 / lower, upper + 2 * scale**2 / upper
        step = _TOLERANCE * scale**2
        return brentq(lambda at: NormalSlice(at, scale, lower, upper).moments()[0], least, most, xtol=step)

    def excess_std(log_scale: float) -> float:
        scale = math.exp(log_scale)
        return NormalSlice(location_for(scale), scale, lower, upper).moments()[1] - 1

    # No distribution between the bounds has a variance above -lower * upper.
    if -lower * upper <= 1 or excess_std(math.log(_FLATTEST)) <= 0:
        return None
    scale = math.exp(brentq(excess_std, -1.0, math.log(_FLATTEST), xtol=_TOLERANCE))
    return location_for(scale), scale


def _falling_area(distance: Floats, length: Floats) -> Floats:
    """The integral of exp(-distance * t - t**2 / 2) for t from 0 to `length`."""
    fall = length * (distance + length / 2)
    area = mills_ratio(distance) - np.exp(-fall) * mills_ratio(distance + length)
    short = (fall < _SHORT_FALL) & (length > 0)
    nodes, weights = gauss_rule(_SHORT_NODES)
    t = length[short, None] * nodes
    area[short] = length[short] * (np.exp(-t * (distance[short, None] + t / 2)) * weights).sum(axis=1)
    return area
