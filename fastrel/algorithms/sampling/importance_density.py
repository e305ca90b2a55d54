"""The importance density: a Gaussian mixture that covers every part of the event that can be found.

Three scouts look for the event, each blind in a different way: the design-point search follows the gradients of
each mode, subset simulation follows levels of h, and widely scattered points follow nothing. Whatever they meet
that the mixture does not cover is followed up.
"""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.surface import Surface
from fastrel.algorithms.sampling.cover import Cover
from fastrel.algorithms.sampling.cross_entropy import Tuned
from fastrel.algorithms.sampling.mcmc import BELOW_ZERO, MarkovChains, Population
from fastrel.algorithms.sampling.regions import Region, mcmc_in_event, mixture_of
from fastrel.algorithms.sampling.strays import CHAINS, FollowUp
from fastrel.algorithms.sampling.subset import SubsetPass, largest_level, subset_pass
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.weights import Mixture
from fastrel.runtime.seeds import Stream, generator_of

# Standard deviations of the scatter: to meet a beta from 3 to over 12.
WIDE_SCALES = np.array([1.5, 2, 3, 4, 6])
_WIDE_VALUES, _FEWEST_WIDE = 2**19, 1000  # in the scatter: a few milliseconds of a compiled model
_WIDE_EFFORT, _WIDE_EACH = (
    10,
    4,
)  # for a costly model: times 1 / target^2, as the sampling takes, and for a variable
_WIDE_PART = (
    8  # the scatter takes at most one in so many of the calls allowed, or up to twice that to reach 500
)
_LEVEL_SAMPLES = 100, 300, 2000  # the fewest that a level can work with, the fewest wanted, and the most
_LONGEST_CHAIN = 200  # steps; mixing takes more of them the more variables there are
_STARTS, _MANY_VARIABLES = 16, 500  # of the design-point search; beyond so many variables, one start
_FOLLOW_PART = 4  # following up may take one in so many of the calls that subset simulation would
_SEARCHES = 40  # gradients and walks that it may take in any case: enough for about ten regions
_SCATTERS = 4  # fresh ones besides, each after a round that found more
_MISSED = 10  # a factor in pf, beyond the scatter of a short subset simulation and a short trial
_IGNORED = 0.25  # of the target: a part of the event that is smaller cannot bias pf by its error
_BASE_CHAIN, _LEVEL_PART = ByEffort(24, 16), 25  # steps besides those for each variable; levels to afford


class Findings(NamedTuple):
    """All that sampling needs of a search, and that its weights are judged by. Shards store it.

    `log_weights` are those of the failure samples, which speak for the share `reach` of the event. `log_stray` is the
    heaviest at a stray that was followed up, or infinite if some were not.
    """

    side: int
    target: float
    mixture: Mixture | None
    log_weights: Floats
    reach: float
    log_stray: float
    has_all_modes: bool
    is_cut_short: bool

    def unsampled_share(self, log_weight: float) -> float:
        """The share of the event that the levels found where one sample would weigh more than this."""
        return float((self.log_weights > log_weight).mean()) * self.reach if self.reach else 0.0


