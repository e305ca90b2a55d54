"""Which answers of the local searches are design points: those at which h turns negative on the way out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats

# Distances are in standard deviations, for each unit of a point's own distance where that is over 1.
ACROSS = 1e-4  # a step that must change the sign of h, at a true design point
_THINNEST = 1e-10  # of a band; a step across a thinner one is lost in rounding
_SAME_POINT, _SAME_FAR_POINT = (
    0.02,
    2e-3,
)  # well above what a search leaves, and too near to be another region
_SAME_NORMAL = 0.9  # a cosine, for 26 degrees: more than a search leaves
_OPPOSITE = -1 + 1e-4  # a cosine: faces at under a degree to each other are the two sides of a band
_MOST_TURNS = 12  # of the way in, each for a further face or a thinner band


def distinct(candidates: Sequence[Point], known: Sequence[Point] = ()) -> list[Point]:
    """Those that face away from the origin and repeat none before them, nearest first."""
    facing = sorted(
        (each for each in candidates if each.u @ each.normal > -ACROSS), key=lambda each: each.distance
    )
    if not facing:
        return []
    places, normals = (
        np.array([getattr(each, name) for each in (*known, *facing)]) for name in ("u", "normal")
    )
    squares, new = (places**2).sum(axis=1), slice(len(known), None)
    gaps = squares[new, None] + squares - 2 * places[new] @ places.T
    is_near = gaps <= np.maximum(_SAME_POINT**2, _SAME_FAR_POINT**2 * squares)
    is_kept = np.arange(len(places)) < len(known)
    for k, row in enumerate(is_near, start=len(known)):
        # Close to the origin, different modes differ only in their normals.
        is_kept[k] = not (normals[row & is_kept] @ normals[k] > _SAME_NORMAL).any()
    return [each for each, keep in zip(facing, is_kept[new], strict=True) if keep]


def confirmed(surface: Surface, points: Sequence[Point], wholes: Sequence[int]) -> list[Point | None]:
    """Each with its `inside`, or None if its function among the `wholes` does not turn negative there.

    That drops a mode's point which lies inside another mode, and a zero that g only touches.
    """
    if not points:
        return []
    steps = [max(ACROSS, surface.blur) * max(1, point.distance) for point in points]
    u = np.array([point.u for point in points]).T
    across = np.array([point.normal for point in points]).T * steps
    before, beyond = surface.values(np.hstack([u - across, u + across]), np.tile(wholes, 2)).reshape(2, -1)
    found: list[Point | None] = []
    for k, point in enumerate(points):
        if before[k] < 0:
            found.append(None)
        elif beyond[k] >= 0:
            found.append(_way_in(surface, point, wholes[k], steps[k]))
        else:
            found.append(replace(point, inside=u[:, k] + across[:, k]))
    return found


def _way_in(surface: Surface, point: Point, whole: int, step: float) -> Point | None:
    """The normal can lead out of a wedge, or through a band. Turn away from each face that is in the way."""
    faces = list(point.faces or [point.normal])
    for _ in range(_MOST_TURNS):
        trial = (point.u + step * np.linalg.lstsq(np.array(faces), np.ones(len(faces)))[0])[:, None]
        value = surface.values(trial, point.mode)
        if not value[0] >= 0:
            if point.mode != whole and surface.values(trial, whole)[0] >= 0:
                return None
            return replace(point, inside=trial[:, 0], slope=point.slope if len(faces) == 1 else math.nan)
        face = _unit(-surface.gradients(trial, value, point.mode)[:, 0])
        cosines = np.array(faces) @ face
        if cosines.min() > _OPPOSITE and cosines.max() < -_OPPOSITE:
            faces.append(face)
        elif cosines.max() > 0 or (step := step / 10) < _THINNEST or surface.blur:
            return None
    return None


def _unit(vector: Floats) -> Floats:
    return np.asarray(vector / np.linalg.norm(vector))
