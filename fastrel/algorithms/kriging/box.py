"""An expensive model of interval variables: its calls, its surrogate, and where it may be called."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fastrel.algorithms.intervals.region import Limits, Region
from fastrel.algorithms.kriging.candidates import made_feasible, spread_over
from fastrel.algorithms.kriging.learner import Learner
from fastrel.algorithms.kriging.plan import Plan
from fastrel.arrays import Bools, Floats
from fastrel.core.run import Run
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Group, Part, fold, parts_of
from fastrel.runtime.seeds import Stream, generator_of


class Box:
    """The learner's targets are the components, and then the constraints that call a function.

    Constraints that are formulas cost nothing, so they stay exact and the model is called only where they hold.
    """

    def __init__(self, run: Run, plan: Plan, limits: Limits) -> None:
        self.run, self.region = run, Region.of(run, run.model, limits)
        self.rng = generator_of(run.seed, Stream.DESIGN)
        self.parts = list(dict.fromkeys(parts_of(run.model.system)))
        graph, constraints = self.region.graph, run.model.constraints
        self.costly = [each for each in constraints if _has_call(graph, each.node)]
        self._exact = [each for each in constraints if each not in self.costly]
        view = []
        for row, (centre, radius) in enumerate(zip(self.region.centre, self.region.span / 2, strict=True)):
            offset = graph.apply("sub", graph.input(row), graph.constant(centre))
            view.append(graph.apply("div", offset, graph.constant(radius or 1)))
        targets = [*(part.node for part in self.parts), *(each.node for each in self.costly)]
        self.learner = Learner(run, plan, graph, targets, [view])

    def call(self, points: Floats) -> Floats:
        """Raises if the model has no finite value at a feasible point."""
        learner, run = self.learner, self.run
        values = learner.call(points)
        is_ruled_out = (values[len(self.parts) :] > 0).any(axis=0)
        for row, column in np.argwhere(~np.isfinite(values) & ~is_ruled_out):
            if run.calls_left:  # the model's own exception says more
                run.diagnose(learner.tape, points[:, column])
            fault = "unbounded" if np.isinf(values[row, column]) else "undefined"
            subject = "g" if row < len(self.parts) else "A constraint"
            self.region.refuse(fault, f"the model gives {values[row, column]}", points[:, column], subject)
        return values

    def fit(self) -> None:
        values = self.learner.values
        self.learner.fit(np.where(np.isfinite(values), values, np.nan))

    def candidates(self, count: int, *, inside: bool = False) -> Floats:
        """Points that meet the exact constraints: evenly spread if `inside`, and otherwise often on faces."""
        box = self.region.box
        points = spread_over(box, count, self.rng, inside)
        points, is_feasible = self.feasible(points, *np.repeat(box[:, :, None], count, axis=2))
        return points[:, is_feasible] if is_feasible.any() else self._searched()

    def feasible(
        self, points: Floats, lower: Floats, upper: Floats, surrogate: Region | None = None
    ) -> tuple[Floats, Bools]:
        """`made_feasible` for the exact constraints, or for all those of a surrogate."""
        region = surrogate or self.region.with_constraints(self._exact)
        if not region.constraints:
            return points, np.ones(points.shape[1], dtype=bool)
        tape = tape_of(region.graph, [each.node for each in region.constraints])
        return made_feasible(tape, region.is_equality, points, lower, upper)

    def surrogate(self) -> tuple[Region, list[int]]:
        """The region on a run of its own, and the node of each component there."""
        model, count = self.run.model, len(self.parts)
        graph, nodes = self.learner.emulated()
        parts = {part: part._replace(node=node) for part, node in zip(self.parts, nodes, strict=False)}
        costly = {each: each._replace(node=n) for each, n in zip(self.costly, nodes[count:], strict=True)}
        system: Group | Part = fold(model.system, parts.__getitem__, _group)
        root = fold(system, lambda part: part.node, lambda op, members: _joined(graph, op, members))
        constraints = tuple(costly.get(each, each) for each in model.constraints)
        emulated = replace(model, graph=graph, root=root, system=system, constraints=constraints)
        return Region.of(self.learner.free_run(emulated), emulated, self.region.limits), nodes[:count]

    def _searched(self) -> Floats:
        """The ends of a feasible set that is too small to come upon. Raises if it is empty."""
        model = replace(self.run.model, constraints=tuple(self._exact))
        region = Region.of(self.learner.free_run(model), model, self.region.limits)
        found = [region.find(region.objective(region.graph.input(row))) for row in range(region.size)]
        points = np.vstack([each.points[0][np.isfinite(each.values[0])] for each in found])
        if not points.size:
            region.refuse_empty(bool(found[0].bounds[0, 0] == np.inf))
        return points.T


def _has_call(graph: Graph, root: int) -> bool:
    return any(graph.nodes[index].op == "call" for index in graph.needed_by([root]))


def _group(op: str, members: Sequence[Group | Part]) -> Group | Part:
    return Group(op, tuple(members))


def _joined(graph: Graph, op: str, nodes: Sequence[int]) -> int:
    return reduce(lambda a, b: graph.apply(op, a, b), nodes)
