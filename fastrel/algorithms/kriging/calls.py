"""The calls made of an expensive model. Points are columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastrel.algorithms.kriging.plan import Plan
from fastrel.arrays import Floats, Ints
from fastrel.core.budget import UNLIMITED
from fastrel.core.effort import THOROUGH
from fastrel.core.run import Run
from fastrel.errors import InputError, ModelError
from fastrel.model.assemble import tape_of
from fastrel.model.binding import DOMAIN_ERRORS
from fastrel.model.graph import Graph
from fastrel.model.model import Model
from fastrel.numerics.designs import farthest_first

_SAME_POINT = 1e-6  # in a view, whose points are of about unit size
_MOST_UNDEFINED = 10  # calls that were wanted and had no value, before the model is asked why
MAX_INPUTS = 100  # a few hundred calls cannot tell more length scales apart


class Calls:
    """`targets` are the nodes to record. Each of `views` has a node of about unit size for each input."""

    def __init__(
        self, run: Run, plan: Plan, graph: Graph, targets: Sequence[int], views: Sequence[Sequence[int]]
    ) -> None:
        self.run, self.plan, self.graph, self.targets = run, plan, graph, list(targets)
        self.dimension = len(views[0])
        if self.dimension > MAX_INPUTS:
            raise InputError(
                f"The model has {self.dimension:,} inputs; the limit for Kriging is {MAX_INPUTS}."
            )
        self.view_nodes = views
        self._view_tape = tape_of(graph, [node for view in views for node in view])
        self.tape = tape_of(graph, self.targets)
        self.points, self.values = np.empty((self.dimension, 0)), np.empty((len(self.targets), 0))
        self.crashed: list[int] = []
        """The numbers of the attempts at which the model raised an error."""
        self._undefined = 0

    @property
    def count(self) -> int:
        return int(self.points.shape[1])

    def views(self, points: Floats) -> Floats:
        return self._view_tape(points).reshape(len(self.view_nodes), self.dimension, points.shape[1])

    def values_of(self, nodes: Sequence[int]) -> Floats:
        return self.values[[self.targets.index(node) for node in nodes]]

    def call(self, points: Floats) -> Floats:
        """The true values at as many of the points as the budget allows.

        An error far out is forgiven, but not for ever: learning that keeps going there would spend the whole budget.
        """
        points = points[:, : self.run.calls_left]
        values = self.run.evaluate(self.tape, points)
        self._record(points, values)
        undefined, before = np.flatnonzero(np.isnan(values).any(axis=0)), self._undefined
        self._undefined += len(undefined)
        if before < _MOST_UNDEFINED <= self._undefined and self.run.model.backend != "cython":
            self._raise_unless_domain_error(points[:, undefined[0]])
        return values

    def _raise_unless_domain_error(self, point: Floats) -> None:
        try:
            if self.run.calls_left:
                self.run.diagnose(self.tape, point)
        except ModelError as error:
            if not isinstance(error.__cause__, DOMAIN_ERRORS):
                raise

    def attempt(self, points: Floats) -> Ints:
        """Call the model where it may well break down, which gives NaN. Return the numbers of the calls."""
        points, first, spent = points[:, : self.run.calls_left], self.count, self.run.calls
        # If NaN is a failure, an error must not pass for one: it would be followed up as a way to fail.
        sweep = self.run.sweep(self.tape, 0, points.shape[1], inputs=points, forgiving=not self.run.nan_fails)
        try:
            self._record(points, np.hstack([self.values[:, :0], *(values for values, _ in sweep)]))
        except ModelError as error:
            # The run counts only calls that end, so it is given as many that cost nothing.
            self.run.evaluate(tape_of(self.graph, self.view_nodes[0]), points[:, self.run.calls - spent :])
            self._record(points, np.full((len(self.targets), points.shape[1]), np.nan))
            if points.shape[1] > 1 or not isinstance(error.__cause__, DOMAIN_ERRORS):
                self.crashed += range(first, self.count)
            if points.shape[1] > 1:  # which of them it was is not known
                return np.concatenate([self.attempt(point[:, None]) for point in points.T])
        return np.arange(first, self.count)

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

    def _record(self, points: Floats, values: Floats) -> None:
        self.points, self.values = np.hstack([self.points, points]), np.hstack([self.values, values])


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


def rows_read(graph: Graph, root: int) -> list[int]:
    """At least one, so that even a constant can be fitted."""
    return graph.rows_read([root]) or [0]
