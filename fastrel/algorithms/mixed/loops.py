"""Local searches for the y of least `sense` times beta: 1 for the worst case, and -1 for the best."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fastrel.algorithms.form.rounding import Place, Signs
from fastrel.algorithms.intervals.gradients import STEP
from fastrel.algorithms.intervals.kkt import post_optimal_sensitivity
from fastrel.algorithms.mixed.mpp import Mpp, form_at, linearise, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.lazy import optimize
from fastrel.numerics.differences import inward
from fastrel.numerics.nonsmooth import Tangent, follow_crease, violations

# Of a step in u: what each kind of gradient resolves.
_EXACT_TOLERANCE, _TOLERANCE = 1e-8, ByEffort(1e-6, 1e-3)
_ITERATIONS = ByEffort(60, 20)  # of either loop; the single one usually takes a handful
_CONTRACTION = 0.7  # steps that shrink more slowly than this mean that the single loop cycles
_LONGEST_STEP, _FARTHEST = 12.0, 40.0  # in u: beyond these it has diverged, as pf underflows at 38
STEP_WORK = 0.002  # of a full search over y, for one that has a good hint and is repeated often
_BETA_TOLERANCE = ByEffort(1e-11, 1e-5)  # the square of the accuracy in y that the double loop aims for
_SAME_END = 0.02  # of the box and in beta: a loop this near an earlier one's end would only repeat it
_PATIENCE = 6  # trials in a row without a gain: more than a line search on a smooth beta takes
_CREASE_TOLERANCE = ByEffort(1e-6, 1e-4)  # in beta, for one of the tens of steps that a ridge can take
_CREASE_STEP = 1e-7  # of the box: a longer difference would straddle the crease, and mix its sides
_MISS = 1e-7  # as a share of the box, for a y that counts as feasible
_FIRST_STEP, _MOST_SCALE = 0.3, 1e3  # of the box, for SLSQP; and a cap for a beta that is all but level


def hlrf_step(space: MixedSpace, u: Floats, y: Floats, value: float | None = None) -> Mpp | None:
    """The design point of the tangent plane at u: one HL-RF step."""
    values = space.at(u[:, None], y) if value is None else np.array([value])
    if not np.isfinite(values[0]):
        return None
    gradient = space.gradients_in_u(u[:, None], y, values)[:, 0]
    slope = float(np.linalg.norm(gradient))
    if not 0 < slope < np.inf:
        return None
    normal = -gradient / slope
    return Mpp(y, (values[0] / slope + normal @ u) * normal, normal, slope)


def single_loop(space: MixedSpace, start: Mpp, sense: int) -> Mpp | None:
    """Guo and Du's loop: one step in u, and then the extreme of g over y.

    None if it does not contract, or if its differences prove too short.
    """
    effort = space.run.effort
    tolerance = max(_EXACT_TOLERANCE if space.exact else _TOLERANCE[effort], space.blur)
    case, shortest, setbacks = start, np.inf, 0
    signs, mode, before = Signs(space), np.zeros(1, dtype=np.int64), None
    for _ in range(_ITERATIONS[effort]):
        if np.linalg.norm(case.u) > _FARTHEST:
            return None
        settings: dict[str, Any] = {"work": STEP_WORK} if effort.is_thorough else {"starts": 0}
        slack = case.slope * (1e-4 if space.objective.can_prove else tolerance**2)
        (y,), (value,) = space.extreme(case.u[:, None], sense, case.y[None], slack=slack, **settings)
        following = hlrf_step(space, case.u, y, value)
        if following is None:
            return None
        step = float(np.linalg.norm(following.u - case.u))
        state = case.u[:, None], np.array([value]), -following.slope * following.normal[:, None]
        if before and np.array_equal(y, case.y):
            signs.see_steps(mode, before, state)
        if step <= tolerance * max(1, abs(following.beta)):
            signs.see_end(0, Place(case.u, value, state[2][:, 0]))
            return None if signs.lengthen_step() else following
        setbacks += step > _CONTRACTION * shortest
        if setbacks > 2 or step > _LONGEST_STEP:
            return None
        case, shortest, before = following, min(step, shortest), state
    return None


def is_stationary(space: MixedSpace, case: Mpp, sense: int) -> bool:
    """Whether beta meets the KKT conditions in y. The gradient is the one that a bound's indices need anyway."""
    own = linearise(space, case, case.y)
    response = post_optimal_sensitivity(space.region, lambda _: own, case.y, sense, scale=1)
    return response.is_sure or not np.isfinite(own[1]).all()


class _Stop(Exception):
    """Ends the loop early."""


class _Stalled(Exception):
    """The quasi-Newton search makes no headway, as on a crease."""


