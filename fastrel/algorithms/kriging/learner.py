"""The calls made of an expensive model, with an emulator of the value of each target. Points are columns."""

from collections.abc import Sequence

import numpy as np

from fastrel.algorithms.kriging.calls import Calls, rows_read
from fastrel.algorithms.kriging.emulator import Emulator
from fastrel.algorithms.kriging.plan import Plan
from fastrel.arrays import Bools, Floats
from fastrel.core.run import Run
from fastrel.model.graph import Graph


class Learner(Calls):
    def __init__(
        self, run: Run, plan: Plan, graph: Graph, targets: Sequence[int], views: Sequence[Sequence[int]]
    ) -> None:
        super().__init__(run, plan, graph, targets, views)
        self.emulators = [Emulator(rows_read(graph, node), sign_only=False) for node in self.targets]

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

    def emulated(self) -> tuple[Graph, list[int]]:
        """A graph, and its node of the mean for each target."""
        graph = self.graph.copy()
        return graph, [each.add_to(graph, self.view_nodes) for each in self.emulators]

    @property
    def is_flat(self) -> Bools:
        """For each target, whether it has inputs and yet gave the same value at every call."""
        pairs = zip(self.emulators, self.targets, strict=True)
        return np.array([not each.process.spread and self.graph.value(node) is None for each, node in pairs])
