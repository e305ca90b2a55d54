"""The calls made of an expensive model, and the emulators of its outputs. Points are columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastrel.algorithms.kriging.emulator import Emulator
from fastrel.algorithms.kriging.plan import Plan
from fastrel.arrays import Bools, Floats, Ints
from fastrel.core.budget import UNLIMITED
from fastrel.core.effort import THOROUGH
from fastrel.core.run import Run
from fastrel.errors import InputError
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Model
from fastrel.numerics.designs import farthest_first

_SAME_POINT = 1e-6  # in a view, whose points are of about unit size
MAX_INPUTS = 100  # a few hundred calls cannot tell more length scales apart


class Learner:
    """`targets` are the nodes to emulate. Each of `views` has a node of about unit size for each input."""

    def __init__(
        self,
        run: Run,
        plan: Plan,
        graph: Graph,
        targets: Sequence[int],
        views: Sequence[Sequence[int]],
        *,
        sign_only: bool = False,
    ) -> None:
        self.run, self.plan, self.graph, self.targets = run, plan, graph, list(targets)
        self.dimension = len(views[0])
        if self.dimension > MAX_INPUTS:
            raise InputError(
                f"The model has {self.dimension:,} inputs; the limit for Kriging is {MAX_INPUTS}."
            )
        self._views = views
        self._view_tape = tape_of(graph, [node for view in views for node in view])
        self.tape = tape_of(graph, self.targets)
        self.emulators = [Emulator(_rows_read(graph, node) or [0], sign_only) for node in self.targets]
        self.points, self.values = np.empty((self.dimension, 0)), np.empty((len(self.targets), 0))

    def views(self, points: Floats) -> Floats:
        return self._view_tape(points).reshape(len(self._views), self.dimension, points.shape[1])

    def call(self, points: Floats) -> Floats:
        """The true values at as many of the points as the budget allows."""
        points = points[:, : self.run.calls_left]
        values = self.run.evaluate(self.tape, points)
        self.points, self.values = np.hstack([self.points, points]), np.hstack([self.values, values])
        return values

    def fit(self, values: Floats) -> None:
        """`values` stand for those of all calls; NaN leaves one out."""
        views = self.views(self.points)
        for emulator, row in zip(self.emulators, values, strict=True):
            emulator.fit(views[:, :, ~np.isnan(row)], row[~np.isnan(row)])

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The means and their standard deviations, with a row for each target."""
        views = self.views(points)
        means, stds = zip(*(each.predict(views) for each in self.emulators), strict=True)
        return np.array(means), np.array(stds)

    def judge(self, values: Floats) -> tuple[Floats, Floats]:
        """`Emulator.judge` for each target, on the latest calls. It must come before they are fitted."""
        kept = ~np.isnan(values).any(axis=0)
        views = self.views(self.points[:, -values.shape[1] :])[:, :, kept]
        pairs = (each.judge(views, row[kept]) for each, row in zip(self.emulators, values, strict=True))
        means, surprises = zip(*pairs, strict=True)
        return np.array(means), np.array(surprises)

    def emulated(self, roots: Sequence[int]) -> tuple[Graph, list[int]]:
        """A graph in which the roots have the emulators' means in place of the targets."""
        graph = self.graph.copy()
        means = [each.add_to(graph, self._views) for each in self.emulators]
        return graph, substituted(graph, roots, dict(zip(self.targets, means, strict=True)))

    def free_run(self, model: Model, max_calls: int = UNLIMITED) -> Run:
        """A run on a surrogate, whose calls and warnings are its own."""
        return self.run.aside(model, THOROUGH, max_calls, self.run.threads)

    def farthest(self, candidates: Floats, count: int, besides: Floats | None = None) -> Floats:
        """Those farthest from all calls (or from `besides`) and from each other; fewer if they would repeat."""
        taken = self.views(self.points if besides is None else besides)[0]
        return candidates[:, farthest_first(self.views(candidates)[0], taken, count, _SAME_POINT)]

    def nearest_call(self, points: Floats) -> tuple[Ints, Floats]:
        """For each point the number of the nearest call, and the distance to it in the first view."""
        places, calls = self.views(points)[0], self.views(self.points)[0]
        squares = np.zeros((places.shape[1], calls.shape[1]))
        for ours, theirs in zip(places, calls, strict=True):
            squares += np.subtract.outer(ours, theirs) ** 2
        return squares.argmin(axis=1), np.sqrt(squares.min(axis=1))

    @property
    def is_flat(self) -> Bools:
        """For each target, whether it has inputs and yet gave the same value at every call."""
        pairs = zip(self.emulators, self.targets, strict=True)
        return np.array([not each.process.spread and self.graph.value(node) is None for each, node in pairs])


def substituted(graph: Graph, roots: Sequence[int], changes: Mapping[int, int]) -> list[int]:
    copies: dict[int, int] = {}
    for index in graph.needed_by(roots):
        op, args, item = graph.nodes[index]
        if index in changes or not args:
            copies[index] = changes.get(index, index)
        else:
            copies[index] = graph.apply(op, *(copies[arg] for arg in args), item=item)
    return [copies[root] for root in roots]


def by_name(names: Sequence[str], rows: Floats) -> dict[str, tuple[float, ...]]:
    return {name: tuple(row) for name, row in zip(names, rows.tolist(), strict=True)}


def _rows_read(graph: Graph, root: int) -> list[int]:
    nodes = (graph.nodes[index] for index in graph.needed_by([root]))
    return sorted(node.item for node in nodes if node.op == "input")
