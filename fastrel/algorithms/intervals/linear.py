"""A limit state and its constraints, expanded to first order at the midpoints."""

from dataclasses import replace

import numpy as np

from fastrel.algorithms.intervals.extremes import Extremes, find_extremes
from fastrel.algorithms.intervals.gradients import Gradients
from fastrel.algorithms.intervals.kkt import Sensitivity
from fastrel.algorithms.intervals.region import Region
from fastrel.arrays import Floats
from fastrel.errors import InputError, named_values
from fastrel.kernels.ranges import Objective
from fastrel.model.graph import Graph


class Linearised:
    def __init__(self, region: Region, root: int) -> None:
        objective = region.objective(root)
        self._centre, self._slopes = region.centre, Gradients(region, root, objective)
        values, slopes = self._slopes.at(region.centre)
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise InputError(
                "The model cannot be linearised: g or a constraint has no finite value and gradient at the "
                f'midpoints, {named_values(region.names, region.centre)}. Use estimator="global".'
            )
        if _has_crease(region, objective, values, slopes):
            region.run.warn(
                "linearised_at_kink",
                "The linearised index is arbitrary: g or a constraint has a corner or a step at the midpoints, "
                'and so no one gradient. Use estimator="global".',
            )
        graph = Graph()
        plane, *limits = (self._plane(graph, *each) for each in zip(values, slopes, strict=True))
        pairs = zip(region.constraints, limits, strict=True)
        constraints = [each._replace(node=node, text=f"{each.text}, linearised") for each, node in pairs]
        self.extremes: Extremes = find_extremes(replace(region, graph=graph, constraints=constraints), plane)

    def with_moving_centre(self, response: Sensitivity, point: Floats) -> Sensitivity:
        """A change of a midpoint also tilts the planes."""
        tilt = response.weights @ self._slopes.change_along(self._centre, point - self._centre)
        return response._replace(midpoint=response.midpoint + tilt)

    def _plane(self, graph: Graph, value: float, slopes: Floats) -> int:
        node = graph.constant(value)
        for row in np.flatnonzero(slopes).tolist():
            offset = graph.apply("sub", graph.input(row), graph.constant(self._centre[row]))
            node = graph.apply("add", node, graph.apply("mul", graph.constant(slopes[row]), offset))
        return node


def _has_crease(region: Region, objective: Objective, values: Floats, slopes: Floats) -> bool:
    """Across a crease, a second difference shrinks with the step and not with its square."""
    direction = region.scattered(1)[:, 0] - region.centre
    points = region.centre[:, None] + np.outer(direction, [1e-3, -1e-3, 1e-4, -1e-4])
    rises = region.run.evaluate(objective.tape, points) - values[:, None]
    wide, narrow = np.abs(rises[:, ::2] + rises[:, 1::2]).T
    rounding = 16 * (np.spacing(np.abs(values)) + np.abs(slopes) @ np.spacing(np.abs(region.centre)))
    return bool((narrow > 0.05 * wide + 1e-7 * np.abs(slopes) @ region.span + rounding).any())
