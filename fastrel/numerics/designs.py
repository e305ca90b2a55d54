"""Space-filling designs: in a box, where points are rows of shares from 0 to 1, and in normal space."""

from itertools import product

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.kernels.weights import log_sum

_INNER_POINTS = 16  # for each parameter: more would only repeat what a local search does


def placed(boxes: Floats, unit_points: Floats) -> Floats:
    """Each row of `unit_points` in one box, or in each of many. The ends are met exactly."""
    lower, upper = boxes[..., 0, None, :], boxes[..., 1, None, :]
    return np.where(unit_points == 1, upper, lower + unit_points * (upper - lower))


def corners(size: int, most: int, rng: np.random.Generator) -> Floats:
    """All of them, or `most` at random."""
    if 2**size <= most:
        return np.array(list(product([0.0, 1.0], repeat=size)))
    return rng.integers(2, size=(most, size)).astype(np.float64)


def latin_hypercube(size: int, count: int, rng: np.random.Generator, is_centred: bool = False) -> Floats:
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return np.asarray((strata + (0.5 if is_centred else rng.random(strata.shape))) / max(count, 1))


def probe_design(varies: Bools, count: int, seed: int) -> Floats:
    """The centre, corners for up to two thirds, and a Latin hypercube for the rest."""
    rng, size = np.random.default_rng(seed), int(varies.sum())
    outer = corners(size, 2 * count // 3, rng)
    inner = latin_hypercube(size, min(count - len(outer), _INNER_POINTS * size), rng, is_centred=True)
    unit_points = np.full((1 + len(outer) + len(inner), len(varies)), 0.5)
    unit_points[1:, varies] = np.vstack([outer, inner])
    return unit_points


def farthest_first(points: Floats, taken: Floats, most: int, least_gap: float = 0.0) -> list[int]:
    """The maximin design: up to `most` columns, each the farthest from those before it and from the columns `taken`."""
    chosen: list[int] = []
    gaps, newest = np.full(points.shape[1], np.inf), taken.T
    while len(chosen) < most:
        for point in newest:
            gaps = np.minimum(gaps, ((points.T - point) ** 2).sum(axis=1))
        if not gaps.max(initial=0) > least_gap**2:
            break
        chosen.append(int(gaps.argmax()))
        newest = points.T[chosen[-1:]]
    return chosen


def scatter_log_weights(u: Floats, scales: Floats, size: int) -> Floats:
    """The probability that each column stands for, of `size` normal points that take the `scales` in turn."""
    log_ratios = (1 - scales[:, None] ** -2) * (u**2).sum(axis=0) / 2 - len(u) * np.log(scales[:, None])
    return np.asarray(-log_sum(log_ratios) - np.log(size / len(scales)))
