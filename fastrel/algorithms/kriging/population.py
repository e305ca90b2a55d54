"""Weighted samples of standard normal space that reach down to a rare event of a surrogate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.numerics.designs import scatter_log_weights

_CHAIN = 10
_MOST_LEVELS = 24
_SCALES = np.array([1, 1.5, 2, 3, 4])


class Population(NamedTuple):
    """Points (columns), and the probability for which each stands."""

    u: Floats
    weights: Floats


def descended(h: Callable[[Floats], Floats], u: Floats, rng: np.random.Generator) -> Population:
    """Subset simulation from the normal samples `u` to h < 0. Each level keeps the points that the next leaves."""
    size, values, mass, step = u.shape[1], h(u), 1.0, 0.6
    strata: list[Population] = []
    for _ in range(_MOST_LEVELS):
        threshold = max(float(np.quantile(values, 1 / _CHAIN)), 0.0)
        inside = values < threshold
        if not inside.any():
            break
        strata.append(Population(u[:, ~inside], np.full(np.count_nonzero(~inside), mass / len(values))))
        mass *= inside.mean()
        seeds = np.resize(rng.permutation(np.flatnonzero(inside)), size // _CHAIN * (1 if threshold else 2))
        states = [(u[:, seeds], values[seeds])]
        for _ in range(_CHAIN):
            here, heights = states[-1]
            there = math.sqrt(1 - step**2) * here + step * rng.standard_normal(here.shape)
            moves = (new := h(there)) < threshold
            states.append((np.where(moves, there, here), np.where(moves, new, heights)))
            step = min(step * math.exp(moves.mean() - 0.4), 1.0)
        u, values = (np.concatenate(each, axis=-1) for each in zip(*states[1:], strict=True))
        if not threshold:
            break
    strata.append(Population(u, np.full(len(values), mass / len(values))))
    return Population(*(np.concatenate(each, axis=-1) for each in zip(*strata, strict=True)))


def scattered(dimension: int, size: int, rng: np.random.Generator) -> Population:
    """Wide samples, which follow no slope and so can meet a region that the levels lead away from."""
    u = rng.standard_normal((dimension, size)) * np.resize(_SCALES, size)
    return Population(u, np.exp(scatter_log_weights(u, _SCALES, size)))