class DoubleLoop:
    """A whole FORM at each y. It is slower, but follows a crease of beta too, and copes with any surface.

    FORM starts from each of `places`. `ends` are where earlier loops ended, and this one stops on reaching any.
    With `stops_at_gaps`, a y at which g has no value is the end of the search, and not an error.
    """

    def __init__(
        self,
        space: MixedSpace,
        sense: int,
        places: Sequence[Floats],
        ends: Sequence[Mpp],
        stops_at_gaps: bool,
    ) -> None:
        self._space, self._sense, self._places, self._ends = space, sense, places, ends
        self._span = np.where(space.region.span, space.region.span, 1)
        self._known: dict[bytes, Tangent] = {}
        self._latest: Mpp | None = None
        self._stops_at_gaps, self._is_on_crease, self._idle = stops_at_gaps, False, 0
        self.best: Mpp | None = None
        self.is_settled = True
        self.lost: Floats | None = None
        """A y that it came to and found no design point for."""
        self.gap: Floats | None = None
        """A y that it stopped at, where g has no value."""

    def run(self, y: Floats) -> None:
        region = self._space.region
        with suppress(_Stop):
            with suppress(_Stalled):
                self._quasi_newton((y - region.box[0]) / self._span)
            if self.best:
                self._follow_crease(self.best)

    def _follow_crease(self, start: Mpp) -> None:
        space, region = self._space, self._space.region
        self._is_on_crease = True
        # The differences so far may have straddled the crease, as any at `start` itself would.
        if not space.objective.can_prove:
            self._known.clear()
            aside = inward(start.y, region.centre, STEP * region.span * np.linspace(1, 2, region.size) ** 0.5)
            self._add_tangent((start.y - region.box[0]) / self._span, start, aside)
        seen, upper = self._known.values(), (region.span > 0).astype(np.float64)
        tolerance = _CREASE_TOLERANCE[space.run.effort]
        self.is_settled = follow_crease(self._tangent, seen, upper, region.is_equality, tolerance)

    def _quasi_newton(self, first: Floats) -> None:
        region, sizes = self._space.region, np.abs(self._tangent(first).gradients).max(axis=1)
        # Scaled so that the first step is a fair part of the box.
        scales = np.append(_FIRST_STEP, -np.ones(len(sizes) - 1)) / np.maximum(sizes, 1e-300)
        scales[0] = min(scales[0], _MOST_SCALE)
        constraints = [
            {
                "type": "eq" if is_equality else "ineq",
                "fun": lambda unit_y, k=k: scales[k] * self._tangent(unit_y).values[k],
                "jac": lambda unit_y, k=k: scales[k] * self._tangent(unit_y).gradients[k],
            }
            for k, is_equality in enumerate(region.is_equality, 1)
        ]
        tolerance = scales[0] * _BETA_TOLERANCE[self._space.run.effort]
        optimize.minimize(  # type: ignore[call-overload]
            lambda unit_y: tuple(scales[0] * each[0] for each in self._tangent(unit_y)[1:3]),
            first,
            jac=True,
            method="SLSQP",
            bounds=[(0, float(width > 0)) for width in region.span],
            constraints=constraints,
            options={"maxiter": _ITERATIONS.thorough, "ftol": tolerance},
        )

    def _tangent(self, unit_y: Floats) -> Tangent:
        """Of `sense` times beta and of the constraints, with each interval scaled to run from 0 to 1."""
        if unit_y.tobytes() not in self._known:
            box = self._space.region.box
            self._add_tangent(unit_y, self._solved(np.clip(box[0] + unit_y * self._span, *box)))
        return self._known[unit_y.tobytes()]

    def _add_tangent(self, unit_y: Floats, case: Mpp, aside: Floats | float = 0.0) -> None:
        step = _CREASE_STEP if self._is_on_crease else STEP
        values, gradients = linearise(self._space, case, case.y + aside, step)
        values[1:] -= (gradients[1:] * aside).sum(axis=1)
        gradients = gradients * self._span
        if not np.isfinite(gradients).all():
            raise _Stop
        values[0], gradients[0] = self._sense * values[0], self._sense * gradients[0]
        misses = violations(values, self._space.region.is_equality)
        is_feasible = case is self.best or bool((misses <= _MISS * np.abs(gradients[1:]).sum(axis=1)).all())
        self._known[unit_y.tobytes()] = Tangent(unit_y.copy(), values, gradients, is_feasible)
        if is_feasible:
            self._offer(case)

    def _solved(self, y: Floats) -> Mpp:
        space, latest = self._space, self._latest
        warm = [latest.u] if latest else []
        starts = [*warm, *self._places][: None if space.run.effort.is_thorough else len(self._places)]
        # After one corner the next is likely, and the search for smooth surfaces would only stall there.
        case = None if latest and np.isnan(latest.slope) else solve(space, y[None], starts)[0]
        if not case and self._stops_at_gaps and np.isnan(space.at(np.zeros((space.dimension, 1)), y)[0]):
            self.gap = y
            raise _Stop
        self._latest = case or next(iter(form_at(space, y, 1, warm).cases), None)
        if self._latest is None:
            self.lost = y
            raise _Stop
        return self._latest

    def _offer(self, case: Mpp) -> None:
        gain = self._sense * (self.best.beta - case.beta) if self.best else np.inf
        if gain > 0:
            self.best = case
        self._idle = 0 if gain > _CREASE_TOLERANCE[self._space.run.effort] else self._idle + 1
        if self._idle > _PATIENCE and not self._is_on_crease:
            raise _Stalled
        for end in self._ends if gain > 0 else ():
            is_close = (np.abs(end.y - case.y) < _SAME_END * self._span).all()
            if is_close and 0 <= self._sense * (case.beta - end.beta) < _SAME_END:
                self.best = end
                raise _Stop
