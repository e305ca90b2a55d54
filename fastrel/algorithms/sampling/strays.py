"""Following up strays: points of the event that no region covers. Each is evidence, whatever its weight.

A stray first walks towards likelier places, where it may join a known region. From one that does not, a search
goes to its design point: HL-RF, or else one that stays in the region. If that fails, a Gaussian is fitted to it.
"""

import math
from collections import Counter
from collections.abc import Callable
from itertools import count, islice

import numpy as np

from fastrel.algorithms.form.descent import descend
from fastrel.algorithms.form.search import DesignPointSearch, spread_out
from fastrel.algorithms.form.surface import Point
from fastrel.algorithms.sampling.cover import HEAVY, Cover
from fastrel.algorithms.sampling.mcmc import BELOW_ZERO, MarkovChains, Population
from fastrel.algorithms.sampling.regions import FIRST_STEP, SQUEEZED, Region, mcmc_in_event
from fastrel.arrays import Bools, Floats, Ints
from fastrel.core.effort import ByEffort

CHAINS = ByEffort(48, 8)  # that one region is fitted to
_WALKERS = ByEffort(192, 8)  # at a time: a compiled model pays for the steps, and a costly one for the points
_PATIENCE = ByEffort(192, 32)  # strays in a row that add nothing that matters; the rest are taken to be alike
_STRIDE, _LONGEST_WALK = (
    8,
    40,
)  # steps between looks, and looks: enough to come in from six times the usual spread
_FIRST_FOLLOWED = ByEffort(16, 1)  # strays at a time; it doubles while each leads somewhere new
_NEW_FITS = ByEffort(8, 2)  # regions at a time
_WORTH_HAVING = 0.3  # strays that each new design point must cover, on average
_STRIKES = 3  # times that a remedy may fail before it is given up
_MOST_FITS, _MOST_REGIONS = (
    6,
    400,
)  # rounds of fitting, and regions from strays: each adds to every sample's cost
_SLACK = 1.0  # standard deviations short of a tangent plane, within which a point belongs to its design point
_WAY_IN = np.geomspace(3 / 2**12, 3, 13)  # depths in a region, of which the last but one that holds is taken
_DOUBLINGS, _STILL_GROWING = 6, 3  # of a fit's chains; and of its volume, from one length to the next
_STUCK = 0.01  # the scale of a fit whose chains have not moved
_DEPTHS = np.geomspace(0.1, 1e-9, 17)  # of a band; a unit Gaussian samples a thicker one well enough


