"""The structure of a limit state that is built from min, max and abs, whether as a system or in a formula."""

import math
from collections.abc import Mapping
from itertools import product

from fastrel.model.graph import Graph

_RISING = {"add", "min", "max", "sqrt", "exp", "log", "log10", "sinh", "tanh", "atan", "cbrt"}
_MOST_STEPS = 400_000  # of new nodes, for a long sum that carries several modes all the way


def parts(graph: Graph, root: int) -> list[int]:
    """The leaves of the tree of min and max at the root. Scaling one changes no sample's fate."""
    return sorted(_tree(graph, root)[1])


def scale_parts(graph: Graph, root: int, factors: Mapping[int, float]) -> int:
    copies = {part: graph.apply("mul", part, graph.constant(factor)) for part, factor in factors.items()}
    for index in sorted(_tree(graph, root)[0]):
        op, args, _ = graph.nodes[index]
        copies[index] = graph.apply(op, *(copies[arg] for arg in args))
    return copies[root]


def _tree(graph: Graph, root: int) -> tuple[set[int], set[int]]:
    inner, leaves, pending = set(), set(), [root]
    while pending:
        index = pending.pop()
        if graph.nodes[index].op not in ("min", "max"):
            leaves.add(index)
        elif index not in inner:
            inner.add(index)
            pending.extend(graph.nodes[index].args)
    return inner, leaves


def failure_modes(graph: Graph, root: int, most: int) -> list[int]:
    """At most `most` functions whose least value is that of `root`, so that each is one way to fail.

    A search on g follows whichever is least at its start; a search on each finds them all.
    """
    order = graph.needed_by([root])
    wanted: dict[int, set[int]] = {root: {1}}  # +1: as a least value of several; -1: as a greatest
    for index in reversed(order):
        for arg, direction in zip(graph.nodes[index].args, _directions(graph, index), strict=True):
            signs = {sign * direction for sign in wanted.get(index, ()) if direction}
            wanted.setdefault(arg, set()).update(signs)

    found: dict[tuple[int, int], list[int]] = {}
    limit = len(graph.nodes) + _MOST_STEPS
    for index in order:
        op, args, _ = graph.nodes[index]
        for sign in wanted.get(index, ()):
            sides = zip(args, _directions(graph, index), strict=True)
            choices = [found.get((arg, sign * direction), [arg]) for arg, direction in sides]
            if op == ("min" if sign > 0 else "max"):
                modes = list(dict.fromkeys(choices[0] + choices[1]))
            elif op == "abs" and sign < 0:
                modes = [args[0], graph.apply("neg", args[0])]
            elif 1 < math.prod(map(len, choices)) <= most and len(graph.nodes) < limit:
                modes = [graph.apply(op, *choice) for choice in product(*choices)]
            else:
                continue
            if len(modes) <= most:
                found[index, sign] = modes
    return [mode for mode in found.get((root, 1), [root]) if graph.value(mode) is None]


def _directions(graph: Graph, index: int) -> list[int]:
    """For each argument, +1 if the node always rises with it, -1 if it always falls, and otherwise 0."""
    op, args, _ = graph.nodes[index]
    if op in _RISING:
        return [1] * len(args)
    if op in ("neg", "sub"):
        return [1, -1][-len(args) :]
    if op in ("mul", "div"):
        first, second = ((value > 0) - (value < 0) if value else 0 for value in map(graph.value, args))
        return [second, first if op == "mul" else 0]
    return [0] * len(args)
