"""Splitting a sum into parts that no term and no constraint ties together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fastrel.model.graph import Graph
from fastrel.model.model import Constraint

_ARITHMETIC = {"input", "add", "sub", "mul", "div", "neg"}
_MOST_SCALINGS = 8  # each is repeated for every term under it


class Term(NamedTuple):
    """A node, and the "mul" and "div" by other nodes that apply to it, innermost first."""

    node: int
    is_negated: bool = False
    scalings: tuple[tuple[str, int], ...] = ()


@dataclass
class Cluster:
    """`rows` are the searched inputs that belong to it."""

    rows: list[int] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)

    def add_to(self, graph: Graph, zero: int) -> int:
        """The node for its sum. `zero` is an input, which keeps constants from being folded, and so rounded."""
        total = zero
        for node, is_negated, scalings in self.terms:
            scaled = node if graph.value(node) is None else graph.apply("add", node, zero)
            for op, factor in scalings:
                scaled = graph.apply(op, scaled, factor)
            if total == zero:
                total = graph.apply("neg", scaled) if is_negated else scaled
            else:
                total = graph.apply("sub" if is_negated else "add", total, scaled)
        return total


def clusters_of(graph: Graph, root: int, constraints: Sequence[Constraint], size: int) -> list[Cluster]:
    """One for each set of tied variables that may need branching. The first also takes all that is left."""
    roots = [root, *(constraint.node for constraint in constraints)]
    needed = graph.needed_by(roots)
    uses = Counter([*roots, *(arg for index in needed for arg in graph.nodes[index].args)])
    moving = {graph.input(row) for row in range(size)}
    for index in needed:
        if not moving.isdisjoint(graph.nodes[index].args):
            moving.add(index)
    terms = list(_terms(graph, root, moving, uses))

    leaders = {index: index for index in moving}

    def leader(index: int) -> int:
        while leaders[index] != index:
            leaders[index] = leaders[leaders[index]]
            index = leaders[index]
        return index

    within = moving.intersection(graph.needed_by([*(term.node for term in terms), *roots[1:]]))
    for index in within:
        for arg in moving.intersection(graph.nodes[index].args):
            leaders[leader(arg)] = leader(index)
    # Arithmetic in which nothing is used twice is enclosed exactly, and has its extremes at corners.
    plain = {index for index in within if uses[index] <= 1 and graph.nodes[index].op in _ARITHMETIC}
    hard = set(map(leader, within - plain.difference(roots[1:])))
    clusters = {index: Cluster() for index in sorted(hard)} or {root: Cluster()}
    rest = next(iter(clusters.values()))

    def home(index: int) -> Cluster:
        return clusters.get(leader(index), rest) if index in moving else rest

    for row in range(size):
        home(graph.input(row)).rows.append(row)
    for term in terms:
        home(term.node).terms.append(term)
    for constraint in constraints:
        home(constraint.node).constraints.append(constraint)
    return list(clusters.values())


def _terms(graph: Graph, root: int, moving: set[int], uses: Counter[int]) -> Iterator[Term]:
    pending = [Term(root)]
    while pending:
        node, is_negated, scalings = term = pending.pop()
        op, args, _ = graph.nodes[node]
        if op == "mul" and args[0] not in moving:
            args = args[::-1]
        if node not in moving or uses[node] > 1:
            yield term
        elif op in ("add", "sub"):
            pending += [Term(args[1], is_negated != (op == "sub"), scalings), term._replace(node=args[0])]
        elif op == "neg":
            pending.append(Term(args[0], not is_negated, scalings))
        elif op in ("mul", "div") and args[1] not in moving and len(scalings) < _MOST_SCALINGS:
            pending.append(Term(args[0], is_negated, ((op, args[1]), *scalings)))
        else:
            yield term
