"""The budgeted outer search, for a costly model: one loop for each bound, then checks and restarts while calls last."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import compress, product

import numpy as np

from fastrel.algorithms.mixed.bounds import BEST, OTHER_MODE, WORST, Bound, BoundSearch
from fastrel.algorithms.mixed.loops import hlrf_step
from fastrel.algorithms.mixed.mpp import FormAtY, Mpp, adopt, form_at
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.budget import BudgetSpent

_SENSES = (WORST, BEST)
# The default budget: the first loops, and about as much for checks.
_FEWEST_CALLS, _CALLS_A_VARIABLE = 200, 20
_SPARE = 0.4  # of the calls so far: where the first loops were costly, a restart will be too
_CHECK_PART = 5  # a scan or a probe takes one in so many of the calls left: there are four, and then restarts
_NEW_DIRECTION = 0.98  # a cosine: a tangent plane turned further from all known ones may lead elsewhere
_REPEATS = 3  # of a check that keeps finding more extreme cases: each costs a loop


class BudgetedSearch(BoundSearch):
    def __init__(self, space: MixedSpace, starts: int | None, budget: int | None) -> None:
        super().__init__(space)
        self._budget = budget
        self._default_budget = max(_FEWEST_CALLS, _CALLS_A_VARIABLE * len(self.run.model.names))
        self._ys = space.survey(max(starts or 0, 4 * space.region.size + 4))
        self._restarts = len(self._ys) if starts is None else starts - 1
        self._limit = 0
        self._restarted = self._is_cut_short = False
        self._best: dict[int, Mpp] = {}
        self._kinks: set[int] = set()
        self._forms: dict[int, FormAtY] = {}

    def find(self) -> dict[int, Bound]:
        self._first_loops()
        self._limit = self.run.calls + self._spare_calls()
        for sense in _SENSES:
            self._while_calls_last(self._look_around, sense)
        unsure = [sense for sense in _SENSES if self._may_be_local(sense)]
        # A restart for a kink is costly, so those come last. Only the very first goes ahead of the cheap checks.
        unsure.sort(key=lambda sense: sense in self._kinks)
        restarts = [(y, sense) for sense in unsure for y in self._ys[: self._restarts]]
        for y, sense in restarts[:1]:
            self._while_calls_last(self._restart, y, sense)
        for check, sense in product((self._scan, self._probe), _SENSES) if self._restarts else ():
            self._while_calls_last(check, sense)
        for y, sense in restarts[1:]:
            self._while_calls_last(self._restart, y, sense)
        for sense in _SENSES:
            self._while_calls_last(self._confirm, sense)
        if self._is_cut_short:
            self.run.warn(
                "budget_spent",
                "The budget ran out while the search was following a more extreme case, so the bounds may be "
                "wrong. Give a larger `max_calls`.",
            )
        elif self._restarts and not (self._restarted or (self._forms and not unsure)):
            self.run.warn(
                "short_search",
                "The budget allowed no restart from other values of the intervals, so the search may rest on a "
                "local extreme. Give a larger `max_calls`.",
            )
        return {sense: self._finished(sense) for sense in _SENSES}

    def _first_loops(self) -> None:
        space, centre = self.space, self.space.centre
        start = None if space.is_system else hlrf_step(space, self._places[0], centre)
        if is_exact := start is None:
            self._learn(cases := form_at(space, centre).cases)
            start, self.seen = next(iter(cases), None), cases.copy()

        for sense in _SENSES:
            if start:
                self._offer(self._climb(start, centre, sense, is_exact=is_exact), sense)
            self._follow_rivals(sense, self._ys)

    def _may_be_local(self, sense: int) -> bool:
        """A far bound at which no other y is more extreme is a saddle point of g, and so is global."""
        return sense not in self._best or sense in self._kinks or sense * self._best[sense].beta > 0

    def _while_calls_last(self, step: Callable[..., None], *arguments: object) -> None:
        with self.run.allowance(self._limit - self.run.calls):
            step(*arguments)

    @contextmanager
    def _following(self) -> Iterator[None]:
        """A bound is known to be wrong. Only a budget that the user gave can stop the search for the right one."""
        try:
            with nullcontext() if self._budget else self.run.limited(None):
                yield
        except BudgetSpent:
            self._is_cut_short = True
            raise
        if not self._budget and self._limit:  # a model that misled the first loops is worth a longer search
            self._limit = max(self._limit, self.run.calls + self._default_budget)

    def _is_undercut(self, case: Mpp) -> bool:
        """One call for each other way to fail that has been seen."""
        others: list[Mpp] = []
        for each in self.seen:
            is_other_mode = all(each.normal @ one.normal < OTHER_MODE for one in [case, *others])
            if each.beta * case.beta > 0 and is_other_mode:
                others.append(each)
        if not others:
            return False
        u = 0.999 * case.beta * np.array([each.normal for each in others]).T
        is_beyond = case.beta * self.space.at(u, case.y) < 0
        if is_beyond.any():
            self._learn([case, *compress(others, is_beyond)])
        return bool(is_beyond.any())

    def _spare_calls(self) -> int:
        # Each bound has a call at the origin to come, and in a system a gradient in y at its last design point.
        spent = self.run.calls + len(_SENSES) * (1 + self.space.is_system * (2 * self.space.region.size + 1))
        if self._budget:
            return self._budget - spent
        return max(self._default_budget - spent, int(_SPARE * self.run.calls))

    def _offer(self, case: Mpp | None, sense: int) -> bool:
        best = self._best.get(sense)
        if case is None or (best and sense * (case.beta - best.beta) > -self._margin):
            return False
        self._best[sense] = case
        self._forms.pop(sense, None)
        self._kinks.discard(sense)
        return True

    def _follow_rivals(self, sense: int, ys: Floats) -> None:
        """Try other y at the design point. One that is more extreme there shows a better case, or a kink."""
        for _ in range(_REPEATS):
            if (case := self._best.get(sense)) is None:
                return
            values = self._try_at(case, sense, ys)
            if values.min() >= 0:
                return
            rival = ys[values.argmin()]
            with self._following():
                end = self._climb(hlrf_step(self.space, case.u, rival), rival, sense, is_exact=False)
            if not self._offer(end, sense):
                break
            ys = ys[np.argsort(values)[: len(self._ys)]]
        self._kinks.add(sense)

    def _scan(self, sense: int) -> None:
        """Calls that are left go on many more y, at one call each."""
        count = min(self.run.calls_left // _CHECK_PART, 200 * self.space.region.size)
        if count > len(self._ys):
            self._follow_rivals(sense, self.space.survey(count))

    def _probe(self, sense: int) -> None:
        """And on other directions of u, just short of the design point's distance."""
        space = self.space
        for _ in range(4):
            count = min(self.run.calls_left // _CHECK_PART, 100 * space.dimension)
            if (case := self._best.get(sense)) is None or count < 1 or abs(case.beta) < 0.1:
                return
            rays = self._rng.standard_normal((space.dimension, count))
            u = 0.99 * abs(case.beta) * rays / np.linalg.norm(rays, axis=0)
            # A near bound is undercut at any y, and a far one only at its own.
            ys = space.survey(count) if sense * case.beta > 0 else case.y[None]
            ys = np.resize(ys, (count, len(case.y)))
            depths = np.nan_to_num(case.beta * space.at(u, ys))
            if depths.min() >= 0:
                return
            with self._following():
                found = form_at(space, ys[depths.argmin()], known=[u[:, depths.argmin()]])
            if not self._replace_by_nearer(found, sense):
                return

    def _look_around(self, sense: int) -> None:
        for _ in range(_REPEATS):
            if sense in self._forms or (case := self._best.get(sense)) is None:
                return
            if self.space.is_system:
                form = form_at(self.space, case.y, known=[case.u])
            else:
                form = adopt(self.space, case, look_around=True)
            if not self._replace_by_nearer(form, sense):
                self._forms[sense] = form

    def _confirm(self, sense: int) -> None:
        """At the y of a system's bound another part may govern, so that look cannot be left out in silence."""
        with self._following() if self.space.is_system else nullcontext():
            self._look_around(sense)

    def _replace_by_nearer(self, form: FormAtY, sense: int) -> bool:
        """If the search found a design point nearer than the bound's, climb again from there."""
        case = self._best[sense]
        if not form.cases or abs(form.cases[0].beta) >= abs(case.beta) - self._margin:
            return False
        nearer = form.cases[0]
        # Loops that lost only to the false bound may have ended at the true one.
        others = [end for end in self._ends[sense] if end is not case]
        beaten = [end for end in others if sense * end.beta < sense * nearer.beta]
        self._learn([case, *form.cases])
        self.seen += form.cases
        del self._best[sense]
        self._offer(nearer, sense)
        with self._following():
            self._offer(self._climb(nearer, nearer.y, sense, is_exact=True), sense)
            for end in sorted(beaten, key=lambda end: sense * end.beta)[:1]:
                self._offer(self._climb(None, end.y, sense, is_exact=False), sense)
            self._follow_rivals(sense, self._ys)
        return True

    def _restart(self, y: Floats, sense: int) -> None:
        """One gradient shows whether this y may lead elsewhere, and only then is a loop spent on it."""
        start, best = hlrf_step(self.space, self._places[0], y), self._best.get(sense)
        self._restarted = True
        if start is None:
            return
        is_new = all(start.normal @ case.normal < _NEW_DIRECTION for case in self.seen)
        is_new |= sense in self._kinks
        ahead = sense * (best.beta - start.beta) if best else np.inf
        # A plane at the origin can seem a little ahead, or far behind, by curvature alone.
        is_promising = ahead > (-0.5 if is_new else 0.05) * abs(start.beta)
        if is_promising and self._offer(self._climb(start, y, sense, is_exact=False), sense):
            self._follow_rivals(sense, self._ys)

    def _finished(self, sense: int) -> Bound:
        if barren := self._without_design_point(self._lost, sense):
            return Bound(barren)
        if sense not in self._best:
            return Bound(form_at(self.space, self.space.centre)._replace(cases=[]))
        form = self._forms.get(sense) or adopt(self.space, self._best[sense], look_around=False)
        return Bound(form, sense in self._kinks)
