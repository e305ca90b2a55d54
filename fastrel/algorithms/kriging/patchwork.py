"""A surrogate for the sign of g: a tree of min and max, over the pieces of each of its leaves."""

from collections.abc import Callable, Sequence

import numpy as np

from fastrel.algorithms.kriging.calls import Calls, rows_read, substituted
from fastrel.algorithms.kriging.emulator import scores_of
from fastrel.algorithms.kriging.gate import Gate
from fastrel.algorithms.kriging.pieces import Member, Pieces
from fastrel.arrays import Floats, Ints
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.modes import parts


class Patchwork:
    """`g` is the limit state, and `by_modes` a tree with smoother leaves that is used while it has the same sign.

    The targets of the calls must take in g, and the leaves of both.
    """

    members: list[Member]
    gates: dict[Member, list[Gate]]
    system: Tape
    """A function with the sign of g, from a row for each member that has its sign."""

    def __init__(self, calls: Calls, g: int, by_modes: int, rng: np.random.Generator) -> None:
        self.calls, self._g, self._rng = calls, g, rng
        self.taken = np.empty(0, dtype=int)
        """The calls that were made to be fitted, as against probes."""
        self._start(by_modes)

    @property
    def values(self) -> Floats:
        """Of the leaves at all calls, with finite ones for infinities and for NaNs that count as failures."""
        values = self.calls.values_of(self._leaves)
        for row in values:
            sizes = np.abs(row[self.taken][np.isfinite(row[self.taken])])
            usual, most = (float(np.median(sizes)), sizes.max()) if sizes.any() else (1.0, 1.0)
            np.nan_to_num(
                row, copy=False, nan=-usual if self.calls.run.nan_fails else np.nan, posinf=most, neginf=-most
            )
        values[:, self.calls.crashed] = np.nan
        return values

    @property
    def g(self) -> Floats:
        """At all calls."""
        (g,) = self.calls.values_of([self._g])
        g[np.isnan(g) & self.calls.run.nan_fails] = -np.inf
        g[self.calls.crashed] = np.nan
        return np.asarray(g)

    @property
    def is_flat(self) -> bool:
        """Whether a leaf has inputs, and yet had one value at every call."""
        pairs = zip(self._leaves, self.values, strict=True)
        return any(
            self.calls.graph.value(leaf) is None and np.nanmin(row) == np.nanmax(row) for leaf, row in pairs
        )

    def take(self, numbers: Ints) -> float:
        """Fit these calls from now on. Return the largest surprise, as a share of its prediction."""
        self.taken = np.append(self.taken, numbers)
        g, *leaves = self.calls.values_of([self._g, *self._leaves])[:, self.taken]
        (tree,) = self._tree(np.array(leaves))
        # A mode can be negative where g is not, or have no value on a branch that was not taken.
        if (
            self._root != self._g
            and ((np.sign(tree) == -np.sign(g)) & (g != 0) | (np.isnan(tree) != np.isnan(g))).any()
        ):
            self._start(self._g)
            numbers = self.taken
        views = self.calls.views(self.calls.points)
        pairs = zip(self.parts, self.values, strict=True)
        surprises = [part.take(views, row, numbers[~np.isnan(row[numbers])]) for part, row in pairs]
        return float(np.concatenate(surprises).max(initial=0))

    def add_piece(self, part: int, numbers: Sequence[int]) -> None:
        row = self.values[part]
        kept = [call for call in numbers if not np.isnan(row[call])]
        self.parts[part].add_piece(self.calls.views(self.calls.points), row, kept)

    def fit(self) -> None:
        views = self.calls.views(self.calls.points)
        for part, row in zip(self.parts, self.values, strict=True):
            part.fit(views, row)
        self.members = [member for part in self.parts for member in part.members]
        self.gates = {piece: gates for part in self.parts for piece, gates in part.gates.items()}
        graph = self.calls.graph.copy()
        self.system = tape_of(graph, [self._node(graph, lambda each: graph.input(self.members.index(each)))])

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The means and their standard deviations, with a row for each member."""
        views = self.calls.views(points)
        means, stds = zip(*(each.predict(views) for each in self.members), strict=True)
        return np.array(means), np.array(stds)

    def scores(self, points: Floats) -> Floats:
        """How many standard deviations g is above zero."""
        return np.asarray(self.system(scores_of(*self.predict(points)))[0]) if points.size else np.empty(0)

    def contradicted(self, call: int, side: int) -> int:
        """The leaf that has the sign of the event at a call, and was the most surely thought not to."""
        views, graph = self.calls.views(self.calls.points[:, [call]]), Graph()

        def score(member: Member) -> int:
            return graph.constant(scores_of(*member.predict(views)).item())

        scores = side * np.array([graph.value(part.node(graph, score)) for part in self.parts])
        return int(np.where(side * self.values[:, call] <= 0, scores, -np.inf).argmax())

    def emulated(self) -> tuple[Graph, int]:
        """A graph, and its node of the mean."""
        graph = self.calls.graph.copy()
        return graph, self._node(graph, lambda member: member.add_to(graph, self.calls.view_nodes))

    def _start(self, root: int) -> None:
        graph = self.calls.graph.copy()
        self._root, self._leaves = root, parts(graph, root)
        self.parts = [Pieces(rows_read(graph, leaf), self._rng) for leaf in self._leaves]
        rows = {leaf: graph.input(row) for row, leaf in enumerate(self._leaves)}
        self._tree = tape_of(graph, substituted(graph, [root], rows))

    def _node(self, graph: Graph, node_of: Callable[[Member], int]) -> int:
        nodes = {leaf: part.node(graph, node_of) for leaf, part in zip(self._leaves, self.parts, strict=True)}
        return substituted(graph, [self._root], nodes)[0]
