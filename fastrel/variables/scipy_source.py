"""One face for SciPy's two kinds of distribution object, and the reasons for refusing one."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from threading import RLock
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.arrays import Floats
from fastrel.errors import InputError, shown

Function = Callable[[Floats], Floats]

_NEW_METHODS = ("cdf", "ccdf", "icdf", "iccdf", "logpdf", "standard_deviation", "support")
_WARNING_FILTERS = RLock()  # they are global, and threads that overlap would restore the wrong ones


@dataclass(frozen=True)
class Source:
    """A SciPy distribution's functions, unverified, but silent and NaN where they fail."""

    name: str
    description: str
    parameters: dict[str, float]
    family: Callable[..., object]  # makes a like distribution from `parameters`
    support: tuple[float, float]
    moments: Callable[[], tuple[float, float]]
    has_quantiles: bool  # false if ppf is a slow search, point by point
    log_pdf: Function
    cdf: Function
    sf: Function
    ppf: Function
    isf: Function

    @cached_property
    def median(self) -> float:
        return float(self.ppf(np.array([0.5]))[0])


def source_of(dist: Any) -> Source:
    from scipy import stats

    family = getattr(dist, "dist", dist)
    if isinstance(family, stats.rv_discrete) or _descends_from(dist, "DiscreteDistribution"):
        raise InputError(f"A variable must be continuous, but {getattr(family, 'name', dist)} is discrete.")
    if isinstance(family, type(stats.vonmises)) and family.name == "vonmises":
        raise InputError("vonmises is a law on the circle, with a density that repeats; use vonmises_line.")
    if type(dist).__module__ == "scipy.stats._multivariate":
        raise InputError(
            f"A variable must be a single number, but {type(dist).__name__} is multivariate. "
            "Give each variable its own distribution, and the problem their correlation."
        )
    with _quiet():
        if isinstance(family, stats.rv_continuous):
            source = _classic(dist, family)
        elif not all(hasattr(dist, method) for method in _NEW_METHODS):
            raise InputError(
                "A variable must be a distribution, such as Normal(mean=10, std=2) or a continuous one from "
                f"scipy.stats, got {shown(dist)}."
            )
        elif isinstance(dist, type):
            raise InputError(f"{dist.__name__} is a family of distributions; call it with its parameters.")
        else:
            source = _new(dist)
    if not (source.support[0] < source.support[1] and math.isfinite(source.median)):
        raise InputError(f"The parameters of {source.description} are not valid: SciPy gives it no median.")
    return source


def _classic(dist: Any, family: Any) -> Source:
    from scipy.stats import rv_continuous

    name = type(family).__name__ if family.name == "Distribution" else family.name  # SciPy's default name
    shapes = (family.shapes or "").replace(",", " ").split()
    if dist is family and shapes:
        raise InputError(f"{name} needs its shape parameters: call it with {', '.join(shapes)}.")
    keys = [*shapes, "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0}
    if dist is not family:
        given |= dict(zip(keys, dist.args, strict=False)) | dist.kwds
    parameters = {key: _single(given[key], f"{name}'s {key}") for key in keys}
    checks.finite(parameters["loc"], f"{name}'s loc")
    checks.positive(parameters["scale"], f"{name}'s scale")
    lower, upper = dist.support()
    return Source(
        name=name,
        description=f"{name}({', '.join(f'{key}={value!r}' for key, value in parameters.items())})",
        parameters=parameters,
        family=family,
        support=(float(lower), float(upper)),
        moments=partial(_moments, dist.mean, dist.std),
        has_quantiles=type(family)._ppf is not inspect.getattr_static(rv_continuous, "_ppf"),
        **_guard(log_pdf=dist.logpdf, cdf=dist.cdf, sf=dist.sf, ppf=dist.ppf, isf=dist.isf),
    )


def _new(dist: Any) -> Source:
    description = " ".join(str(dist).split())
    lower, upper = dist.support()
    if np.ndim(lower) or np.ndim(upper):
        raise InputError(f"A variable must be a single distribution, but {description} has array parameters.")
    # A transformed object or a mixture is built from other objects, and cannot be made again from numbers alone.
    plain = not _descends_from(dist, "TransformedDistribution")
    stated = getattr(dist, "_original_parameters", {}) if plain else {}
    return Source(
        name=description,
        description=description,
        parameters={key: float(value) for key, value in stated.items()},
        family=type(dist),
        support=(float(lower), float(upper)),
        moments=partial(_moments, dist.mean, dist.standard_deviation),
        has_quantiles=True,
        **_guard(log_pdf=dist.logpdf, cdf=dist.cdf, sf=dist.ccdf, ppf=dist.icdf, isf=dist.iccdf),
    )


def _descends_from(dist: object, class_name: str) -> bool:
    """By name, since SciPy does not export these classes."""
    return any(ancestor.__name__ == class_name for ancestor in inspect.getmro(type(dist)))


def _single(value: Any, name: str) -> float:
    if np.ndim(value):
        raise InputError(f"{name} must be a single number, got the array {shown(value)}.")
    return checks.real(value, name)


def _moments(mean: Callable[[], float], std: Callable[[], float]) -> tuple[float, float]:
    with _quiet():
        return float(mean()), float(std())


def _guard(**methods: Function) -> dict[str, Function]:
    return {name: partial(_guarded, method) for name, method in methods.items()}


def _guarded(method: Callable[[Floats], Any], points: Floats) -> Floats:
    """Some distributions raise when one point is too far out, which must not cost the others their values."""
    flat = points.ravel()
    try:
        with _quiet():
            return np.array(method(flat), dtype=np.float64).reshape(points.shape)
    except (ArithmeticError, ValueError, RuntimeError):
        if flat.size <= 1:
            return np.full_like(points, np.nan)
    return np.concatenate([_guarded(method, half) for half in np.array_split(flat, 2)]).reshape(points.shape)


@contextmanager
def _quiet() -> Iterator[None]:
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield
