"""Building a sampling mixture that covers every part of the event that can be found.

Three scouts look for the event, each blind in a different way: the design-point search follows gradients,
subset simulation follows levels of h, and widely scattered points follow nothing. A point of the event at which
the mixture's weight is far above average is not covered, and gets a region of its own.
"""

import math

import numpy as np

from fastrel.algorithms.form.search import DesignPointSearch, spread_out
from fastrel.algorithms.form.surface import Surface
from fastrel.algorithms.sampling.cross_entropy import Tuned, best_shares, cross_entropy_update, try_out
from fastrel.algorithms.sampling.mcmc import MarkovChains, Population
from fastrel.algorithms.sampling.regions import Region, mcmc_in_event, mixture_of
from fastrel.algorithms.sampling.subset import SubsetPass, largest_level, subset_pass
from fastrel.arrays import Bools, Floats
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.weights import log_sum
from fastrel.runtime.seeds import generator_of

_MOST_REGIONS = 400
_WIDE_SCALES = np.array([1.5, 2, 3, 4, 6])
_GOOD_VARIANCE = 15  # of one sample, relative; about that for a plane at beta = 12
_HEAVY = 30  # times the weight that is usual in the event


class ImportanceDensity:
    """Spends at most half of the calls that are left. `tuned` is None if no point of the event was found."""

    def __init__(self, space: StandardSpace, side: int, target: float) -> None:
        self._run, self._target, self._dimension = space.run, target, space.dimension
        self.chains, self.rng = MarkovChains(space, side), generator_of(space.run.seed, 1)
        self.search = DesignPointSearch(Surface(space, side), self.rng)
        self.subsets: SubsetPass | None = None
        self.tuned: Tuned | None = None
        self._regions: list[Region] = []
        self._failure_samples = self._wide = Population(np.empty((space.dimension, 0)), np.empty(0))
        """Points that follow the distribution of u in the event, and points of the event from the wide scatter."""
        self._wide_log_weights = np.empty(0)

        allowed = self._run.calls_left // 2
        if self._run.cheap:
            level, self._length, self._group = (
                min(2000, largest_level(space.dimension)),
                24 + space.dimension,
                48,
            )
        else:
            level, self._length, self._group = (
                int(np.clip(2 / target**2, 300, 2000)),
                16 + space.dimension // 2,
                8,
            )
        self._level, self._length = min(level, allowed // 25), min(self._length, 200)
        with self._run.allowance(allowed):
            with self._run.allowance(allowed // 3):
                self._follow_gradients()
            with self._run.allowance(allowed // 2):
                self._follow_levels()
            wide = max(2**19 // (space.dimension + 4), 500)
            self._scatter_widely(min(wide, allowed // (8 if self._run.cheap else 50)))
            self._close_gaps()
        if self.tuned is None and self._regions:
            self.tuned = Tuned(mixture_of(self._regions))

    def unsampled_share(self, log_probability: float, reach: float) -> float:
        """The share of the event where one sample would weigh over `reach` times the probability."""
        failure_samples, wide = (
            self._is_heavy(each.u, log_probability, reach) for each in (self._failure_samples, self._wide)
        )
        shares = [failure_samples.mean() if failure_samples.size else 0.0]
        if wide.any():
            shares.append(math.exp(min(float(log_sum(self._wide_log_weights[wide])) - log_probability, 0)))
        return float(max(shares))

    def _follow_gradients(self) -> None:
        origin = np.zeros(self._dimension)
        if self.search.surface.values(origin[:, None])[0] < 0:  # the nearest point of the event is the origin
            self._regions.append(Region(origin))
            return
        try:
            self.search.run(starts=16 if self._run.cheap and self._dimension <= 500 else 1)
            if self.search.points and not self._run.cheap:
                self._search_while_it_pays()
        finally:
            self._regions += [Region(point.u) for point in self.search.points]

    def _search_while_it_pays(self) -> None:
        """Start from ever more places, until a batch adds no design point that matters."""
        search, spare = self.search, self._run.calls_left // 2
        batch, calls_each = 3, 8 * (self._dimension + 1)
        while batch * calls_each < self._run.calls_left - spare and len(search.points) < _MOST_REGIONS:
            known, calls = self._first_order_mass(), self._run.calls
            search.start_from(2 * self.rng.standard_normal((self._dimension, batch)))
            if self._first_order_mass() < known + self._target / 4:
                return
            if len(search.points) >= search.starts > 40:  # none was met twice: they form a ring or a sphere
                del search.points[1:]
                return
            batch, calls_each = 2 * batch, (self._run.calls - calls) // batch

    def _first_order_mass(self) -> float:
        """The logarithm of the design points' summed densities."""
        return float(log_sum(np.array([-(point.distance**2) / 2 for point in self.search.points])))

    def _follow_levels(self) -> None:
        if self._level < 100:
            self._run.cut_short = True
            return
        self.subsets = subset_pass(self.chains, self._level, self.rng)
        self._failure_samples = self.subsets.hits
        if found := len(self._failure_samples.values):
            start = self._failure_samples.pick(self.rng.choice(found, 4 * self._group))
            walked = mcmc_in_event(self.chains, start, self._length)
            self._regions.append(walked.region(slice(None), independent=2 * self.subsets.families + 4))
            self._failure_samples = self._failure_samples.joined(walked.end)

    def _scatter_widely(self, size: int) -> None:
        scales = np.resize(_WIDE_SCALES, max(size, 1))
        points = self.chains.scatter(len(scales), scales)
        self._wide = points.pick(points.values < 0)
        wide, lengths = _WIDE_SCALES[:, None], (self._wide.u**2).sum(axis=0)
        log_ratios = (1 - wide**-2) * lengths / 2 - self._dimension * np.log(wide)
        self._wide_log_weights = -log_sum(log_ratios) - math.log(len(scales) / len(wide))

    def _close_gaps(self) -> None:
        for rounds_left in reversed(range(7)):
            if self._regions:
                self._tune()
            if not rounds_left or len(self._regions) >= _MOST_REGIONS:
                return
            strays = self._strays()
            if not strays.values.size:
                return
            if not self._add_design_points(strays):
                self._add_fitted(strays)

    def _tune(self) -> None:
        """Choose the shares; then refit the regions, for as long as that saves more samples than it takes."""
        even, failure_samples = mixture_of(self._regions), self._failure_samples.u
        samples = max(self._level, 32 * len(even.shares)) if self._run.cheap else max(self._level // 2, 10)
        trial = try_out(self.chains, even, samples, self.rng)
        tuned = self.tuned = best_shares(self._regions, trial, failure_samples)
        for _ in range(5):
            variance = tuned.relative_variance
            useful = min(
                variance * (100 + 5 * self._dimension), largest_level(self._dimension + len(even.shares)) / 2
            )
            samples = int(min(useful, variance / self._target**2 / 8, self._run.calls_left / 4))
            if not _GOOD_VARIANCE < variance < math.inf or samples < 200:
                return
            trial = try_out(self.chains, tuned.mixture, samples, self.rng)
            if not trial.u.size:
                return
            self._regions = cross_entropy_update(self._regions, tuned.mixture, trial)
            tuned = self.tuned = best_shares(self._regions, trial, failure_samples)
            if tuned.relative_variance > 0.8 * variance:
                return

    def _strays(self) -> Population:
        """Uncovered points. The wide ones first walk to the likelier places nearby, which may be covered."""
        strays = self._uncovered(self._failure_samples)
        if len(strays.values) <= self._target / 4 * len(self._failure_samples.values):
            strays = strays.pick(slice(0))
        suspects = self._uncovered(self._wide)
        if suspects.values.size:
            start = suspects.pick(spread_out(suspects.u, 2 * self._group))
            strays = strays.joined(self._uncovered(mcmc_in_event(self.chains, start, 2 * self._length).end))
        return strays

    def _add_design_points(self, strays: Population) -> bool:
        """Search from the strays, and say whether that found new design points worth having."""
        if not self.search.points:
            return False
        known, starts = set(self.search.points), strays.pick(spread_out(strays.u, 2 * self._group))
        self.search.start_from(starts.u)
        fresh = [Region(point.u) for point in self.search.points if point not in known]
        # On a sphere every stray has a design point of its own, which covers nothing once the stray moves on.
        if (
            not fresh
            or self._covers(fresh, mcmc_in_event(self.chains, starts, self._length).end.u).mean() < 0.3
        ):
            return False
        self._regions += fresh
        return True

    def _add_fitted(self, strays: Population) -> None:
        chosen = spread_out(strays.u, 8 if self._run.cheap else 2)
        walked = mcmc_in_event(self.chains, strays.pick(np.repeat(chosen, self._group)), self._length)
        fresh: list[Region] = []
        for k, stray in enumerate(chosen):
            if not (fresh and self._covers(fresh, strays.u[:, [stray]])[0]):
                group = slice(k * self._group, (k + 1) * self._group)
                fresh.append(walked.region(group, independent=self._group / 4))
        self._regions += fresh

    def _covers(self, regions: list[Region], u: Floats) -> Bools:
        log_probability, reach = self._usual()
        return mixture_of(regions).log_weights(u) < log_probability + math.log(reach)

    def _uncovered(self, points: Population) -> Population:
        return points.pick(self._is_heavy(points.u, *self._usual()))

    def _is_heavy(self, u: Floats, log_probability: float, reach: float) -> Bools:
        if self.tuned is None:
            return np.ones(u.shape[1], dtype=bool)
        return self.tuned.mixture.log_weights(u) > log_probability + math.log(reach)

    def _usual(self) -> tuple[float, float]:
        """The best guess of the log of the probability, and the multiple of it that is too heavy a weight."""
        if self.tuned is None:
            return -math.inf, 1.0
        return self.tuned.log_probability, _HEAVY * (1 + min(self.tuned.relative_variance, 100))
