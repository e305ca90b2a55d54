"""The places where a graph takes one of several branches: min, max, abs and the comparisons."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fastrel.model.graph import Graph

_RISING = {"add", "min", "max", "sqrt", "exp", "log", "log10", "sinh", "tanh", "atan", "cbrt"}

Setting = tuple[int, int]
"""The node of a switch, and the number of a branch."""


class Switch(NamedTuple):
    """`sign` is +1 if it takes the least of its `branches`, and -1 if the greatest.

    A comparison has the branches 0 and 1 and no sign. It takes the second where its `margin` is negative.
    """

    branches: tuple[int, ...]
    sign: int = 0
    margin: int | None = None


class Switches(dict[int, Switch]):
    """Those that the `roots` depend on, by node. A chain of min, or of max, is one switch."""

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        super().__init__()
        self.graph = graph
        order = graph.needed_by(roots)
        uses = Counter([*roots, *(arg for index in order for arg in graph.nodes[index].args)])
        within: set[int] = set()
        for index in reversed(order):
            op, args, _ = graph.nodes[index]
            if op in ("min", "max") and index not in within:
                inner, leaves = tree(graph, index, (op,), lambda node: uses[node] == 1)
                within.update(inner)
                self[index] = Switch(tuple(leaves), 1 if op == "min" else -1)
            elif op == "abs":
                self[index] = Switch((args[0], graph.apply("neg", args[0])), -1)
            elif op in ("less", "less_equal"):
                self[index] = Switch((graph.constant(0), graph.constant(1)), margin=graph.apply("sub", *args))

    def sources(self, index: int) -> list[tuple[int, int]]:
        """What a node is made from, each with +1 if the node rises with it, -1 if it falls, and otherwise 0."""
        op, args, _ = self.graph.nodes[index]
        if switch := self.get(index):
            return [(node, 1) for node in switch.branches] if switch.margin is None else [(switch.margin, 0)]
        directions = [int(op in _RISING)] * len(args)
        if op in ("neg", "sub"):
            directions = [1, -1][-len(args) :]
        elif op == "where":
            directions = [0, 1, 1]
        elif op in ("mul", "div"):
            first, second = ((v > 0) - (v < 0) if v else 0 for v in map(self.graph.value, args))
            directions = [second, first if op == "mul" else 0]
        return list(zip(args, directions, strict=True))

    def order(self, roots: Sequence[int], sources: Callable[[int], Sequence[int]] | None = None) -> list[int]:
        """The roots and all that they are made from, each after its sources."""
        order: list[int] = []
        seen, pending = set(), [(root, False) for root in roots]
        while pending:
            index, is_ready = pending.pop()
            if is_ready:
                order.append(index)
            elif index not in seen:
                seen.add(index)
                nodes = sources(index) if sources else [node for node, _ in self.sources(index)]
                pending += [(index, True), *((node, False) for node in nodes)]
        return order

    def rebuilt(
        self,
        roots: Sequence[int],
        sources: Callable[[int], Sequence[int]],
        held: Callable[[int, list[int]], int | None],
    ) -> dict[int, int]:
        """A copy of each node. `held` makes a switch's from those of its `sources`, or leaves it free with None."""
        graph, copies = self.graph, dict[int, int]()
        for index in self.order(roots, sources):
            op, args, item = graph.nodes[index]
            made = [copies[node] for node in sources(index)]
            if index in self and (node := held(index, made)) is not None:
                copies[index] = node
            elif index in self:
                copies[index] = self.free(index, made)
            else:
                copies[index] = index if tuple(made) == args else graph.apply(op, *made, item=item)
        return copies

    def free(self, index: int, sources: Sequence[int]) -> int:
        """A switch that makes its own choice, from copies of its sources."""
        graph, switch = self.graph, self[index]
        if list(sources) == [node for node, _ in self.sources(index)]:
            return index
        if switch.margin is not None:
            return graph.apply(graph.nodes[index].op, sources[0], graph.constant(0))
        return graph.join("min" if switch.sign > 0 else "max", sources)


def tree(
    graph: Graph, root: int, ops: Sequence[str], enters: Callable[[int], bool] = lambda _: True
) -> tuple[set[int], list[int]]:
    """The inner nodes of the tree of `ops` at the root, and its leaves from left to right."""
    inner, leaves, pending = set(), dict[int, None](), [root]
    while pending:
        index = pending.pop()
        if graph.nodes[index].op not in ops or not (index == root or enters(index)):
            leaves[index] = None
        elif index not in inner:
            inner.add(index)
            pending.extend(reversed(graph.nodes[index].args))
    return inner, list(leaves)
