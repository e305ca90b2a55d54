"""Looking for other points that tie with an extreme and follow the intervals differently: a kink of eta."""

from collections.abc import Callable

import numpy as np

from fastrel.algorithms.intervals.extremes import Extremes
from fastrel.algorithms.intervals.kkt import Sensitivity
from fastrel.arrays import Bools, Floats, Ints

_NUDGE = 1e-4  # as a share of the width, or of the move that would sweep the whole range of g
_MOST_VARIABLES, _MOST_RIVALS = 100, 8  # that are tried, since each takes searches of its own
_DIFFERENT = 0.01  # of the range of g: derivatives that differ by less are no kink worth a warning
_NONLINEAR = 0.1  # of the expected change: far more than curvature gives over a nudge


def has_rival_optimum(
    extremes: Extremes, end: int, own: Sensitivity, respond_at: Callable[[Floats], Sensitivity]
) -> bool:
    """`own` must give the extreme's response with the function itself unchanged."""
    ties = _RivalOptima(extremes, end)
    if extremes.region.run.effort.is_thorough or extremes.objective.can_prove:
        if ties.strays_from(own):
            return True
        rivals = ties.at_other_ends()
    else:
        rivals = ties.mirror_images()
    span = extremes.region.span
    rivals = rivals[(np.abs(rivals - ties.point) > 100 * _NUDGE * span).any(axis=1)][:_MOST_RIVALS]
    base = respond_at(ties.point) if len(rivals) else own
    scale = max(extremes.width, float(np.abs(own.midpoint * span).sum()))
    for other in map(respond_at, rivals):
        gaps = np.abs(np.array([other.midpoint - base.midpoint, other.radius - base.radius])) * span
        if not other.is_kink and gaps.max() > _DIFFERENT * scale:
            return True
    return False


class _RivalOptima:
    def __init__(self, extremes: Extremes, end: int) -> None:
        self.extremes, self.region, self.end = extremes, extremes.region, end
        self.point, self.value = extremes.points[end], extremes.values[end]
        rounding = max(extremes.found.noise[0], 2 * np.spacing(abs(self.value)))
        self.noise = float(max(1e-6 * extremes.width, 4 * rounding))
        self.rests = np.abs(self.point - self.region.box) <= _NUDGE / 100 * self.region.span
        self.is_tried = np.arange(self.region.size) < _MOST_VARIABLES

    def strays_from(self, own: Sensitivity) -> bool:
        """Whether the extreme fails to follow its derivative when an end on which it rests is nudged."""
        region = self.region
        ends, axes = np.nonzero(self.rests & self.is_tried)
        outwards, places, span = 2 * ends - 1, region.box[ends, axes], region.span[axes]
        slopes = (own.midpoint[axes] + outwards * own.radius[axes]) / 2
        with np.errstate(divide="ignore"):
            sizes = np.where(span, span, np.where(places, np.abs(places), 1))
            nudges = _NUDGE * outwards * np.minimum(sizes, self.extremes.width / np.abs(slopes))
        # Only a formula is taken beyond the intervals.
        for direction, rows in [(-1, span > 0), (1, np.full(len(span), self.extremes.objective.can_prove))]:
            nudged = places + direction * nudges
            change = self._solve(ends[rows], axes[rows], nudged[rows])[0] - self.value
            expected = (slopes * (nudged - places))[rows]
            if (np.abs(change - expected) > np.maximum(self.noise, _NONLINEAR * np.abs(expected))).any():
                return True
        return False

    def at_other_ends(self) -> Floats:
        """The points that tie when a variable is held at an end on which the extreme does not rest."""
        ends, axes = np.nonzero(~self.rests & self.is_tried)
        values, points = self._solve(1 - ends, axes, self.region.box[ends, axes])
        return np.asarray(points[self._ties(values)])

    def mirror_images(self) -> Floats:
        """Those that tie, with one variable or all reflected about the midpoint. They cost a call each."""
        region = self.region
        flips = np.vstack([np.eye(region.size, dtype=bool)[self.is_tried], np.ones(region.size, dtype=bool)])
        mirrored = np.clip(region.box[0] + (region.box[1] - self.point), *region.box)
        points = np.where(flips, mirrored, self.point)
        values = region.run.evaluate(self.extremes.objective.tape, np.vstack([self.point, points]).T)
        misses = np.where(region.is_equality[:, None], np.abs(values[1:]), values[1:].clip(0))
        is_feasible = (misses[:, 1:] <= 2 * misses[:, :1]).all(axis=0)
        return np.asarray(points[is_feasible & self._ties(values[0, 1:])])

    def _ties(self, values: Floats) -> Bools:
        return np.asarray((1 - 2 * self.end) * (values - self.value) <= self.noise)

    def _solve(self, ends: Ints, axes: Ints, places: Floats) -> tuple[Floats, Floats]:
        """The extreme and its point, with one end after another moved to its place."""
        boxes = np.repeat(self.region.box[None], len(axes), axis=0)
        boxes[np.arange(len(axes)), ends, axes] = places
        objective, hints = self.extremes.objective, self.extremes.hints
        work, slack = 0.05 / min(self.region.size, _MOST_VARIABLES), self.noise / 10
        found = self.region.find(objective, boxes, hints, work=work, sides=1 + self.end, slack=slack)
        return found.values[:, self.end], found.points[:, self.end]
