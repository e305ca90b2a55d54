"""The nodes by which a graph calls a black box or a solver."""

from collections.abc import Sequence

from fastrel.kernels.tape import Function
from fastrel.model.binding import ARRAY_BATCH, SCALAR_BATCH, Binding
from fastrel.model.external.blackbox import BlackBox, Logged
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.graph import Graph


def add_black_box(graph: Graph, box: BlackBox, binding: Binding, args: Sequence[int]) -> int:
    call, batch = (binding.on_arrays, ARRAY_BATCH) if box.vectorized else (binding.on_floats, SCALAR_BATCH)
    function = Function(call if box.log is None else Logged(box, binding), len(args), batch=batch)
    return graph.apply("call", *args, item=function)


def add_solver(graph: Graph, calls: SolverCalls, args: Sequence[int]) -> int:
    return graph.apply("call", *args, item=Function(calls, len(args), batch=SCALAR_BATCH))
