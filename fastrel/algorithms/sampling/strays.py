"""Following up strays: points of the event that no region covers. Each is evidence, whatever its weight.

A stray first walks towards likelier places, where it may join a known region. From one that does not, a search
goes to its design point: by gradients, or else by signs alone. If that does not cover it, a Gaussian is fitted.
"""

import math
from collections import Counter
from collections.abc import Callable
from itertools import count, islice

import numpy as np

from fastrel.algorithms.form.gauge import design_point_by_signs
from fastrel.algorithms.form.search import DesignPointSearch, spread_out
from fastrel.algorithms.form.surface import Point
from fastrel.algorithms.sampling.cover import HEAVY, Cover
from fastrel.algorithms.sampling.mcmc import BELOW_ZERO, MarkovChains, Population
from fastrel.algorithms.sampling.regions import FIRST_STEP, Region, mcmc_in_event
from fastrel.core.effort import ByEffort

CHAINS = ByEffort(48, 8)  # that one region is fitted to, or that walk together
_PATIENCE = ByEffort(192, 32)  # strays in a row that join a known region, after which the rest are taken to
_STRIDE, _LONGEST_WALK = (
    8,
    40,
)  # steps between looks, and looks: enough to come in from six times the usual spread
_FIRST_FOLLOWED = ByEffort(16, 1)  # strays at a time; it doubles while each leads somewhere new
_NEW_FITS = ByEffort(8, 2)  # regions at a time
_WORTH_HAVING = 0.3  # the share of the strays that new regions must cover
_STRIKES = 3  # times that a remedy may fail before it is given up
_MOST_FITS, _MOST_REGIONS = (
    6,
    400,
)  # rounds of fitting, and regions from strays: each adds to every sample's cost
_SLACK = 1.0  # standard deviations short of a tangent plane, within which a point belongs to its design point
_DEPTHS = np.geomspace(0.1, 1e-9, 17)  # of a band; a unit Gaussian samples a thicker one well enough


class FollowUp:
    """`left` has strays that stayed uncovered, and `waiting` those that have not been followed."""

    def __init__(
        self,
        cover: Cover,
        search: DesignPointSearch,
        chains: MarkovChains,
        rng: np.random.Generator,
        length: int,
    ) -> None:
        self._cover, self._search, self._chains, self._rng, self._length = cover, search, chains, rng, length
        self._effort = chains.run.effort
        self.left = self.waiting = cover.failure_samples.pick(slice(0))
        self._size, self._added, self._fits = _FIRST_FOLLOWED[self._effort], 0, 0
        self._strikes = Counter[Callable[[Population], list[Region]]]()
        self._seen: set[Point] = set()

    def follow(self, points: Population) -> None:
        """The likeliest first. It stops with some `waiting` if the regions get too many, or do not help."""
        cover, quiet = self._cover, 0
        self.waiting = self.waiting.joined(points)
        self._look_at_design_points()
        self.waiting = self.waiting.pick(cover.is_stray(self.waiting.u))
        while self.waiting.values.size and self._added < _MOST_REGIONS and self._fits < _MOST_FITS:
            if quiet >= _PATIENCE[self._effort]:
                self.waiting = self.waiting.pick(slice(0))
                return
            batch, rest = _split(self.waiting, max(self._size, CHAINS[self._effort]))
            strays = self._walked(batch)
            self.waiting = strays.joined(rest)
            quiet = 0 if strays.values.size else quiet + len(batch.values)
            if strays.values.size:
                chosen, others = _split(strays, self._size)
                followed, untried = self._explained(chosen)
                self.left, self.waiting = self.left.joined(followed), untried.joined(others).joined(rest)
                cover.tune()
                self._look_at_design_points()
                self.left = self.left.pick(cover.is_heavy(self.left.u))
                self.waiting = self.waiting.pick(cover.is_stray(self.waiting.u))

    def _look_at_design_points(self) -> None:
        """One whose plane promises far more than was found may be on a band or in a corner that samples miss."""
        cover, surface = self._cover, self._search.surface
        limit = cover.log_probability + math.log(HEAVY)
        points = [
            each for each in self._search.points if each not in self._seen and -(each.distance**2) / 2 > limit
        ]
        self._seen.update(points)
        if inside := [each.inside for each in points if each.inside is not None]:
            self.waiting = self.waiting.joined(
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
            cover.regions += bands
            cover.tune()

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

    def _explained(self, strays: Population) -> tuple[Population, Population]:
        """Add regions for them. Return the strays, a little further on, that those are for; and the others."""
        cover, pending = self._cover, strays
        for remedy in (self._by_gradients, self._by_signs):
            if self._strikes[remedy] >= _STRIKES or not (fresh := remedy(pending)):
                continue
            # On a sphere every stray has a design point of its own, which covers nothing once the stray moves on.
            pending = mcmc_in_event(self._chains, pending, self._length).end
            is_covered = cover.would_cover(fresh, pending.u)
            if is_covered.mean() < _WORTH_HAVING:
                self._strikes[remedy] += 1
                continue
            self._strikes[remedy], self._added = 0, self._added + len(fresh)
            self._size *= 2 if len(fresh) >= self._size else 1
            cover.regions += fresh
            return pending.pick(is_covered), pending.pick(~is_covered)
        self._fits += 1
        cover.regions += self._fitted(pending)
        return pending, pending.pick(slice(0))

    def _by_gradients(self, strays: Population) -> list[Region]:
        known = set(self._search.points)
        self._search.start_from(strays.u)
        return [Region(point.u) for point in self._search.points if point not in known]

    def _by_signs(self, strays: Population) -> list[Region]:
        """For the first stray that lies beyond no known tangent plane."""
        for u in strays.u.T:
            if not any(u @ point.normal > point.distance - _SLACK for point in self._search.points):
                point = design_point_by_signs(self._search.surface, u, self._rng)
                self._strikes[self._by_signs] += point is None
                return [Region(point.u)] if point else []
        return []

    def _fitted(self, strays: Population) -> list[Region]:
        chosen, group = spread_out(strays.u, _NEW_FITS[self._effort]), CHAINS[self._effort]
        walked = mcmc_in_event(self._chains, strays.pick(np.repeat(chosen, group)), self._length)
        fresh: list[Region] = []
        for k, stray in enumerate(chosen):
            if not (fresh and self._cover.would_cover(fresh, strays.u[:, [stray]])[0]):
                fresh.append(walked.region(slice(k * group, (k + 1) * group), independent=group / 4))
        return fresh


def _split(points: Population, size: int) -> tuple[Population, Population]:
    """Some that are near the origin and far apart, and the others."""
    is_chosen = np.zeros(len(points.values), dtype=bool)
    is_chosen[spread_out(points.u, size)] = True
    return points.pick(is_chosen), points.pick(~is_chosen)
