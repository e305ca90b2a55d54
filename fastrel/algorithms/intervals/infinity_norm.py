"""The infinity-norm index: how far the box can be scaled about its midpoint before g changes sign in it."""

import math
from dataclasses import replace

import numpy as np

from fastrel.algorithms.intervals.domain import beside_poles, within_domains
from fastrel.algorithms.intervals.extremes import Extremes
from fastrel.arrays import Floats
from fastrel.lazy import optimize

_FARTHEST = 2.0**20  # times eta, which for a plane is the index itself
_ZERO = -1e-300  # a margin of zero counts as reached


def infinity_norm_index(extremes: Extremes, root: int) -> float:
    """`root` is g as the user wrote it, which unlike that of `extremes` has no value beyond its domain."""
    margin = _Margin(extremes, root)
    near, far = 0.0, 1.0
    farthest = _FARTHEST * (max(1, abs(extremes.eta)) if math.isfinite(extremes.eta) else 1)
    while margin(far) > 0 and far < farthest:
        near, far = far, 2 * far
    if margin(far) > 0:
        index = math.inf
    elif margin(near) <= 0:
        index = 0.0
    else:
        index = optimize.brentq(margin, near, far, xtol=1e-12, rtol=1e-9, maxiter=400)
        if margin(far) == _ZERO and 0 < margin(0.9 * index) < 1e-100:  # g only underflows, as exp(-x) does
            index = math.inf
    if not margin.is_sure():
        text = "The infinity-norm index is searched and not proved, so its size may be overstated."
        extremes.region.run.warn("range_unproved", text)
    return margin.sign * float(index)


class _Margin:
    """How far g stays from zero in the box scaled by t, as a share of its range over the intervals."""

    def __init__(self, extremes: Extremes, root: int) -> None:
        self._region, self._root = within_domains(extremes.region), root
        self._objective = self._region.objective(root, prove=extremes.objective.can_prove)
        lower, upper = extremes.values.tolist()
        at_centre = self._region.run.evaluate(self._objective.tape, self._region.centre[:, None])[0, 0]
        # The midpoint may be infeasible, and then must not overrule what holds throughout the feasible set.
        self._end = 0 if lower > 0 else int(upper < 0 or at_centre < 0)
        self.sign, self._scale = 1 - 2 * self._end, upper - lower or abs(lower) or 1.0
        self._hints = [extremes.points[self._end]]
        self._known: dict[float, tuple[float, float]] = {}

    def __call__(self, t: float) -> float:
        if t not in self._known:
            box = self._region.centre + np.outer([-t, t], self._region.span / 2)
            least, bound = self._solve(box, self._hints[-3:] + self._hints[:1])
            if least > 0 and bound == -math.inf and self._objective.can_prove:
                starts = list(beside_poles(replace(self._region, box=box), self._root))
                least = min(least, self._solve(box, starts)[0]) if starts else least
            self._known[t] = float(np.clip(least, -1e6, 1e6)) or _ZERO, bound
        return self._known[t][0]

    def is_sure(self) -> bool:
        """Whether the largest box that was found clear was proved so, if the model allows a proof."""
        clear = [t for t, (least, _) in self._known.items() if least > 0]
        return not (self._objective.can_prove and clear) or self._known[max(clear)][1] > -1e-6

    def _solve(self, box: Floats, starts: list[Floats]) -> tuple[float, float]:
        """The margin as attained, and as bounded."""
        end, hints = self._end, np.array([starts] * 2)
        slack = 1e-8 * self._scale
        found = self._region.find(self._objective, box[None], hints, work=0.1, sides=1 + end, slack=slack)
        least, bound = (self.sign * np.array([found.values, found.bounds])[:, 0, end] / self._scale).tolist()
        if math.isfinite(least):
            self._hints.append(found.points[0, end])
        return least, bound
