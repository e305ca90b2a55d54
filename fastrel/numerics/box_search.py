"""The least or the greatest value of a function of theta, over each of many boxes at once.

Points are also given as shares of their box, from 0 to 1, so that one pattern can be tried in all the boxes.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fastrel.arrays import Floats, Ints, distinct_rows
from fastrel.numerics.designs import placed, probe_design

NOTHING = -800.0
"""The logarithm that stands for a probability of zero."""

_MOST_PATTERNS = 12  # each is tried in every box
_MOST_STEPS = 40  # each shortens an overshoot by 0.7 or more, so these reach a millionth of the box
_LONGER, _SHORTER = 2, 0.4  # factors of a step that gained, and of one that lost, if the slope did not turn
_TO_ROOT = 0.1, 0.7  # the range of that factor once the slope has turned, and a secant points to its root
_APART = 0.4  # of the box: starts that are nearer would descend to the same optimum
_DESCENTS, _MANY_PROBES = 3, 32  # from the best probes; a landscape that gets fewer is costly, and has one


class Landscape(Protocol):
    def values(self, thetas: Floats) -> Floats: ...

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]: ...


class Optima(NamedTuple):
    thetas: Floats
    values: Floats


class BoxSearch:
    """`sign` is 1 for the least value and -1 for the greatest. Gains below `tolerance` are not worth having.

    `known` has patterns that promise well, to be tried beside those that the search finds. `visited` has
    thetas of earlier searches, so that a box that holds one gets nothing worse.
    """

    def __init__(
        self,
        landscape: Landscape,
        sign: int,
        tolerance: float,
        seed: int,
        probes: int = 96,
        known: Floats | None = None,
        visited: Floats | None = None,
    ) -> None:
        self._visited = visited
        self._known = known if known is not None and len(known) else None
        self._landscape, self._sign, self._tolerance = landscape, sign, tolerance
        self._seed, self._probes = seed, probes

    def globally(self, boxes: Floats, hints: Floats | None = None) -> Optima:
        """Descend from the best of many corners and inner points, and from `hints`, a theta for each box."""
        count, _, size = boxes.shape
        points = placed(boxes, probe_design(np.ptp(boxes, axis=1).max(axis=0) > 0, self._probes, self._seed))
        values = self._sign * self._values(points)
        starts = [] if hints is None else [hints.clip(boxes[:, 0], boxes[:, 1])]
        if self._known is not None:
            known = placed(boxes, self._known)
            order = np.argsort(self._sign * self._values(known), axis=1)
            starts += [known[np.arange(count), column] for column in order.T[:_DESCENTS]]
        if self._visited is not None:
            starts.append(self._best_of(boxes, np.empty((0, size))))
        rows, reach = np.arange(count), _APART * (boxes[:, 1] - boxes[:, 0])[:, None]
        for _ in range(_DESCENTS if self._probes > _MANY_PROBES else 1):
            starts.append(points[rows, values.argmin(axis=1)])
            values[(np.abs(points - starts[-1][:, None]) <= reach).all(axis=2)] = np.inf
        found = self.locally(np.tile(boxes, (len(starts), 1, 1)), np.vstack(starts))
        best = (self._sign * found.values).reshape(-1, count).argmin(axis=0)
        thetas, values = found.thetas.reshape(-1, count, size), found.values.reshape(-1, count)
        return Optima(thetas[best, rows], values[best, rows])

    def by_patterns(self, boxes: Floats, scouts: Ints) -> Optima:
        """Search the boxes numbered `scouts` globally, and all from the few patterns that reproduce those optima."""
        if not boxes.size:  # there is no parameter
            return Optima(boxes[:, 0], self._landscape.values(boxes[:, 0]))
        sample = boxes[scouts]
        truth = self.globally(sample)
        widths = sample[:, 1] - sample[:, 0]
        centre = np.full_like(widths, 0.5)
        unit_points = np.divide(truth.thetas - sample[:, 0], widths, out=centre, where=widths > 0)
        patterns, shortfalls = unit_points[:0], widths.astype(bool).sum(axis=1) + 2.0 * self._tolerance
        while len(patterns) < _MOST_PATTERNS and shortfalls.max() > 1.5 * self._tolerance:
            patterns = np.vstack([patterns, unit_points[shortfalls.argmax()]])
            reached = self.locally(sample, self._best_of(sample, patterns))
            shortfalls[shortfalls.argmax()] = 0
            shortfalls = np.minimum(shortfalls, self._sign * (reached.values - truth.values))
        if self._known is not None and len(self._known) > 1:  # one may lead only between the scouts
            patterns = np.vstack([patterns, self._known])
        found = self.locally(boxes, self._best_of(boxes, patterns))
        better = self._sign * (truth.values - found.values[scouts]) < 0
        found.thetas[scouts[better]] = truth.thetas[better]
        found.values[scouts[better]] = truth.values[better]
        return found

    def locally(self, boxes: Floats, starts: Floats) -> Optima:
        """Each parameter steps downhill by a length of its own: at first to the corner, and less once it overshoots."""
        thetas, reach = starts.copy(), boxes[:, 1] - boxes[:, 0]
        values, slopes = self._with_gradients(thetas)
        rows = np.arange(len(boxes))
        for _ in range(_MOST_STEPS):
            trials = (thetas[rows] - np.sign(slopes[rows]) * reach[rows]).clip(boxes[rows, 0], boxes[rows, 1])
            promising = (slopes[rows] * (thetas[rows] - trials)).sum(axis=1) > self._tolerance
            rows, trials = rows[promising], trials[promising]
            if not len(rows):
                break
            new_values, new_slopes = self._with_gradients(trials)
            improved, old_slopes = new_values < values[rows], slopes[rows]
            moved = np.abs(trials - thetas[rows])
            turned = np.sign(new_slopes) * np.sign(old_slopes) < 0
            root = np.divide(old_slopes, old_slopes - new_slopes, out=np.zeros_like(moved), where=turned)
            straight = np.where(improved[:, None], _LONGER, _SHORTER)
            back = np.where(improved[:, None], 1 - root, root).clip(*_TO_ROOT)
            reach[rows] = np.where(moved > 0, moved * np.where(turned, back, straight), reach[rows])
            better = rows[improved]
            thetas[better] = trials[improved]
            values[better], slopes[better] = new_values[improved], new_slopes[improved]
        return Optima(thetas, self._sign * values)

    def _best_of(self, boxes: Floats, patterns: Floats) -> Floats:
        points = placed(boxes, patterns)
        if self._visited is not None:
            points = np.hstack([points, self._visited.clip(boxes[:, :1], boxes[:, 1:])])
        if points.shape[1] == 1:
            return points[:, 0]
        return np.asarray(points[np.arange(len(boxes)), (self._sign * self._values(points)).argmin(axis=1)])

    def _values(self, points: Floats) -> Floats:
        distinct, places = distinct_rows(points.reshape(-1, points.shape[2]))
        return self._landscape.values(distinct)[places].reshape(points.shape[:2])

    def _with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        distinct, places = distinct_rows(thetas)
        values, slopes = self._landscape.with_gradients(distinct)
        return self._sign * values[places], self._sign * slopes[places]
