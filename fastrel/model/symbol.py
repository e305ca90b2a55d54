"""Stand-ins for numbers and arrays, which record in a graph what NumPy code does with them."""

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastrel.model.graph import Graph
from fastrel.model.numpy_rules import FUNCTION_RULES, RULES

# Their own loops over objects use only + and *.
_OF_OPERATORS = (np.add, np.subtract, np.multiply, np.matmul, np.vecdot)

_FILLED_LIKE = {np.zeros_like: 0.0, np.empty_like: 0.0, np.ones_like: 1.0, np.full_like: None}
NEEDS_VALUE = "it passes a variable to code that needs its value"


class TraceError(TypeError):
    """The code needs the value of a symbol, or an operation that the graph does not have."""


class Recorder:
    """The graph that symbols write to."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def refuse(self, reason: str) -> NoReturn:
        raise TraceError(reason)

    def decide(self, truth: "Symbol") -> bool:
        """The outcome of an `if`."""
        self.refuse("it branches on a variable")

    def node(self, value: Any) -> int:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Symbol) and value.recorder is self:
            return value.node
        if not isinstance(value, numbers.Real | np.bool_):
            self.refuse(f"it calculates with a {type(value).__name__}")
        return self.graph.constant(float(value))

    def apply(self, op: str, *operands: Any) -> "Symbol":
        return Symbol(self, self.graph.apply(op, *map(self.node, operands)))

    def test(self, op: str, a: Any, b: Any) -> "Symbol":
        """A comparison by NumPy's rule: false, and not NaN as in a formula, if an operand is NaN."""
        return self.apply("zero_if_nan", self.apply(op, a, b)).as_truth()

    def truth(self, value: Any) -> "Symbol":
        """1 where `value` counts as true, and 0 elsewhere."""
        if isinstance(value, Symbol) and value.is_truth:
            return value
        return self.apply("sub", 1, self.test("equal", value, 0)).as_truth()


