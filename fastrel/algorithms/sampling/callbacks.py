"""Handing the failed samples of a count to whoever wants more from them, a block at a time."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from fastrel.arrays import Floats
from fastrel.model.graph import Graph
from fastrel.model.model import Model


class SampleBlock(NamedTuple):
    """Samples, as columns, at which some row of `h` is negative or NaN.

    Row 0 of `h` is g, or -g if survival is the event, and each further row is that of one of the `variants`.
    Importance sampling adds the standard normals `u` and the logarithms of the weights.
    """

    h: Floats
    x: Floats
    u: Floats | None = None
    log_weights: Floats | None = None


class SampleCallback(Protocol):
    @property
    def variants(self) -> Sequence[tuple[int, float]]:
        """Further points at which to evaluate g: each sample with the variable in this row set to this value."""

    def receive(self, samples: SampleBlock) -> None:
        """Blocks come in order, and are cut alike for any number of workers."""


def g_and_variants(
    graph: Graph, model: Model, x: Sequence[int], callback: SampleCallback | None
) -> list[int]:
    variants = callback.variants if callback else ()
    points = [x, *([*x[:row], graph.constant(value), *x[row + 1 :]] for row, value in variants)]
    return [graph.adopt(model.graph, [model.root], point.__getitem__)[0] for point in points]
