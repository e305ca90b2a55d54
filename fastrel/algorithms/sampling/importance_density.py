"""The importance density: a Gaussian mixture that covers every part of the event that can be found.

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
from fastrel.core.effort import ByEffort
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.weights import log_sum
from fastrel.numerics.designs import scatter_log_weights
from fastrel.runtime.seeds import Stream, generator_of

_MOST_REGIONS = 400  # each adds to the cost of every sample
# Standard deviations of the scatter: to meet a beta from 3 to over 12.
_WIDE_SCALES = np.array([1.5, 2, 3, 4, 6])
_WIDE_VALUES, _FEWEST_WIDE = 2**19, 500  # in the scatter: a few milliseconds of a compiled model
_WIDE_PART = ByEffort(8, 50)  # the scatter takes at most one in so many of the calls allowed
_LEVEL_SAMPLES = 100, 300, 2000  # the fewest that a level can work with, the fewest wanted, and the most
_CHAINS = ByEffort(48, 8)  # that one region is fitted to
_LONGEST_CHAIN = 200  # steps; mixing takes more of them the more variables there are
_STARTS, _MANY_VARIABLES = 16, 500  # of the design-point search; beyond so many variables, one start
_RING = 40  # so many starts, each with a design point of its own, mean a ring or a sphere of them
_NEW_REGIONS = ByEffort(8, 2)  # fitted in a round
_ROUNDS, _UPDATES = 6, 5  # of adding regions, and of cross-entropy updates in each: caps on the time taken
_GAIN = 0.8  # an update that leaves more of the variance than this is the last
_FEWEST_TRIED = 200  # samples for an update, or it would fit noise
_WORTH_HAVING = 0.3  # the share of the strays that new design points must cover
_GOOD_VARIANCE = 15  # of one sample, relative; about that for a plane at beta = 12
_HEAVY = 30  # times the weight that is usual in the event
_IGNORED = 0.25  # of the target: a part of the event that is smaller cannot bias pf by its error
_BASE_CHAIN, _LEVEL_PART = ByEffort(24, 16), 25  # steps besides those for each variable; levels to afford


class ImportanceDensity:
    """Spends at most half of the calls that are left. `tuned` is None if no point of the event was found.

    `is_cut_short` says that some part of the search was left out for want of calls.
    """

    def __init__(self, space: StandardSpace, side: int, target: float) -> None:
        self._run, self._target, self._dimension = space.run, target, space.dimension
        self.chains, self.rng = MarkovChains(space, side), generator_of(space.run.seed, Stream.CHAINS)
        self.search = DesignPointSearch(Surface(space, side), self.rng)
        self.subsets: SubsetPass | None = None
        self.tuned: Tuned | None = None
        self._regions: list[Region] = []
        self._failure_samples = self._wide = Population(np.empty((space.dimension, 0)), np.empty(0))
        """Points that follow the distribution of u in the event, and points of the event from the wide scatter."""
        self._wide_log_weights = np.empty(0)

        run, allowed = self._run, self._run.calls_left // 2
        least, few, most = _LEVEL_SAMPLES
        if run.effort.is_thorough:
            level, length = min(most, largest_level(space.dimension)), _BASE_CHAIN.thorough + space.dimension
        else:
            level, length = int(np.clip(2 / target**2, few, most)), _BASE_CHAIN.frugal + space.dimension // 2
        self._level, self._length = min(level, allowed // _LEVEL_PART), min(length, _LONGEST_CHAIN)
        self._group = _CHAINS[run.effort]
        with run.allowance(allowed) as whole:
            with run.allowance(allowed // 3) as gradients:
                self._follow_gradients()
            with run.allowance(allowed // 2) as levels:
                if self._level >= least:
                    self._follow_levels()
            wide = max(_WIDE_VALUES // (space.dimension + 4), _FEWEST_WIDE)
            self._scatter_widely(min(wide, allowed // _WIDE_PART[run.effort]))
            self._close_gaps()
        self.is_cut_short = whole.ran_out or gradients.ran_out or levels.ran_out or self._level < least
        if self.tuned is None and self._regions:
            self.tuned = Tuned(mixture_of(self._regions))

    def unsampled_share(self, log_probability: float, reach: float) -> float:
        """The share of the event where one sample would weigh over `reach` times the probability."""
        failure_samples = self._is_heavy(self._failure_samples.u, log_probability, reach)
        wide = self._is_heavy(self._wide.u, log_probability, reach)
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
            is_thorough = self._run.effort.is_thorough
            self.search.run(starts=_STARTS if is_thorough and self._dimension <= _MANY_VARIABLES else 1)
            if self.search.points and not is_thorough:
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
            if self._first_order_mass() < known + _IGNORED * self._target:
                return
            if len(search.points) >= search.starts > _RING:
                del search.points[1:]
                return
            batch, calls_each = 2 * batch, (self._run.calls - calls) // batch

    def _first_order_mass(self) -> float:
        """The logarithm of the design points' summed densities."""
        return float(log_sum(np.array([-(point.distance**2) / 2 for point in self.search.points])))

    def _follow_levels(self) -> None:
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
        self._wide_log_weights = scatter_log_weights(self._wide.u, _WIDE_SCALES, len(scales))

    def _close_gaps(self) -> None:
        for rounds_left in reversed(range(_ROUNDS + 1)):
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
        is_thorough = self._run.effort.is_thorough
        samples = max(self._level, 32 * len(even.shares)) if is_thorough else max(self._level // 2, 10)
        trial = try_out(self.chains, even, samples, self.rng)
        tuned = self.tuned = best_shares(self._regions, trial, failure_samples)
        for _ in range(_UPDATES):
            variance = tuned.relative_variance
            most = largest_level(self._dimension + len(even.shares)) / 2
            useful = min(variance * (100 + 5 * self._dimension), most)
            samples = int(min(useful, variance / self._target**2 / 8, self._run.calls_left / 4))
            if not _GOOD_VARIANCE < variance < math.inf or samples < _FEWEST_TRIED:
                return
            trial = try_out(self.chains, tuned.mixture, samples, self.rng)
            if not trial.u.size:
                return
            self._regions = cross_entropy_update(self._regions, tuned.mixture, trial)
            tuned = self.tuned = best_shares(self._regions, trial, failure_samples)
            if tuned.relative_variance > _GAIN * variance:
                return

    def _strays(self) -> Population:
        """Uncovered points. The wide ones first walk to the likelier places nearby, which may be covered."""
        strays = self._uncovered(self._failure_samples)
        if len(strays.values) <= _IGNORED * self._target * len(self._failure_samples.values):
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
        if not fresh:
            return False
        if self._covers(fresh, mcmc_in_event(self.chains, starts, self._length).end.u).mean() < _WORTH_HAVING:
            return False
        self._regions += fresh
        return True

    def _add_fitted(self, strays: Population) -> None:
        chosen = spread_out(strays.u, _NEW_REGIONS[self._run.effort])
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
