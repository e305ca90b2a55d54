"""The places where a formula can lose its value: the edges of domains, and poles."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastrel.model.graph import Graph
from fastrel.model.symbol import Recorder, Symbol

# operation -> its domain, and the name of an argument outside it
_DOMAINS = {
    "sqrt": (0, math.inf, "the square root of a negative number"),
    "pow": (0, math.inf, "a fractional power of a negative number"),
    "log": (0, math.inf, "the logarithm of a negative number"),
    "log10": (0, math.inf, "the logarithm of a negative number"),
    "log1p": (-1, math.inf, "the logarithm of a negative number"),
    "asin": (-1, 1, "the arcsine of a number outside -1 to 1"),
    "acos": (-1, 1, "the arccosine of a number outside -1 to 1"),
    "atanh": (-1, 1, "the inverse hyperbolic tangent of a number outside -1 to 1"),
    "acosh": (1, math.inf, "the inverse hyperbolic cosine of a number below 1"),
}


class Singularity(NamedTuple):
    """The operation `node` is at a pole where `margin` is zero, or else outside its domain where it is negative.

    That matters where `reached` is 1, and not in a branch that is not taken.
    """

    node: int
    margin: int
    reached: int
    cause: str
    is_pole: bool
    domain: tuple[float, float] = (-math.inf, math.inf)


def singularities_of(graph: Graph, root: int) -> list[Singularity]:
    """Arguments first, so that each can be checked when those that feed it have been."""
    recorder, reached = Recorder(graph), _reached(graph, root)
    singularities = []
    for index in sorted(reached):
        op, args, _ = graph.nodes[index]
        if op not in (*_DOMAINS, "div", "tan"):
            continue
        symbols = [Symbol(recorder, arg) for arg in args]
        exponent = graph.value(args[-1]) if op == "pow" else None
        if op in _DOMAINS and not (exponent is not None and exponent.is_integer()):
            lower, upper, cause = _DOMAINS[op]
            margin = symbols[0] - lower if math.isinf(upper) else upper - abs(symbols[0])
            edge = Singularity(index, recorder.node(margin), reached[index], cause, False, (lower, upper))
            singularities.append(edge)
        matters = reached[index]
        if op == "pow" and exponent is None:
            matters = graph.apply("min", matters, graph.apply("less", args[1], graph.constant(0)))
        for margin, cause in _poles(op, symbols, exponent):
            singularities.append(Singularity(index, recorder.node(margin), matters, cause, True))
    return singularities


def _poles(op: str, args: list[Any], exponent: float | None) -> Iterator[tuple[Any, str]]:
    if op == "div":
        yield args[1], "a division by zero"
    elif op == "tan":
        yield np.cos(args[0]), "the tangent of a right angle"
    elif op == "pow" and (exponent is None or exponent < 0):
        yield args[0], "a negative power of zero"
    elif op.startswith("log"):
        yield args[0] + (op == "log1p"), "the logarithm of zero"
    elif op == "atanh":
        yield 1 - abs(args[0]), "the inverse hyperbolic tangent of 1"


def _reached(graph: Graph, root: int) -> dict[int, int]:
    """For each node that the root needs, a truth value: whether the root then depends on it."""
    zero, one = graph.constant(0), graph.constant(1)
    reached = {root: one}
    for index in reversed(graph.needed_by([root])):
        op, args, _ = graph.nodes[index]
        conditions = [reached[index]] * len(args)
        if op == "where":
            is_false = graph.apply("equal", args[0], zero)
            for position, truth in [(1, graph.apply("sub", one, is_false)), (2, is_false)]:
                conditions[position] = graph.apply("min", reached[index], truth)
        for arg, condition in zip(args, conditions, strict=True):
            earlier = reached.get(arg, condition)
            reached[arg] = one if one in (earlier, condition) else graph.apply("max", earlier, condition)
    return reached
