"""From one start to a local extreme of beta over y, by whichever loop copes.

A bound is "near" if it brings the design point towards the origin. Its event is then a union over y, and any y
with a nearer design point improves on it. For the other, "far" kind the event is an intersection.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.mixed.loops import DoubleLoop, hlrf_step, is_stationary, single_loop
from fastrel.algorithms.mixed.maximin import Branch, Maximin
from fastrel.algorithms.mixed.mpp import OTHER_MODE, Mpp, form_at, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.mixed.strays import Probes
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort

WORST, BEST = 1, -1
"""The senses: beta times its sense is least at a bound."""
ROUNDS = 16  # in each, a check finds a new design point or a better y; after them the search is unsettled
_MARGIN = ByEffort(1e-5, 2e-3)  # betas that differ by less are the same, to the accuracy of the loops
_MAXIMIN_TOLERANCE = ByEffort(1e-7, 1e-4)  # in beta, over a tenth of the box
_APART = 0.3  # in u, for starts that are worth keeping
_AT_ONCE = 6  # each start adds a search at every y, so further ones are learnt only when they come to govern
_ASIDE = 1e-2  # in u: beyond the error of a design point, so that the sign of g there is sure


class Gap(NamedTuple):
    """A pair of points at which g has no value."""

    u: Floats
    y: Floats


class Climber:
    def __init__(self, space: MixedSpace) -> None:
        self.space, self.run = space, space.run
        self.seen: list[Mpp] = []
        """Design points at any y."""
        self.ends: list[Mpp] = []
        """Those at which a loop ended, on g or on one of its modes."""
        self.gap: Gap | None = None
        """A likely point at which g has no value."""
        self.starts = 0
        self.is_settled = True
        """False if a loop ended at its cap, and not at an extreme."""
        self._margin = _MARGIN[self.run.effort]
        self._places: list[Floats] = [np.zeros(space.dimension)]
        self._missed: list[Floats] = []  # those of them that a loop has overlooked
        self._ways: list[Mpp] = []  # and one design point for each direction
        self._branches: dict[int, list[Branch]] = {WORST: [], BEST: []}  # the modes that limit a far bound
        self._rests: dict[int, list[Mpp]] = {WORST: [], BEST: []}  # of double loops that knew all the places
        self._lost: list[Floats] = []
        self._probes: list[Probes] = []

    def extreme(self, sense: int, ys: Floats) -> Mpp | None:
        """One loop from the centre, and more while any of `ys` is more extreme at the design point."""
        case, origin = None, self._places[0]
        for y in (self.space.centre, *ys[:2]):  # g may be flat in u at the centre, or be unable to fail
            case = case or self._climb(hlrf_step(self.space, origin, y), y, sense, is_exact=False)
        for _ in range(ROUNDS):
            rival = self._rival_among(case, sense, ys) if case else None
            if case is None or rival is None:
                return case
            end = self._climb(hlrf_step(self.space, case.u, rival), rival, sense, is_exact=False)
            if not self._beats(end, case, sense):
                return case
            case = end
        self.is_settled = False
        return case

    def _beats(self, case: Mpp | None, other: Mpp | None, sense: int) -> bool:
        return case is not None and (other is None or sense * (case.beta - other.beta) < -self._margin)

    def _climb(self, start: Mpp | None, y: Floats, sense: int, *, is_exact: bool) -> Mpp | None:
        """`is_exact` says that `start` is a design point, which the end must then be no worse than."""
        self.starts += 1
        first = start if is_exact else None
        branches = self._branches[sense] or [Branch(self.space, way) for way in self._ways]
        if start and sense * start.beta < 0 and len(branches) > 1:
            search = Maximin(self.space, sense, branches, _MAXIMIN_TOLERANCE[self.run.effort])
            case, is_done = self._balance(search, start)
            first = self._if_on_g(search.at_start[0], first) if first and search.at_start else first
        else:
            case = single_loop(self.space, start, sense) if start and not np.isnan(start.slope) else None
            # Without exact gradients, its search over y can stall on a crease of g, or at the edge of its domain.
            is_done = bool(
                case and (self.space.objective.can_prove or is_stationary(self.space, case, sense))
            )
        if self._beats(first, case, sense):
            case, is_done = None, False
        if not is_done:
            case = self._double_loop(case or first, case.y if case else y, sense, has_stalled=bool(case))
        self.seen += [case] if case else []
        self.ends += [case] if case else []
        return case

    def _balance(self, search: Maximin, start: Mpp) -> tuple[Mpp | None, bool]:
        """Where the known ways to fail balance, and whether g's own design point there is as they say."""
        cases, is_optimal = search.run(start.y, start.beta)
        if not cases:
            return None, False
        case = self._if_on_g(cases[0], *solve(self.space, cases[0].y[None], [cases[0].u, *self._missed]))
        is_done = bool(is_optimal and case and abs(case.beta - cases[0].beta) < self._margin)
        self._learn([] if is_done else cases)
        return case, is_done

    def _if_on_g(self, of_mode: Mpp, found: Mpp | None) -> Mpp | None:
        """What a search on g `found`, or a mode's nearer design point at which g jumps: no slope leads to that."""
        if found and abs(found.beta) < abs(of_mode.beta) + self._margin:
            return found
        u = of_mode.u[:, None] + np.outer(of_mode.normal, [-_ASIDE, _ASIDE])
        before, beyond = self.space.at(u, of_mode.y)
        return of_mode if beyond < 0 <= before else found

    def _double_loop(self, start: Mpp | None, y: Floats, sense: int, *, has_stalled: bool) -> Mpp | None:
        places = [start.u, *self._places[1:]] if start else self._places
        loop = DoubleLoop(self.space, sense, places, self._rests[sense], stops_at_gaps=has_stalled)
        loop.run(y)
        if loop.gap is not None:
            self.gap = self.gap or Gap(np.zeros(self.space.dimension), loop.gap)
        self.is_settled &= loop.is_settled
        self._rests[sense] += [loop.best] if loop.best else []
        self._lost += [] if loop.lost is None else [loop.lost]
        return start if self._beats(start, loop.best, sense) else loop.best

    def _design_point(self, y: Floats, u: Floats, *, with_others: bool = False) -> Mpp | None:
        """The nearest that a search from u reaches, or from the other ways too. If there is none, y is remembered."""
        (case,) = solve(self.space, y[None], [u, *(way.u for way in self._ways if with_others)])
        case = case or next(iter(form_at(self.space, y, 1, [u]).cases), None)
        self._lost += [] if case else [y]
        return case

    def _learn(self, cases: Iterable[Mpp], *, is_needed: bool = False) -> None:
        """Their design points become starts for the searches at other y. One that `is_needed` has been missed."""
        for case in list(cases)[:_AT_ONCE]:
            if is_needed or all(np.linalg.norm(case.u - place) > _APART for place in self._places):
                self._places.append(case.u)
                self._missed += [case.u] * is_needed
                self._rests = {WORST: [], BEST: []}
            if not np.isnan(case.slope) and all(case.normal @ way.normal < OTHER_MODE for way in self._ways):
                self._ways.append(case)

    def _rival_among(self, case: Mpp, sense: int, ys: Floats) -> Floats | None:
        """The y that is most extreme just to one side of the design point, if it is more so than the case's own."""
        space, u = self.space, case.u - sense * _ASIDE * case.normal
        places = np.repeat(u[:, None], len(ys), axis=1)
        self._probes.append(Probes(places, ys, space.at(places, ys)))
        values = sense * self._probes[-1].values
        for y in ys[np.isnan(values)][:1]:
            # For the far kind, this point can be deep in the failure region of that y, where g need have no value.
            place = u if sense * case.beta > 0 else 1e-6 * u
            if self.gap is None and np.isnan(space.at(place[:, None], y)[0]):
                self.gap = Gap(place, y)
        return ys[np.nanargmin(values)] if (values < 0).any() else None
