"""The Numba predictor of a Kriging model, for pools of points and for tapes.

It is compiled once in a process, for all models: each is a table of numbers whose address is an argument.
Correlations are held less one, since a smooth model has huge weights that add up to zero.
"""

import math
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.tape import Function

_HEAD = 4  # the numbers of inputs and of centres, whether the kernel is Matern's, and the trend
_FAR = 48.0  # a correlation is lost in rounding beyond this exponent
# One Function for each Predictor, so that two graphs of it are equal. As an attribute it would be pickled.
_IN_USE: WeakValueDictionary[int, Function] = WeakValueDictionary()


class Predictor:
    """trend + sum over k of weights[k] * (correlation with centre k - 1). Points and centres are columns."""

    def __init__(
        self, centres: Floats, theta: Floats, weights: Floats, trend: float, is_matern: bool
    ) -> None:
        self._inputs, self._size = centres.shape
        if theta.shape != (self._inputs,) or weights.shape != (self._size,):
            raise ValueError("theta and the weights do not fit the centres")
        head = [self._inputs, self._size, is_matern, trend]
        self._table = np.concatenate([head, theta, weights, centres.ravel()], dtype=np.float64)

    def mean(self, points: Floats) -> Floats:
        return self._run(points, 1)[0]

    def mean_and_correlations(self, points: Floats) -> tuple[Floats, Floats]:
        """The correlations, less one, have a row for each point."""
        return self._run(points, points.shape[1])

    def for_tape(self) -> tuple[Function, float]:
        """The mean as a tape can call it, and the constant that must be its first argument."""
        arity, address = 1 + self._inputs, _for_tapes().address
        function = Function(lambda points, _: self.mean(points[1:]), arity, address, owner=self)
        return _IN_USE.setdefault(id(self), function), float(self._table.ctypes.data)

    def _run(self, points: Floats, rows: int) -> tuple[Floats, Floats]:
        if points.ndim != 2 or len(points) != self._inputs:
            raise ValueError(f"expected points with {self._inputs} rows, got the shape {points.shape}")
        means, correlations = np.empty(points.shape[1]), np.empty((rows, self._size))
        _for_pools()(self._table, np.array(points.T, dtype=np.float64, order="C"), means, correlations)
        return means, correlations


def _expm1(x: float) -> float:
    """For -_FAR <= x <= 0: a series at x / 128, and seven doublings. The library's would not be vectorised."""
    x *= 1 / 128
    square = x * x
    odd = 1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880 + square * (1 / 39916800))))
    even = 1 / 2 + square * (1 / 24 + square * (1 / 720 + square * (1 / 40320 + square * (1 / 3628800))))
    value = x + square * (even + x * odd)
    for _ in range(7):
        value *= value + 2
    return value


def _mean_at(table: Floats, point: Floats, row: Floats) -> float:
    """Leaves the correlations in `row`. Every loop over the centres is vectorised."""
    inputs, size = len(point), len(row)
    weights = table[_HEAD + inputs :]
    for k in range(size):
        row[k] = 0.0
    for axis in range(inputs):
        x, theta, centres = point[axis], table[_HEAD + axis], weights[(1 + axis) * size :]
        if not math.isfinite(x):
            return math.nan
        for k in range(size):
            row[k] += theta * (x - centres[k]) * (x - centres[k])
    if table[2]:
        for k in range(size):
            s = min(math.sqrt(5 * row[k]), _FAR)
            fall = _expm1(-s)
            row[k] = fall + (s + s * s * (1 / 3)) * (fall + 1)
    else:
        for k in range(size):
            row[k] = _expm1(-min(row[k], _FAR))
    total = 0.0
    for k in range(size):
        total += weights[k] * row[k]
    return float(table[3] + total)


@cache
def _for_points() -> Any:
    import numba

    options = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}
    numba.extending.register_jitable(forceinline=True, **options)(_expm1)
    return numba.njit(_mean_at, no_cpython_wrapper=True, **options)


@cache
def _for_pools() -> Any:
    import numba

    mean_at = _for_points()

    def loop(table: Floats, points: Floats, means: Floats, rows: Floats) -> None:
        for i in range(len(points)):
            means[i] = mean_at(table, points[i], rows[i if len(rows) > 1 else 0])

    return numba.njit(loop, nogil=True, error_model="numpy")


@cache
def _for_tapes() -> Any:
    """The `native_function` of kernels/tape.h."""
    import numba
    from numba import carray, types

    mean_at, doubles = _for_points(), types.CPointer(types.float64)

    def typed_pointer(_: Any, address: Any) -> Any:
        return doubles(types.int64), lambda _, builder, __, args: builder.inttoptr(args[0], pointer_type)

    pointer_type = numba.core.registry.cpu_target.target_context.get_value_type(doubles)
    pointer = numba.extending.intrinsic(typed_pointer)

    def loop(arguments: Any, out: Any, first: int, last: int) -> int:
        start = pointer(int(arguments[0][first]))
        inputs, size = int(start[0]), int(start[1])
        table = carray(start, _HEAD + inputs + (1 + inputs) * size)
        point, row = np.empty(inputs), np.empty(size)
        for i in range(first, last):
            for axis in range(inputs):
                point[axis] = arguments[1 + axis][i]
            out[i] = mean_at(table, point, row)
        return last

    signature = types.int64(types.CPointer(doubles), doubles, types.int64, types.int64)
    return numba.cfunc(signature, error_model="numpy")(loop)
