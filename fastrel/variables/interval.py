"""A quantity of which only the range is known."""

import math
from dataclasses import dataclass

from fastrel import checks
from fastrel.errors import InputError


@dataclass(frozen=True, repr=False)
class Interval:
    """An epistemic quantity: any value from `lower` to `upper`, with no probabilities among them.

    It may be a variable of a `Problem`, or a parameter of a distribution, which then becomes a probability box.

    Parameters
    ----------
    lower, upper
        The ends, both finite and included. An interval of zero width is a constant.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Interval(38, 42).midpoint
    40.0
    >>> fr.Interval.around(40, percent=5)
    Interval(38, 42)
    """

    lower: float
    upper: float

    def __post_init__(self) -> None:
        for end in ("lower", "upper"):
            object.__setattr__(self, end, checks.finite(getattr(self, end), f"An interval's {end} end"))
        if self.lower > self.upper:
            raise InputError(
                f"An interval's lower end, {self.lower!r}, is above its upper end, {self.upper!r}."
            )
        if math.isinf(self.width):
            raise InputError(f"The width of {self!r} is beyond double precision.")

    @classmethod
    def around(cls, value: float, *, percent: float) -> "Interval":
        """`value` plus or minus `percent` % of its size."""
        value = checks.finite(value, "An interval's value")
        percent = checks.finite(percent, "An interval's percent")
        if percent < 0:
            raise InputError(f"An interval's percent cannot be negative, got {percent:g}.")
        if percent and not value:
            raise InputError("A percentage of 0 has no width; give the two ends of the interval instead.")
        radius = abs(value) * percent / 100
        return cls(value - radius, value + radius)

    @property
    def midpoint(self) -> float:
        return self.lower + self.radius

    @property
    def radius(self) -> float:
        return self.width / 2

    @property
    def width(self) -> float:
        return self.upper - self.lower

    def __repr__(self) -> str:
        return f"Interval({', '.join(repr(end).removesuffix('.0') for end in (self.lower, self.upper))})"
