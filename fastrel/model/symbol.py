"""A stand-in for a number that records in a graph what NumPy code does with it."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fastrel.model.graph import UFUNCS, Graph


class TraceError(TypeError):
    """The code needs the value of a symbol, or an operation that the graph does not have."""


class Recorder:
    """The graph that symbols write to. It remembers a refusal, in case the code catches the exception."""

    def __init__(self, graph: Graph, budget: float = math.inf) -> None:
        self.graph = graph
        self.budget = budget
        self.refused = False

    def refuse(self, what: str) -> NoReturn:
        self.refused = True
        raise TraceError(f"{what} cannot be traced")

    def node(self, value: Any) -> int:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Symbol) and value.recorder is self:
            return value.node
        if not isinstance(value, numbers.Real | np.bool_):
            self.refuse(type(value).__name__)
        return self.graph.constant(float(value))

    def apply(self, op: str, *operands: Any) -> "Symbol":
        self.budget -= 1
        if self.budget < 0:
            self.refuse("So long a calculation")
        return Symbol(self, self.graph.apply(op, *map(self.node, operands)))

    def test(self, op: str, a: Any, b: Any) -> "Symbol":
        """A comparison by NumPy's rule: false, and not NaN as in a formula, if an operand is NaN."""
        return self.apply("zero_if_nan", self.apply(op, a, b)).as_truth()

    def truth(self, value: Any) -> Any:
        """1 where `value` counts as true, and 0 elsewhere."""
        if isinstance(value, Symbol) and value.is_truth:
            return value
        return self.apply("sub", 1, self.test("equal", value, 0)).as_truth()


def _logic(rule: Callable[..., Any]) -> Callable[..., "Symbol"]:
    def apply(recorder: Recorder, *operands: Any) -> "Symbol":
        result: Symbol = rule(*map(recorder.truth, operands))
        return result.as_truth()

    return apply


def _bitwise(rule: Callable[..., Any]) -> Callable[..., "Symbol"]:
    """The same as the logical operation only on truth values: 1 & 2 is 0."""

    def apply(recorder: Recorder, *operands: Any) -> "Symbol":
        if not all(x.is_truth if isinstance(x, Symbol) else isinstance(x, bool | np.bool_) for x in operands):
            recorder.refuse("A bitwise operation on numbers")
        return _logic(rule)(recorder, *operands)

    return apply


def _clip(recorder: Recorder, x: Any, lower: Any, upper: Any) -> Any:
    x = x if lower is None else recorder.apply("max", x, lower)
    return x if upper is None else recorder.apply("min", x, upper)


def _plain(op: str) -> Callable[..., "Symbol"]:
    return lambda recorder, *operands: recorder.apply(op, *operands)


_RULES: dict[Any, Callable[..., Any]] = {
    **{ufunc: _plain(op) for op, ufunc in UFUNCS.items()},
    np.fabs: _plain("abs"),
    np.float_power: _plain("pow"),
    np.positive: lambda r, x: x,
    np.conjugate: lambda r, x: x,
    np.square: lambda r, x: x * x,
    np.reciprocal: lambda r, x: 1 / x,
    np.exp2: lambda r, x: 2**x,
    np.log2: lambda r, x: np.log(x) / math.log(2),
    np.ceil: lambda r, x: -np.floor(-x),
    np.sign: lambda r, x: r.apply("less", 0, x) - r.apply("less", x, 0),
    **dict.fromkeys([np.radians, np.deg2rad], lambda r, x: x * (math.pi / 180)),
    **dict.fromkeys([np.degrees, np.rad2deg], lambda r, x: x * (180 / math.pi)),
    np.less: lambda r, a, b: r.test("less", a, b),
    np.less_equal: lambda r, a, b: r.test("less_equal", a, b),
    np.greater: lambda r, a, b: r.test("less", b, a),
    np.greater_equal: lambda r, a, b: r.test("less_equal", b, a),
    np.equal: lambda r, a, b: r.test("equal", a, b),
    np.not_equal: lambda r, a, b: ~r.test("equal", a, b),
    np.logical_and: _logic(np.minimum),
    np.logical_or: _logic(np.maximum),
    np.logical_not: _logic(lambda a: 1 - a),
    np.bitwise_and: _bitwise(np.minimum),
    np.bitwise_or: _bitwise(np.maximum),
    np.invert: _bitwise(lambda a: 1 - a),
    np.where: lambda r, condition, a, b: r.apply("where", r.truth(condition), a, b),
    np.clip: _clip,
}


class Symbol(NDArrayOperatorsMixin):
    """Takes part in arithmetic and ufuncs, alone or in an array of objects. Asking its value is refused."""

    __slots__ = ("is_truth", "node", "recorder")

    def __init__(self, recorder: Recorder, node: int, is_truth: bool = False) -> None:
        self.recorder, self.node, self.is_truth = recorder, node, is_truth

    def as_truth(self) -> "Symbol":
        return Symbol(self.recorder, self.node, is_truth=True)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `x += 1` arrives with out=(x,), and as for a float it must rebind x and leave its aliases alone.
        in_place = list(options) == ["out"] and options["out"][0] is self is inputs[0]
        if method != "__call__" or (options and not in_place):
            self.recorder.refuse(f"numpy.{ufunc.__name__} with options")
        return self._follow(ufunc, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if options:
            self.recorder.refuse(f"numpy.{function.__name__} with options")
        return self._follow(function, args)

    def _follow(self, function: Any, inputs: Any) -> Any:
        if function not in _RULES:
            self.recorder.refuse(f"numpy.{function.__name__}")

        def rule(*operands: Any) -> Any:
            return _RULES[function](self.recorder, *operands)

        if not any(isinstance(each, np.ndarray | list | tuple) for each in inputs):
            return rule(*inputs)
        arrays = [np.array(each, dtype=object) for each in inputs]
        return np.frompyfunc(rule, len(arrays), 1)(*arrays)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        # On an array of objects, np.sqrt(a) calls the method sqrt of each.
        ufunc = None if name.startswith("_") else getattr(np, name, None)
        if not isinstance(ufunc, np.ufunc):
            self.recorder.refused |= not name.startswith("_")
            raise AttributeError(name)
        return lambda *others: ufunc(self, *others)

    def _needs_value(self, *_: Any) -> NoReturn:
        self.recorder.refuse("A use of the value of a variable")

    __bool__ = __float__ = __int__ = __index__ = __complex__ = __round__ = __format__ = _needs_value
    __hash__ = __str__ = __repr__ = _needs_value
