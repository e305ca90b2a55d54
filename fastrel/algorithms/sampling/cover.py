"""The regions of an importance density as they grow: tuning their mixture, and telling which points it covers."""

import math
from collections.abc import Sequence

import numpy as np

from fastrel.algorithms.sampling.cross_entropy import (
    SAMPLES_EACH,
    Tuned,
    best_shares,
    cross_entropy_update,
    first_shares,
    try_out,
)
from fastrel.algorithms.sampling.mcmc import MarkovChains, Population
from fastrel.algorithms.sampling.regions import Region, mixture_of
from fastrel.algorithms.sampling.subset import largest_level
from fastrel.arrays import Bools, Floats
from fastrel.kernels.weights import Mixture
from fastrel.lazy import special

HEAVY = 30  # times the weight that is usual in the event
_UPDATES = 5  # by cross-entropy, at a time: a cap on the time taken, which leaves the density sound
_GAIN = 0.8  # an update that leaves more of the variance than this is the last
_FEWEST_TRIED = 200  # samples for an update, or it would fit noise
_GOOD_VARIANCE = 15  # of one sample, relative; about that for a plane at beta = 12
_WORST_VARIANCE = 100  # a larger one makes no heavier weight usual
_GROWTH = 1.25  # of the number of regions, from one trial to the next
_TRIAL_VALUES = 2**22  # samples times components and variables, so that a long system is tuned in linear time


class Cover:
    """`tuned` is None until there is a region. `level` is the size of a usual trial."""

    def __init__(self, chains: MarkovChains, rng: np.random.Generator, target: float, level: int) -> None:
        self._chains, self._rng, self._target, self._level = chains, rng, target, level
        self._run, self._dimension = chains.run, chains.space.dimension
        self.regions: list[Region] = []
        self.tuned: Tuned | None = None
        self._tuned_regions = 0
        self.failure_samples = Population(np.empty((self._dimension, 0)), np.empty(0))
        """Points that follow the distribution of u in the event."""

    def add(self, regions: Sequence[Region]) -> None:
        """A few design points more among many do not call for a new trial, until `settle`."""
        self.regions += regions
        is_fitted = any(each.scale is not None for each in regions)
        if is_fitted or not self.tuned or len(self.regions) >= _GROWTH * self._tuned_regions:
            self.tune()
        else:
            self.tuned = self.tuned._replace(mixture=mixture_of(self.regions, first_shares(self.regions, 0)))

    def settle(self) -> bool:
        """Say whether there was anything to tune."""
        if is_due := len(self.regions) != self._tuned_regions:
            self.tune()
        return is_due

    def tune(self) -> None:
        """Choose the shares; then refit the regions, for as long as that saves more samples than it takes."""
        if not self.regions:
            return
        components, failure_samples = (
            sum(len(each.components()) for each in self.regions),
            self.failure_samples.u,
        )
        wanted = min(SAMPLES_EACH * components, _TRIAL_VALUES // (components + self._dimension))
        samples = max(self._level, wanted)
        if not self._run.effort.is_thorough:
            samples = max(self._level // 2, min(wanted, 2 * self._level), 10)
        first = mixture_of(self.regions, first_shares(self.regions, samples))
        self.tuned = (self.tuned or Tuned(first))._replace(mixture=first)  # in case the calls run out
        trial = try_out(self._chains, first, samples, self._rng)
        tuned = self.tuned = best_shares(self.regions, trial, failure_samples)
        self._tuned_regions = len(self.regions)
        for _ in range(_UPDATES):
            variance = tuned.relative_variance
            most = largest_level(self._dimension + components) / 2
            useful = min(variance * (100 + 5 * self._dimension), most)
            samples = int(min(useful, variance / self._target**2 / 8, self._run.calls_left / 4))
            if not _GOOD_VARIANCE < variance < math.inf or samples < _FEWEST_TRIED:
                return
            trial = try_out(self._chains, tuned.mixture, samples, self._rng)
            if not trial.u.size:
                return
            self.regions = cross_entropy_update(self.regions, tuned.mixture, trial)
            self._tuned_regions = len(self.regions)
            tuned = self.tuned = best_shares(self.regions, trial, failure_samples)
            if tuned.relative_variance > _GAIN * variance:
                return

    @property
    def log_probability(self) -> float:
        return self.tuned.log_probability if self.tuned else -math.inf

    @property
    def _log_reach(self) -> float:
        """Of the multiple of the probability that is too heavy a weight."""
        variance = self.tuned.relative_variance if self.tuned else 0
        return math.log(HEAVY * (1 + min(variance, _WORST_VARIANCE)))

    @property
    def log_limit(self) -> float:
        """Of the heaviest weight at a point that is covered."""
        return self.log_probability + self._log_reach

    def is_heavy(self, u: Floats, log_limit: float | None = None) -> Bools:
        """Whether a sample there would weigh too much. That tells of a point that is typical of its region."""
        if self.tuned is None:
            return np.ones(u.shape[1], dtype=bool)
        return self.tuned.mixture.log_weights(u) > (self.log_limit if log_limit is None else log_limit)

    def is_far(self, u: Floats) -> Bools:
        """Whether a point is farther out than is typical of a region that matters."""
        depth = -self.log_probability if math.isfinite(self.log_probability) else HEAVY
        return np.asarray(
            (u**2).sum(axis=0) > self._dimension + 2 * math.sqrt(2 * self._dimension) + 2 * depth + 4
        )

    def is_stray(self, u: Floats) -> Bools:
        """The same for any point. Far out, a Gaussian that is a little wide outweighs all, so scales are left out."""
        is_stray, is_far = self.is_heavy(u), self.is_far(u)
        if self.tuned and is_far.any():
            mixture = self.tuned.mixture
            plain = Mixture(mixture.means, 1.0, mixture.shares)
            is_stray[is_far] = plain.log_weights(u[:, is_far]) > self.log_limit
        return is_stray

    def would_cover(self, regions: Sequence[Region], u: Floats) -> Bools:
        """A new design point may hold far more of the event than is known so far."""
        log_probability = np.logaddexp(self.log_probability, self.log_promise(regions))
        return np.asarray(mixture_of(regions).log_weights(u) < log_probability + self._log_reach)

    def log_promise(self, regions: Sequence[Region]) -> float:
        """Of the first-order probability of those at design points. A fitted one may hold as much as is known."""
        logs = [
            special.log_ndtr(-np.linalg.norm(each.mean)) if each.scale is None else self.log_probability
            for each in regions
        ]
        return float(np.logaddexp.reduce(logs, initial=-np.inf))