class ImportanceDensity:
    """Spends at most half of the calls that are left. `tuned` is None if no point of the event was found.

    `is_cut_short` says that some part of the search was left out for want of calls. Unless it `is_patient`, it
    gives up following strays once subset simulation looks cheaper.
    """

    def __init__(self, space: StandardSpace, side: int, target: float, is_patient: bool = False) -> None:
        self._is_patient = is_patient
        self._run, self._target, self._dimension = space.run, target, space.dimension
        self.chains, self.rng = MarkovChains(space, side), generator_of(space.run.seed, Stream.CHAINS)
        self.search = DesignPointSearch(Surface(space, side), self.rng)
        self.subsets: SubsetPass | None = None

        run, allowed = self._run, self._run.calls_left // 2
        least, few, most = _LEVEL_SAMPLES
        wide = max(_WIDE_VALUES // (space.dimension + 4), _FEWEST_WIDE)
        if run.effort.is_thorough:
            level, length = min(most, largest_level(space.dimension)), _BASE_CHAIN.thorough + space.dimension
        else:
            level, length = int(np.clip(2 / target**2, few, most)), _BASE_CHAIN.frugal + space.dimension // 2
            wide = max(min(round(_WIDE_EFFORT / target**2), wide), _FEWEST_WIDE, _WIDE_EACH * space.dimension)
        self._wide = wide
        self._level, self._length = min(level, allowed // _LEVEL_PART), min(length, _LONGEST_CHAIN)
        cover = self._cover = Cover(self.chains, self.rng, target, self._level)
        self._follow_up = FollowUp(cover, self.search, self.chains, self._length, _IGNORED * target)
        with run.allowance(allowed) as whole:
            with run.allowance(allowed // 3) as gradients:
                self._follow_gradients()
            with run.allowance(allowed // 2) as levels:
                if self._level >= least:
                    self._follow_levels()
            self._close_gaps(allowed)
        self.is_cut_short = whole.ran_out or gradients.ran_out or levels.ran_out or self._level < least
        if cover.tuned is None and cover.regions:
            cover.tuned = Tuned(mixture_of(cover.regions))

    @property
    def tuned(self) -> Tuned | None:
        return self._cover.tuned

    @property
    def log_limit(self) -> float:
        """Of the heaviest weight at a point that is covered."""
        return self._cover.log_limit

    @property
    def calls_by_subsets(self) -> float:
        """What subset simulation would need. Infinite if its levels got stuck, or led to far less than was found."""
        subsets = self.subsets
        if not subsets or subsets.log_probability < max(
            self._cover.log_probability - math.log(_MISSED), -1e300
        ):
            return math.inf
        return subsets.calls * subsets.relative_variance / self._target**2

    def follow_up(self, u: Floats) -> bool:
        """Take a point of the event that came to light later as evidence too, and say whether the mixture changed."""
        before = self.tuned
        with self._run.allowance(self._run.calls_left // 2):
            self._follow(Population(u[:, None], np.array([BELOW_ZERO])))
        return self.tuned is not before

    @property
    def is_finished(self) -> bool:
        """Whether every point of the event that was met has been followed up."""
        return self._follow_up.is_finished

    def findings(self) -> Findings:
        cover, strays, reach = self._cover, self._follow_up.followed.u, 0.0
        log_weights = cover.log_weights(cover.failure_samples.u)
        if self.subsets and log_weights.size:
            # Levels that got stuck in a corner of the event speak only for that corner.
            reach = math.exp(min(self.subsets.log_probability + math.log(_MISSED) - cover.log_probability, 0))
        log_stray = cover.log_weights(strays).max(where=~cover.is_far(strays), initial=-math.inf)
        return Findings(
            self.chains.side,
            self._target,
            self.tuned.mixture if self.tuned else None,
            log_weights,
            reach,
            float(log_stray) if self.is_finished else math.inf,
            self.search.surface.has_all_modes,
            self.is_cut_short or self._run.effort.is_rationed,
        )

    def _follow_gradients(self) -> None:
        origin = np.zeros(self._dimension)
        if self.search.surface.values(origin[:, None])[0] < 0:  # the nearest point of the event is the origin
            self._cover.regions.append(Region(origin))
            return
        try:
            self._search_from_origin()
        finally:
            self._cover.regions += [Region(point.u) for point in self.search.points]

    def _search_from_origin(self) -> None:
        is_thorough = self._run.effort.is_thorough
        self.search.run(starts=_STARTS if is_thorough and self._dimension <= _MANY_VARIABLES else 1)

    def _follow_levels(self) -> None:
        cover, self.subsets = self._cover, subset_pass(self.chains, self._level, self.rng)
        hits = cover.failure_samples = self.subsets.hits
        if found := len(hits.values):
            start = hits.pick(self.rng.choice(found, 4 * CHAINS[self._run.effort]))
            walked = mcmc_in_event(self.chains, start, self._length)
            cover.regions.append(walked.region(slice(None), independent=2 * self.subsets.families + 4))
            cover.failure_samples = hits.joined(walked.end)

    def _close_gaps(self, allowed: int) -> None:
        self._wide = min(self._wide, max(allowed // _WIDE_PART, min(_FEWEST_WIDE // 2, allowed // 4)))
        scattered = self._scatter(self._wide)
        self._cover.tune()
        self._follow(scattered)

    def _follow(self, points: Population) -> None:
        """Until a fresh scatter shows nothing new, or for a part of the calls that another estimator would take."""
        each = self._dimension + self._length * CHAINS[self._run.effort]
        worth = max(self.calls_by_subsets / _FOLLOW_PART, _SEARCHES * each) + _SCATTERS * self._wide
        is_limited = worth < self._run.calls_left and not self._is_patient
        with self._run.allowance(int(worth)) if is_limited else nullcontext():
            while self._follow_up.follow(points):
                points = self._scatter(self._wide)
        self._cover.settle()

    def _scatter(self, size: int) -> Population:
        scales = np.resize(WIDE_SCALES, max(size, 1))
        points = self.chains.scatter(len(scales), scales)
        return points.pick(points.values < 0)
