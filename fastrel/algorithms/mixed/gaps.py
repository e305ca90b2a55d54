"""The search of the intervals for values at which g has none."""

import numpy as np

from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.kernels.ranges import Objective
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint
from fastrel.model.objective import objective_of
from fastrel.model.singularities import singularities_of

NO_VALUE = -1e300
"""Stands for NaN in a search for the least g, which would step over that."""


def least_margin(space: MixedSpace) -> Objective | None:
    """For a formula: negative where an operation is outside its domain. None if no operation can be."""
    graph, root, constraints = space.plain()
    margins = [
        # An operation that is fed NaN must not hide the one that made it.
        graph.apply("zero_if_nan", graph.apply("where", edge.reached, edge.margin, graph.constant(1)))
        for edge in singularities_of(graph, root)
        if not edge.is_pole
    ]
    return _objective(space, graph, graph.join("min", margins), constraints) if margins else None


def may_be_negative(margin: Objective, boxes: Floats) -> bool:
    """By one enclosure of all the boxes, which mostly spares a search of each."""
    hull = np.array([[boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]])
    return not margin.enclose(hull)[0][0, 0, 0] >= 0


def has_value(graph: Graph, node: int) -> int:
    """1, or 0 where the node is NaN."""
    return graph.apply("zero_if_nan", graph.apply("equal", node, node))


def with_gaps_lowest(space: MixedSpace) -> Objective:
    """For a model that can only be called: g, with `NO_VALUE` for a NaN at a feasible point."""
    graph, root, constraints = space.plain()
    is_kept = has_value(graph, root)
    for each in constraints:  # or else a gap beyond a constraint would draw the search out of the region
        holds = graph.apply("equal" if each.is_equality else "less_equal", each.node, graph.constant(0))
        is_kept = graph.apply("max", is_kept, graph.apply("sub", graph.constant(1), holds))
    return _objective(
        space, graph, graph.apply("where", is_kept, root, graph.constant(NO_VALUE)), constraints
    )


def _objective(space: MixedSpace, graph: Graph, root: int, constraints: tuple[Constraint, ...]) -> Objective:
    return objective_of(graph, root, constraints, space.region.size, parameters=space.dimension)
