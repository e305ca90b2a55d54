"""Weighted samples of standard normal space that reach down to a rare event of a surrogate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling import mcmc
from fastrel.algorithms.sampling.subset import subset_levels
from fastrel.arrays import Floats
from fastrel.numerics.designs import scatter_log_weights

_MOST_LEVELS = 24  # and so pf down to 1e-24, beyond what a surrogate can be trusted for
_SCALES = np.array([1, 1.5, 2, 3, 4])  # standard deviations of the scatter: to meet a beta up to 10 or so


class Population(NamedTuple):
    """Points (columns), and the probability for which each stands."""

    u: Floats
    weights: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """By their weights, and without those that would repeat."""
        weights = self.weights + 1e-300
        return np.unique(rng.choice(self.u, count, p=weights / weights.sum(), axis=1), axis=1)


def descended(h: Callable[[Floats], Floats], u: Floats, rng: np.random.Generator) -> Population:
    """Subset simulation from the normal samples `u` to h < 0. Each level keeps the points that the next leaves."""
    strata, is_in_event = [], False
    for depth, level in enumerate(subset_levels(mcmc.FunctionChains(h, rng), mcmc.Population(u, h(u)), rng)):
        is_final = is_in_event or depth == _MOST_LEVELS
        kept = level.points.u if is_final else np.delete(level.points.u, level.inside, axis=1)
        strata.append((kept, np.full(kept.shape[1], math.exp(level.log_probability) / u.shape[1])))
        if is_final:
            break
        is_in_event = level.is_last
    return Population(*map(np.hstack, zip(*strata, strict=True)))


def scattered(dimension: int, size: int, rng: np.random.Generator) -> Population:
    """Wide samples, which follow no slope and so can meet a region that the levels lead away from."""
    u = rng.standard_normal((dimension, size)) * np.resize(_SCALES, size)
    return Population(u, np.exp(scatter_log_weights(u, _SCALES, size)))
