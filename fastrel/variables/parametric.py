"""The base of the distributions that are stated by keywords: where stated parameters become native ones."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast, dataclass_transform

from fastrel import checks
from fastrel.errors import InputError, shown, suggestion
from fastrel.variables.distribution import Distribution, ParameterKind
from fastrel.variables.imprecise import Imprecise, Uncertain

Form = tuple[str, ...]
Parameters = dict[str, float]
Family = TypeVar("Family", bound="Parametric")

BY_MOMENTS: tuple[Form, ...] = (("mean", "std"), ("mean", "cov"))

_FACTS = {"draw_kind", "is_normal", "dominating_density", "sufficient_statistics", "dz_dparameter", "_slope"}
_PREMISES = {"from_standard", "to_standard", "log_pdf", "support", "mean", "std", "mean_and_std"}
"""What the facts rest on, under these names or their private twins."""


@dataclass(frozen=True)
class Parameter:
    """Declares a keyword of a distribution, as in `scale: Parameter = Parameter("positive")`.

    One with a `default` may be added to any form. To a type checker, the keyword takes a number or an
    epistemic range, and the attribute is a float.
    """

    kind: ParameterKind = "real"
    default: float | None = None

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type | None = None) -> float: ...
        def __set__(self, instance: object, value: float | Uncertain) -> None: ...


class Members(list[Any]):
    """Distributions of one family, spread over a box of its parameters, with the corners among them."""

    MARGIN = 1.05  # on a scale, so that a dominating density has heavier tails than any member

    def dominating_density(self) -> Distribution:
        return cast(Distribution, self[0] if len(set(self)) == 1 else self[0].dominating_density(self))

    def extent(self, attribute: str) -> tuple[float, float]:
        """Its least and its greatest value."""
        values = [getattr(each, attribute) for each in self]
        return min(values), max(values)

    def widened(self, location: str, scale: str, factor: float = 1) -> Parameters:
        """The middle location, and `factor` times the largest scale with the spread of the locations added."""
        (low, high), (_, largest) = self.extent(location), self.extent(scale)
        return {location: (low + high) / 2, scale: math.hypot(factor * largest, (high - low) / 2)}

    @property
    def bounds(self) -> Parameters:
        """The widest."""
        return {"lower": self.extent("lower")[0], "upper": self.extent("upper")[1]}


@dataclass_transform(kw_only_default=True, eq_default=False)
class Parametric(Distribution):
    """A distribution that is stated by its declared `Parameter`s, which become its attributes.

    Those without a default make up its native form. Derive from `ByMean` or `ByMoments` to offer other forms, and
    give the class `kw_only=False` to take its own parameters by position too. If a parameter is epistemic, an
    `Interval` or a fuzzy number, the call makes an `Imprecise` instead.

    A class may state further facts: `draw_kind`, `is_normal`, `dominating_density`, `sufficient_statistics`,
    `dz_dparameter` and `_slope`. A subclass that overrides the density, the map to u, the support or the moments
    inherits none of them, since they may no longer hold.
    """

    study_name: ClassVar[str | None] = None
    """A keyword of the class statement, never inherited: its `dist` in a study, if `fastrel.variables` exports it."""
    _declared: ClassVar[dict[str, Parameter]] = {}
    _forms: ClassVar[tuple[Form, ...]] = ()
    _positional: ClassVar[Form] = ()
    _default_bounds: ClassVar[Mapping[str, float]] = {}
    _stated: Parameters

    def __init_subclass__(cls, study_name: str | None = None, kw_only: bool = True, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.study_name = study_name
        cls._declare({key: each for key, each in vars(cls).items() if isinstance(each, Parameter)}, kw_only)
        cast(Any, cls).__signature__ = cls._signature() if cls.__init__ is Parametric.__init__ else None
        stale = set(_FACTS)
        for base in cls.__mro__:  # as far as the nearest class that changes a premise
            stale -= vars(base).keys()
            if any(name.lstrip("_") in _PREMISES for name in vars(base)):
                break
        for name in stale:
            setattr(cls, name, getattr(Parametric, name))

    @classmethod
    def _declare(cls, own: dict[str, Parameter], kw_only: bool) -> None:
        for key in own:
            delattr(cls, key)
        defaults = {key: each.default for key, each in own.items() if each.default is not None}
        cls._declared, cls._default_bounds = cls._declared | own, {**cls._default_bounds, **defaults}
        if (native := tuple(key for key in own if key not in defaults)) and "_forms" not in vars(cls):
            cls._forms = (*cls._forms, native) if kw_only else (native, *cls._forms)
            cls._positional = () if kw_only else native

    def __new__(cls, /, *values: Any, **keywords: Any) -> Self:
        if any(isinstance(value, Uncertain) for value in (*values, *keywords.values())):
            return cast(Self, Imprecise(cls, tuple(cls._named(values, keywords).items())))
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
        return _restated(type(self), self._stated | changes)

    def kind_of(self, parameter: str) -> ParameterKind:
        return self._declared[parameter].kind if parameter in self._declared else super().kind_of(parameter)

    def dominating_density(self, members: Members) -> Distribution:
        """A proposal under which `members`, and those between them, have importance weights of finite variance."""
        raise InputError(
            f"{type(self).__name__} can have interval or fuzzy parameters here only with a method "
            "dominating_density(self, members): a distribution whose support and tails cover those of all members."
        )

    @classmethod
    def _from_moments(cls, mean: float, std: float, bounds: Parameters) -> Parameters:
        """The native parameters, other than `bounds`, that give this mean and std."""
        raise NotImplementedError(f"{cls.__name__} takes a mean, and so needs a class method _from_moments.")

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
        if not all(math.isfinite(v) and (v > 0 or self.kind_of(k) != "positive") for k, v in native.items()):
            raise OverflowError
        vars(self).update(native, **bounds, _moments=(mean, std))

    @classmethod
    def _keywords(cls) -> list[str]:
        return list(dict.fromkeys(key for form in (*cls._forms, cls._default_bounds) for key in form))

    @classmethod
    def _signature(cls) -> inspect.Signature:
        """For help(). A default of Ellipsis marks a keyword that only some forms have."""
        made, keywords = inspect.Parameter, []
        for key in cls._keywords():
            kind = made.POSITIONAL_OR_KEYWORD if key in cls._positional else made.KEYWORD_ONLY
            keywords.append(made(key, kind, default=cls._default_bounds.get(key, ...)))
        return inspect.Signature(sorted(keywords, key=lambda each: each.kind))

    @classmethod
    def _named(cls, values: tuple[float, ...], keywords: Parameters) -> Parameters:
        if len(values) > len(cls._positional):
            names = " and ".join(cls._positional)
            allowed = f"only {names} by position" if names else "keywords only"
            raise InputError(f"{cls.__name__} takes {allowed}, got {shown(values)}. {cls._usage()}")
        named = dict(zip(cls._positional, values, strict=False))
        if repeated := sorted(named.keys() & keywords.keys()):
            raise InputError(f"{cls.__name__} got {repeated[0]} both by position and by keyword.")
        return named | keywords

    @classmethod
    def _checked(cls, stated: Parameters) -> Parameters:
        """The parameters as floats in a fixed order, if they make up exactly one form."""
        name, known = cls.__name__, cls._keywords()
        for key in stated:
            if key not in known:
                raise InputError(
                    f"{name} has no parameter {shown(key)}.{suggestion(key, known)} {cls._usage()}"
                )
        if stated.keys() - cls._default_bounds.keys() not in map(set, cls._forms):
            raise InputError(f"{name} cannot be made from {_listed(stated) or 'nothing'}. {cls._usage()}")
        return {key: cls._check_of(key)(stated[key], f"{name}'s {key}") for key in known if key in stated}

    @classmethod
    def _check_of(cls, key: str) -> Callable[[object, str], float]:
        if cls._declared.get(key, Parameter()).kind == "positive":
            return checks.positive
        return checks.real if math.isinf(cls._default_bounds.get(key, 0.0)) else checks.finite

    @classmethod
    def _usage(cls) -> str:
        forms = ", or ".join(" and ".join(form) for form in cls._forms)
        optional = f"; {' and '.join(cls._default_bounds)} are optional" if cls._default_bounds else ""
        return f"Give {forms}{optional}."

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
        return partial(_restated, type(self), self._stated), ()


class ByMean(Parametric):
    """A family with one native parameter, which `_from_moments` finds from the mean."""

    mean: Parameter = Parameter("location")


class ByMoments(ByMean):
    """A family whose native parameters `_from_moments` finds from `mean` with `std` or `cov`."""

    _forms = BY_MOMENTS
    std: Parameter = Parameter("positive")
    cov: Parameter = Parameter("positive")


class Bounded(ByMoments):
    """A family whose support runs between its parameters `lower` and `upper`."""

    @property
    def support(self: Any) -> tuple[float, float]:
        return self.lower, self.upper

    @property
    def _width(self) -> float:
        return self.support[1] - self.support[0]


def _restated(family: type[Family], stated: Parameters) -> Family:
    """A subclass's own `__init__` may take other keywords or rescale them, and is then passed by."""
    if family.__init__ is Parametric.__init__:
        return family(**stated)
    with suppress(TypeError, InputError):
        if (made := family(**stated)).parameters == stated:
            return made
    Parametric.__init__(made := object.__new__(family), **stated)
    return made


def _listed(parameters: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={shown(value)}" for key, value in parameters.items())
