"""A rough design point of the very region that a point lies in, by supporting hyperplanes (Veinott, 1967).

HL-RF leaves the region, and may then follow another mode. This search heads for the nearest point beyond the
planes that it has, and takes a new one where that path leaves the region. At a jump, signs alone give the plane.
"""

import math

import numpy as np

from fastrel.algorithms.form.corner import least_distance
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Bools, Floats, Ints
from fastrel.numerics.differences import changes

_MOST_PLANES = 12  # each costs a gradient; a region of more faces is better fitted
_NEARLY, _NEARER = (
    0.9,
    0.85,
)  # of the way to the target, which is near enough; and of its distance, to go on from
_BISECTIONS, _JUMP = 10, 0.1  # twice over; a change of h that keeps this share in the second is a jump
_STEP, _SIGN_BISECTIONS = 0.01, 5  # for a plane from signs, whose normal is then good to a few per cent
_USUAL_DISTANCE, _GROWTH = (
    4,
    3,
)  # of a design point, which sets the first stride to the edge; and of the strides


def descend(surface: Surface, u: Floats) -> Point | None:
    """From a point `u` of the event. The result is a guide for sampling, and no more."""
    normals, offsets, target, found = np.empty((0, len(u))), np.empty(0), 0 * u, None
    for _ in range(_MOST_PLANES):
        edge, normal = _plane(surface, u, target)
        normals, offsets = np.vstack([normals, normal]), np.append(offsets, normal @ edge)
        if not np.isfinite(normal).all() or (solved := least_distance(normals, offsets)) is None:
            break
        target = solved @ normals
        near = u + _NEARLY * (target - u)
        is_reached, goes_on = surface.values(np.column_stack([near, _NEARER * near])) < 0
        if is_reached:
            slope = 1.0 if np.count_nonzero(solved) == 1 else math.nan
            found = Point(target, target / np.linalg.norm(target), slope, inside=near)
            if not goes_on:
                break
            u, normals, offsets, target = _NEARER * near, normals[:0], offsets[:0], 0 * u  # it bends outward
    return found


def _plane(surface: Surface, inside: Floats, outside: Floats) -> tuple[Floats, Floats]:
    """A point of the edge between the two, and the unit normal into the event there."""
    inward, ends = inside - outside, np.column_stack([inside, outside])
    values, spans = surface.values(ends), []
    for _ in range(2 * _BISECTIONS):
        middle = ends.mean(axis=1)
        (value,) = surface.values(middle[:, None])
        ends[:, int(not value < 0)], values[int(not value < 0)] = middle, value
        spans.append(values[1] - values[0])
    edge = ends[:, :1]
    if spans[-1] < _JUMP * spans[_BISECTIONS - 1]:
        normal = -surface.gradients(edge, values[:1])[:, 0]
    else:
        normal = -changes(lambda points: _way_to_edge(surface, points, inward), edge, np.zeros(1), _STEP)[
            :, 0
        ]
    with np.errstate(all="ignore"):
        return edge[:, 0], normal / np.linalg.norm(normal)


def _way_to_edge(surface: Surface, points: Floats, inward: Floats) -> Floats:
    """The multiple of `inward` that takes each point to the edge nearby, or 0 if there is none."""

    def is_inside(which: Ints, way: Floats) -> Bools:
        return surface.values(points[:, which] + np.outer(inward, way)) < 0

    pending, near = np.arange(points.shape[1]), np.zeros(points.shape[1])
    was_inside = is_inside(pending, near)
    far = np.where(was_inside, -1, 1) * _STEP / _USUAL_DISTANCE / math.sqrt(len(points))
    while pending.size:
        pending = pending[is_inside(pending, far[pending]) == was_inside[pending]]
        near[pending], far[pending] = far[pending], _GROWTH * far[pending]
        pending = pending[np.abs(far[pending]) < 1]
    met = np.flatnonzero(np.abs(far) < 1)
    for _ in range(_SIGN_BISECTIONS):
        middle = (near[met] + far[met]) / 2
        is_same = is_inside(met, middle) == was_inside[met]
        near[met], far[met] = np.where(is_same, middle, near[met]), np.where(is_same, far[met], middle)
    return np.where(np.abs(far) < 1, (near + far) / 2, 0)
