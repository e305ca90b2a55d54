"""Exact derivatives, by the chain rule run backwards over the graph. They are nodes like any others."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.model.graph import Graph
from fastrel.model.symbol import Recorder, Symbol

# operation -> its partial derivatives, from its value y and its arguments
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "neg": lambda y, a: (-1,),
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "mul_or_zero": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * a ** (b - 1), np.where(y == 0, 0, y * np.log(a))),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (np.exp(a),),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "log10": lambda y, a: (math.log10(math.e) / a,),
    "sin": lambda y, a: (np.cos(a),),
    "cos": lambda y, a: (-np.sin(a),),
    "tan": lambda y, a: (1 + y * y,),
    "sinh": lambda y, a: (np.cosh(a),),
    "cosh": lambda y, a: (np.sinh(a),),
    "tanh": lambda y, a: (1 / np.cosh(a) ** 2,),
    "asin": lambda y, a: (1 / np.sqrt((1 - a) * (1 + a)),),
    "acos": lambda y, a: (-1 / np.sqrt((1 - a) * (1 + a)),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "asinh": lambda y, a: (1 / np.hypot(a, 1),),
    "acosh": lambda y, a: (1 / np.sqrt((a - 1) * (a + 1)),),
    "atanh": lambda y, a: (1 / ((1 - a) * (1 + a)),),
    # At a kink these give the derivative of one side.
    "abs": lambda y, a: (1 - 2 * (a < 0),),
    "min": lambda y, a, b: (a <= b, 1 - (a <= b)),
    "max": lambda y, a, b: (b <= a, 1 - (b <= a)),
    "where": lambda y, condition, a, b: (0, condition != 0, condition == 0),
    "zero_if_nan": lambda y, a: (a == a,),
    "floor": lambda y, a: (0,),
    **dict.fromkeys(["less", "less_equal", "equal"], lambda y, a, b: (0, 0)),
}


def gradient(graph: Graph, root: int, inputs: Sequence[int]) -> list[int]:
    """The derivatives of `root` with respect to the nodes `inputs`. The graph must hold no "call"."""
    recorder = Recorder(graph)
    zero = graph.constant(0)
    adjoints = {root: graph.constant(1)}
    for index in reversed(graph.needed_by([root])):
        op, args, item = graph.nodes[index]
        if not args or adjoints.get(index, zero) == zero:
            continue
        if op == "table":
            dist, order = item
            partials = [graph.apply("table", *args, item=(dist, order + 1))]
        else:
            partials = list(map(recorder.node, _PARTIALS[op](*(Symbol(recorder, n) for n in (index, *args)))))
        for arg, partial in zip(args, partials, strict=True):
            if graph.value(arg) is None:
                term = graph.apply("mul_or_zero", adjoints[index], partial)
                adjoints[arg] = graph.apply("add", adjoints.get(arg, zero), term)
    return [adjoints.get(node, zero) for node in inputs]


def linearised(graph: Graph, roots: Sequence[int], inputs: Sequence[int]) -> list[int]:
    """Each root, followed by its gradient."""
    return [node for root in roots for node in (root, *gradient(graph, root, inputs))]


def split_linearised(outputs: Floats, roots: int) -> tuple[Floats, Floats]:
    """The values, and the gradients as rows, from those of the nodes of `linearised` at one point."""
    rows = outputs.reshape(roots, -1)
    return rows[:, 0].copy(), rows[:, 1:].copy()


def hessian_product(graph: Graph, root: int, inputs: Sequence[int], direction: Sequence[int]) -> list[int]:
    """The Hessian of `root` times the vector of nodes `direction`."""
    slope = graph.constant(0)
    for derivative, component in zip(gradient(graph, root, inputs), direction, strict=True):
        slope = graph.apply("add", slope, graph.apply("mul_or_zero", derivative, component))
    return gradient(graph, slope, inputs)
