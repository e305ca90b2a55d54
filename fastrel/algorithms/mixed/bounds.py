"""What both outer searches share: a loop for each failure mode, and for each that a scatter brings to light."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.mixed.climbing import BEST, WORST, Climber, Gap
from fastrel.algorithms.mixed.jumps import across_jump, edge_of_gap
from fastrel.algorithms.mixed.maximin import Branch
from fastrel.algorithms.mixed.modes import ModeSpace, mode_spaces
from fastrel.algorithms.mixed.mpp import OTHER_MODE, FormAtY, Mpp, form_at, rough_design_point, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.mixed.strays import Plane, Probes, Scatter, scattered
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.errors import ModelError
from fastrel.runtime.seeds import Stream, generator_of

SENSES = (BEST, WORST)  # in the order of the bounds of pf
NAMES = {BEST: "lower", WORST: "upper"}
_RIVALS = ByEffort(16, 4)  # points y that are tried at a design point, for each interval and one more
_REACH = 1.5  # in beta: a mode that falls further short of a bound adds little to pf
_HAIR = 1e-2  # in u: beyond the error of a design point, and short of any curvature
_MOST_HIDDEN = 24  # new design points from strays, each of which takes a loop; more means a continuum
_CALLS_A_PATIENCE = ByEffort(
    2000, 30
)  # for each variable: a few plain loops, since every corner may be an extreme
_FOLLOWED_GAPS = 2  # each takes a search by signs, of some hundred calls
_MOST_GAPS = ByEffort(64, 2)  # of each spread, points without a value that are tried again nearer the origin


class Bound(NamedTuple):
    """`form` has no cases if the search failed. `is_kink` says that another y is more extreme at the design point.

    `widening` is a rough factor between the bound per outcome and this one, as y follows u about that point.
    """

    form: FormAtY
    is_kink: bool = False
    widening: float = 1.0


class BoundSearch(Climber, ABC):
    def __init__(self, space: MixedSpace) -> None:
        super().__init__(space)
        self._of_modes: list[tuple[ModeSpace, Mpp]] = []
        self.gap_edges: list[Mpp] = []
        """The design points of regions in which g has no value."""
        self._followed: list[Mpp] = []
        self._full_forms: dict[bytes, FormAtY] = {}
        self._rng = generator_of(self.run.seed, Stream.OUTER_SEARCH)

    @abstractmethod
    def find(self) -> dict[int, Bound]: ...

    def smooth_at(self, case: Mpp) -> tuple[MixedSpace, Mpp]:
        """Where g jumps at a design point, its slopes say nothing of beta's, and those of the mode must serve."""
        if self._of_modes and not np.isnan(case.slope):
            before, beyond = self.space.at(case.u[:, None] + np.outer(case.normal, [-_HAIR, _HAIR]), case.y)
            if not 0.5 < (before - beyond) / (2 * _HAIR * case.slope) < 2:
                for mode, end in self._of_modes:
                    (own,) = solve(mode, case.y[None, mode.y_rows], [end.u])
                    if own and np.linalg.norm(mode.lifted_u(own.u) - case.u) < _HAIR:
                        return mode, own
        return self.space, case

    def _rival_count(self, space: MixedSpace) -> int:
        return _RIVALS[self.run.effort] * (space.region.size + 1)

    def _search_modes(self, sense: int) -> list[Mpp]:
        """A loop on each mode, and then the design points of g itself where that may give the bound."""
        ends: list[Mpp] = []
        for mode in mode_spaces(self.space, sense):
            if mode.is_certain:
                self._lost.append(mode.lifted_y(mode.centre))
                continue
            climber = Climber(mode)
            end = climber.extreme(sense, mode.survey(self._rival_count(mode)))
            self.starts += climber.starts
            self.is_settled &= climber.is_settled
            self._lost += [mode.lifted_y(y) for y in climber._lost if sense * mode.at_medians(y) < 0]
            if end:
                ends.append(mode.lifted(end))
                self._of_modes.append((mode, end))
                self._branches[-sense] += [] if mode.is_conditional else [Branch(mode, end)]
        self.ends += ends
        cases: list[Mpp] = []
        for end in sorted(ends, key=lambda end: sense * end.beta):
            # The nearest point of a union is that of one mode. In an intersection, any mode's y may be the best.
            if sense * end.beta < 0 or all(self._beats(end, case, sense) for case in cases):
                cases += filter(None, [self._if_on_g(end, self._design_point(end.y, end.u))])
        return sorted(cases, key=lambda case: sense * case.beta)

    def _scatter(self, bounds: Mapping[int, Mpp], count: int) -> Scatter:
        """Of `count` new points, and of those that were tried at the design points."""
        space, wide = self.space, list[Probes]()
        with self._far_out(wide):
            wide.extend(scattered(space, count, [case.y for case in bounds.values()], self._rng))
        # Deep in the failure region g need have no value, so each such point is tried again short of the bound.
        reach = 0.99 * max(bounds[WORST].beta, 0) if WORST in bounds else np.inf
        for u, ys, values in wide:
            gaps = np.flatnonzero(np.isnan(values))[: _MOST_GAPS[self.run.effort]]
            nearer = u[:, gaps] * np.minimum(1, reach / np.linalg.norm(u[:, gaps], axis=0))
            for k in np.flatnonzero(np.isnan(space.at(nearer, ys[gaps]))):
                self.gap = self.gap or Gap(nearer[:, k], ys[gaps[k]])
        if WORST in bounds and not self.space.objective.can_prove:
            with self._far_out(wide):
                self._follow_gaps(wide, bounds[WORST])
        scatter, self._probes = Scatter(space, [*wide, *self._probes]), []
        for mode, case in [*self._of_modes, *((space, case) for case in self._followed)]:
            scatter.explain(Plane.at_design_point(mode, case))
        return scatter

    @contextmanager
    def _far_out(self, wide: Sequence[Probes]) -> Iterator[None]:
        """An error of the model ends only the block, provided that some probes were made."""
        try:
            yield
        except ModelError:
            if not wide:
                raise
            self.run.warn(
                "scatter_refused",
                "The model raised an error far from the medians, where the search looks for hidden ways to fail, "
                "so it may have missed one. Let the model return NaN where it has no value.",
            )

    def _follow_gaps(self, wide: Sequence[Probes], worst: Mpp) -> None:
        """A point without a value is evidence too, unless it lies deep in a region that is known."""
        gaps = [(u[:, k], ys[k]) for u, ys, values in wide for k in np.flatnonzero(np.isnan(values))]
        gaps.sort(key=lambda gap: float(np.linalg.norm(gap[0])))
        unknown = (
            gap for gap in gaps if all(gap[0] @ each.normal < each.beta for each in [worst, *self.gap_edges])
        )
        for u, y in islice(unknown, _FOLLOWED_GAPS):
            if edge := edge_of_gap(self.space, y, u):
                self.gap_edges.append(edge)
                self.gap = self.gap or (Gap(edge.u, edge.y) if edge.beta < worst.beta else None)

    def _follow_strays(
        self, scatter: Scatter, bounds: Mapping[int, Mpp], patience: float
    ) -> Iterator[tuple[int, Mpp]]:
        """The ends of loops from the strays, each with its sense, until `patience` of those have led nowhere.

        One that leads only to a local extreme in a known direction counts by its calls.
        The known design points come first, since a mode that was met at one bound may also give the other.
        """
        best, hidden = dict(bounds), 0
        fresh = [case for case in dict.fromkeys([*best.values(), *self._ways]) if case not in self._followed]
        self._followed += fresh
        known = [Plane.at_design_point(self.space, case) for case in fresh if not np.isnan(case.slope)]
        for each in known:
            scatter.explain(each)
        known = [each for each in known if each.is_finite]
        while known or (patience > 0 and scatter.has_strays):
            calls, found, is_idle = self.run.calls, hidden, not known
            plane = known.pop() if known else scatter.next_plane()
            for sense in (WORST, BEST):
                end = self._follow(scatter, plane, sense, best) if plane else None
                is_better = self._beats(end, best.get(sense), sense)
                if end is None or not (is_better or scatter.is_new(end)):
                    continue
                self._learn(best.values())
                is_hidden = is_better or all(end.normal @ way.normal < OTHER_MODE for way in self._ways)
                hidden, is_idle = hidden + is_hidden, False
                self._learn([end])
                self._followed.append(end)
                best |= {sense: end} if is_better else {}
                yield sense, end
                scatter.explain(Plane.at_design_point(self.space, end))
            if hidden == found:
                unit = _CALLS_A_PATIENCE[self.run.effort] * len(self.run.model.names)
                patience -= max(is_idle, (self.run.calls - calls) / unit)
            if hidden >= _MOST_HIDDEN:
                self.run.warn(
                    "many_design_points",
                    f"The search stopped after {hidden} new design points, and may have missed a more extreme one.",
                )
                return

    def _follow(self, scatter: Scatter, plane: Plane, sense: int, best: Mapping[int, Mpp]) -> Mpp | None:
        # A mode that falls short of this bound may still limit the other one, or add to a sampled pf.
        limited = [abs(case.beta) for case in best.values() if sense * case.beta > 0]
        reach = max(limited, default=0) + _REACH if limited or sense not in best else 0
        lead = scatter.lead(plane, sense, best.get(sense), reach)

        def is_news(case: Mpp | None) -> bool:
            return case is not None and (scatter.is_new(case) or self._beats(case, best.get(sense), sense))

        with self._following():
            if lead:
                y, u = lead
                start = self._design_point(y, u, with_others=not reach)
                if (
                    reach
                    and not is_news(start)
                    and (rough := rough_design_point(self.space, y, u)) is not None
                ):
                    (start,) = solve(self.space, y[None], [rough])
                if is_news(start):
                    return self._climb(start, y, sense, is_exact=True)
            if reach and scatter.is_past_a_jump(plane, sense):
                end = across_jump(self.space, plane.y, plane.u, sense)
                self.ends += [end] if end else []
                return end
        return None

    def _following(self) -> AbstractContextManager[None]:
        """A bound is in doubt until this ends."""
        return nullcontext()

    def _full_form(self, y: Floats) -> FormAtY:
        if y.tobytes() not in self._full_forms:
            self._full_forms[y.tobytes()] = form_at(self.space, y)
        return self._full_forms[y.tobytes()]

    def _without_design_point(self, ys: list[Floats], sense: int) -> FormAtY | None:
        """A y at which even a full search finds none, if beta there may be the extreme."""
        for y in self.space.feasible(np.unique(ys, axis=0)) if ys else ():
            form = self._full_form(y)
            surface = form.search.surface
            if not form.cases and (surface.side != sense or surface.crossed.u is not None):
                return form
        return None
