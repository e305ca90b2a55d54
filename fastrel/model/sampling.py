"""Graphs in which the variables of a model come from random draws, or from standard normal space.

Each variable that the model takes has the stream of its row, so a variable that it does not take changes
no sample, and neither does the backend.
"""

from collections.abc import Iterable, Sequence

from fastrel.model.graph import Graph
from fastrel.model.model import Model
from fastrel.model.symbol import Recorder, Symbol
from fastrel.variables import Distribution


def draw(graph: Graph, kind: str, stream: int) -> int:
    """A standard "uniform", "normal" or "exponential" draw."""
    return graph.apply(f"draw_{kind}", graph.constant(1), graph.constant(0), item=stream)


def draw_variables(graph: Graph, model: Model) -> list[int]:
    """The variables that the model takes, each drawn in the quickest exact way."""
    normals = _correlate(graph, model, [draw(graph, "normal", row) for row in range(len(model.names))])
    variables = []
    for row, name in enumerate(model.names):
        dist = model.joint.marginals[name]
        if dist.draw_kind is None or name in model.joint.correlated:
            variables.append(_from_draw(graph, dist, "normal", normals[row]))
        else:
            variables.append(_from_draw(graph, dist, dist.draw_kind, draw(graph, dist.draw_kind, row)))
    return variables


def physical(graph: Graph, model: Model, u: Sequence[int]) -> list[int]:
    """The variables that the model takes, at the point `u` of independent standard normals."""
    normals = zip(model.names, _correlate(graph, model, u), strict=True)
    return [_from_draw(graph, model.joint.marginals[name], "normal", z) for name, z in normals]


def draw_from_mixture(graph: Graph, dimension: int) -> tuple[list[int], int]:
    """A point u from the mixture that the tape is run with, and the log of its importance weight."""
    normals = [draw(graph, "normal", row) for row in range(dimension)]
    log_weight = graph.apply("mixture", *normals, draw(graph, "uniform", dimension))
    # The mixture moves the draws in their registers; the second argument makes each copy wait for that.
    return [graph.apply("copy", normal, log_weight) for normal in normals], log_weight


def _correlate(graph: Graph, model: Model, u: Sequence[int]) -> list[int]:
    def weighted_sum(terms: Iterable[tuple[float, int]]) -> int:
        return graph.join("add", (graph.apply("mul", graph.constant(a), node) for a, node in terms))

    return model.transform.correlate_nodes(u, weighted_sum)


def _from_draw(graph: Graph, dist: Distribution, kind: str, node: int) -> int:
    """x from a standard draw: in closed form if that is the distribution's own kind, or else a normal's table."""
    if kind != dist.draw_kind:
        return graph.apply("table", node, item=(dist, 0))
    recorder = Recorder(graph)
    return recorder.node(dist.from_draw(Symbol(recorder, node)))
