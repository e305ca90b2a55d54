"""What `math`, NumPy and the built-in functions mean in a trace. For plain numbers each is what it always was."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial, reduce
from pathlib import PurePath
from typing import Any, NoReturn

import numpy as np

from fastrel.model.symbol import Symbol, Symbols, lifted, recorder_in
from fastrel.model.tracing.libraries import home
from fastrel.model.tracing.tracer import Tracer

_CHANGING_FILES = (
    "chmod",
    "copy",
    "mkdir",
    "move",
    "open",
    "rename",
    "replace",
    "rmdir",
    "touch",
    "unlink",
    "write",
)


def stand_in(value: Any, tracer: Tracer, classes: Mapping[type, type]) -> Any:
    """For something of a library. `classes` has the original of each class that was copied."""
    if value is min or value is max:
        return partial(_extreme, value, tracer)
    if any(value is each for each in (float, np.float64, int, type)):
        members = {"real_class": value, "tracer": tracer, "classes": classes, "dtype": np.dtype(value)}
        return _Builtin(value.__name__, (), members)
    if value is isinstance:
        return partial(_is_instance, classes)
    if value is np.isscalar:
        return lambda x: isinstance(x, Symbol) or np.isscalar(x)
    if callable(value) and not isinstance(value, type) and hasattr(value, "__name__"):
        if home(value) == "math":
            return partial(_of_math, value, tracer)
        if home(value).partition(".")[0] == "numpy":
            return _OfNumPy(value, tracer)
    return value


class Untraceable:
    """For something that the function may hold, but cannot use in a trace."""

    _refuse: Callable[[], NoReturn]

    def __init__(self, tracer: Tracer, reason: str) -> None:
        vars(self)["_refuse"] = partial(tracer.refuse, reason)

    def _use(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse()

    __getattr__ = __setattr__ = __call__ = __iter__ = __next__ = _use


def _extreme(builtin: Callable[..., Any], tracer: Tracer, *args: Any, **options: Any) -> Any:
    items = list(args[0]) if len(args) == 1 else args
    are_numbers = all(isinstance(each, Symbol | int | float | np.number) for each in items)
    if options.get("key") or not are_numbers or not recorder_in(items):
        return builtin(items, **options)
    return reduce(partial(tracer.extreme, builtin.__name__), items)


class Effectful:
    """For a logger, which many an object holds and few a formula uses."""

    def __init__(self, value: Any, tracer: Tracer, name: str) -> None:
        self._value, self._note = value, partial(tracer.note_effect, name)

    def __getattr__(self, name: str) -> Any:
        self._note()
        return getattr(self._value, name)


def guarded_path(path: PurePath, tracer: Tracer) -> PurePath:
    """The same path. It and those that are made from it say when they would change a file."""

    class Guarded(type(path)):  # type: ignore[misc]
        def __getattribute__(self, name: str) -> Any:
            if name.startswith(_CHANGING_FILES):
                tracer.note_effect(f"Path.{name}")
            return super().__getattribute__(name)

    return Guarded(path)


class _Builtin(type):
    """Of a class that passes for `float`, `int` or `type`, and takes a symbol for a number."""

    real_class: type
    tracer: Tracer
    classes: Mapping[type, type]

    def __call__(cls, *args: Any, **options: Any) -> Any:
        value = args[0] if len(args) == 1 else None
        if cls.real_class is type and isinstance(value, Symbol | Symbols):
            cls.tracer.refuse("it asks for the type of a variable")
        value = value.item() if isinstance(value, Symbols) and value.size == 1 else value
        if not isinstance(value, Symbol | Symbols):
            return cls.real_class(*args, **options)
        if cls.real_class is int and not getattr(value, "is_truth", False):
            cls.tracer.refuse("it rounds a variable")
        return value * 1

    def __instancecheck__(cls, value: Any) -> bool:
        return _is_instance(cls.classes, value, cls.real_class)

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

    def __init__(self, function: Any, tracer: Tracer) -> None:
        self._function, self._tracer = function, tracer

    def __call__(self, *args: Any, **options: Any) -> Any:
        args = tuple(each.real_class if isinstance(each, _Builtin) else each for each in args)
        options = {
            key: each.real_class if isinstance(each, _Builtin) else each for key, each in options.items()
        }
        if not recorder_in([args, list(options.values())]):
            made = self._function(*args, **options)
            is_new = self._tracer.fills_arrays and self._function in _FILLERS and made.dtype == np.float64
            return made.astype(object).view(Symbols) if is_new else made
        options |= {key: object for key, each in options.items() if key == "dtype" and _is_double(each)}
        if self._function in _MAKERS:
            made = self._function(args[0], *(object if _is_double(x) else x for x in args[1:]), **options)
            return lifted(made)
        return lifted(self._function(*map(_as_array, args), **options))

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._function, name)
        return _OfNumPy(value, self._tracer) if callable(value) else value


_FILLERS = (
    np.array,
    np.zeros,
    np.ones,
    np.empty,
    np.full,
    np.eye,
    np.zeros_like,
    np.ones_like,
    np.empty_like,
)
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
