"""The base of fastrel's own distributions: the one place where stated parameters become native ones."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

from fastrel import checks
from fastrel.errors import InputError, shown, suggestion
from fastrel.variables.distribution import Distribution
from fastrel.variables.imprecise import Imprecise, Uncertain

Form = tuple[str, ...]
Parameters = dict[str, float]

BY_MOMENTS: tuple[Form, ...] = (("mean", "std"), ("mean", "cov"))

_POSITIVE = frozenset({"std", "cov", "scale", "shape", "rate", "log_std", "alpha", "beta"})


class Parametric(Distribution):
    """A distribution that can be stated in several forms. Its native parameters become attributes.

    If a parameter is an `Interval` or a fuzzy number, the call makes an `Imprecise` instead.
    """

    _forms: ClassVar[tuple[Form, ...]]
    _positional: ClassVar[Form] = ()
    _default_bounds: ClassVar[Mapping[str, float]] = {}
    _stated: Parameters

    def __new__(cls, /, *values: Any, **keywords: Any) -> Any:
        if any(isinstance(value, Uncertain) for value in (*values, *keywords.values())):
            return Imprecise(cls, tuple(cls._named(values, keywords).items()))
        return super().__new__(cls)

    def __init__(self, /, *values: Any, **keywords: Any) -> None:
        stated = self._checked(self._named(values, keywords))
        vars(self)["_stated"] = {key: value for key, value in stated.items() if math.isfinite(value)}
        try:
            self._resolve({**self._default_bounds, **stated})
            representable = math.isfinite(self.mean) and 0 < self.std < math.inf
        except ArithmeticError:
            representable = False
        if not representable:
            raise InputError(f"{type(self).__name__}({_listed(stated)}) is beyond double precision.")

    @property
    def parameters(self) -> Parameters:
        return dict(self._stated)

    def with_parameters(self, /, **changes: float) -> Self:
        return type(self)(**{**self._stated, **changes})

    @classmethod
    @abstractmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        """The native parameters, other than `bounds`, that give this mean and std."""

    def _resolve(self, given: Parameters) -> None:
        """Set the native parameters from a complete, checked form."""
        name = type(self).__name__
        lower, upper = given.get("lower", -math.inf), given.get("upper", math.inf)
        if lower >= upper:
            raise InputError(f"{name}'s lower must be less than its upper, got {lower!r} and {upper!r}.")
        if "mean" not in given:
            vars(self).update(given)
            return
        mean = given["mean"]
        if "cov" in given and mean == 0:
            raise InputError(f"{name}'s cov needs a mean other than 0; give std instead.")
        if not lower < mean < upper:
            raise InputError(f"{name}'s mean must lie between {lower!r} and {upper!r}, got {mean!r}.")
        std = given.get("std", given.get("cov", 1.0) * abs(mean))  # an exponential's cov is 1
        bounds = {key: given[key] for key in self._default_bounds}
        native = self._from_moments(mean, std, bounds)
        if not all(math.isfinite(v) and (v > 0 or key not in _POSITIVE) for key, v in native.items()):
            raise OverflowError
        vars(self).update(native, **bounds, _moments=(mean, std))

    @classmethod
    def _named(cls, values: tuple[float, ...], keywords: Parameters) -> Parameters:
        if len(values) > len(cls._positional):
            allowed = (
                f"only {' and '.join(cls._positional)} by position" if cls._positional else "keywords only"
            )
            raise InputError(f"{cls.__name__} takes {allowed}, got {shown(values)}. {cls._usage()}")
        named = dict(zip(cls._positional, values, strict=False))
        if repeated := sorted(named.keys() & keywords.keys()):
            raise InputError(f"{cls.__name__} got {repeated[0]} both by position and by keyword.")
        return named | keywords

    @classmethod
    def _checked(cls, stated: Parameters) -> Parameters:
        """The parameters as floats in a fixed order, if they make up exactly one form."""
        known = dict.fromkeys(key for form in (*cls._forms, cls._default_bounds) for key in form)
        for key in stated:
            if key not in known:
                hint = suggestion(key, known)
                raise InputError(f"{cls.__name__} has no parameter {shown(key)}.{hint} {cls._usage()}")
        if stated.keys() - cls._default_bounds.keys() not in map(set, cls._forms):
            raise InputError(
                f"{cls.__name__} cannot be made from {_listed(stated) or 'nothing'}. {cls._usage()}"
            )
        return {
            key: cls._check_of(key)(stated[key], f"{cls.__name__}'s {key}") for key in known if key in stated
        }

    @classmethod
    def _check_of(cls, key: str) -> Callable[[object, str], float]:
        if key in _POSITIVE:
            return checks.positive
        return checks.real if math.isinf(cls._default_bounds.get(key, 0.0)) else checks.finite

    @classmethod
    def _usage(cls) -> str:
        forms = ", or ".join(" and ".join(form) for form in cls._forms)
        return f"Give {forms}{'; lower and upper are optional' if cls._default_bounds else ''}."

    def __repr__(self) -> str:
        moments = {"mean": self.mean, "std": self.std}
        derived = ", ".join(f"{key}={value:.6g}" for key, value in moments.items() if key not in self._stated)
        stated = ", ".join(f"{key}={repr(value).removesuffix('.0')}" for key, value in self._stated.items())
        return f"{type(self).__name__}({stated}{'; ' if derived else ''}{derived})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Parametric):
            return NotImplemented
        return type(self) is type(other) and self._stated == other._stated

    def __hash__(self) -> int:
        return hash((type(self), *self._stated.items()))

    def __reduce__(self) -> tuple[Callable[[], Self], tuple[()]]:
        return partial(type(self), **self._stated), ()


def _listed(parameters: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in parameters.items())
