"""Finite differences. Points are columns, and a function gives its values along its last axis."""

from collections.abc import Callable

import numpy as np

from fastrel.arrays import Bools, Floats, Ints

Function = Callable[[Floats], Floats]
_BATCH_VALUES = 2**22  # in one call of the function: 32 MB


def inward(points: Floats, centre: Floats | float, lengths: Floats | float) -> Floats:
    """Steps towards the centre of a box, outside which the function may have no value."""
    return np.where(points > centre, -lengths, lengths)


def changes(
    function: Function, points: Floats, values: Floats, steps: Floats | float, axes: Ints | None = None
) -> Floats:
    """The change from `values` for a step along each of the `axes`, which come second to last.

    The function gets whole copies of the points, one after another.
    """
    dimension, count = points.shape
    axes, steps = np.arange(dimension) if axes is None else axes, np.broadcast_to(steps, points.shape)
    found = np.empty((*values.shape[:-1], len(axes), count))
    batch = max(1, _BATCH_VALUES // max(1, points.size))
    for first in range(0, len(axes), batch):
        some = axes[first : first + batch]
        moved = np.repeat(points[:, None, :], len(some), axis=1)
        moved[some, np.arange(len(some))] += steps[some]
        part = found[..., first : first + batch, :]
        part[:] = function(moved.reshape(dimension, -1)).reshape(part.shape)
    return found - values[..., None, :]


def chosen_changes(
    function: Callable[[Floats, Ints], Floats], points: Floats, values: Floats, step: float, wanted: Bools
) -> Floats:
    """The same where `wanted`, which has the shape of `points`, and 0 elsewhere. The function is told the columns."""
    (axes, columns), found = np.nonzero(wanted), np.zeros_like(points)
    batch = max(1, _BATCH_VALUES // len(points))
    for first in range(0, len(axes), batch):
        rows, owners = axes[first : first + batch], columns[first : first + batch]
        moved = points[:, owners]
        moved[rows, np.arange(len(rows))] += step
        found[rows, owners] = function(moved, owners) - values[owners]
    return found


def gradients_in_box(
    function: Function, thetas: Floats, values: Floats, box: Floats, shares: Floats | float
) -> Floats:
    """By one step of a share of the box's width, or 0 if that is none. Here the points are rows."""
    steps = inward(thetas, (box[0] + box[1]) / 2, shares * (box[1] - box[0])).T
    axes, gradients = np.flatnonzero(steps.any(axis=1)), np.zeros_like(thetas)
    found = changes(lambda points: function(points.T), thetas.T, values, steps, axes)
    gradients.T[axes] = found / steps[axes]
    return gradients


def either_side(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Each in the place of the other where that has no value, so that a difference turns one-sided there."""
    return np.where(np.isfinite(first), first, second), np.where(np.isfinite(second), second, first)


def hessian(function: Function, point: Floats, basis: Floats, length: float) -> Floats:
    """By central second differences, in the orthonormal directions that are the columns of `basis`."""
    centre = function(point[:, None])

    def along(directions: Floats) -> Floats:
        ahead, behind = (function(point[:, None] + step * directions) for step in (length, -length))
        return (ahead - 2 * centre + behind) / length**2

    diagonal = along(basis)
    found = np.diag(diagonal)
    for i in range(1, len(found)):
        found[i, :i] = found[:i, i] = (along(basis[:, :i] + basis[:, [i]]) - diagonal[:i] - diagonal[i]) / 2
    return found
