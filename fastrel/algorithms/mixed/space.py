"""g as a function of both u and y. Points u are columns, and points y are rows."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fastrel.algorithms.form.family import Family, Modes
from fastrel.algorithms.intervals.gradients import STEP, Gradients
from fastrel.algorithms.intervals.region import Limits, Region
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.core.standard_space import balanced
from fastrel.errors import named_values
from fastrel.kernels.ranges import LEAST, Found
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.derivatives import linearised, split_linearised
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint, Model
from fastrel.model.modes import parts
from fastrel.model.objective import objective_of
from fastrel.model.sampling import physical
from fastrel.numerics.designs import corners, latin_hypercube, placed
from fastrel.runtime.seeds import Stream, generator_of

_SHARE_A_STEP = 3  # at the end of an interval the difference is one-sided, and so many times as noisy
_LONGEST_SHARE = 0.25  # of an interval, for two steps that stay within it


class MixedSpace(Family):
    """As a family of functions of u, mode k is g at the point y in row k of `held`."""

    def __init__(self, run: Run) -> None:
        model = run.model
        super().__init__(run, len(model.random_names))
        self.x_names, self.y_names = model.random_names, model.interval_names
        self.region = Region.of(run, model.at(dict.fromkeys(self.x_names, 1.0)), Limits())
        self.held = np.empty((0, len(self.y_names)))
        self.scatter_in_y = 0.0
        """The greatest `Gradients.scatter` that has not been looked into."""
        self._differenced: dict[bytes, tuple[Floats, Floats]] = {}

        graph = self._graph
        self.model = model
        """With the parts of a system scaled alike."""
        random = self.with_y(self.region.centre)
        x, self.x_transform = physical(graph, random, self._u), random.transform
        self.to_physical: Tape = tape_of(graph, x)
        self.is_system = len(parts(model.graph, model.root)) > 1
        if self.is_system:
            model = self.model = self._balanced(model)
        y = [graph.input(self.dimension + row) for row in range(len(self.y_names))]
        self._root = self._watched = model.add_to(graph, self._bound_to(y, x))[0]

        graph, root, constraints = self.plain()
        self._plain = graph
        self._plain_roots = [root, *(constraint.node for constraint in constraints)]
        self.objective = objective_of(graph, root, constraints, len(y), parameters=self.dimension)
        """g over y, with x for its parameters."""

    def plain(self) -> tuple[Graph, int, tuple[Constraint, ...]]:
        """A new graph of g and the constraints, whose inputs are y and then x."""
        graph, size = Graph(), len(self.y_names)
        inputs = [graph.input(row) for row in range(len(self.model.names))]
        root, constraints = self.model.add_to(graph, self._bound_to(inputs[:size], inputs[size:]))
        # g = 0 is safe, and the search goes by the sign.
        return graph, graph.apply("add", root, graph.constant(1e-300)), constraints

    def with_y(self, y: Floats) -> Model:
        return self.model.at(dict(zip(self.y_names, y.tolist(), strict=True)))

    def region_at(self, u: Floats) -> tuple[Region, int]:
        """The problem of intervals alone that is left at one point u, and its g."""
        x = self.to_physical(u[:, None])[:, 0]
        model = self.model.at(dict(zip(self.x_names, x.tolist(), strict=True)))
        return Region.of(self.run.branch(model), model, Limits()), model.root

    def at(self, u: Floats, y: Floats) -> Floats:
        """g at pairs of points."""
        self.held = np.broadcast_to(y, (u.shape[1], len(self.y_names)))
        return self.values(u, np.arange(u.shape[1]))

    def at_medians(self, y: Floats) -> float:
        return float(self.at(np.zeros((self.dimension, 1)), y)[0])

    def gradients_in_u(self, u: Floats, y: Floats, values: Floats) -> Floats:
        """The gradients in u, at one point y."""
        self.held = y[None]
        return self.gradients(u, values, 0)

    def gradients_in_y(self, u: Floats, y: Floats, step: float = STEP) -> tuple[Floats, Floats]:
        """At one pair of points, the values of g and of each constraint, and their gradients in y as rows."""
        if self.run.rounding.step:
            return self.long_gradients_in_y(u, y, self.run.rounding.step)
        if not self.objective.can_prove:
            if (key := np.r_[u, y, step].tobytes()) not in self._differenced:
                region, root = self.region_at(u)
                gradients = Gradients(region, root, region.objective(root))
                self._differenced[key] = gradients.at(y, step)
                self.scatter_in_y = max(self.scatter_in_y, gradients.scatter)
            return self._differenced[key]
        point = np.vstack([y[:, None], self.to_physical(u[:, None])])
        return split_linearised(self.run.evaluate(self._y_gradient_tape, point), len(self._plain_roots))

    def long_gradients_in_y(self, u: Floats, y: Floats, step: float) -> tuple[Floats, Floats]:
        """The same for a g that needs this step in u."""
        region, root = self.region_at(u)
        return Gradients(region, root, region.objective(root)).over(
            y, min(_SHARE_A_STEP * step, _LONGEST_SHARE)
        )

    def named(self, u: Floats, y: Floats) -> str:
        x = self.to_physical(u[:, None])[:, 0]
        return named_values((*self.y_names, *self.x_names), np.append(y, x))

    def boxes(self, x: Floats) -> Floats:
        """The box of y, with each column of `x` for its parameters."""
        boxes = np.empty((x.shape[1], 2, self.objective.inputs))
        boxes[:, :, : self.region.size], boxes[:, :, self.region.size :] = self.region.box, x.T[:, None]
        return boxes

    def extreme(self, u: Floats, sense: int, hints: Floats, **settings: Any) -> tuple[Floats, Floats]:
        """At each column of `u`, the y at which `sense` times g is least, and g there."""
        end = int(sense < 0)
        starts = np.broadcast_to(hints, (2, *hints.shape))
        boxes = self.boxes(self.to_physical(u))
        found: Found = self.region.find(self.objective, boxes, hints=starts, sides=1 + end, **settings)
        return found.points[:, end], found.values[:, end]

    @cached_property
    def centre(self) -> Floats:
        """The feasible point nearest the midpoints."""
        return np.asarray(self.feasible(self.region.centre[None], work=0.5)[0])

    def survey(self, count: int) -> Floats:
        """Feasible points: corners first, up to half of them, and then points anywhere."""
        region, rng = self.region, generator_of(self.run.seed, Stream.DESIGN)
        outer = corners(region.size, count // 2, rng)
        points = placed(region.box, np.vstack([outer, latin_hypercube(region.size, count - len(outer), rng)]))
        return np.array(list(dict.fromkeys(map(tuple, self.feasible(points).tolist()))))

    def feasible(self, points: Floats, work: float = 1e-3) -> Floats:
        """The nearest feasible point to each, leaving out those for which none is found."""
        region, graph = self.region, self.region.graph
        if not region.constraints:
            return points
        distance = graph.constant(0)
        for row in np.flatnonzero(region.span).tolist():
            offset = graph.apply("sub", graph.input(row), graph.input(region.size + row))
            offset = graph.apply("div", offset, graph.constant(region.span[row]))
            distance = graph.apply("add", distance, graph.apply("mul", offset, offset))
        objective = objective_of(graph, distance, region.constraints, region.size, parameters=region.size)
        own = np.broadcast_to(region.box, (len(points), 2, region.size))
        boxes = np.concatenate([own, np.stack([points] * 2, 1)], 2)
        if objective.can_prove:  # it evaluates the constraints alone, and not the model
            region = replace(region, run=self.run.aside(self.run.model, self.run.effort))
        found = region.find(objective, boxes, work=work, sides=LEAST, slack=1e-3)
        reached = np.isfinite(found.values[:, 0])
        if not reached.any():
            region.refuse_empty(bool(np.isposinf(found.bounds[:, 0]).any()))
        return np.asarray(found.points[reached, 0])

    @cached_property
    def _y_gradient_tape(self) -> Tape:
        y = [self._plain.input(row) for row in range(len(self.y_names))]
        return tape_of(self._plain, linearised(self._plain, self._plain_roots, y))

    def _balanced(self, model: Model) -> Model:
        graph = model.graph.copy()

        def evaluate(nodes: list[int], u: Floats) -> Floats:
            rows = dict(zip(self.x_names, self.to_physical(u), strict=True))
            rows |= zip(self.y_names, np.repeat(self.centre[:, None], u.shape[1], axis=1), strict=True)
            return self.run.evaluate(tape_of(graph, nodes), np.array([rows[name] for name in model.names]))

        return replace(model, graph=graph, root=balanced(graph, model.root, self.dimension, evaluate))

    def _bound_to(self, y: list[int], x: list[int]) -> dict[str, int]:
        return dict(zip((*self.y_names, *self.x_names), y + x, strict=True))

    def _evaluate(self, tape: Tape, u: Floats, modes: Modes) -> Floats:
        y = self.held[np.broadcast_to(modes, u.shape[1])]
        results = self.run.evaluate(tape, np.vstack([u, y.T]))
        if self.run.plateau:
            self.run.plateau.see_points(u, results[0])
        return results[1:]
