"""A distribution whose parameters are epistemic: only partly known."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import Any

from fastrel.errors import InputError
from fastrel.variables.distribution import Distribution
from fastrel.variables.fuzzy import Fuzzy
from fastrel.variables.interval import Interval

Uncertain = Interval | Fuzzy


@dataclass(frozen=True, repr=False)
class Imprecise:
    """A random variable with epistemic parameters: the members of a family whose parameters lie in given ranges.

    A distribution's class makes one when a parameter is an `Interval` or a fuzzy number.

    Examples
    --------
    >>> import fastrel as fr
    >>> fr.Normal(mean=fr.Interval(38, 42), std=5).nominal
    Normal(mean=40, std=5)
    """

    family: type[Distribution]
    stated: tuple[tuple[str, float | Uncertain], ...]

    def __post_init__(self) -> None:
        # Each family's legal parameters form a convex set, apart from a mean of 0 with a cov.
        usual = self.nominal.parameters  # first, so that a fault of form is not blamed on a range
        for corner in product(*((each.lower, each.upper) for each in self.uncertain.values())):
            values = dict(zip(self.uncertain, corner, strict=True))
            try:
                member = self.at(values)
            except InputError as error:
                place = " and ".join(f"{key} = {value:g}" for key, value in values.items())
                raise InputError(f"{error} The ranges of its parameters reach {place}.") from None
            if member.parameters != usual | values:  # a method varies just these, and holds the others
                rule = "keywords that it passes on unchanged, and from which it derives no other"
                raise InputError(f"{self!r} can have ranges only for {rule}.")
        mean = self.uncertain.get("mean")
        if mean and mean.lower < 0 < mean.upper and "cov" in usual:
            raise InputError(f"{self.family.__name__}'s cov needs a mean that cannot be 0; give std instead.")

    @property
    def parameters(self) -> dict[str, float | Uncertain]:
        return dict(self.stated)

    @property
    def uncertain(self) -> Mapping[str, Uncertain]:
        return MappingProxyType({key: value for key, value in self.stated if isinstance(value, Uncertain)})

    @cached_property
    def nominal(self) -> Distribution:
        """The distribution at the midpoints."""
        return self.at({key: each.midpoint for key, each in self.uncertain.items()})

    def at(self, values: Mapping[str, float]) -> Distribution:
        """The distribution with a value for each epistemic parameter."""
        return self.family(**{**self.parameters, **values})

    def with_parameters(self, /, **changes: Any) -> Any:
        return self.family(**{**self.parameters, **changes})

    def __repr__(self) -> str:
        stated = ", ".join(f"{key}={repr(value).removesuffix('.0')}" for key, value in self.stated)
        return f"{self.family.__name__}({stated})"
