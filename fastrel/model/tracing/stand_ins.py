"""What `math`, NumPy and the built-in functions mean in a trace. For plain numbers each is what it always was."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from fastrel.model.symbol import Symbol, Symbols, lifted, recorder_in
from fastrel.model.tracing.libraries import home
from fastrel.model.tracing.tracer import Tracer


def stand_in(value: Any, tracer: Tracer, classes: Mapping[type, type]) -> Any:
    """For something of a library. `classes` has the original of each class that was copied."""
    if value is min or value is max:
        return partial(_extreme, value, tracer)
    if value is float or value is np.float64:
        return _Float(value.__name__, (), {"real_class": value, "dtype": np.dtype(float)})
    if value is isinstance:
        return partial(_is_instance, classes)
    if value is np.isscalar:
        return lambda x: isinstance(x, Symbol) or np.isscalar(x)
    if callable(value) and not isinstance(value, type) and hasattr(value, "__name__"):
        if home(value) == "math":
            return partial(_of_math, value, tracer)
        if home(value).partition(".")[0] == "numpy":
            return _OfNumPy(value)
    return value


class Untraceable:
    """For something that the function may hold, but cannot use in a trace."""

    def __init__(self, tracer: Tracer, reason: str) -> None:
        self._refuse = partial(tracer.refuse, reason)

    def _use(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse()
        raise AssertionError

    __getattr__ = __call__ = __iter__ = __next__ = _use


def _extreme(builtin: Callable[..., Any], tracer: Tracer, *args: Any, **options: Any) -> Any:
    items = list(args[0]) if len(args) == 1 else args
    are_numbers = all(isinstance(each, Symbol | int | float | np.number) for each in items)
    if options.get("key") or not are_numbers or not recorder_in(items):
        return builtin(items, **options)
    return reduce(partial(tracer.extreme, builtin.__name__), items)


class _Float(type):
    """Of a class that passes for `float`, and leaves a symbol a symbol."""

    real_class: type

    def __call__(cls, value: Any = 0.0) -> Any:
        value = value.item() if isinstance(value, Symbols) and value.size == 1 else value
        return value * 1 if isinstance(value, Symbol | Symbols) else cls.real_class(value)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.real_class)

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(kind, cls.real_class)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.real_class

    def __hash__(cls) -> int:
        return hash(cls.real_class)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.real_class, name)


def _is_instance(classes: Mapping[type, type], value: Any, kinds: Any) -> bool:
    if isinstance(kinds, tuple):
        return any(_is_instance(classes, value, each) for each in kinds)
    if isinstance(value, Symbol):
        value = np.True_ if value.is_truth else np.float64(0)
    # An object that was shared still has its own class.
    return isinstance(value, (kinds, classes.get(kinds, ())))


class _OfNumPy:
    """NumPy looks for symbols only among the arguments themselves. This lets it see those in lists."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *args: Any, **options: Any) -> Any:
        args = tuple(each.real_class if isinstance(each, _Float) else each for each in args)
        options = {
            key: each.real_class if isinstance(each, _Float) else each for key, each in options.items()
        }
        if not recorder_in([args, list(options.values())]):
            return self._function(*args, **options)
        options |= {key: object for key, each in options.items() if key == "dtype" and _is_double(each)}
        if self._function in _MAKERS:
            made = self._function(args[0], *(object if _is_double(x) else x for x in args[1:]), **options)
            return lifted(made)
        return lifted(self._function(*map(_as_array, args), **options))

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._function, name)
        return _OfNumPy(value) if callable(value) else value


_MAKERS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)


def _as_array(value: Any) -> Any:
    if isinstance(value, list | tuple) and recorder_in(value):
        with suppress(ValueError):  # its items have different shapes
            value = np.array(value, dtype=object)
    return lifted(value)


def _is_double(kind: Any) -> bool:
    return (
        kind is float or kind is np.float64 or (isinstance(kind, str | np.dtype) and np.dtype(kind) == float)
    )


def _of_math(function: Any, tracer: Tracer, *args: Any, **options: Any) -> Any:
    if function in (math.fsum, math.prod):
        args = (list(args[0]), *args[1:])
    if not recorder_in(args):
        return function(*args, **options)
    if function.__name__ not in _MATH:
        tracer.refuse(f"the graph has no math.{function.__name__}")
    args = tuple(each.item() if isinstance(each, Symbols) and each.size == 1 else each for each in args)
    with tracer.raising():
        return _MATH[function.__name__](*args, **options)


def _hypot(*sides: Any) -> Any:
    return reduce(np.hypot, sides) if len(sides) > 1 else abs(sides[0])


def _is_close(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _copysign(size: Any, sign: Any) -> Any:
    if isinstance(sign, Symbol) and isinstance(sign.recorder, Tracer) and sign.recorder.may_be_flat(sign):
        sign.recorder.refuse("it may take the sign of a zero")
    return abs(size) * (np.where(sign < 0, -1, 1) if isinstance(sign, Symbol) else math.copysign(1, sign))


_SAME_NAME = (
    "cbrt ceil cos cosh degrees exp exp2 expm1 fabs floor isfinite isinf isnan log10 log1p log2 pow radians "
)
_SAME_NAME += "sin sinh sqrt tan tanh trunc acos acosh asin asinh atan atan2 atanh"
_MATH: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAME.split()},
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "hypot": _hypot,
    "dist": lambda p, q: _hypot(*(a - b for a, b in zip(p, q, strict=True))),
    "fsum": sum,
    "prod": math.prod,
    "sumprod": lambda p, q: sum(a * b for a, b in zip(p, q, strict=True)),
    "isclose": _is_close,
    "copysign": _copysign,
}
