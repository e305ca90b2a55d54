"""What every probability distribution offers: its moments, its density and its map to a standard normal variable."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar, Literal, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from fastrel.arrays import Bools, Floats
from fastrel.variables.numerics import log_normal_pdf

DrawKind = Literal["normal", "uniform", "exponential"]
ParameterKind = Literal["real", "positive", "location", "log_location"]
"""A location may be 0 or huge, so a change in it is measured by the spread of x; in a log location, by `log_std`."""

_FARTHEST = 1e150  # the square of u is still finite
_STEP = 1e-5  # in u; about the cube root of the rounding error, which suits a central difference


class Distribution(ABC):
    """An immutable continuous distribution of one variable x, tied to a standard normal u by F(x) = Phi(u).

    The public methods take arrays of any shape and deal with NaN, infinities and the ends of the support.
    A subclass writes their private twins, which see only flat arrays of ordinary points.
    """

    draw_kind: ClassVar[DrawKind | None] = None
    """The standard draw that `from_draw` turns into x, if the distribution is a closed form of one."""
    draw_cost: ClassVar[int] = 1
    """The time of a draw, roughly, in units of that of fastrel's own distributions."""
    is_normal: ClassVar[bool] = False
    """Whether x = mean + std * u, with u and u**2 as its sufficient statistics."""

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def std(self) -> float:
        return self._moments[1]

    @cached_property
    def cov(self) -> float:
        """The coefficient of variation, std / |mean|."""
        return self.std / abs(self.mean) if self.mean else np.inf

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]:
        """The least and the greatest value, either of which may be infinite."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """The finite parameters, as the user stated them."""

    @abstractmethod
    def with_parameters(self, /, **changes: float) -> Self:
        """A distribution stated in the same form, with some parameters changed."""

    def kind_of(self, parameter: str) -> ParameterKind:
        """How to measure a change in one of the `parameters`. By default, this goes by its name."""
        return "location" if parameter in ("mean", "location", "loc", "mu", "lower", "upper") else "real"

    def from_standard(self, u: ArrayLike) -> Floats:
        """The x that has the same probability below it as u."""
        u = np.asarray(u, dtype=np.float64)
        lower, upper = self.support
        x = _evaluate(self._from_standard, u, np.abs(u) <= _FARTHEST, np.where(u < 0, lower, upper))
        return x.clip(lower, upper, out=x)

    def to_standard(self, x: ArrayLike) -> Floats:
        """The inverse of `from_standard`: -inf and +inf from the ends of the support on."""
        x = np.asarray(x, dtype=np.float64)
        lower, upper = self.support
        outside = np.where(x <= lower, -np.inf, np.inf)
        return _evaluate(self._to_standard, x, (lower < x) & (x < upper), outside)

    def log_pdf(self, x: ArrayLike) -> Floats:
        """The logarithm of the density: -inf outside the support."""
        x = np.asarray(x, dtype=np.float64)
        lower, upper = self.support
        return _evaluate(self._log_pdf, x, (lower <= x) & (x <= upper) & np.isfinite(x), -np.inf)

    def slope(self, u: ArrayLike) -> Floats:
        """The derivative dx/du of `from_standard`."""
        u = np.asarray(np.clip(np.asarray(u, dtype=np.float64), -_FARTHEST, _FARTHEST))
        return _evaluate(self._slope, u, ~np.isnan(u), np.nan)

    def bend(self, u: ArrayLike) -> Floats:
        """The second derivative of `from_standard`, by differences of `slope`."""
        u = np.asarray(u, dtype=np.float64)
        with np.errstate(all="ignore"):
            return (self.slope(u + _STEP) - self.slope(u - _STEP)) / (2 * _STEP)

    def from_draw(self, draw: Any) -> Any:
        """x from a draw of `draw_kind`, by + - * exp and log alone, so that the draw may be symbolic."""
        raise NotImplementedError(f"{type(self).__name__} is not a closed form of one standard draw.")

    def sufficient_statistics(self, x: Floats) -> list[Floats]:
        """For an exponential family, T(x) in log f(x | theta) = a(theta) + b(theta) . T(x) + c(x).

        That must hold for every parameter that does not move the support. Centre and scale T by this member, so
        that nothing cancels.
        """
        return []

    def dz_dparameter(self, parameter: str, z: float) -> float | None:
        """The derivative of `to_standard` for a parameter at fixed x = x(z), if it has a closed form."""
        return None

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self._mean_and_std()

    @abstractmethod
    def _mean_and_std(self) -> tuple[float, float]: ...

    @abstractmethod
    def _from_standard(self, u: Floats) -> Floats: ...

    @abstractmethod
    def _to_standard(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _log_pdf(self, x: Floats) -> Floats: ...

    def _slope(self, u: Floats) -> Floats:
        """phi(u) / f(x), which loses digits where x rounds onto a bound."""
        return np.exp(log_normal_pdf(u) - self.log_pdf(self.from_standard(u)))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A distribution cannot be changed; with_parameters makes a new one.")

    __delattr__ = __setattr__


def _evaluate(
    function: Callable[[Floats], Floats], points: Floats, ordinary: Bools, otherwise: Floats | float
) -> Floats:
    """`function` at the ordinary points, NaN at NaN, and `otherwise` at the rest."""
    # Overflow to infinity and underflow to zero are the right answers far out in a tail.
    with np.errstate(all="ignore"):
        if points.size and ordinary.all():
            return function(points.ravel()).reshape(points.shape)
        values = np.where(np.isnan(points), np.nan, otherwise)
        if ordinary.any():
            values[ordinary] = function(points[ordinary])
        return values
