"""The multistart outer search, for a cheap model: FORM at many y, loops from the best, and a full FORM at each end."""

import numpy as np

from fastrel.algorithms.intervals.domain import check_domain
from fastrel.algorithms.mixed.bounds import Bound, BoundSearch
from fastrel.algorithms.mixed.climbing import BEST, ROUNDS, WORST
from fastrel.algorithms.mixed.loops import STEP_WORK
from fastrel.algorithms.mixed.mpp import OTHER_MODE, Mpp, form_at, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats

_LOOPS = 4  # for each bound, by default
# Model values for a gradient at every y, and the range of their number.
_SURVEY_VALUES, _SURVEY = 2**13, (16, 128)
_SCATTER_VALUES, _SCATTERED = 2**16, (256, 4096)  # the same for the scatter: milliseconds of a model
_PATIENCE = 8  # strays that may lead nowhere
# Where local searches find no design point, the survey is thinned to so many y, or so many without any.
_MOST_LOST, _MOST_BARREN = 12, 4
_RAYS, _SPREAD_SAMPLES = 16, 32  # random directions to look for a better y, and points to judge the widening


class MultistartSearch(BoundSearch):
    def __init__(self, space: MixedSpace, starts: int | None) -> None:
        super().__init__(space)
        self._loops = starts or _LOOPS
        size = int(np.clip(_SURVEY_VALUES // space.dimension ** (1 if space.exact else 2), *_SURVEY))
        self._ys = np.vstack([space.centre, space.survey(max(size, 2 * self._loops))])
        self._places[0] = 0.01 * self._rng.standard_normal(space.dimension)
        self._of_others: list[Mpp] = []  # from the modes and the strays, which the survey may not reach
        self._surveyed: tuple[tuple[int, int], list[Mpp], list[Floats]] = ((0, 0), [], [])

    def find(self) -> dict[int, Bound]:
        space, senses = self.space, (WORST, BEST)
        if not self.run.nan_fails:
            check_domain(*space.region_at(self._places[0]))
        self._learn(form_at(space, space.centre).cases)
        for sense in senses:
            self._add_to_survey(self._search_modes(sense))
        bounds = {sense: self._bound(sense) for sense in senses}
        best = {sense: bound.form.cases[0] for sense, bound in bounds.items() if bound.form.cases}
        count = int(np.clip(_SCATTER_VALUES // len(self.run.model.names), *_SCATTERED))
        lost = len(self._lost)
        hidden = [end for _, end in self._follow_strays(self._scatter(best, count), best, _PATIENCE)]
        self._add_to_survey(hidden)
        is_stale = hidden or len(self._lost) > lost
        return {sense: self._bound(sense) for sense in senses} if is_stale else bounds

    def _add_to_survey(self, cases: list[Mpp]) -> None:
        self._ys = np.vstack([*(case.y for case in cases), self._ys])
        self._learn(cases)
        self._of_others += cases

    def _bound(self, sense: int) -> Bound:
        extra = [case for case in self._of_others if sense * case.beta > 0]
        for _ in range(ROUNDS):
            cases, barren = self._survey()
            if barren_one := self._without_design_point(barren, sense):
                return Bound(barren_one)
            leaders = self._leaders(cases + extra, sense)
            ends = [self._climb(each, each.y, sense, is_exact=True) for each in leaders]
            if barren_one := self._without_design_point(self._lost, sense):
                return Bound(barren_one)
            best = min(filter(None, ends), key=lambda case: sense * case.beta, default=None)
            if best is None:
                return Bound(form_at(self.space, self.space.centre))
            form = form_at(self.space, best.y, known=[best.u])
            if not form.cases:
                return Bound(form)
            nearest, is_near = form.cases[0], sense * best.beta > 0
            if abs(nearest.beta - best.beta) > 10 * self._margin:
                self._learn([nearest], is_needed=True)
                self._learn(form.cases)
                extra += [nearest] * is_near
                continue
            rival = self._rival(nearest, sense)
            better = self._nearer(nearest, sense, rival) if is_near else []
            if not better:
                self._rival_among(nearest, sense, self._ys)
                return Bound(form, rival is not None, self._widening(nearest, sense))
            extra += better
        self.is_settled = False
        return Bound(form, self._rival(nearest, sense) is not None)

    def _survey(self) -> tuple[list[Mpp], list[Floats]]:
        """The cases, and the points y at which local searches found none."""
        if self._surveyed[0] != (known := (len(self._places), len(self._ys))):
            found = solve(self.space, self._ys, self._places)
            cases = list(filter(None, found))
            lost = [y for y, case in zip(self._ys, found, strict=True) if case is None]
            # Those nearest to failure at the origin and those furthest from it, in turn.
            origins = np.zeros((self.space.dimension, len(lost)))
            order = np.argsort(self.space.at(origins, np.reshape(lost, (-1, self.space.region.size))))
            lost = [lost[order[(k + 1) // 2 * (-1) ** k]] for k in range(len(lost))]
            barren: list[Floats] = []
            for y in lost[:_MOST_LOST]:
                nearest = (
                    form_at(self.space, y, 1, self._places[1:]).cases[:1] or self._full_form(y).cases[:1]
                )
                cases += nearest
                barren += [y] * (not nearest)
                if len(barren) == _MOST_BARREN:
                    break
            self.seen += cases
            self._surveyed = known, cases, barren
        return self._surveyed[1:]

    def _leaders(self, cases: list[Mpp], sense: int) -> list[Mpp]:
        """The most extreme cases that lie apart from each other."""
        leaders: list[Mpp] = []
        reach = 0.3 * self.space.region.span / self._loops**0.5
        for case in sorted(cases, key=lambda case: sense * case.beta):
            alike = (each for each in leaders if not case.normal @ each.normal < OTHER_MODE)
            if all((np.abs(case.y - each.y) > reach).any() for each in alike):
                leaders.append(case)
            if len(leaders) == self._loops:
                break
        return leaders

    def _rival(self, case: Mpp, sense: int) -> Floats | None:
        """A hair's breadth to either side of the surface, so that the test needs no scale for g."""
        u = case.u - sense * 1e-3 * case.normal
        (y,), (value,) = self.space.extreme(u[:, None], sense, case.y[None], sign_only=True)
        return y if sense * value < 0 else None

    def _widening(self, case: Mpp, sense: int) -> float:
        """Failures spread over the tangent plane, and at each place the extreme y moves the surface a little."""
        if np.isnan(case.slope):
            return 1.0
        moves = self._rng.standard_normal((self.space.dimension, _SPREAD_SAMPLES))
        u = case.u[:, None] + moves - np.outer(case.normal, case.normal @ moves)
        _, values = self.space.extreme(u, sense, case.y[None], work=STEP_WORK, slack=1e-3 * case.slope)
        with np.errstate(invalid="ignore"):
            rises = sense * (self.space.at(u, case.y) - values)
            shifts = np.nan_to_num(rises / case.slope, posinf=0).clip(0, 3)
        inward = 1 if sense * case.beta > 0 else -1
        return float(np.mean(np.exp(inward * (abs(case.beta) + 0.5) * shifts)) ** inward)

    def _nearer(self, case: Mpp, sense: int, rival: Floats | None) -> list[Mpp]:
        """Better cases, from the extreme y in many directions at the same distance."""
        space = self.space
        scattered = self._rng.standard_normal((space.dimension, _RAYS))
        rays = np.hstack([np.eye(space.dimension)[:, :50], scattered])
        u = abs(case.beta) * np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
        slack = 1e-3 * (case.slope if case.slope > 0 else 0)
        ys, values = space.extreme(u, sense, case.y[None], work=STEP_WORK, slack=slack)
        order = [k for k in np.argsort(sense * values) if np.isfinite(values[k])][:32]
        found = solve(space, ys[order], self._places[:1]) if order else []
        beyond = [(ys[k], u[:, k]) for k in order if sense * values[k] < 0][:3]
        for y, place in beyond + [(rival, case.u)] * (rival is not None):
            found += form_at(space, y, 1, [place]).cases[:1]
        self.seen += filter(None, found)
        return [each for each in found if each and sense * (each.beta - case.beta) < -10 * self._margin]