class Symbol(NDArrayOperatorsMixin):
    """Takes part in arithmetic and ufuncs, as one of NumPy's floats would. Asking its value is refused."""

    __slots__ = ("is_truth", "node", "recorder")
    shape, ndim, size, imag, dtype = (), 0, 1, 0.0, np.dtype(object)

    def __init__(self, recorder: Recorder, node: int, is_truth: bool = False) -> None:
        self.recorder, self.node, self.is_truth = recorder, node, is_truth

    def as_truth(self) -> "Symbol":
        return Symbol(self.recorder, self.node, is_truth=True)

    def item(self, *_: Any) -> "Symbol":
        return self

    real = property(item)
    __copy__ = __deepcopy__ = copy = item

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `x += 1` arrives with out=(x,), and as for a float it must rebind x and leave its aliases alone.
        if list(options) == ["out"] and options["out"][0] is self is inputs[0]:
            options = {}
        if options or method != "__call__" or any(isinstance(x, np.ndarray | list | tuple) for x in inputs):
            return _on_arrays(self.recorder, ufunc, method, inputs, options)
        return _rule(self.recorder, ufunc)(*inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(self.recorder, function, args, options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # On an array of objects, np.sqrt(a) calls the method sqrt of each.
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return lambda *others: ufunc(self, *others)
        if not hasattr(np.float64, name):
            self.recorder.refuse(f"it asks a variable for its {name}")
        return getattr(_objects(self).view(Symbols), name)

    def __bool__(self) -> bool:
        return self.recorder.decide(self.recorder.truth(self))

    def _needs_number(self, *_: Any) -> NoReturn:
        self.recorder.refuse(NEEDS_VALUE)

    def _needs_whole_number(self, *_: Any) -> NoReturn:
        self.recorder.refuse("it rounds a variable, or counts or indexes with one")

    def _needs_text(self, *_: Any) -> NoReturn:
        self.recorder.refuse("it writes a variable as text")

    __float__ = __complex__ = __hash__ = _needs_number
    __int__ = __index__ = __round__ = __trunc__ = _needs_whole_number
    __format__ = __str__ = __repr__ = _needs_text


class Symbols(np.ndarray[Any, Any]):
    """An array of symbols and numbers. In a plain array of objects, NumPy would branch for each maximum."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _on_arrays(recorder_in(inputs), ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return _function(recorder_in([args, list(options.values())]), function, args, options)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        is_exact = np.dtype(dtype) == np.float64 or (np.dtype(dtype) == np.int64 and _are_truths(self))
        if not (is_exact and recorder_in(self)):
            return np.asarray(self).astype(dtype, *args, **options)
        return self * 1  # which makes numbers of truth values

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(_decided(key), value)


def recorder_in(value: Any) -> Recorder | None:
    """That of the first symbol in a value, however it is nested."""
    if isinstance(value, Symbol):
        return value.recorder
    if isinstance(value, np.ndarray):
        value = value.tolist() if value.dtype.hasobject else ()
        return recorder_in(value)
    return next(filter(None, map(recorder_in, value)), None) if isinstance(value, list | tuple) else None


def lifted(value: Any) -> Any:
    """An array of objects as `Symbols` if it holds any."""
    is_plain = type(value) is np.ndarray and value.dtype.hasobject
    return value.view(Symbols) if is_plain and recorder_in(value) else value


def is_truth(value: Any) -> bool:
    return value.is_truth if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def each_one(function: Callable[..., Any], *operands: Any) -> Any:
    """Broadcast a function of numbers over arrays that may hold symbols."""
    return lifted(np.frompyfunc(function, len(operands), 1)(*map(_objects, operands)))


def _are_truths(*arrays: Any) -> bool:
    return all(is_truth(each) for array in arrays for each in _objects(array).flat)


def _decided(key: Any) -> Any:
    """Each item of a mask is a branch."""
    if type(key) is tuple:
        return tuple(map(_decided, key))
    is_mask = isinstance(key, Symbols | Symbol) and _are_truths(key)
    return _objects(key).astype(bool) if is_mask else key


def _refuse_sum_of_truths(recorder: Recorder, operands: Any) -> None:
    if _are_truths(*operands):
        recorder.refuse('it adds arrays of truth values, which NumPy takes for "or"')


def _objects(value: Any) -> np.ndarray[Any, Any]:
    return np.asarray(value, dtype=object)


def _numbers(value: Any) -> Any:
    """`Symbols` that hold no symbol, such as a slice, as an ordinary array."""
    if isinstance(value, list | tuple) and any(isinstance(each, Symbols) for each in value):
        return [_numbers(each) for each in value]
    return np.array(value.tolist()) if isinstance(value, Symbols) else value


def _rule(recorder: Recorder, function: Any) -> Callable[..., Any]:
    if function not in RULES:
        recorder.refuse(f"the graph has no {function.__name__}")
    return lambda *operands: RULES[function](recorder, *operands)


def _on_arrays(recorder: Recorder | None, ufunc: np.ufunc, method: str, inputs: Any, options: Any) -> Any:
    (out,) = options.pop("out", (None,))
    if method == "at":
        raise TraceError(f"the graph has no {ufunc.__name__}.at")
    if recorder is None:
        result = getattr(ufunc, method)(*map(_numbers, inputs), **options)
    else:
        if options.pop("where", True) is not True:
            recorder.refuse(f"it uses a form of {ufunc.__name__} that the graph does not have")
        kind = np.dtype(options.pop("dtype", None))
        if method == "__call__" and ufunc in _OF_OPERATORS and ufunc is not np.multiply:
            _refuse_sum_of_truths(recorder, inputs)
        if kind == np.bool_ and ufunc in (np.logical_and, np.logical_or):  # any() and all()
            inputs = [_on_arrays(recorder, np.not_equal, "__call__", (each, 0), {}) for each in inputs]
        elif kind not in (np.float64, object):
            recorder.refuse("it calculates in another type than double precision")
        if ufunc not in _OF_OPERATORS:
            ufunc = np.frompyfunc(_rule(recorder, ufunc), ufunc.nin, 1, identity=None)
        result = getattr(ufunc, method)(*map(_objects, inputs), **options)
    if out is None:
        return lifted(result)
    out[...] = result
    return out


def _function(recorder: Recorder | None, function: Any, args: Any, options: Any) -> Any:
    """One of NumPy's that is no ufunc. Most are written in terms of ufuncs, and so need no rule."""
    if recorder is None:
        return function(*map(_numbers, args), **{key: _numbers(each) for key, each in options.items()})
    if function in _FILLED_LIKE and len(args) == 1 + (function is np.full_like) and not options:
        if _are_truths(args[0]):
            recorder.refuse("it makes an array of truth values")
        return np.full(_objects(args[0]).shape, (*args, _FILLED_LIKE[function])[1], dtype=object).view(
            Symbols
        )
    if function in FUNCTION_RULES:
        elementwise, operands = FUNCTION_RULES[function](recorder, *args, **options)
        return each_one(elementwise, *operands)
    if function in (np.dot, np.inner):
        _refuse_sum_of_truths(recorder, args)
    if "nan" in function.__name__:  # these take objects never to be NaN, and no probe would show it
        recorder.refuse(f"the graph has no {function.__name__}")

    def as_arrays(value: Any) -> Any:
        if type(value) in (list, tuple) and recorder_in(value):
            return [as_arrays(each) for each in value]
        return _objects(value).view(Symbols) if isinstance(value, Symbol) else value

    args, options = tuple(map(as_arrays, args)), {key: as_arrays(each) for key, each in options.items()}
    result = np.ndarray.__array_function__(_NONE, function, (np.ndarray,), args, options)
    return lifted(result[()] if isinstance(result, np.ndarray) and not result.ndim else result)


_NONE = np.empty(0)
