"""Putting a Python function into the graph in the fastest way that is shown to give its own values."""

import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import ModelError, printable
from fastrel.kernels._tape import Flag
from fastrel.kernels.native import Shape, compile_loop, is_compiled
from fastrel.kernels.numba_guards import complaint
from fastrel.kernels.tape import COSTLY, Function, Occasion, Tape
from fastrel.model.assemble import tape_of, tape_of_function
from fastrel.model.binding import Binding
from fastrel.model.external.blackbox import BlackBox
from fastrel.model.external.callee import Callee
from fastrel.model.external.nodes import add_black_box
from fastrel.model.graph import Graph
from fastrel.model.probing import Probes
from fastrel.model.tracing.for_numba import ForNumba
from fastrel.model.tracing.frames import place_of
from fastrel.model.tracing.sandbox import RANDOM
from fastrel.model.tracing.trace import NotTraced, Trace, trace
from fastrel.model.translation import Translation

_LONGEST_COMPLAINT = 160  # characters of Numba's, which can run to pages


class _NotCompiled(Exception):
    """Its text is the reason, and the line."""


def add_function(graph: Graph, binding: Binding, args: Sequence[int], points: Floats) -> Translation:
    """Trace the function, or compile it, or else call it from Python. It is tried at each column of `points`."""
    subject, args = f"The function for {binding.place}", tuple(args)
    with warnings.catch_warnings(action="ignore"):  # of points that the user did not ask for
        probes = Probes(binding, points)
        if probes.takes_arrays:
            probes.refuse_mixing()
        remark = ""
        if not is_compiled(binding.function):
            try:
                traced, tape = _traced(binding, probes)
                nodes = graph.adopt(traced.graph, traced.roots, args.__getitem__)
                return Translation(binding, args, nodes, "", traced, tape=tape, probes=points)
            except NotTraced as reason:
                remark = f"{subject} is not traced: {reason}."
        if RANDOM not in remark and not probes.takes_arrays:
            try:
                compiled = _compiled(binding, probes, replica := ForNumba())
                tape = tape_of_function(compiled)
                nodes = graph.call(_kept_if_costly(compiled, tape, binding, points), args)
                return Translation(binding, args, nodes, remark, None, replica.watches, tape, points)
            except _NotCompiled as reason:
                remark = f"{f'{remark} It' if remark else subject} is not compiled: {reason}."
            probes.refuse_two_meanings()
    box = BlackBox(binding.function, probes.takes_arrays)
    return Translation(
        binding, args, add_black_box(graph, box, binding, args, binding.on_numpy_scalars), remark
    )


def _traced(binding: Binding, probes: Probes) -> tuple[Trace, Tape]:
    traced = trace(binding, probes.takes_arrays)
    if probes.has_drawn:  # in a library's code, which is why the trace could not name the line
        raise NotTraced(RANDOM)
    tape = tape_of(traced.graph, traced.roots)
    if fault := probes.disagreement(tape):
        raise NotTraced(fault)
    return traced, tape


def _compiled(binding: Binding, probes: Probes, replica: ForNumba) -> Function:
    arguments, outputs = binding.arguments, len(probes.values)
    if probes.has_drawn:
        raise _NotCompiled(RANDOM)
    try:
        function, packed = replica.callable(binding.function), len(binding.names) * arguments.is_packed
        loop = compile_loop(function, arguments.slots, packed, _shape(binding, probes))
    except Exception as error:
        gist, file, line = complaint(error)
        said = f"Numba says {printable(gist[:_LONGEST_COMPLAINT]).rstrip('.:')!r}"
        raise _NotCompiled((replica.refusal or said) + (place_of(file, line) if file else "")) from None
    compiled = Function(binding.on_numpy_scalars, len(binding.names), loop.address, loop, outputs=outputs)

    def nothing(points: Floats, _: Occasion) -> Floats:
        return np.full((outputs, points.shape[1]), np.nan)

    # Code that hands ordinary points back to Python is slower than Python alone.
    if fault := probes.disagreement(tape_of_function(replace(compiled, python=nothing))):
        raise _NotCompiled(fault)
    return compiled


def _kept_if_costly(compiled: Function, tape: Tape, binding: Binding, points: Floats) -> Function:
    """A checkpoint can keep only calls that pass through Python, which beside a costly one takes no time."""

    def call(points: Floats, occasion: Occasion) -> Floats:
        return tape.run(0, points.shape[1], inputs=points, occasion=occasion)[0]

    started = time.thread_time()
    with suppress(ModelError):
        call(points, Occasion(Flag(), forgiving=True))
    if time.thread_time() - started < COSTLY * points.shape[1]:
        return compiled
    # With a revision, since it is checked as a frozen function instead.
    callee = Callee(binding.place, binding.names, call, call, compiled.outputs, revision="")
    return replace(callee.function(batch=0), wraps_native=True)


def _shape(binding: Binding, probes: Probes) -> Shape | None:
    """That of the function's result at a point where it has one."""
    with np.errstate(all="ignore"):
        result: Any = binding(probes.points[:, np.isnan(probes.values).any(axis=0).argmin()].copy())
    if isinstance(result, dict):
        return Shape(0, binding.outputs)
    if not isinstance(result, list | tuple | np.ndarray) or np.ndim(result) == 0:
        return None
    places = range(len(result))
    return Shape(
        len(result), binding.unpacked(result._make(places) if hasattr(result, "_make") else list(places))
    )
