"""The regions of an importance density as they grow: tuning their mixture, and telling which points it covers."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from fastrel.algorithms.sampling.cross_entropy import (
    SAMPLES_EACH,
    Trial,
    Tuned,
    best_shares,
    cross_entropy_update,
    first_shares,
    try_out,
)
from fastrel.algorithms.sampling.mcmc import MarkovChains, Population
from fastrel.algorithms.sampling.regions import SQUEEZED, Region, mixture_of
from fastrel.algorithms.sampling.subset import largest_level
from fastrel.arrays import Bools, Floats
from fastrel.kernels.weights import Mixture
from fastrel.lazy import special

HEAVY = 30  # times the weight that is usual in the event
_UPDATES = 5  # by cross-entropy, at a time: a cap on the time taken, which leaves the density sound
_UPDATES_OF_DRIFT = 12  # the same for a squeezed fit, which widens only a little each time
_DRIFT = 0.15  # a gain in cross-entropy that is beyond the noise of an update
_EFFECTIVE, _EFFECTIVE_EACH = 100, 5  # samples that an update needs, in all and for each variable
_TRIAL_PART = 8  # an update takes at most one in so many of the samples that the target would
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
        self._effective = _EFFECTIVE + _EFFECTIVE_EACH * self._dimension
        self.regions: list[Region] = []
        self.tuned: Tuned | None = None
        self._tuned_regions = 0
        self._trial: Trial | None = None
        self.failure_samples = Population(np.empty((self._dimension, 0)), np.empty(0))
        """Points that follow the distribution of u in the event."""

    def add(self, regions: Sequence[Region]) -> float:
        """Return the log of the probability that they add to what was covered.

        A few design points more among many do not call for a new trial, until `settle`.
        """
        before, limit = self.tuned, self.log_limit
        is_new = self.is_heavy(np.array([each.mean for each in regions]).reshape(-1, self._dimension).T)
        self.regions += regions
        is_fitted = any(each.scale is not None for each in regions)
        if is_fitted or not self.tuned or len(self.regions) >= _GROWTH * self._tuned_regions:
            self.tune()
        else:
            self.tuned = self.tuned._replace(mixture=mixture_of(self.regions, first_shares(self.regions, 0)))
        if not (is_fitted and before and self._trial and self._trial.u.size):
            return self.log_promise(list(compress(regions, is_new)))
        share = self._trial.weights @ (before.mixture.log_weights(self._trial.u) > limit)
        return self._trial.log_probability + math.log(share) if share else -math.inf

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
        trial = self._trial = try_out(self._chains, first, samples, self._rng)
        tuned = self.tuned = best_shares(self.regions, trial, failure_samples)
        self._tuned_regions = len(self.regions)
        is_drifting, is_gaining = _is_squeezed(tuned.mixture), True
        for updates in range(_UPDATES_OF_DRIFT):
            variance = tuned.relative_variance
            most = min(largest_level(self._dimension + components) / 2, self._run.calls_left / 4)
            if is_drifting:
                samples = int(min((1 + min(variance, _GOOD_VARIANCE)) * self._effective, most))
            elif is_gaining and updates < _UPDATES and _GOOD_VARIANCE < variance < math.inf:
                samples = int(min(variance * self._effective, variance / self._target**2 / _TRIAL_PART, most))
            else:
                return
            if samples < _FEWEST_TRIED and not is_drifting:
                return
            trial, before = try_out(self._chains, tuned.mixture, max(samples, 1), self._rng), tuned.mixture
            if not trial.u.size:
                return
            self.regions = cross_entropy_update(self.regions, before, trial)
            self._tuned_regions = len(self.regions)
            tuned = self.tuned = best_shares(self.regions, trial, failure_samples)
            is_gaining = tuned.relative_variance <= _GAIN * variance
            is_drifting = _is_squeezed(tuned.mixture) and _has_drifted(before, tuned.mixture, trial)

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

    def log_weights(self, u: Floats) -> Floats:
        return self.tuned.mixture.log_weights(u) if self.tuned else np.full(u.shape[1], np.inf)

    def is_heavy(self, u: Floats) -> Bools:
        """Whether a sample there would weigh too much. That tells of a point that is typical of its region."""
        return self.log_weights(u) > self.log_limit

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
            is_stray[is_far] = self.tuned.mixture.unscaled.log_weights(u[:, is_far]) > self.log_limit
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


def _is_squeezed(mixture: Mixture) -> bool:
    """Chains mix slowly in a needle, so its fit is too small, and the weights do not show that until it has grown."""
    volumes = np.log(np.minimum(mixture.scales, 1)).sum(axis=1) + np.log(np.maximum(mixture.widths, 1))
    return bool(mixture.shares @ (volumes < -math.log(SQUEEZED)) > 1 / 4)


def _has_drifted(before: Mixture, after: Mixture, trial: Trial) -> bool:
    return bool(trial.weights @ (before.log_weights(trial.u) - after.log_weights(trial.u)) > _DRIFT)