class FollowUp:
    """`followed` has the strays that were given regions. Unless it `is_finished`, others still lack one."""

    def __init__(
        self, cover: Cover, search: DesignPointSearch, chains: MarkovChains, length: int, ignored: float
    ) -> None:
        """`length` is that of a chain that mixes. The share `ignored` of the event may stay uncovered."""
        self._cover, self._search, self._chains = cover, search, chains
        self._length, self._ignored, self._effort = length, ignored, chains.run.effort
        self.followed = self._unvisited = cover.failure_samples.pick(slice(0))
        self._is_visited: Bools | None = None
        """For each of the cover's failure samples."""
        self._size, self._added, self._fits = _FIRST_FOLLOWED[self._effort], 0, 0
        self._strikes = Counter[Callable[[Population], list[Region]]]()
        self._seen: set[Point] = set()
        self.is_finished, self._is_stuck = True, False

    def follow(self, points: Population) -> bool:
        """The likeliest first. It stops unfinished if the regions get too many, or do not help.

        Say whether it came to the end, and found regions that matter: there may then be more like them.
        """
        cover, quiet, is_fruitful, log_gain = self._cover, 0, False, -math.inf
        self._unvisited, self.is_finished = self._unvisited.joined(points), False
        while quiet < _PATIENCE[self._effort]:
            suspects = self._suspects()
            if not suspects.size and cover.settle():
                suspects = self._suspects()
            if not suspects.size:
                break
            size = max(self._size, _WALKERS[self._effort])
            batch = suspects[spread_out(self._unvisited.u[:, suspects], size)]
            strays = self._walked(self._unvisited.pick(batch))
            self._unvisited, quiet = _without(self._unvisited, batch), quiet + len(batch)
            if not strays.values.size:
                continue
            if self._added >= _MOST_REGIONS or self._fits >= _MOST_FITS:
                self._unvisited = strays.joined(self._unvisited)
                return False
            chosen = np.array(spread_out(strays.u, self._size))
            regions, moved, is_theirs = self._explained(strays.pick(chosen))
            waiting = moved.pick(~is_theirs).joined(_without(strays, chosen))
            self.followed = self.followed.joined(moved.pick(is_theirs))
            self._unvisited, quiet = waiting.joined(self._unvisited), quiet - len(waiting.values)
            log_gain = np.logaddexp(log_gain, cover.add(regions))
            if log_gain >= cover.log_probability + math.log(self._ignored):
                quiet, is_fruitful, log_gain = 0, True, -math.inf
        self._unvisited, self.is_finished = (
            self._unvisited.pick(slice(0)),
            not (is_fruitful or self._is_stuck),
        )
        return is_fruitful

    def _suspects(self) -> Ints:
        """A point that looked covered is asked again each time, since the test grows stricter with the density."""
        self._look_at_design_points()
        self._look_at_failure_samples()
        is_lost = self._cover.is_heavy(self.followed.u)
        self._unvisited = self.followed.pick(is_lost).joined(self._unvisited)
        self.followed = self.followed.pick(~is_lost)
        return np.flatnonzero(self._cover.is_stray(self._unvisited.u))

    def _look_at_failure_samples(self) -> None:
        """They show what share of the event is uncovered, so a few of them are no cause."""
        samples = self._cover.failure_samples
        if self._is_visited is None:
            self._is_visited = np.zeros(len(samples.values), dtype=bool)
        is_missed = self._cover.is_heavy(samples.u) & ~self._is_visited
        if is_missed.sum() > self._ignored * len(is_missed):
            self._unvisited = self._unvisited.joined(samples.pick(is_missed))
            self._is_visited |= is_missed

    def _look_at_design_points(self) -> None:
        """One whose plane promises far more than was found may be on a band or in a corner that samples miss."""
        cover, surface = self._cover, self._search.surface
        limit = cover.log_probability + math.log(HEAVY)
        points = [
            each for each in self._search.points if each not in self._seen and -(each.distance**2) / 2 > limit
        ]
        self._seen.update(points)
        if inside := [self._well_inside(each.u, each.inside) for each in points if each.inside is not None]:
            self._unvisited = self._unvisited.joined(
                Population(np.array(inside).T, np.full(len(inside), BELOW_ZERO))
            )
        bands = []
        for point in points:
            if point.is_kink or surface.values((point.u + _DEPTHS[0] * point.normal)[:, None])[0] < 0:
                continue
            depths = _DEPTHS[surface.values(point.u[:, None] + np.outer(point.normal, _DEPTHS)) < 0]
            bands += [
                Region(point.u + depth * point.normal, None, point.normal, depth) for depth in depths[:1]
            ]
        if bands:
            cover.add(bands)

    def _well_inside(self, edge: Floats, inside: Floats) -> Floats:
        """From the very tip of a corner of many faces, a chain would hardly move."""
        points = edge[:, None] + np.outer((inside - edge) / np.linalg.norm(inside - edge), _WAY_IN)
        count = np.logical_and.accumulate(self._search.surface.values(points) < 0).sum()
        return points[:, count - 2] if count > 1 else inside

    def _walked(self, points: Population) -> Population:
        """Those that are still strays once they are typical of where they are."""
        cover, done = self._cover, points.pick(slice(0))
        steps = np.full(len(points.values), FIRST_STEP)
        for look in count(1):
            *_, points = islice(self._chains.steps_from(points, BELOW_ZERO, steps), _STRIDE)
            is_stray = cover.is_stray(points.u)
            is_done = ~cover.is_far(points.u) & (look * _STRIDE >= self._length) | (look >= _LONGEST_WALK)
            done = done.joined(points.pick(is_stray & is_done))
            points, steps = points.pick(is_stray & ~is_done), steps[is_stray & ~is_done]
            if not steps.size:
                break
        return done.pick(cover.is_heavy(done.u))

    def _explained(self, strays: Population) -> tuple[list[Region], Population, Bools]:
        """New regions; the strays, a little further on; and which of them those regions are for."""
        for remedy in (self._by_hlrf, self._by_descent):
            if self._strikes[remedy] >= _STRIKES or not (fresh := remedy(strays)):
                continue
            # On a sphere every stray has a design point of its own, which covers nothing once the stray moves on.
            strays = mcmc_in_event(self._chains, strays, self._length).end
            is_covered = self._cover.would_cover(fresh, strays.u)
            if is_covered.sum() >= _WORTH_HAVING * min(len(fresh), len(is_covered)):
                self._strikes[remedy], self._added = 0, self._added + len(fresh)
                self._size *= 2 if len(fresh) >= self._size else 1
                return fresh, strays, is_covered
            self._strikes[remedy] += 1
        self._fits += 1
        return *self._fitted(strays), np.ones(len(strays.values), dtype=bool)

    def _by_hlrf(self, strays: Population) -> list[Region]:
        known = set(self._search.points)
        self._search.start_from(strays.u)
        return [Region(point.u) for point in self._search.points if point not in known]

    def _by_descent(self, strays: Population) -> list[Region]:
        """For each stray that lies beyond no known tangent plane, until one leads nowhere new."""
        points, fresh = self._search.points, list[Region]()
        for u in strays.u.T:
            if any(not point.is_kink and u @ point.normal > point.distance - _SLACK for point in points):
                continue
            point = descend(self._search.surface, u) if points or self._is_origin_safe() else None
            if point is None or any(np.linalg.norm(point.u - each.u) < _SLACK for each in points):
                self._strikes[self._by_descent] += not fresh
                break
            points.append(point)
            fresh.append(Region(point.u))
        return fresh

    def _is_origin_safe(self) -> bool:
        surface = self._search.surface
        return bool(surface.values(np.zeros((surface.dimension, 1)))[0] >= 0)

    def _fitted(self, strays: Population) -> tuple[list[Region], Population]:
        """The regions, and the strays with those that seeded a fit moved on along their chains.

        Chains spread slowly through a narrow region, so they go on for as long as a squeezed fit grows.
        """
        chosen, group = spread_out(strays.u, _NEW_FITS[self._effort]), CHAINS[self._effort]
        state, before = strays.pick(np.repeat(chosen, group)), -math.inf
        for doubling in range(_DOUBLINGS + 1):
            walked = mcmc_in_event(self._chains, state, self._length * 2**doubling)
            fits = [walked.region(slice(k, k + group), group / 4) for k in range(0, len(state.values), group)]
            volume = np.mean([np.log(each.scale).sum() for each in fits if each.scale is not None])
            if volume > -math.log(SQUEEZED) or volume < before + math.log(_STILL_GROWING):
                break
            state, before = walked.end, volume
        else:
            self._is_stuck = True
        fresh: list[Region] = []
        for stray, fit in zip(chosen, fits, strict=True):
            if not (fresh and self._cover.would_cover(fresh, strays.u[:, [stray]])[0]):
                fresh.append(fit)
                self._is_stuck |= fit.scale is not None and fit.scale.max() < _STUCK
        return fresh, walked.end.pick(slice(None, None, group)).joined(_without(strays, np.array(chosen)))


def _without(points: Population, columns: Ints) -> Population:
    return points.pick(np.delete(np.arange(len(points.values)), columns))
