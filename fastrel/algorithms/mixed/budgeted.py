"""The budgeted outer search, for a costly model: a loop for each bound and each mode, then checks while calls last."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from fastrel.algorithms.mixed.bounds import Bound, BoundSearch
from fastrel.algorithms.mixed.climbing import BEST, ROUNDS, WORST
from fastrel.algorithms.mixed.loops import hlrf_step
from fastrel.algorithms.mixed.mpp import FormAtY, Mpp, adopt, form_at, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.mixed.strays import Scatter
from fastrel.arrays import Floats
from fastrel.core.budget import BudgetSpent

_SENSES = (WORST, BEST)
# The default budget: the first loops, and about as much for checks.
_FEWEST_CALLS, _CALLS_A_VARIABLE = 200, 20
_SPARE = 0.4  # of the calls so far: where the first loops were costly, a restart will be too
_SCAN_PART, _MOST_SCANNED = 6, 200  # a scan takes one in so many of the calls left; points for each interval
# The scatter takes one in so many of the calls left, up to a number that meets a mode which shows at 0.1 % of it.
_SCATTER_PART, _MOST_SCATTERED = 2, 4096
# Whatever the default budget has left: points for each interval, and their cap. More intervals hide more.
_SCATTERED_EACH, _AMPLE_SCATTER = 16, 128
# The same for strays that lead nowhere, as all do on a curved g: two more for each interval after the second.
_IDLE = 1, 12
_CALLS_A_STRAY = 6  # for each variable: a tangent plane, and now and then a loop
_LOOK = 10  # calls to confirm a design point, besides two along each axis
_SAME_NORMAL = 0.999  # a cosine: such a plane undercuts a design point by little more than its error


class BudgetedSearch(BoundSearch):
    """Without a `budget` it plans for the default one, or for `ample` calls if that is more."""

    def __init__(self, space: MixedSpace, starts: int | None, budget: int | None, ample: int = 0) -> None:
        super().__init__(space)
        self._budget, self._size = budget, len(self.run.model.names)
        self._default_budget = max(_FEWEST_CALLS, _CALLS_A_VARIABLE * self._size, ample)
        self._ys = space.survey(max(starts or 0, self._rival_count(space)))
        self._restarts = len(self._ys) if starts is None else starts - 1
        self._untried = {sense: list(self._ys[: self._restarts]) for sense in _SENSES}
        self._limit = 0
        self._is_cut_short = self._has_looked = False
        self._best: dict[int, Mpp] = {}
        self._confirmed: dict[int, tuple[Mpp, FormAtY]] = {}  # to fall back on, if a better one proves false
        self._strays: Scatter | None = None
        self._kinks: set[Mpp] = set()

    def find(self) -> dict[int, Bound]:
        self._first_loops()
        self._limit = self.run.calls + self._spare_calls()
        unchecked = {} if self.starts > len(_SENSES) else dict(self._best)
        # A model that misled the search so far is worth another default budget.
        for _ in range(ROUNDS):
            self._check()
            if self._budget or not self._restarts or self._best == unchecked:
                break
            unchecked, self._limit = dict(self._best), self.run.calls + self._default_budget
        else:
            self.is_settled = False
        if self._is_cut_short:
            self.run.warn(
                "budget_spent",
                "The budget ran out while the search was following a more extreme case, so the bounds may be "
                "wrong. Give a larger `max_calls`.",
            )
        elif self._restarts and not (self._has_looked and self._confirmed.keys() == self._best.keys()):
            self.run.warn(
                "short_search",
                "The budget allowed no restart from other values of the intervals, so the search may have missed "
                "a way to fail. Give a larger `max_calls`.",
            )
        return {sense: self._finished(sense) for sense in _SENSES}

    def _first_loops(self) -> None:
        space, centre = self.space, self.space.centre
        of_modes = {sense: self._search_modes(sense) for sense in _SENSES}
        start = hlrf_step(space, self._places[0], centre)
        if is_exact := start is None:
            self._learn(cases := form_at(space, centre).cases)
            start, self.seen = next(iter(cases), None), self.seen + cases
        for sense in _SENSES:
            for case in of_modes[sense][:1]:
                self._offer(self._climb(case, case.y, sense, is_exact=True), sense)
            if start and not of_modes[sense]:
                self._offer(self._climb(start, centre, sense, is_exact=is_exact), sense)
            self._follow_rivals(sense, self._ys)

    def _check(self) -> None:
        if self._restarts:
            looks = len(_SENSES) * (2 * self.space.dimension + _LOOK)
            for sense in _SENSES:
                self._while_calls_last(self._scan, sense, keeping=looks)
            self._while_calls_last(self._look_for_hidden_modes, keeping=looks)
        self._settle()
        for sense, starts in self._untried.items():
            # A far bound at which no other y is more extreme is a saddle point of g, and so is global.
            while starts and (sense not in self._best or self._best[sense] in self._kinks):
                with self.run.allowance(self._limit - self.run.calls) as allowance:
                    self._restart(starts[0], sense)
                if allowance.ran_out:
                    break
                starts.pop(0)
        self._settle()

    def _while_calls_last(self, step: Callable[..., None], *arguments: object, keeping: int = 0) -> None:
        with self.run.allowance(self._limit - keeping - self.run.calls):
            step(*arguments)

    @contextmanager
    def _unless_budgeted(self) -> Iterator[None]:
        """For work that is needed: only a budget that the user gave can stop it."""
        with nullcontext() if self._budget else self.run.limited(None):
            yield

    @contextmanager
    def _following(self) -> Iterator[None]:
        try:
            with self._unless_budgeted():
                yield
        except BudgetSpent:
            self._is_cut_short = True
            raise

    def _spare_calls(self) -> int:
        # Each bound has a call at the origin to come, and in a system a gradient in y at its last design point.
        spent = self.run.calls + len(_SENSES) * (1 + self.space.is_system * (2 * self.space.region.size + 1))
        if self._budget:
            return self._budget - spent
        return max(self._default_budget - spent, int(_SPARE * self.run.calls))

    def _offer(self, case: Mpp | None, sense: int) -> bool:
        is_better = self._beats(case, self._best.get(sense), sense)
        if case and is_better:
            self._best[sense] = case
        return is_better

    def _follow_rivals(self, sense: int, ys: Floats) -> None:
        """Try other y at the design point. One that is more extreme there shows a better case, or a kink."""
        for _ in range(ROUNDS):
            case = self._best.get(sense)
            if case is None or case in self._kinks or (rival := self._rival_among(case, sense, ys)) is None:
                return
            with self._following():
                end = self._climb(hlrf_step(self.space, case.u, rival), rival, sense, is_exact=False)
            if not self._offer(end, sense):
                self._kinks.add(case)
                return
        self.is_settled = False

    def _scan(self, sense: int) -> None:
        """Calls that are left go on many more y, at one call each."""
        count = min(self.run.calls_left // _SCAN_PART, _MOST_SCANNED * self.space.region.size)
        if count > len(self._ys):
            self._follow_rivals(sense, self.space.survey(count))

    def _look_for_hidden_modes(self) -> None:
        left, intervals = self.run.calls_left, self.space.region.size
        count = max(
            min(left // _SCATTER_PART, _MOST_SCATTERED), min(_SCATTERED_EACH * intervals, _AMPLE_SCATTER)
        )
        patience = max(
            (left - count) // (_CALLS_A_STRAY * self._size), int(np.clip(2 * intervals - 3, *_IDLE))
        )
        with self._unless_budgeted():
            self._strays = self._scatter(self._best, count)
        self._follow_leads(patience)
        self._has_looked = True

    def _follow_leads(self, patience: int) -> None:
        with self._unless_budgeted():
            for sense, end in self._follow_strays(self._strays, self._best, patience) if self._strays else ():
                self._confirmed.clear()  # the new design point may be nearer than a bound's
                if self._offer(end, sense):
                    self._follow_rivals(sense, self._ys)

    def _settle(self) -> None:
        """Confirm both bounds. A mode that turns up in doing so is followed, which may unsettle them again."""
        for _ in range(ROUNDS):
            ways = len(self._ways)
            for sense in _SENSES:
                self._while_calls_last(self._confirm, sense)
            if len(self._ways) == ways:
                return
            self._while_calls_last(self._follow_leads, 0)
        self.is_settled = False

    def _confirm(self, sense: int) -> None:
        """Look for a nearer design point at the bound's own y, and if there is one, climb again from there."""
        for _ in range(ROUNDS):
            case, sure = self._best.get(sense), self._confirmed.get(sense, [None])[0]
            if case is None or case is sure:
                return
            # Where other modes are known one of them may govern, so the look cannot be left out in silence.
            with self._following() if self._of_modes or self._ways else self._unless_budgeted():
                form = self._look_at(case)
            if not form.cases or abs(form.cases[0].beta) >= abs(case.beta) - self._margin:
                self._confirmed[sense] = case, form
                return
            nearer = self._best[sense] = form.cases[0]
            self._learn([nearer], is_needed=True)
            self._learn([case, *form.cases])
            self.seen += form.cases
            self._offer(sure, sense)
            with self._following():
                self._offer(self._climb(nearer, nearer.y, sense, is_exact=True), sense)
                self._follow_rivals(sense, self._ys)
        self.is_settled = False

    def _look_at(self, case: Mpp) -> FormAtY:
        space = self.space
        if self._of_modes or space.is_system:
            return form_at(space, case.y, known=[case.u, *self._places[1:]])
        # Each tangent plane that was met may be that of another mode, which one call shows to be nearer or not.
        met = [
            *(each.normal for each in dict.fromkeys([*self._ways, *self.ends])),
            *(self._strays.normals if self._strays else ()),
        ]
        normals = np.reshape(
            [each for each in met if each @ case.normal < _SAME_NORMAL], (-1, space.dimension)
        )
        u = (case.beta - np.sign(case.beta) * self._margin) * normals
        others = list(u[case.beta * space.at(u.T, case.y) < 0])
        (other,) = solve(space, case.y[None], others) if others else [None]
        is_nearer = other and abs(other.beta) < abs(case.beta) - self._margin
        return adopt(space, other if other and is_nearer else case, look_around=not is_nearer)

    def _restart(self, y: Floats, sense: int) -> None:
        start = hlrf_step(self.space, self._places[0], y)
        if start and self._offer(self._climb(start, y, sense, is_exact=False), sense):
            self._follow_rivals(sense, self._ys)

    def _finished(self, sense: int) -> Bound:
        if barren := self._without_design_point(self._lost, sense):
            return Bound(barren)
        if (case := self._best.get(sense)) is None:
            return Bound(form_at(self.space, self.space.centre)._replace(cases=[]))
        sure, form = self._confirmed.get(sense, (None, None))
        form = form if form and sure is case else adopt(self.space, case, look_around=False)
        return Bound(form, case in self._kinks)
