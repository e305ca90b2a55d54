"""The search that made shards of format 1. They do not hold their density, so a merge finds it again.

Nothing else uses this, and its numbers must not be tuned. Where it no longer arrives at the shards' density, as on
some systems, their sums still serve: see `runtime.first_shards.Replay`.
"""

import math

import numpy as np

from fastrel.algorithms.form.search import spread_out
from fastrel.algorithms.sampling.cross_entropy import Trial, best_shares, cross_entropy_update, try_out
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.mcmc import Population
from fastrel.algorithms.sampling.regions import Region, mcmc_in_event, mixture_of
from fastrel.algorithms.sampling.subset import largest_level
from fastrel.arrays import Bools, Floats
from fastrel.core.effort import ByEffort
from fastrel.kernels.weights import Mixture, log_sum

_CHAINS, _NEW_REGIONS, _WIDE_PART = ByEffort(48, 8), ByEffort(8, 2), ByEffort(8, 50)
_ROUNDS, _UPDATES, _MOST_REGIONS = 6, 5, 400


class FirstSearchDensity(ImportanceDensity):
    def _search_from_origin(self) -> None:
        super()._search_from_origin()
        run, search = self._run, self.search
        spare, batch, calls_each = run.calls_left // 2, 3, 8 * (self._dimension + 1)
        while search.points and not run.effort.is_thorough and batch * calls_each < run.calls_left - spare:
            known, calls = self._first_order_mass(), run.calls
            search.start_from(search.scattered(batch))
            if self._first_order_mass() < known + self._target / 4:
                return
            if len(search.points) >= search.starts > 40:
                del search.points[1:]
                return
            batch, calls_each = 2 * batch, (run.calls - calls) // batch

    def _first_order_mass(self) -> float:
        return float(log_sum(np.array([-(point.distance**2) / 2 for point in self.search.points])))

    def _close_gaps(self, allowed: int) -> None:
        cover, effort = self._cover, self._run.effort
        size = min(max(2**19 // (self._dimension + 4), 500), allowed // _WIDE_PART[effort])
        wide = self._scatter(size)
        for rounds_left in reversed(range(_ROUNDS + 1)):
            if cover.regions:
                self._tune()
            if not rounds_left or len(cover.regions) >= _MOST_REGIONS:
                return
            strays = self._uncovered(cover.failure_samples)
            if len(strays.values) <= self._target / 4 * len(cover.failure_samples.values):
                strays = strays.pick(slice(0))
            if (suspects := self._uncovered(wide)).values.size:
                start = suspects.pick(spread_out(suspects.u, 2 * _CHAINS[effort]))
                walked = mcmc_in_event(self.chains, start, 2 * self._length)
                strays = strays.joined(self._uncovered(walked.end))
            if not strays.values.size:
                return
            cover.regions += self._design_points(strays) or self._fitted(strays)

    def _tune(self) -> None:
        cover, run = self._cover, self._run
        even, failure_samples = mixture_of(cover.regions), cover.failure_samples.u
        size = (
            max(self._level, 32 * len(even.shares)) if run.effort.is_thorough else max(self._level // 2, 10)
        )
        tuned = cover.tuned = best_shares(cover.regions, self._trial(even, size), failure_samples)
        for _ in range(_UPDATES):
            variance, most = tuned.relative_variance, largest_level(self._dimension + len(even.shares)) / 2
            useful = min(variance * (100 + 5 * self._dimension), most)
            size = int(min(useful, variance / self._target**2 / 8, run.calls_left / 4))
            if not 15 < variance < math.inf or size < 200:
                return
            if not (trial := self._trial(tuned.mixture, size)).u.size:
                return
            cover.regions = cross_entropy_update(cover.regions, tuned.mixture, trial, may_turn=False)
            tuned = cover.tuned = best_shares(cover.regions, trial, failure_samples)
            if tuned.relative_variance > 0.8 * variance:
                return

    def _trial(self, mixture: Mixture, size: int) -> Trial:
        """It counts as long enough to set every share by."""
        return try_out(self.chains, mixture, size, self.rng)._replace(samples=2**62)

    def _design_points(self, strays: Population) -> list[Region]:
        if not self.search.points:
            return []
        known = set(self.search.points)
        starts = strays.pick(spread_out(strays.u, 2 * _CHAINS[self._run.effort]))
        self.search.start_from(starts.u)
        fresh = [Region(point.u) for point in self.search.points if point not in known]
        if fresh and self._covers(fresh, mcmc_in_event(self.chains, starts, self._length).end.u).mean() < 0.3:
            return []
        return fresh

    def _fitted(self, strays: Population) -> list[Region]:
        chosen, group = spread_out(strays.u, _NEW_REGIONS[self._run.effort]), _CHAINS[self._run.effort]
        walked = mcmc_in_event(self.chains, strays.pick(np.repeat(chosen, group)), self._length)
        fresh: list[Region] = []
        for k, stray in enumerate(chosen):
            if not (fresh and self._covers(fresh, strays.u[:, [stray]])[0]):
                fresh.append(walked.region(slice(k * group, (k + 1) * group), independent=group / 4))
        return fresh

    def _covers(self, regions: list[Region], u: Floats) -> Bools:
        return mixture_of(regions).log_weights(u) < self._cover.log_limit

    def _uncovered(self, points: Population) -> Population:
        return points.pick(self._cover.is_heavy(points.u))
