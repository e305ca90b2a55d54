"""The places where a formula can lose its value: the edges of domains, poles, and indeterminate forms."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrel.model.graph import Graph
from fastrel.model.model import Constraint
from fastrel.model.symbol import Recorder, Symbol

# operation -> its domain, and the name of an argument outside it
DOMAINS = {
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

# operation -> the arguments for which it has no value
_INF = math.inf
_FORMS: dict[str, list[tuple[tuple[float, ...], str]]] = {
    "add": [((x, -x), "infinity minus infinity") for x in (_INF, -_INF)],
    "sub": [((x, x), "infinity minus infinity") for x in (_INF, -_INF)],
    "mul": [(pair, "zero times infinity") for x in (_INF, -_INF) for pair in ((0, x), (x, 0))],
    "div": [
        ((0, 0), "zero over zero"),
        *(((x, y), "infinity over infinity") for x in (_INF, -_INF) for y in (_INF, -_INF)),
    ],
    **{op: [((x,), f"the {op} of infinity") for x in (_INF, -_INF)] for op in ("sin", "cos", "tan")},
}
_ROUNDING = 8 * sys.float_info.epsilon  # of the terms of a sum: a few operations' worth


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
        if op not in (*DOMAINS, "div", "tan"):
            continue
        symbols = [Symbol(recorder, arg) for arg in args]
        exponent = graph.value(args[-1]) if op == "pow" else None
        if op in DOMAINS and not (exponent is not None and exponent.is_integer()):
            lower, upper, cause = DOMAINS[op]
            margin = symbols[0] - lower if math.isinf(upper) else upper - abs(symbols[0])
            edge = Singularity(index, recorder.node(margin), reached[index], cause, False, (lower, upper))
            singularities.append(edge)
        matters = reached[index]
        if op == "pow" and exponent is None:
            matters = graph.apply("min", matters, graph.apply("less", args[1], graph.constant(0)))
        for margin, cause in _poles(op, symbols, exponent):
            singularities.append(Singularity(index, recorder.node(margin), matters, cause, True))
    return singularities


class Indeterminate(NamedTuple):
    """An operation has no value where all the `conditions` are met. Interval arithmetic passes over such points."""

    conditions: list[Constraint]
    reached: int
    cause: str


def indeterminates_of(
    graph: Graph, root: int, ranges: Mapping[int, tuple[float, float]]
) -> Iterator[Indeterminate]:
    """Those that are not ruled out by `ranges`, which encloses each node that the root needs."""

    def condition(node: int, value: float) -> Constraint:
        if not value:
            return Constraint("", node, True)
        signed = graph.apply("neg", node) if value < 0 else node
        return Constraint("", graph.apply("sub", graph.constant(sys.float_info.max), signed), False)

    for index, reached in sorted(_reached(graph, root).items()):
        op, args, item = graph.nodes[index]
        if op == "constant" and math.isnan(item):
            yield Indeterminate([], reached, "a constant that has no value")
        for values, cause in _FORMS.get(op, ()):
            pairs = dict.fromkeys(zip(args, values, strict=True))
            is_possible = all(ranges[arg][0] <= value <= ranges[arg][1] for arg, value in pairs)
            if is_possible and len(pairs) == len(set(args)):  # one node cannot have two values
                yield Indeterminate([condition(arg, value) for arg, value in pairs], reached, cause)


def surely_defined(graph: Graph, nodes: Sequence[int]) -> dict[int, int]:
    """For each node, a truth value whose enclosure is [1, 1] only over a box in which the node is never NaN."""
    zero, one, sure = graph.constant(0), graph.constant(1), dict[int, int]()
    for index in graph.needed_by(nodes):
        op, args, item = graph.nodes[index]
        conditions = [sure[arg] for arg in args if op != "zero_if_nan"]
        if op == "where":
            conditions[1:] = [graph.apply("where", args[0], *conditions[1:])]
        if op in DOMAINS and not (op == "pow" and (graph.value(args[1]) or 0.5).is_integer()):
            lower, upper = map(graph.constant, DOMAINS[op][:2])
            conditions += [
                graph.apply("less_equal", lower, args[0]),
                graph.apply("less_equal", args[0], upper),
            ]
        if op in _FORMS:
            conditions += [graph.apply("less", graph.apply("abs", arg), graph.constant(_INF)) for arg in args]
        if op == "div":
            conditions.append(graph.apply("less", zero, graph.apply("abs", args[1])))
        if op == "constant" and math.isnan(item):
            conditions.append(zero)
        sure[index] = graph.join("min", [each for each in conditions if each != one] or [one])
    return sure


def with_rounding(graph: Graph, node: int) -> int:
    """A node, raised at each point by about the rounding error that its own arithmetic has there."""
    sizes: dict[int, int] = {}
    for index in graph.needed_by([node]):
        op, args, _ = graph.nodes[index]
        if op in ("add", "sub", "mul"):
            sizes[index] = graph.apply("mul" if op == "mul" else "add", *(sizes[arg] for arg in args))
        elif op == "div":
            sizes[index] = graph.apply("div", sizes[args[0]], graph.apply("abs", args[1]))
        else:
            sizes[index] = sizes[args[0]] if op in ("neg", "abs") else graph.apply("abs", index)
    return graph.apply("add", node, graph.apply("mul", graph.constant(_ROUNDING), sizes[node]))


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
