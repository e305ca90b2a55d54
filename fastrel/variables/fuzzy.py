"""Fuzzy numbers, for the parameters of distributions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.errors import InputError

_GAUSSIAN_REACH = 3  # widths; the membership there is 0.011, and the support must be finite


@dataclass(frozen=True, repr=False)
class Fuzzy(ABC):
    """An epistemic parameter of a distribution, whose values have a membership from 0 to 1.

    Its alpha-cut, `cut(alpha)`, is the interval of the values with at least that membership. `lower` and `upper` are
    the ends of its support.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            value = checks.finite(getattr(self, field.name), f"{type(self).__name__}'s {field.name}")
            object.__setattr__(self, field.name, value)
        if list(self.corners) != sorted(self.corners):
            raise InputError(f"The values of {self!r} must not decrease.")
        if math.isinf(self.upper - self.lower):
            raise InputError(f"The support of {self!r} is beyond double precision.")

    @property
    @abstractmethod
    def corners(self) -> tuple[float, float, float, float]:
        """The ends of the support, and between them those of the core, where the membership is 1."""

    @property
    def lower(self) -> float:
        return self.corners[0]

    @property
    def upper(self) -> float:
        return self.corners[3]

    @property
    def midpoint(self) -> float:
        """Of the core."""
        return self.corners[1] + (self.corners[2] - self.corners[1]) / 2

    def cut(self, levels: ArrayLike) -> tuple[Floats, Floats]:
        """The least and the greatest value with at least this membership. Level 0 gives the support."""
        a, b, c, d = self.corners
        share = self._share_of_flank(np.asarray(levels, dtype=np.float64))
        return np.maximum(b - share * (b - a), a), np.minimum(c + share * (d - c), d)

    def membership(self, values: ArrayLike) -> Floats:
        x = np.asarray(values, dtype=np.float64)
        a, b, c, d = self.corners
        with np.errstate(all="ignore"):
            share = np.where(x < b, (b - x) / (b - a), np.where(x > c, (x - c) / (d - c), 0))
            return np.where(share > 1, 0, self._level_on_flank(share))

    def _share_of_flank(self, levels: Floats) -> Floats:
        return 1 - levels

    def _level_on_flank(self, shares: Floats) -> Floats:
        return 1 - shares

    def __repr__(self) -> str:
        values = (repr(getattr(self, field.name)).removesuffix(".0") for field in fields(self))
        return f"{type(self).__name__}({', '.join(values)})"


@dataclass(frozen=True, repr=False)
class Triangular(Fuzzy):
    """A triangular fuzzy number, for an epistemic parameter of a distribution.

    Its alpha-cut runs from a + alpha * (b - a) to c - alpha * (c - b).

    Parameters
    ----------
    a, b, c
        The membership rises from 0 at `a` to 1 at `b`, and falls to 0 at `c`.

    Examples
    --------
    >>> import fastrel as fr
    >>> [float(end) for end in fr.Triangular(8, 10, 14).cut(0.5)]
    [9.0, 12.0]
    """

    a: float
    b: float
    c: float

    @property
    def corners(self) -> tuple[float, float, float, float]:
        return self.a, self.b, self.b, self.c


@dataclass(frozen=True, repr=False)
class Trapezoidal(Fuzzy):
    """A trapezoidal fuzzy number, for an epistemic parameter of a distribution.

    Its alpha-cut runs from a + alpha * (b - a) to d - alpha * (d - c).

    Parameters
    ----------
    a, b, c, d
        The membership rises from 0 at `a`, is 1 from `b` to `c`, and falls to 0 at `d`.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Trapezoidal(8, 10, 11, 15).membership([9, 10.5, 14]).tolist()
    [0.5, 1.0, 0.25]
    """

    a: float
    b: float
    c: float
    d: float

    @property
    def corners(self) -> tuple[float, float, float, float]:
        return self.a, self.b, self.c, self.d


@dataclass(frozen=True, repr=False)
class GaussianFuzzy(Fuzzy):
    """A bell-shaped fuzzy number, for an epistemic parameter of a distribution.

    The membership of t is exp(-((t - center) / width)**2 / 2) out to three widths, and 0 beyond.

    Parameters
    ----------
    center
        The value whose membership is 1.
    width
        The distance at which the membership has fallen to exp(-1/2).

    Examples
    --------
    >>> import fastrel as fr
    >>> mean = fr.GaussianFuzzy(10, 0.5)
    >>> mean.lower, mean.upper
    (8.5, 11.5)
    """

    center: float
    width: float

    def __post_init__(self) -> None:
        if checks.finite(self.width, "GaussianFuzzy's width") < 0:
            raise InputError(f"GaussianFuzzy's width cannot be negative, got {self.width:g}.")
        super().__post_init__()

    @property
    def corners(self) -> tuple[float, float, float, float]:
        reach = _GAUSSIAN_REACH * self.width
        return self.center - reach, self.center, self.center, self.center + reach

    def _share_of_flank(self, levels: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.minimum(np.sqrt(np.abs(2 * np.log(levels))) / _GAUSSIAN_REACH, 1))

    def _level_on_flank(self, shares: Floats) -> Floats:
        return np.exp(-((_GAUSSIAN_REACH * shares) ** 2) / 2)
