"""FORM for each part of a system by itself."""

import numpy as np

from fastrel.algorithms.form.boundary import confirmed, distinct
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.surface import Point

_STARTS, _START_VALUES = (
    8,
    2**16,
)  # scattered starts for a mode on a compiled model, and values for all of them


def part_points(search: DesignPointSearch) -> list[list[Point]]:
    """The design points of each of the surface's parts, nearest first. What the search has reached is not redone."""
    surface = search.surface
    modes = list(dict.fromkeys(mode for part in surface.parts for mode in part.modes))
    fresh = [mode for mode in modes if mode not in search.reached]
    search.reach(search.near_origin(len(fresh)), np.array(fresh, dtype=np.int64))
    scattered = []
    if surface.run.effort.is_thorough:
        affordable = _START_VALUES // (len(modes) * surface.dimension ** (1 if surface.exact else 2))
        scattered = modes * min(_STARTS, affordable)
    for part in surface.parts:  # as where g is flat at the origin
        scattered += part.modes * (2 if search.reached.keys().isdisjoint(part.modes) else 0)
    search.reach(search.scattered(len(scattered)), np.array(scattered, dtype=np.int64))

    own = [[each for mode in part.modes for each in search.reached.get(mode, [])] for part in surface.parts]
    # A point that was found only on the whole system may belong to any part, unless it is where parts meet.
    smooth = [point for point in search.points if not point.is_kink]
    unowned = distinct(smooth, [point for points in own for point in points])
    ends = [
        distinct(points + unowned * (part.side == surface.side))
        for part, points in zip(surface.parts, own, strict=True)
    ]
    owners = [number for number, points in enumerate(ends) for _ in points]
    candidates = [point for points in ends for point in points]
    found: list[list[Point]] = [[] for _ in surface.parts]
    with np.errstate(all="ignore"):
        checked = confirmed(surface, candidates, [surface.parts[number].whole for number in owners])
    for number, point in zip(owners, checked, strict=True):
        found[number] += [point] if point else []
    return found
