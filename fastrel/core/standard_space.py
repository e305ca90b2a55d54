"""The limit state as a function of independent standard normal variables u. Points are columns."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.kernels.tape import Tape
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.modes import parts, scale_parts
from fastrel.model.sampling import physical

Evaluate = Callable[[list[int], Floats], Floats]
"""Gives the values of nodes at points u."""

_BALANCING_POINTS = 7  # only the order of magnitude of a part's spread matters
_OUT_OF_THE_WAY = 1e6  # in spreads, the size that is given to a constant part


class StandardSpace:
    """Unless it `is_balanced`, making it calls no model, and it serves only where the sign of g is enough."""

    def __init__(self, run: Run, is_balanced: bool = True) -> None:
        self.run, self.dimension = run, len(run.model.names)
        self._graph = Graph()
        self._x = physical(self._graph, run.model, [self._graph.input(row) for row in range(self.dimension)])
        (self._plain,) = self._graph.adopt(run.model.graph, [run.model.root], self._x.__getitem__)
        self._scaled = {self._plain: self._plain}
        if is_balanced:
            self._scaled = _balanced_copies(
                self._graph,
                self._plain,
                self.dimension,
                lambda g, u: run.evaluate(tape_of(self._graph, g), u),
            )
        self._root = self._scaled[self._plain]

    def add_to(self, graph: Graph, u: Sequence[int], side: int = 1) -> int:
        """The node of `side` times g at the nodes `u` of another graph. Only its sign and zeros are the user's."""
        (g,) = graph.adopt(self._graph, [self._root], u.__getitem__)
        return g if side > 0 else graph.apply("neg", g)

    def add_parts_to(self, graph: Graph, u: Sequence[int], nodes: Sequence[int]) -> list[int]:
        """The same for nodes of the model's graph, with the scales that they have within g."""
        plain = self._graph.adopt(self.run.model.graph, nodes, self._x.__getitem__)
        return graph.adopt(self._graph, [self._scaled.get(node, node) for node in plain], u.__getitem__)

    def to_physical(self, u: Floats) -> Floats:
        return self._physical_tape(u)

    def diagnose(self, u: Floats) -> None:
        """Raise the model's own exception at one point, if it has one."""
        self.run.diagnose(tape_of(self._graph, [self._plain]), u)

    def confirm_undefined(self, u: Floats) -> None:
        """See `Run.confirm_nan`."""
        self.diagnose(u)
        self.run.confirm_nan(self.to_physical(u[:, None])[:, 0])

    @cached_property
    def _physical_tape(self) -> Tape:
        return tape_of(self._graph, self._x)


def balanced(graph: Graph, root: int, dimension: int, evaluate: Evaluate) -> int:
    """Divide each part of a system by its spread.

    A stress in pascals beside a deflection in metres would otherwise hide from every search and chain.
    """
    return _balanced_copies(graph, root, dimension, evaluate)[root]


def _balanced_copies(graph: Graph, root: int, dimension: int, evaluate: Evaluate) -> dict[int, int]:
    leaves = parts(graph, root)
    if len(leaves) == 1:
        return {root: root}
    return scale_parts(graph, root, inverse_spreads(leaves, dimension, evaluate))


def inverse_spreads(nodes: list[int], dimension: int, evaluate: Evaluate) -> dict[int, float]:
    u = np.random.default_rng(0).standard_normal((dimension, _BALANCING_POINTS))
    factors = {}
    for node, row in zip(nodes, evaluate(nodes, u), strict=True):
        values = np.sort(row[np.isfinite(row)] if np.isfinite(row).any() else [0.0])
        middle = values[len(values) // 2]
        # A part that does not vary says nothing of where failure lies, and must not mask those that do.
        spread = np.mean(np.abs(values - middle)) or abs(middle) / _OUT_OF_THE_WAY
        factors[node] = 1 / spread if 1e-250 < spread < 1e250 else 1.0
    return factors
