"""A model of the random variables alone that has the sign of the least, or of the greatest, g over y.

Its value is the extreme g over a few given y, which is quick and steers a sampler well enough. Only where that
leaves the sign open are the intervals searched, and then no further than the sign needs.
"""

from dataclasses import replace

import numpy as np

from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.kernels._tape import Flag
from fastrel.kernels.ranges import Found
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.graph import Graph
from fastrel.model.model import Model

_PROOF_BOXES = 2000  # for one sample's sign; a sample that needs more counts as unproved
_BATCH = 2**14  # samples for a call of the envelope, to spread the cost of Python
_WORTH_THREADS = 1024  # samples, below which threads cost more than they save
_MOST_HINTS = 4  # each is a local search for every sample
_REFERENCE_WORK = ByEffort(0.1, 0.5)  # of a full search, for the one that the others are judged by
_SEARCHES = (2, 9, 0), (4, 17, 4), (8, 33, 16)  # starts, scan and hops, in order of cost
# Frugal: first the hints alone, then more hints.
_LADDER = ByEffort(_SEARCHES, ((0, 0, 0), (0, 0, 0), *_SEARCHES))
_ALLOWED = 1e-3  # of the spread of g: a search that falls short by less changes the sign of few samples


class Envelope:
    """`sense` is 1 for the least g and -1 for the greatest. `ys` are the given points, the most extreme first."""

    def __init__(self, space: MixedSpace, sense: int, ys: Floats) -> None:
        self._space, self._sense, self._end = space, sense, int(sense < 0)
        self._ys, self._hints = ys, ys[:1]
        self.samples = self.unproved = 0
        self._settings = space.region.settings(space.objective)._replace(
            sides=1 + self._end, sign_only=True, boxes=_PROOF_BOXES, starts=2, scatter=16, scan=9, hops=0
        )

    @property
    def model(self) -> Model:
        graph, space = Graph(), self._space
        x = [graph.input(row) for row in range(space.dimension)]
        root = graph.apply("call", *x, item=Function(self._values, len(x), batch=_BATCH))
        return replace(space.with_y(space.centre), graph=graph, root=root)

    def calibrate(self, u: Floats) -> bool:
        """Choose the least search that at the trial points `u` does as well as a far longer one, if there is any."""
        space = self._space
        if space.objective.can_prove:
            return True
        best_ys, best = space.extreme(u, self._sense, self._hints, work=_REFERENCE_WORK[space.run.effort])
        allowed = _ALLOWED * np.ptp(best[np.isfinite(best)]) if np.isfinite(best).any() else 0
        for starts, scan, hops in _LADDER[space.run.effort]:
            settings = {"starts": starts, "scatter": 16, "scan": scan, "hops": hops, "slack": allowed / 100}
            self._settings = self._settings._replace(**settings)  # type: ignore[arg-type]
            with np.errstate(invalid="ignore"):
                _, found = space.extreme(u, self._sense, self._hints, **settings)
                missed = self._sense * (found - best) > allowed
            if not missed.any():
                return True
            self._hints = np.vstack([self._hints, best_ys[missed][:2]])[:_MOST_HINTS]
        return False

    def calls_for_a_sample(self, u: Floats) -> float:
        before = self._space.run.calls
        self._values(self._space.to_physical(u), Occasion(Flag(), forgiving=True))
        return float((self._space.run.calls - before) / u.shape[1])

    def _values(self, x: Floats, occasion: Occasion) -> Floats:
        count = x.shape[1]
        least = self._least_given(x)
        undecided = np.flatnonzero(least >= 0)
        found = self._search(x[:, undecided], occasion)
        reached, bounds = (self._sense * each[:, self._end] for each in (found.values, found.bounds))
        least[undecided[reached < 0]] = reached[reached < 0]
        self.samples += count
        self.unproved += int(np.sum(~(reached < 0) & (bounds < 0)))
        return np.asarray(self._sense * least)

    def _least_given(self, x: Floats) -> Floats:
        """One run for all the given y, since a sampler's chains come with few points at a time."""
        inputs = np.vstack([np.repeat(self._ys.T, x.shape[1], axis=1), np.tile(x, len(self._ys))])
        values = self._space.run.evaluate(self._space.objective.tape, inputs)
        return np.asarray(np.min(self._sense * values[0].reshape(len(self._ys), -1), axis=0))

    def _search(self, x: Floats, occasion: Occasion) -> Found:
        space = self._space
        hints = np.broadcast_to(self._hints, (x.shape[1], 2, *self._hints.shape))
        is_brief = space.run.effort.is_thorough and x.shape[1] < _WORTH_THREADS
        within = occasion if is_brief else None
        return space.run.search(space.objective, space.boxes(x), hints, self._settings, within)
