"""Putting a Python function into the graph in the fastest way that is shown to give its own values."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, ModelError, named_values
from fastrel.kernels._tape import Flag
from fastrel.kernels.native import compile_loop, is_compiled
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.assemble import tape_of
from fastrel.model.binding import ARRAY_BATCH, SCALAR_BATCH, Binding
from fastrel.model.graph import Graph
from fastrel.model.symbol import Recorder, Symbol
from fastrel.model.translation import Translation

_LONGEST_TRACE = 200_000  # operations; a longer loop is better left a loop
_ROUNDING = 1e-10  # relative; backends round differently, and g is often a small difference of large terms
_SINGLE_PRECISION = 1e-3  # a float32 constant lowers the precision of a float, but not of a NumPy scalar


def add_function(graph: Graph, binding: Binding, args: Sequence[int], probes: Floats) -> Translation:
    """Trace the function, or compile it, or else call it from Python. `probes` has a point in each column."""
    with warnings.catch_warnings(action="ignore"):  # of points that the user did not ask for
        call, batch = binding.on_numpy_scalars, SCALAR_BATCH
        expected = _probe(call, probes)
        if np.isnan(expected).all() and not np.isnan(in_arrays := _probe(binding.on_arrays, probes)).all():
            call, batch, expected = binding.on_arrays, ARRAY_BATCH, in_arrays
        traced = Graph()
        root = _trace(traced, binding)
        if root is not None and _agrees(traced, root, probes, expected):
            return Translation(binding, tuple(args), graph.adopt(traced, [root], args.__getitem__))
        compiled = _compile(binding)
        if compiled is not None and _agrees_unaided(compiled, probes, expected):
            return Translation(binding, tuple(args), [graph.apply("call", *args, item=compiled)])
        if batch == SCALAR_BATCH:
            _refuse_two_meanings(binding, probes, expected)
    return Translation(
        binding, tuple(args), [graph.apply("call", *args, item=Function(call, len(args), batch=batch))]
    )


def _probe(call: Callable[[Floats, Occasion], Floats], probes: Floats) -> Floats:
    """The function's values, one point at a time; NaN where it has none."""
    values = np.full(probes.shape[1], np.nan)
    for k in range(len(values)):
        with suppress(ModelError):
            values[k] = call(probes[:, [k]], Occasion(Flag()))[0]
    return values


def _refuse_two_meanings(binding: Binding, probes: Floats, expected: Floats) -> None:
    """True + True is 2 in Python and True in NumPy, and only the author knows which was meant."""
    finite = np.isfinite(expected)
    if not finite.any():
        return
    points, expected = probes[:, finite], expected[finite]
    plain = _probe(binding.on_floats, points)
    differing = np.flatnonzero(np.abs(plain - expected) > _SINGLE_PRECISION * np.abs(expected).max())
    if not differing.size:
        return
    k = differing[0]
    if _probe(binding.on_numpy_scalars, points[:, [k]])[0] == expected[k]:  # or else it is just noisy
        raise InputError(
            f"The function for {binding.place} gives {plain[k]:g} with Python's floats but {expected[k]:g} with "
            f"NumPy's, at {named_values(binding.names, points[:, k])}. They differ in + and ~ on comparisons: "
            "write 1*(a > b) to count, | for 'or' and np.logical_not for 'not'."
        )


def _agrees(graph: Graph, root: int, probes: Floats, expected: Floats) -> bool:
    tape = tape_of(graph, [root])
    actual = _probe(lambda point, _: tape(point)[0], probes)
    finite = np.isfinite(expected)
    if not finite.any():
        return False
    slack = _ROUNDING * np.median(np.abs(expected[finite]))
    return bool(np.isclose(actual, expected, rtol=_ROUNDING, atol=slack, equal_nan=True).all())


def _agrees_unaided(compiled: Function, probes: Floats, expected: Floats) -> bool:
    """Code that hands ordinary points back to Python is slower than Python alone."""
    graph = Graph()
    unaided = replace(compiled, python=lambda points, _: np.full(points.shape[1], np.nan))
    root = graph.apply("call", *map(graph.input, range(compiled.arity)), item=unaided)
    return _agrees(graph, root, probes, expected)


def _trace(graph: Graph, binding: Binding) -> int | None:
    if is_compiled(binding.function):
        return None
    recorder = Recorder(graph, _LONGEST_TRACE)
    try:
        result = binding(Symbol(recorder, graph.input(row)) for row in range(len(binding.names)))
        root = recorder.node(result)
    except Exception:
        return None
    return None if recorder.refused else root


def _compile(binding: Binding) -> Function | None:
    if not (inspect.isfunction(binding.function) or is_compiled(binding.function)):
        return None
    try:
        loop = compile_loop(binding.function, binding.arguments.slots)
    except Exception:
        return None
    return Function(binding.on_numpy_scalars, len(binding.names), native=loop.address, owner=loop)
