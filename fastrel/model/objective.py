"""From a graph to a function whose extremes over boxes can be searched for, and proved."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.objectives import Guided, Separable, Summand
from fastrel.kernels.ranges import Objective, Program, Step, enclose_roots
from fastrel.model.assemble import tape_of
from fastrel.model.graph import COMPARISONS, Graph, Node, depth_first
from fastrel.model.model import Constraint
from fastrel.model.singularities import surely_defined
from fastrel.model.summands import Cluster, clusters_of


def objective_of(
    graph: Graph,
    root: int,
    constraints: Sequence[Constraint],
    size: int,
    *,
    parameters: int = 0,
    prove: bool = True,
) -> Objective:
    """The graph's first `size` inputs are searched, and the next `parameters` are given with each box."""
    roots = [root, *(constraint.node for constraint in constraints)]
    tape, inputs = tape_of(graph, roots), size + parameters
    is_equality = [constraint.is_equality for constraint in constraints]
    if prove and not graph.calls(roots):
        split = partial(_summands, graph, root, tuple(constraints), size, inputs)
        return Separable(tape, _program(graph, roots, size), size, inputs, is_equality, split)
    if constraints and not graph.calls(roots[1:]):
        guide = objective_of(graph, graph.constant(0), constraints, size, parameters=parameters)
        return Guided(tape, size, inputs, is_equality, guide)
    return Objective(tape, Program(), size, inputs, is_equality)


def ranges_of(graph: Graph, nodes: Sequence[int], box: Floats) -> dict[int, tuple[float, float]]:
    """What plain interval arithmetic says of each node, over a box of all the inputs."""
    ranges = enclose_roots(_program(graph, nodes, box.shape[1]), box).tolist() if nodes else []
    return {node: (lower, upper) for node, (lower, upper) in zip(nodes, ranges, strict=True)}


def _summands(
    graph: Graph, root: int, constraints: Sequence[Constraint], size: int, inputs: int
) -> list[Summand]:
    clusters = clusters_of(graph, root, constraints, size)
    if len(clusters) < 2:
        return []
    graph = graph.copy()  # a search may run on any thread
    return [_summand(graph, cluster, size, inputs) for cluster in clusters]


def _summand(source: Graph, cluster: Cluster, size: int, inputs: int) -> Summand:
    roots = [cluster.add_to(source, source.input(inputs)), *(each.node for each in cluster.constraints)]
    read = (source.nodes[index] for index in source.needed_by(roots))
    columns = cluster.rows + [item for op, _, item in read if op == "input" and item >= size]
    graph, own = Graph(), len(cluster.rows)
    roots = graph.adopt(source, roots, lambda row: graph.input(columns.index(row)))
    tape, program = tape_of(graph, roots), _program(graph, roots, own)
    is_equality = [constraint.is_equality for constraint in cluster.constraints]
    return Summand(Objective(tape, program, own, len(columns), is_equality), np.array(columns))


def _program(graph: Graph, roots: Sequence[int], size: int) -> Program:
    searched = [graph.input(row) for row in range(size)]
    moving = dict.fromkeys(searched)
    fixed = {graph.constant(0): None}  # an argument that a step does not have reads step 0
    nodes = _with_assurances(graph, roots)
    for index, node in nodes.items():
        follows = index in moving or any(arg in moving for arg in node.args)
        (moving if follows else fixed)[index] = None
    place = {index: number for number, index in enumerate([*fixed, *moving])}

    def step(index: int) -> Step:
        op, args, item = nodes.get(index, graph.nodes[index])
        if op == "constant":
            return Step(op, value=item)
        return Step(op, (item,) if op == "input" else tuple(place[arg] for arg in args))

    return Program(list(map(step, place)), [place[root] for root in roots], len(fixed))


def _with_assurances(graph: Graph, roots: Sequence[int]) -> dict[int, Node]:
    """The nodes that the roots need, arguments first. Each of Python's comparisons is told where it meets no NaN.

    A NaN makes one false, and an enclosure does not show NaNs. So without that, none could be proved true.
    """
    nodes = {index: graph.nodes[index] for index in graph.needed_by(roots)}
    tests = {
        index: args[0]
        for index, (op, args, _) in nodes.items()
        if op == "zero_if_nan" and graph.nodes[args[0]].op in COMPARISONS
    }
    if not tests:
        return nodes
    sure = surely_defined(graph, list(tests.values()))
    nodes |= {index: graph.nodes[index] for index in graph.needed_by(sure[each] for each in tests.values())}
    nodes |= {index: Node("zero_if_nan", (each, sure[each])) for index, each in tests.items()}
    return {index: nodes[index] for index in depth_first(nodes, roots, int)}
