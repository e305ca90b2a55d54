"""The nodes by which a graph calls a black box or a solver."""

from collections.abc import Sequence

from fastrel.kernels.tape import Function
from fastrel.model.binding import ARRAY_BATCH, SCALAR_BATCH, Binding
from fastrel.model.external.blackbox import BlackBox, Logged
from fastrel.model.external.solver_calls import SolverCalls
from fastrel.model.graph import Graph
from fastrel.model.mixing import Unmixed


def add_black_box(graph: Graph, box: BlackBox, binding: Binding, args: Sequence[int]) -> list[int]:
    call, batch = (Unmixed(binding), ARRAY_BATCH) if box.vectorized else (binding.on_floats, SCALAR_BATCH)
    python = call if box.log is None else Logged(box, binding)
    return graph.call(Function(python, len(args), batch=batch, outputs=len(binding.outputs) or 1), args)


def add_solver(graph: Graph, calls: SolverCalls, args: Sequence[int]) -> list[int]:
    return graph.call(Function(calls, len(args), batch=SCALAR_BATCH, outputs=len(calls.outputs) or 1), args)
