"""pf and its derivatives on a plane, and their exact ranges over a box of means and standard deviations.

A plane in normal variables is normal, with some mean m and standard deviation s, so pf = Phi(-m/s). The means
of the variables set m and their standard deviations set s. Each extreme therefore lies at an end of those two
ranges or at one of a few stationary points, and clipping every candidate to the ranges makes it attainable.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.hyperplane.box import NormalBox
from fastrel.arrays import Floats, Pair
from fastrel.numerics.normal import normal_density, pf_of


class Ranges(NamedTuple):
    pf: Pair
    d_pf: dict[str, Pair]


class Margin:
    """The plane beta + alpha @ u in the standardised variables u, scaled so that s = 1 at the midpoints."""

    def __init__(self, coefficients: Floats, box: NormalBox) -> None:
        unit = coefficients / np.abs(coefficients[1:]).max()
        unit /= math.sqrt(unit[1:] @ box.correlation @ unit[1:])
        self.box, self.beta, self.alpha = box, float(unit[0]), unit[1:]
        self.shares = self.alpha * (box.correlation @ self.alpha)
        """Each variable's part of s^2 at the midpoints."""
        self.variances = self.shares * box.stretches**2
        """The same at the lower and the upper ends. Only an independent variable has a std that ranges."""
        self.m = span(self.beta + np.sort(self.alpha * box.shifts, axis=0).sum(axis=1))
        self.s = span(np.sqrt(self.variances.sum(axis=1)))

    def terms(self) -> Iterator[tuple[str, float, float, float]]:
        """Each parameter's key, with the a, b and unit for which its derivative is `_derivative` / unit.

        This holds wherever the variable's own std is at its midpoint.
        """
        box = self.box
        variables = zip(box.names, box.mean, box.std, self.alpha, self.shares, strict=True)
        for name, mean, std, alpha, share in variables:
            if name in box.by_cov:  # the std follows the mean
                yield f"{name}.mean", -alpha, share * std / mean, std
                yield f"{name}.cov", 0.0, share, std / abs(mean)
            else:
                yield f"{name}.mean", -alpha, 0.0, std
                yield f"{name}.std", 0.0, share, std

    def d_pf(self) -> dict[str, float]:
        return {key: float(_derivative(a, b, self.beta, 1) / unit) for key, a, b, unit in self.terms()}


def exact_ranges(margin: Margin) -> Ranges:
    box, m, s = margin.box, margin.m, margin.s
    d_pf = {key: span(each / unit for each in _derivatives(a, b, m, s)) for key, a, b, unit in margin.terms()}
    for j in np.flatnonzero(np.ptp(box.stretches, axis=0)):
        own, others = span(margin.variances[:, j]), span(np.delete(margin.variances, j, axis=1).sum(axis=1))
        factor = abs(margin.alpha[j]) / box.std[j]
        d_pf[f"{box.names[j]}.std"] = span(factor * each for each in _std_derivatives(m, own, others))
    return Ranges(span(pf_of(mean / std) for mean, std in product(m, s)), d_pf)


def published_ranges(margin: Margin) -> Ranges:
    """Equations 34, 35, 48 and 49 of Xiao et al. 2011, as their tables use them. These are not bounds.

    They take all the means at their lower ends, or all at their upper, whatever the signs of the coefficients.
    """
    box, (s_low, s_high) = margin.box, margin.s
    m_1, m_2 = margin.beta + box.shifts @ margin.alpha
    density_1, density_2 = normal_density(m_1 / s_high), normal_density(m_2 / s_low)
    d_pf = {}
    for name, std, alpha, (low, high) in zip(box.names, box.std, margin.alpha, box.stretches.T, strict=True):
        d_pf[f"{name}.mean"] = span(-alpha / std * np.array([density_1 / s_low, density_2 / s_high]))
        ends = np.array([high * m_2 * density_1 / s_low**3, low * m_1 * density_2 / s_high**3])
        d_pf[f"{name}.std"] = span(alpha**2 / std * ends)
    return Ranges(span([pf_of(m_1 / s_high), pf_of(m_2 / s_low)]), d_pf)


def span(values: Iterable[float]) -> Pair:
    ordered = sorted(values)
    return float(ordered[0]), float(ordered[-1])


def _derivative(a: float, b: float, m: float, s: float) -> float:
    return normal_density(m / s) * (a / s + b * m / s**3)


def _derivatives(a: float, b: float, m: Pair, s: Pair) -> Iterator[float]:
    """`_derivative` wherever it may be extreme. That is on the edges, as it has no peak or trough inside."""
    for std in s:
        for mean in (*m, *_roots(b, a * std**2, -b * std**2)):
            yield _derivative(a, b, _clip(mean, m), std)
    for mean in m:
        for variance in _roots(a, 3 * b * mean - a * mean**2, -b * mean**3):
            yield _derivative(a, b, mean, _clip(math.sqrt(abs(variance)), s))


def _std_derivatives(m: Pair, own: Pair, others: Pair) -> Iterator[float]:
    """sqrt(v) m phi(m/s) / s^3 wherever it may be extreme; s^2 is the variable's own part v plus the rest r."""
    points = [*product(m, own, others)]
    points += [(mean, v, mean**2 / 3 - v) for mean, v in product(m, own)]
    for mean, r in product(m, others):
        points += [(mean, v, r) for v in _roots(2, r - mean**2, -(r**2))]
    for sign, r in product((-1, 1), others):
        points += [(sign * math.sqrt(v + r), v, r) for v in (*own, _clip(r, own))]
    for mean, v, r in points:
        v, r = _clip(v, own), _clip(r, others)
        yield _derivative(0, math.sqrt(v), _clip(mean, m), math.sqrt(v + r))


def _roots(a: float, b: float, c: float) -> list[float]:
    """The real roots of a x^2 + b x + c, in the form that does not cancel."""
    a, b, c = float(a), float(b), float(c)  # these overflow to infinity without a warning
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return [top / bottom for top, bottom in ((q, a), (c, q)) if bottom]


def _clip(value: float, ends: Pair) -> float:
    return min(max(value, ends[0]), ends[1])
