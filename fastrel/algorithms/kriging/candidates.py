"""Points at which a model of interval variables might be called. Points are columns."""

import numpy as np

from fastrel.algorithms.intervals.region import MISS
from fastrel.arrays import Bools, Floats
from fastrel.kernels.tape import Tape
from fastrel.numerics.differences import changes, inward

_STEP = 1e-6  # as a share of the box; Newton's steps need only a rough gradient
_ITERATIONS = 30  # each meets one constraint, and a point that needs more is dropped


def spread_over(box: Floats, count: int, rng: np.random.Generator, inside: bool = False) -> Floats:
    """Evenly if `inside`, and otherwise out to the faces and corners of the box, where extremes often are."""
    shares = rng.random((box.shape[1], count))
    if not inside:
        shares = np.where(rng.random(shares.shape) < rng.uniform(-0.5, 1.5, count), shares.round(), shares)
    # Not `placed`, which rounds otherwise: stored calls go by a point's last bit.
    lower, upper = box[:, :, None]
    return np.asarray(np.clip(lower * (1 - shares) + upper * shares, lower, upper))


def made_feasible(
    constraints: Tape, is_equality: Bools, points: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Bools]:
    """Move each point within its own box until it meets the constraints, and say which then do.

    Each step is Newton's for the constraint that is farthest off. Rejection alone would never meet an equality.
    """
    points, span = points.copy(), upper - lower
    is_feasible, pending = np.zeros(points.shape[1], dtype=bool), np.arange(points.shape[1])
    for _ in range(_ITERATIONS):
        here, low, high, size = (each[:, pending] for each in (points, lower, upper, span))
        values = constraints(here)
        misses = np.where(is_equality[:, None], values, values.clip(0))
        is_met = (misses == 0).all(axis=0)
        steps = inward(here - low, size / 2, _STEP)
        with np.errstate(all="ignore"):
            slopes = (changes(constraints, here, values, steps * size) / steps).swapaxes(0, 1)
            distances = np.where(misses == 0, 0, np.abs(misses) / np.abs(slopes).max(axis=0))
            is_met |= (distances <= MISS).all(axis=0)
            worst, each = distances.argmax(axis=0), np.arange(len(pending))
            miss, slope = misses[worst, each], slopes[:, worst, each]
            slope = np.where(np.where(slope * miss > 0, here > low, here < high), slope, 0)
            slope, miss = (each / np.abs(slope).max(axis=0) for each in (slope, miss))
            there = np.clip(here - size * slope * miss / (slope**2).sum(axis=0), low, high)
        is_feasible[pending[is_met]] = True
        goes_on = ~is_met & np.isfinite(there).all(axis=0)
        pending = pending[goes_on]
        points[:, pending] = there[:, goes_on]
        if not pending.size:
            break
    return points, is_feasible
