"""Improving a sampling mixture from a trial sample: the shares of its components, and the fit of its regions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.mcmc import MarkovChains
from fastrel.algorithms.sampling.regions import Region, fitted_region, mixture_of
from fastrel.arrays import Floats
from fastrel.kernels.weights import Mixture, log_sum

_RESERVE = 0.1  # of the samples, spread evenly so that no component goes unwatched
_HEAVIEST_FAILURE = math.log(1000)  # times pf: one stray sample must not set all the shares
# The shares need be only roughly right, and a share of 0 could not recover.
_SHARE_STEPS, _LEAST_RATIO = 20, 1e-3
# Of a trial's weight and samples, for a region's fit to beat its old one.
_LEAST_SHARE, _FEWEST_EFFECTIVE = 0.02, 20


class Trial(NamedTuple):
    """The samples of a trial that fell in the event, and their weights, which add up to 1."""

    u: Floats
    weights: Floats
    log_probability: float


class Tuned(NamedTuple):
    """A mixture, with rough values of the event's probability and of one sample's relative variance."""

    mixture: Mixture
    log_probability: float = -math.inf
    relative_variance: float = math.inf


def try_out(chains: MarkovChains, mixture: Mixture, samples: int, rng: np.random.Generator) -> Trial:
    picks = np.searchsorted(mixture.cumulative[:-1], (np.arange(samples) + rng.random()) / samples)
    noise = rng.standard_normal((samples, mixture.means.shape[1]))
    u = (mixture.means[picks] + mixture.scales[picks] * noise).T
    u = u[:, chains.values_at(u) < 0]
    if not u.size:
        return Trial(u, np.empty(0), -math.inf)
    log_weights = mixture.log_weights(u)
    log_total = float(log_sum(log_weights))
    return Trial(u, np.exp(log_weights - log_total), log_total - math.log(samples))


def best_shares(regions: Sequence[Region], trial: Trial, failure_samples: Floats) -> Tuned:
    """The shares of least variance, judged on the trial and on `failure_samples`.

    Those are points drawn from the event itself, and show the heavy weights that a trial is too short to meet.
    """
    even = mixture_of(regions)
    if not trial.u.size:
        return Tuned(even)
    terms = even.log_terms(np.hstack([trial.u, failure_samples]))
    log_weights = -log_sum(terms)
    responsibilities = np.exp(terms + log_weights)
    # One sample's second moment, over the probability squared, is the mean weight in the event, over it once.
    relative, tried = log_weights - trial.log_probability, len(trial.weights)
    moments = np.append(
        trial.weights * np.exp(np.minimum(relative[:tried], 300)),
        np.exp(np.minimum(relative[tried:], _HEAVIEST_FAILURE)) / max(failure_samples.shape[1], 1),
    ) / (2 if failure_samples.size else 1)
    ratios = np.ones(len(terms))  # of each share to its even value
    for _ in range(_SHARE_STEPS):  # each lowers the second moment, which is convex in the shares
        ratios *= np.sqrt(responsibilities @ (moments / (ratios @ responsibilities) ** 2))
        ratios = np.maximum(ratios / ratios.mean(), _LEAST_RATIO)
    ratios = (1 - _RESERVE) * ratios + _RESERVE
    second_moment = float(np.sum(moments / (ratios @ responsibilities)))
    return Tuned(mixture_of(regions, ratios), trial.log_probability, max(second_moment - 1, 0))


def cross_entropy_update(regions: Sequence[Region], mixture: Mixture, trial: Trial) -> list[Region]:
    """A cross-entropy step: each region with enough of the trial's weight takes the moments of its part."""
    terms = mixture.log_terms(trial.u)
    firsts = np.cumsum([0, *(len(region.scales()) for region in regions[:-1])])
    parts = np.add.reduceat(np.exp(terms - log_sum(terms)), firsts) * trial.weights
    improved = []
    for region, weights in zip(regions, parts, strict=True):
        share = weights.sum()
        if share > _LEAST_SHARE:
            # A few very heavy samples would drag the fit to themselves.
            weights = np.minimum(weights, np.sort(weights)[-math.isqrt(len(weights)) // 4])
            weights /= max(weights.sum(), 1e-300)
        independent = 1 / (weights @ weights) if share > _LEAST_SHARE and weights.any() else 0
        if independent > _FEWEST_EFFECTIVE:
            improved.append(fitted_region(trial.u @ weights, trial.u**2 @ weights, independent))
        if independent <= _FEWEST_EFFECTIVE or region.scale is None:
            improved.append(region)
    return improved
