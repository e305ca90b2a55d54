"""Calling a model of interval variables where that can move an extreme, of the whole box or of a slice."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.intervals.region import Region
from fastrel.algorithms.kriging.box import Box
from fastrel.algorithms.kriging.candidates import spread_over
from fastrel.arrays import Floats, Ints
from fastrel.kernels.ranges import SIGNS

_POOL = 4000  # candidates in a round, which cost little beside a call
_SLICES = 7  # for each variable, in a round; those between the ends move from round to round
_SHORTLIST = 300  # of them for a batch, whose cost is their square
_SURPRISE = 5  # tolerances: a smaller miss does not restart the probing
_NARROWEST = 0.05  # a slice counts as having at least this share of the whole range of g
_CALLS_A_VARIABLE = 12  # a plane is learnt in a handful, which would leave room for a dip between them
_CALLS_TO_LOOK = 24  # the most that this rule asks for, since many variables cannot be covered anyway
_ODD = 2.5  # standard deviations; one odd value inflates them all, so it never scores much more
_FINEST = 0.1  # as a share of the radii; a jump stays odd however closely it is probed
_SLOPE_STEP = 0.05  # as a share of the box
_SLOPE_SLACK = 10  # how many tolerances a slope may be off, as a share of the range of g across the box
_MOST_NOISE = 0.01  # as a share of the range; more may be detail that further calls resolve
_MET = 1e-8  # of a constraint's spread: a miss that is only rounding


class LearningFunction(NamedTuple):
    """Candidates (columns), and how far each might move an extreme, as a share of the range of g.

    That share is `lead` plus two of `std`, and `excess` leaves out what noise explains. `target` says whose.
    """

    points: Floats
    target: Ints
    lead: Floats
    std: Floats
    noise: Floats
    extremes: Floats
    """The points of the surrogate's own, over the whole box."""

    @property
    def error(self) -> float:
        return float((self.lead + 2 * np.hypot(self.std, self.noise)).max(initial=0))

    @property
    def excess(self) -> Floats:
        return self.lead + 2 * (self.std - np.minimum(self.noise, _MOST_NOISE))


