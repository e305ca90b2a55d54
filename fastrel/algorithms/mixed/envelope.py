"""A model of the random variables alone that has the sign of the least, or of the greatest, g over y.

Its value is the extreme g over a few given y, which is quick and steers a sampler well enough. Only where that
leaves the sign open are the intervals searched, and then no further than the sign needs.

The least g is NaN if some y has no value and none fails. The greatest is NaN only if no y has a value.
"""

from dataclasses import replace
from typing import NoReturn

import numpy as np

from fastrel.algorithms.mixed.gaps import NO_VALUE, least_margin, may_be_negative, with_gaps_lowest
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.kernels._tape import Flag
from fastrel.kernels.ranges import Found, Objective, SearchSettings
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.graph import Graph
from fastrel.model.model import Model

_PROOF_BOXES = 2000  # for one sample's sign; a sample that needs more counts as unproved
_BATCH = 2**14  # samples for a call of the envelope, to spread the cost of Python
_WORTH_THREADS = 1024  # samples, below which threads cost more than they save
_REFERENCE_WORK = ByEffort(0.1, 0.5)  # of a full search, for the one that the others are judged by
_SEARCHES = (2, 9, 0), (4, 17, 4), (8, 33, 16)  # starts, scan and hops, in order of cost
# Frugal: first a descent from the best given y alone, and then with more of those given.
_LADDER = ByEffort(_SEARCHES, ((0, 0, 0), (0, 0, 0), *_SEARCHES))
_ADDED = 2  # to the given y, for each search that falls short: each costs a call at every sample
_ALLOWED = 1e-3  # of the spread of g: a search that falls short by less changes the sign of few samples


class Envelope:
    """`sense` is 1 for the least g and -1 for the greatest. `ys` are the given points, the most extreme first.

    If it `skips_gaps`, the least g is also taken over just the y that have a value.
    """

    def __init__(self, space: MixedSpace, sense: int, ys: Floats, skips_gaps: bool) -> None:
        self._space, self._sense, self._end = space, sense, int(sense < 0)
        self._ys, self._objective, self._margin = ys, space.objective, None
        seeks_gaps = sense > 0 and not skips_gaps
        self._gap = NO_VALUE if seeks_gaps else -NO_VALUE  # what stands for NaN in `sense` times g
        if seeks_gaps and space.objective.can_prove:
            self._margin = least_margin(space)
        elif seeks_gaps:
            self._objective = with_gaps_lowest(space)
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
        x, work = space.to_physical(u), _REFERENCE_WORK[space.run.effort]
        reference = space.region.settings(self._objective, work)._replace(sides=self._settings.sides)
        best_ys, best = self._extremes(x, reference)
        sizes = best[np.abs(best) < -NO_VALUE]
        allowed = _ALLOWED * np.ptp(sizes) if sizes.size else 0
        for starts, scan, hops in _LADDER[space.run.effort]:
            self._settings = self._settings._replace(starts=starts, scan=scan, hops=hops, slack=allowed / 100)
            with np.errstate(invalid="ignore"):
                missed = self._extremes(x, self._settings._replace(sign_only=False))[1] - best > allowed
            if not missed.any():
                return True
            self._ys = np.vstack([self._ys, np.unique(best_ys[missed], axis=0)[:_ADDED]])
        return False

    def calls_for_a_sample(self, u: Floats) -> float:
        before = self._space.run.calls
        self._values(self._space.to_physical(u), Occasion(Flag(), forgiving=True))
        return float((self._space.run.calls - before) / u.shape[1])

    def _extremes(self, x: Floats, settings: SearchSettings) -> tuple[Floats, Floats]:
        """The y found for each column, and the least of `sense` times g."""
        hints = self._ys[self._at_given(x).argmin(axis=0)]
        found = self._search(self._objective, x, hints, settings, None)
        return found.points[:, self._end], self._sense * found.values[:, self._end]

    def _values(self, x: Floats, occasion: Occasion) -> Floats:
        given = self._at_given(x)
        # A gap is only the answer if no y fails.
        failing = np.where(given == NO_VALUE, np.inf, given).min(axis=0)
        least, ys = np.where(failing < 0, failing, given.min(axis=0)), self._ys[given.argmin(axis=0)]
        undecided = np.flatnonzero(least >= 0)
        found = self._search(self._objective, x[:, undecided], ys[undecided], self._settings, occasion)
        reached, bounds = (self._sense * each[:, self._end] for each in (found.values, found.bounds))
        is_better = (reached < 0) | ((least[undecided] == -NO_VALUE) & (reached < np.inf))
        least[undecided[is_better]], ys[undecided[is_better]] = (
            reached[is_better],
            found.points[is_better, self._end],
        )
        self.samples += x.shape[1]
        self.unproved += int(np.sum(~(reached < 0) & (bounds < 0)))
        self._mark_gaps(x, least, ys, occasion)
        is_gap = least == self._gap
        if is_gap.any() and not (occasion.forgiving or self._space.run.nan_fails):
            self._refuse(ys[is_gap.argmax()], x[:, is_gap.argmax()])
        return np.where(is_gap, np.nan, self._sense * least)

    def _mark_gaps(self, x: Floats, least: Floats, ys: Floats, occasion: Occasion) -> None:
        """For a formula, whose search steps over them: put `NO_VALUE` and its y at each safe sample that has one."""
        space, safe = self._space, np.flatnonzero(least >= 0)
        if self._margin and safe.size and may_be_negative(self._margin, space.boxes(x[:, safe])):
            found = self._search(self._margin, x[:, safe], ys[safe], self._settings, occasion)
            is_outside = found.values[:, 0] < 0
            self.unproved += int(np.sum(~is_outside & (found.bounds[:, 0] < 0)))
            suspects, points = safe[is_outside], found.points[is_outside, 0]
            is_gap = np.isnan(
                space.run.evaluate(space.objective.tape, np.vstack([points.T, x[:, suspects]]))[0]
            )
            least[suspects[is_gap]], ys[suspects[is_gap]] = NO_VALUE, points[is_gap]

    def _refuse(self, y: Floats, x: Floats) -> NoReturn:
        """Raise the model's own exception there, if it has one."""
        space, point = self._space, np.append(y, x)
        space.run.diagnose(space.objective.tape, point)
        by_name = dict(zip((*space.y_names, *space.x_names), point, strict=True))
        space.run.refuse_nan(np.array([by_name[name] for name in space.run.model.names]))

    def _at_given(self, x: Floats) -> Floats:
        """`sense` times g, in a row for each y. It is one run, since a sampler's chains come with few points."""
        inputs = np.vstack([np.repeat(self._ys.T, x.shape[1], axis=1), np.tile(x, len(self._ys))])
        values = self._space.run.evaluate(self._space.objective.tape, inputs)[0].reshape(len(self._ys), -1)
        return np.where(np.isnan(values), self._gap, self._sense * values)

    def _search(
        self, objective: Objective, x: Floats, ys: Floats, settings: SearchSettings, occasion: Occasion | None
    ) -> Found:
        """Each column's search starts from its own row of `ys`."""
        space, hints = self._space, np.stack([ys[:, None]] * 2, axis=1)
        is_brief = space.run.effort.is_thorough and x.shape[1] < _WORTH_THREADS
        return space.run.search(objective, space.boxes(x), hints, settings, occasion if is_brief else None)
