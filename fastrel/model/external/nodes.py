"""The nodes by which a graph calls a black box or a solver."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import ModelError
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.binding import ARRAY_BATCH, SCALAR_BATCH, Binding
from fastrel.model.external.blackbox import BlackBox, Logged
from fastrel.model.external.callee import Call, Callee
from fastrel.model.external.evaluations import users_word
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.fingerprint import function_digest
from fastrel.model.graph import Graph
from fastrel.model.mixing import Unmixed

_COPIES = 16  # of each point, for a vectorised function that cannot take a short batch


def add_black_box(
    graph: Graph, box: BlackBox, binding: Binding, args: Sequence[int], on_points: Call | None = None
) -> list[int]:
    """`on_points` calls one that is not vectorised, if not with Python's floats."""
    afresh = binding.on_arrays if box.vectorized else on_points or binding.on_floats
    log = None if box.log is None else Logged(box, binding)
    callee = Callee(
        binding.place,
        binding.names,
        log or (Unmixed(binding) if box.vectorized else afresh),
        partial(_checking, afresh, box.vectorized, log),
        len(binding.outputs) or 1,
        box.vectorized,
        lambda: log.log if log else None,
        binding.constants,
        users_word(box.revision),
        partial(str, box.revision) if box.revision else partial(function_digest, box.function),
    )
    nodes = graph.call(callee.function(ARRAY_BATCH if box.vectorized else SCALAR_BATCH), args)
    # Python's min and `if` can hide a NaN, and a failed run would then pass for a safe one.
    for arg in args:
        if any(each.gives_nan for each, _ in solvers_in(graph, [arg])):
            nodes = [graph.apply("where", graph.apply("equal", arg, arg), node, node) for node in nodes]
    return nodes


def _checking(
    call: Call, is_vectorized: bool, log: Logged | None, points: Floats, occasion: Occasion
) -> Floats:
    with log.watched() if log else nullcontext():
        try:
            return call(points, occasion)
        except ModelError:
            if not is_vectorized:
                raise
        return call(np.repeat(points, _COPIES, axis=1), occasion)[..., ::_COPIES]


def add_solver(graph: Graph, calls: SolverCalls, args: Sequence[int]) -> list[int]:
    callee = Callee(
        calls.place,
        calls.names,
        calls,
        calls.afresh,
        len(calls.outputs) or 1,
        log=calls.log,
        fixed=calls.fixed,
        revision=calls.revision,
        identity=calls.identity,
        may_fail=calls.gives_nan,
    )
    return graph.call(callee.function(SCALAR_BATCH), args)


def solvers_in(graph: Graph, roots: Sequence[int]) -> list[tuple[SolverCalls, tuple[int, ...]]]:
    """Each that the roots depend on, with the nodes of its inputs."""
    return [(solver, node.args) for node in graph.calls(roots) if (solver := solver_of(node.item))]


def solver_of(function: Function) -> SolverCalls | None:
    call = function.python.call if isinstance(function.python, Callee) else None
    return call if isinstance(call, SolverCalls) else None