class Targeted:
    def __init__(self, box: Box, tolerance: float, with_slices: bool) -> None:
        self._box, self._tolerance, self._with_slices = box, tolerance, with_slices
        self._needed, self._passed = min(box.region.size + 3, 10), 0
        varying = int(np.count_nonzero(box.region.span))
        self._fewest = 0 if with_slices else min(_CALLS_A_VARIABLE * varying, _CALLS_TO_LOOK)

    def start(self, spare: int) -> None:
        box, learner = self._box, self._box.learner
        count = min(max(box.region.size + 3, learner.plan.batch), box.run.calls_left - spare)
        inside = box.candidates(_POOL // 4, inside=True)
        first = inside[:, [np.abs(learner.views(inside)[0]).max(axis=0).argmin()]]
        box.call(np.hstack([first, learner.farthest(inside, count - 1, besides=first)]))

    def learn(self, spare: int) -> bool:
        """Until no extreme is in doubt and probes elsewhere bring no surprise, or only `spare` calls are left."""
        box, learner = self._box, self._box.learner
        while True:
            box.fit()
            learning = self.learning()
            if not self._with_slices and learning.excess.max(initial=0) <= self._tolerance:
                learning = self._beside(learning.extremes)
            is_settled = learning.excess.max(initial=0) <= self._tolerance
            has_looked = box.run.calls >= min(self._fewest, learner.plan.max_calls - spare)
            is_probed = is_settled and has_looked and self._passed >= self._needed
            has_leads = is_probed and not self._with_slices
            leads = self._around_odd_calls() if has_leads else learning.points[:, :0]
            if is_probed and not leads.size:
                return True
            if (count := min(learner.plan.batch, box.run.calls_left - spare)) <= 0:
                return False
            points = learner.farthest(leads, count) if leads.size else leads
            if not is_settled:
                points = self._most_promising(learning, count)
            if not points.size:
                points = learner.farthest(box.candidates(_POOL // 4, inside=True), count)
            if not points.size:  # every feasible point has been called
                return True
            values = box.call(points)
            _, surprises = learner.judge(np.where(np.isfinite(values), values, np.nan))
            spreads = np.array([[each.process.spread] for each in learner.emulators])
            if (surprises > _SURPRISE * self._tolerance * spreads).any():
                self._passed = 0
            elif is_settled:
                self._passed += points.shape[1]

    def learning(self) -> LearningFunction:
        box, learner = self._box, self._box.learner
        region, nodes = box.surrogate()
        boxes = self._boxes()
        found = [
            region.find(region.objective(node), boxes, self._hints(row), work=0.02, starts=3, hops=0)
            for row, node in enumerate(nodes)
        ]
        points, homes = self._pool(region, boxes, np.concatenate([each.points for each in found], axis=1))
        means, stds = learner.predict(points)
        noises = [each.process.noise for each in learner.emulators]
        is_feasible, is_possible, constraint_rows = np.ones(len(homes), bool), np.ones(len(homes), bool), []
        for row, constraint in enumerate(box.costly, start=len(nodes)):
            spread = learner.emulators[row].process.spread or 1.0
            miss = np.abs(means[row]) if constraint.is_equality else means[row]
            is_feasible &= miss <= _MET * spread
            is_possible &= miss <= 2 * stds[row] + _MET * spread
            constraint_rows.append((row, np.abs(means[row]) <= 2 * stds[row] + _MET * spread, spread))
        rows, is_contender = [], np.zeros(len(homes), bool)
        for row, each in enumerate(found):
            signed = SIGNS[:, None] * means[row]
            best = (SIGNS * each.values).T.copy()
            for end in range(2):
                np.minimum.at(best[end], homes[is_feasible], signed[end, is_feasible])
            widths = -best.sum(axis=0)
            whole = widths[0] if widths[0] > 0 else learner.emulators[row].process.spread or 1.0
            unit = np.maximum(widths, _NARROWEST * whole)[homes]
            # In a box that seems empty, a point that may yet be feasible is in doubt by its constraints alone.
            lead = (best[:, homes] - signed).max(axis=0) / unit
            is_contender |= lead + 2 * stds[row] / unit > -self._tolerance
            lead = np.where(is_possible & np.isfinite(lead), lead, -math.inf)
            rows.append((lead, stds[row] / unit, noises[row] / unit))
        for row, may_bind, spread in constraint_rows:
            lead = np.where(may_bind & is_contender & is_possible, 0, -math.inf)
            rows.append((lead, stds[row] / spread, np.full(len(homes), noises[row] / spread)))
        lead, std, noise = np.array(rows).transpose(1, 0, 2)
        target = (lead + 2 * std).argmax(axis=0)
        lead, std, noise = (each[target, np.arange(len(homes))] for each in (lead, std, noise))
        extremes = np.vstack([each.points[0] for each in found])
        return LearningFunction(points, target, lead, std, noise, extremes[~np.isnan(extremes).any(axis=1)].T)

    def _around_odd_calls(self) -> Floats:
        """Points whose nearest call does not fit the others.

        It may be on the flank of a dip, which the surrogate takes for a slight bump that cannot hold an extreme.
        """
        learner = self._box.learner
        is_odd = np.zeros(learner.points.shape[1], dtype=bool)
        for values, emulator in zip(learner.values, learner.emulators, strict=True):
            errors, stds = emulator.process.left_out()
            usual = np.maximum(_ODD * stds, _SURPRISE * self._tolerance * emulator.process.spread)
            is_odd[np.isfinite(values)] |= np.abs(errors) > usual
        if not is_odd.any():
            return learner.points[:, :0]
        candidates = self._box.candidates(_POOL // 4, inside=True)
        nearest, gaps = learner.nearest_call(candidates)
        return candidates[:, is_odd[nearest] & (gaps > _FINEST)]

    def _beside(self, extremes: Floats) -> LearningFunction:
        """Points a short step from the extremes. Their errors are those of the slopes, and so of d_eta."""
        box, region = self._box, self._box.region
        steps = _SLOPE_STEP * np.hstack([np.diag(region.span), -np.diag(region.span)])
        points = (extremes[:, :, None] + steps[:, None]).reshape(region.size, -1)
        lower, upper = np.repeat(region.box[:, :, None], points.shape[1], axis=2)
        points, is_feasible = box.feasible(points.clip(lower, upper), lower, upper)
        points, emulators = points[:, is_feasible], box.learner.emulators
        units = np.array([each.process.spread or 1.0 for each in emulators]) * _SLOPE_STEP * _SLOPE_SLACK
        stds, noises = box.learner.predict(points)[1] / units[:, None], [e.process.noise for e in emulators]
        target = stds.argmax(axis=0)
        noise = (noises / units)[target]
        return LearningFunction(points, target, 0 * stds[0], stds.max(axis=0), noise, extremes)

    def _boxes(self) -> Floats:
        region, inner = self._box.region, _SLICES - 2
        boxes = [region.box]
        for axis in np.flatnonzero(region.span) if self._with_slices else ():
            lower, upper = region.box[:, axis]
            shares = (np.arange(inner) + self._box.rng.random()) / inner
            for value in (lower, *(lower + shares * (upper - lower)), upper):
                boxes.append(np.where(np.arange(region.size) == axis, value, region.box))
        return np.array(boxes)

    def _hints(self, row: int) -> Floats:
        learner = self._box.learner
        values = learner.values[row]
        return learner.points.T[[np.nanargmin(values), np.nanargmax(values)], None]

    def _pool(self, region: Region, boxes: Floats, extremes: Floats) -> tuple[Floats, Ints]:
        """The surrogate's extremes, points near them and points anywhere; and the number of each one's box."""
        box, rng = self._box, self._box.rng
        homes, which = np.nonzero(~np.isnan(extremes).any(axis=2))
        tops = extremes[homes, which].T
        anywhere = spread_over(region.box, _POOL, rng)
        points, owners = [anywhere], [np.arange(_POOL) % len(boxes) * (np.arange(_POOL) >= _POOL // 4)]
        if len(homes):
            picks = np.arange(_POOL) % len(homes)
            near = tops[:, picks] + (anywhere - tops[:, picks]) * rng.random(_POOL).clip(0, 0.7) ** 2 / 0.49
            points.append(np.where(rng.random(near.shape) < 2 / (region.size + 1), near, tops[:, picks]))
            owners.append(homes[picks])
        lower, upper = boxes[owner := np.concatenate(owners)].transpose(1, 2, 0)
        pool = np.clip(np.hstack(points), lower, upper)
        groups = [(tops, homes)]
        for surrogate in (None, region)[: 1 + bool(box.costly)]:
            moved, is_feasible = box.feasible(pool, lower, upper, surrogate)
            groups.append((moved[:, is_feasible], owner[is_feasible]))
        return np.hstack([each for each, _ in groups]), np.concatenate([each for _, each in groups])

    def _most_promising(self, learning: LearningFunction, count: int) -> Floats:
        """Each is chosen as if those before it had been called, and had given what was expected."""
        learner = self._box.learner
        order = np.argsort(-learning.excess, kind="stable")[: _SHORTLIST * min(count, 4)]
        order = order[learner.nearest_call(learning.points[:, order])[1] > 1e-6]
        points, targets = learning.points[:, order], learning.target[order]
        lead, std = learning.lead[order], learning.std[order]
        views = learner.views(points)
        chosen: list[int] = []
        covariances = {k: learner.emulators[k].covariance(views) for k in np.unique(targets) if count > 1}
        before = {k: np.maximum(each.diagonal(), 1e-15) for k, each in covariances.items()}
        left, is_open = np.ones(len(order)), np.ones(len(order), dtype=bool)
        while len(chosen) < count and is_open.any():
            promise = np.minimum(lead, 0) + (np.maximum(lead, 0) + 2 * std) * left
            chosen.append(best := int(np.where(is_open, promise, -np.inf).argmax()))
            is_open &= np.abs(views[0].T - views[0][:, best]).max(axis=1) > 1e-3
            for k, each in covariances.items():
                variance = max(each[best, best], 0) + learner.emulators[k].process.kernel.nugget
                each -= np.outer(each[best], each[best]) / variance
                left = np.where(targets == k, np.sqrt((each.diagonal() / before[k]).clip(0, 1)), left)
        return points[:, chosen]
