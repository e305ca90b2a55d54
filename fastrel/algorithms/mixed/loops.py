"""Local searches for the y of least `sense` times beta: 1 for the worst case, and -1 for the best."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fastrel.algorithms.mixed.mpp import Mpp, form_at, linearise, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.lazy import optimize

_EXACT_TOLERANCE, _TOLERANCE = (
    1e-8,
    ByEffort(1e-6, 1e-3),
)  # of a step in u: what each kind of gradient resolves
_ITERATIONS = ByEffort(60, 20)  # of either loop; the single one usually takes a handful
_CONTRACTION = 0.7  # steps that shrink more slowly than this mean that the single loop cycles
_LONGEST_STEP, _FARTHEST = 12.0, 40.0  # in u: beyond these it has diverged, as pf underflows at 38
STEP_WORK = 0.002  # of a full search over y, for one that has a good hint and is repeated often
_BETA_TOLERANCE = ByEffort(1e-11, 1e-5)  # the square of the accuracy in y that the double loop aims for
_SAME_END = 0.02  # of the box and in beta: a loop this near an earlier one's end would only repeat it
_PATIENCE = 50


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
    """Guo and Du's loop: one step in u, and then the extreme of g over y. None if it does not contract."""
    effort = space.run.effort
    tolerance = _EXACT_TOLERANCE if space.exact else _TOLERANCE[effort]
    case, shortest, setbacks = start, np.inf, 0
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
        if step <= tolerance * max(1, abs(following.beta)):
            return following
        setbacks += step > _CONTRACTION * shortest
        if setbacks > 2 or step > _LONGEST_STEP:
            return None
        case, shortest = following, min(step, shortest)
    return None


class _Stop(Exception):
    """Leaves the optimiser early."""


class DoubleLoop:
    """A whole FORM at each y. It is slower, but ends at a kink too, and copes with any surface.

    FORM starts from each of `places`. `ends` are where earlier loops ended, and this one stops on reaching any.
    """

    def __init__(self, space: MixedSpace, sense: int, places: Sequence[Floats], ends: Sequence[Mpp]) -> None:
        self._space, self._sense, self._places, self._ends = space, sense, places, ends
        self._span = np.where(space.region.span, space.region.span, 1)
        self._known: dict[bytes, tuple[Floats, Floats]] = {}
        self._latest: Mpp | None = None
        self._idle = 0
        self.best: Mpp | None = None
        self.lost: Floats | None = None
        """A y that it came to and found no design point for."""

    def run(self, y: Floats) -> None:
        region, first = self._space.region, (y - self._space.region.box[0]) / self._span
        with suppress(_Stop):
            sizes = np.abs(self._linearised(first)[1]).max(axis=1)
            # Scaled so that the first step is a fair part of the box.
            scales = np.append(0.3 * self._sense, -np.ones(len(sizes) - 1)) / np.maximum(sizes, 1e-300)
            scales[0] = np.clip(scales[0], -1e3, 1e3)
            constraints = [
                {
                    "type": "eq" if is_equality else "ineq",
                    "fun": lambda unit_y, k=k: scales[k] * self._linearised(unit_y)[0][k],
                    "jac": lambda unit_y, k=k: scales[k] * self._linearised(unit_y)[1][k],
                }
                for k, is_equality in enumerate(region.is_equality, 1)
            ]
            optimize.minimize(  # type: ignore[call-overload]
                lambda unit_y: tuple(scales[0] * each[0] for each in self._linearised(unit_y)),
                first,
                jac=True,
                method="SLSQP",
                bounds=[(0, float(width > 0)) for width in region.span],
                constraints=constraints,
                options={"maxiter": 60, "ftol": abs(scales[0]) * _BETA_TOLERANCE[self._space.run.effort]},
            )

    def _linearised(self, unit_y: Floats) -> tuple[Floats, Floats]:
        """beta and the constraints, and their gradients, at a share of each interval."""
        if unit_y.tobytes() not in self._known:
            region = self._space.region
            case = self._solved(np.clip(region.box[0] + unit_y * self._span, *region.box))
            values, slopes = linearise(self._space, case, case.y)
            slopes = slopes * self._span
            if not np.isfinite(slopes).all():
                raise _Stop
            misses = np.where(region.is_equality, np.abs(values[1:]), values[1:])
            if (misses <= 1e-7 * np.abs(slopes[1:]).sum(axis=1)).all():
                self._offer(case)
            self._known[unit_y.tobytes()] = values, slopes
        return self._known[unit_y.tobytes()]

    def _solved(self, y: Floats) -> Mpp:
        space, latest = self._space, self._latest
        warm = [latest.u] if latest else []
        starts = [*warm, *self._places][: None if space.run.effort.is_thorough else len(self._places)]
        # After one corner the next is likely, and the search for smooth surfaces would only stall there.
        case = None if latest and np.isnan(latest.slope) else solve(space, y[None], starts)[0]
        self._latest = case or next(iter(form_at(space, y, 1, warm).cases), None)
        if self._latest is None:
            self.lost = y
            raise _Stop
        return self._latest

    def _offer(self, case: Mpp) -> None:
        gain = self._sense * (self.best.beta - case.beta) if self.best else np.inf
        if gain > 0:
            self.best = case
        # On a crease of beta the optimiser never sees that it has arrived.
        self._idle = 0 if gain > 1e-6 else self._idle + 1
        if self._idle > _PATIENCE:
            raise _Stop
        for end in self._ends if gain > 0 else ():
            is_close = (np.abs(end.y - case.y) < _SAME_END * self._span).all()
            if is_close and 0 <= self._sense * (case.beta - end.beta) < _SAME_END:
                self.best = end
                raise _Stop
