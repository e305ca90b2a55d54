"""Improving a sampling mixture from a trial sample: the shares of its components, and the fit of its regions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.mcmc import MarkovChains
from fastrel.algorithms.sampling.regions import Region, fitted_region, mixture_of, turned_fit
from fastrel.arrays import Floats
from fastrel.kernels.weights import Mixture, log_sum

SAMPLES_EACH = 32  # of a trial, for each component, to set the shares by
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
    samples: int


class Tuned(NamedTuple):
    """A mixture, with rough values of the event's probability and of one sample's relative variance."""

    mixture: Mixture
    log_probability: float = -math.inf
    relative_variance: float = math.inf


def try_out(chains: MarkovChains, mixture: Mixture, samples: int, rng: np.random.Generator) -> Trial:
    picks = np.searchsorted(mixture.cumulative[:-1], (np.arange(samples) + rng.random()) / samples)
    noise = rng.standard_normal((samples, mixture.means.shape[1]))
    u = mixture.placed(picks, noise).T
    u = u[:, chains.values_at(u) < 0]
    if not u.size:
        return Trial(u, np.empty(0), -math.inf, samples)
    log_weights = mixture.log_weights(u)
    log_total = float(log_sum(log_weights))
    return Trial(u, np.exp(log_weights - log_total), log_total - math.log(samples), samples)


def first_shares(regions: Sequence[Region], samples: int) -> Floats:
    """Even, unless so many `samples` are too few to judge each by. Design points then go by their distance."""
    components = [(region.scale is None, region.mean) for region in regions for _ in region.components()]
    is_point, squares = np.array([(flag, mean @ mean) for flag, mean in components]).T
    likely = np.exp(np.minimum(squares[is_point > 0].min(initial=np.inf) - squares, 0) / 2) * is_point
    lack = _lack(len(components), samples) * (1 - _RESERVE)
    return np.asarray(1 - lack + lack * (1 - is_point + likely * is_point.sum() / max(likely.sum(), 1)))


def _lack(components: int, samples: int) -> float:
    return max(1 - samples / (SAMPLES_EACH * components), 0)


def best_shares(regions: Sequence[Region], trial: Trial, failure_samples: Floats) -> Tuned:
    """The shares of least variance, judged on the trial and on `failure_samples`.

    Those are points drawn from the event itself, and show the heavy weights that a trial is too short to meet.
    """
    shares = first_shares(regions, trial.samples)
    first = mixture_of(regions, shares)
    if not trial.u.size:
        return Tuned(first)
    terms = first.log_terms(np.hstack([trial.u, failure_samples]))
    log_weights = -log_sum(terms)
    responsibilities = np.exp(terms + log_weights)
    # One sample's second moment, over the probability squared, is the mean weight in the event, over it once.
    relative, tried = log_weights - trial.log_probability, len(trial.weights)
    moments = np.append(
        trial.weights * np.exp(np.minimum(relative[:tried], 300)),
        np.exp(np.minimum(relative[tried:], _HEAVIEST_FAILURE)) / max(failure_samples.shape[1], 1),
    ) / (2 if failure_samples.size else 1)
    ratios = np.ones(len(terms))  # of each share to its first value
    for _ in range(_SHARE_STEPS):  # each lowers the second moment, which is convex in the shares
        ratios *= np.sqrt(responsibilities @ (moments / (ratios @ responsibilities) ** 2))
        ratios = np.maximum(ratios / np.average(ratios, weights=shares), _LEAST_RATIO)
    reserve = _RESERVE + (1 - _RESERVE) * _lack(len(terms), trial.samples)
    ratios = (1 - reserve) * ratios + reserve
    second_moment = float(np.sum(moments / (ratios @ responsibilities)))
    return Tuned(mixture_of(regions, ratios * shares), trial.log_probability, max(second_moment - 1, 0))


def cross_entropy_update(
    regions: Sequence[Region], mixture: Mixture, trial: Trial, may_turn: bool = True
) -> list[Region]:
    """A cross-entropy step: each region with enough of the trial's weight takes the moments of its part."""
    terms = mixture.log_terms(trial.u)
    firsts = np.cumsum([0, *(len(region.components()) for region in regions[:-1])])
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
            fit = fitted_region(trial.u @ weights, trial.u**2 @ weights, independent)
            improved.append(turned_fit(fit, trial.u, weights) if may_turn else fit)
        if independent <= _FEWEST_EFFECTIVE or region.scale is None:
            improved.append(region)
    return improved
