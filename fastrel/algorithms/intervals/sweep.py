"""eta on slices of the region, with one variable after another held at evenly spaced values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.intervals.extremes import Extremes
from fastrel.arrays import Bools, Floats, Ints
from fastrel.core.effort import ByEffort
from fastrel.kernels.ranges import Found

# Spaced out, so that a better optimum spreads in few rounds.
_NEIGHBOURS = np.array([0, -1, 1, -3, 3, -10, 10])
_ROUNDS = 8  # which carry it 80 slices
_FEWEST_STARTS = ByEffort(4, 2)  # on a slice; the first is a hint
_WORK = 0.005, 0.5  # the range of a slice's part of a full search; all slices together get about four
_MOST_VALUES = 2**22  # of boxes at a time


class Curves(NamedTuple):
    """By variable and slice."""

    eta: Floats
    is_proved: Bools


def sweep(extremes: Extremes, axes: Sequence[int], points: int) -> Curves:
    together = max(1, _MOST_VALUES // (points * extremes.region.size))
    firsts = range(0, len(axes), together)
    groups = [_sweep(extremes, np.array(axes[k : k + together]), points) for k in firsts]
    return Curves(*map(np.vstack, zip(*groups, strict=True)))


def grid(extremes: Extremes, axes: Sequence[int], points: int) -> Floats:
    lower, upper = extremes.region.box[:, axes]
    return np.linspace(lower, upper, points).T


def _sweep(extremes: Extremes, axes: Ints, points: int) -> Curves:
    region, objective = extremes.region, extremes.objective
    boxes = np.repeat(region.box[None], len(axes) * points, axis=0)
    held = grid(extremes, axes.tolist(), points).reshape(-1, 1)
    boxes[np.arange(len(boxes)), :, np.repeat(axes, points)] = held
    options = {"strict": not objective.can_prove}
    work = float(np.clip(4 / (region.size * points), *_WORK))
    starts = max(region.settings(objective, work).starts, _FEWEST_STARTS[region.run.effort])
    found = region.find(objective, boxes, extremes.hints, work=work, starts=starts, **options)
    pending = ~extremes.is_proved(found)
    # Neighbouring slices have like optima, so what one search found can mend the others.
    for _ in range(_ROUNDS):
        if not pending.any():
            break
        rows = np.flatnonzero(pending)
        hints = _rival_points(found, rows, points)
        wanted = ~np.isnan(hints).all(axis=(1, 2, 3))
        if not wanted.any():
            break
        rows = rows[wanted]
        again = region.find(objective, boxes[rows], hints[wanted], starts=0, boxes=1, **options)
        pending = _near(_take_better(found, again, rows), points) & ~extremes.is_proved(found)
    shape = len(axes), points
    return Curves(extremes.etas(found).reshape(shape), extremes.is_proved(found).reshape(shape))


def _neighbours(rows: Ints, points: int) -> Ints:
    first = rows[:, None] // points * points
    return np.asarray(np.clip(rows[:, None] + _NEIGHBOURS[1:], first, first + points - 1))


def _rival_points(found: Found, rows: Ints, points: int) -> Floats:
    """The neighbours' optima, as hints; NaN for those that are just this slice's own optimum moved along."""
    rivals = found.points[_neighbours(rows, points)].transpose(0, 2, 1, 3)
    own = found.points[rows][:, :, None]
    differing = (~np.isclose(rivals, own, rtol=1e-9, atol=0)).sum(axis=3)
    return np.where((differing > 1)[..., None] | np.isnan(own), rivals, np.nan)


def _take_better(found: Found, again: Found, rows: Ints) -> Bools:
    """Update `found` in place, and say which slices gained more than a trifle."""
    gained = np.zeros(len(found.values), dtype=bool)
    with np.errstate(invalid="ignore"):
        trifle = 1e-7 * np.nan_to_num(np.diff(found.values[rows])[:, 0], neginf=0).clip(0)
        for end, sign in enumerate([1, -1]):
            gain = sign * (found.values[rows, end] - again.values[:, end])
            better = gain > 0
            found.values[rows[better], end] = again.values[better, end]
            found.points[rows[better], end] = again.points[better, end]
            gained[rows[gain > trifle]] = True
    return gained


def _near(marked: Bools, points: int) -> Bools:
    near = np.zeros_like(marked)
    near[_neighbours(np.flatnonzero(marked), points)] = True
    return near
