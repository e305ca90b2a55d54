"""The search over y for the least and the greatest beta.

A bound is "near" if it brings the design point towards the origin. Its event is then a union over y, and any y
with a nearer design point improves on it. For the other, "far" kind the event is an intersection.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.mixed.loops import DoubleLoop, is_stationary, single_loop
from fastrel.algorithms.mixed.mpp import FormAtY, Mpp, form_at
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.runtime.seeds import Stream, generator_of

WORST, BEST = 1, -1
"""The senses: beta times its sense is least at a bound."""
SENSES = (BEST, WORST)  # in the order of the bounds of pf
NAMES = {BEST: "lower", WORST: "upper"}
OTHER_MODE = 0.9  # the cosine between normals below which two design points are different ways to fail
_MARGIN = ByEffort(1e-5, 2e-3)  # betas that differ by less are the same, to the accuracy of the loops
_APART, _MOST_PLACES = 0.3, 16  # in u, for starts that are worth keeping; each adds a search at every y
_ASIDE = 1e-2  # in u: beyond the error of a design point, so that the sign of g there is sure


class Bound(NamedTuple):
    """`form` has no cases if the search failed. `is_kink` says that another y is more extreme at the design point.

    `widening` is a rough factor between the bound per outcome and this one, as y follows u about that point.
    """

    form: FormAtY
    is_kink: bool = False
    widening: float = 1.0


class BoundSearch(ABC):
    def __init__(self, space: MixedSpace) -> None:
        self.space, self.run = space, space.run
        self.seen: list[Mpp] = []
        """Design points at any y."""
        self.gap: str | None = None
        """A likely point at which g has no value."""
        self.starts = 0
        self.is_settled = True
        """False if a loop ended at its cap, and not at an extreme."""
        self._margin = _MARGIN[self.run.effort]
        self._places: list[Floats] = [np.zeros(space.dimension)]
        self._ends: dict[int, list[Mpp]] = {WORST: [], BEST: []}
        self._lost: list[Floats] = []
        self._rng = generator_of(self.run.seed, Stream.OUTER_SEARCH)

    @abstractmethod
    def find(self) -> dict[int, Bound]: ...

    def _climb(self, start: Mpp | None, y: Floats, sense: int, *, is_exact: bool) -> Mpp | None:
        """`is_exact` says that `start` is a design point, which the end must then be no worse than."""
        self.starts += 1
        case = single_loop(self.space, start, sense) if start and not np.isnan(start.slope) else None
        if case and sense * case.beta < 0 and self._is_undercut(case):
            case = None
        # Without exact gradients, its search over y can stall on a crease of g, or at the edge of its domain.
        is_differenced = not self.space.objective.can_prove
        stalled = case if case and is_differenced and not is_stationary(self.space, case, sense) else None
        if stalled:
            start, y, is_exact = stalled, stalled.y, True
        if stalled or not case or (start and is_exact and sense * (case.beta - start.beta) > self._margin):
            places = [start.u, *self._places[1:]] if start and is_exact else self._places
            loop = DoubleLoop(self.space, sense, places, self._ends[sense], stops_at_gaps=bool(stalled))
            loop.run(y)
            if loop.gap is not None:
                self.gap = self.gap or self.space.named(np.zeros(self.space.dimension), loop.gap)
            case, self.is_settled = loop.best, self.is_settled and loop.is_settled
            self._ends[sense] += [case] if case else []
            self._lost += [] if loop.lost is None else [loop.lost]
        if start and is_exact and not (case and sense * case.beta <= sense * start.beta + self._margin):
            case = start
        self.seen += [case] if case else []
        return case

    @abstractmethod
    def _is_undercut(self, case: Mpp) -> bool:
        """Whether a loop that moved its design point away has left a nearer one behind."""

    def _learn(self, cases: list[Mpp]) -> None:
        """Their design points become starts for the searches at other y."""
        for case in cases[:6]:
            is_new = all(np.linalg.norm(case.u - place) > _APART for place in self._places)
            if is_new and len(self._places) < _MOST_PLACES:
                self._places.append(case.u)
                self._ends = {WORST: [], BEST: []}  # they did not know of it

    def _without_design_point(self, ys: list[Floats], sense: int) -> FormAtY | None:
        """A y at which even a full search finds none, if beta there may be the extreme."""
        for y in self.space.feasible(np.array(ys[:4])) if ys else ():
            form = form_at(self.space, y)
            surface = form.search.surface
            if not form.cases and (surface.side != sense or surface.crossed.u is not None):
                return form
        return None

    def _try_at(self, case: Mpp, sense: int, ys: Floats) -> Floats:
        """`sense` times g for each y, just to one side of the design point: negative if that y is more extreme."""
        space, u = self.space, case.u - sense * _ASIDE * case.normal
        values = sense * space.at(np.repeat(u[:, None], len(ys), axis=1), ys)
        for y in ys[np.isnan(values)][:1]:
            # For the far kind, this point can be deep in the failure region of that y, where g need have no value.
            place = u if sense * case.beta > 0 else 1e-6 * u
            if self.gap is None and np.isnan(space.at(place[:, None], y)[0]):
                self.gap = space.named(place, y)
        return np.where(np.isnan(values), np.inf, values)
