"""Where the local searches start, and which of their answers are design points."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, compress

import numpy as np

from fastrel.algorithms.form.boundary import confirmed, distinct
from fastrel.algorithms.form.corner import find_corner
from fastrel.algorithms.form.family import WHOLE
from fastrel.algorithms.form.hlrf import improved_hlrf
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats, Ints
from fastrel.numerics.designs import farthest_first

# Distances are in standard deviations.

_NEARER = 1e-3  # a crossing must be so much nearer to overrule a design point
_IDLE = 1e-3  # a smaller component of a unit normal counts as none
_OFF_AXIS = 0.01  # a search that starts on an axis of symmetry would stay there, and could end on a saddle
# Model values for a gradient at every start, and the range of their number.
_START_VALUES, _STARTS = 2**15, (4, 64)
_RAY_VALUES, _RAYS = 2**13, (4, 128)  # the same for random rays
_SCATTER = 2  # of random starts, so that they lie about as far out as design points do
_MOST_AXES = 200  # with more variables, rays along every axis would cost more than the search
_FEW_RADII = (2, 4, 8, 12)  # for a costly model: each is a call on every ray
_NEAR_RADII = np.arange(0.25, 9, 0.25)  # out to pf = 1e-18
_FAR_RADII = np.geomspace(9, 37, 12)  # out to where pf underflows
_BISECTIONS = 8  # a crossing is only a start, so it need not be exact
# Radians about a design point to feel for a saddle; how far past it to look for rivals.
_TURN, _BEYOND = 0.3, 0.7
_WALKER_VALUES = 2**20  # of the searches that run together, each of which keeps some twenty vectors
_ENTRY_DEPTHS = (
    0.01,
    0.3,
)  # past where a branch comes into use: for a narrow stretch of it, and a flat start
_MOST_ENTRIES = 256  # each adds all the rivals of its branches to the graph
_RETRIES = 4  # of stalled searches, or of nearer crossings: each is a whole search


class DesignPointSearch:
    """Gathers design points, nearest first, in `points`."""

    def __init__(self, surface: Surface, rng: np.random.Generator) -> None:
        self.surface, self._rng = surface, rng
        self.points: list[Point] = []
        self.starts = 0
        self.reached: dict[int, list[Point]] = {}
        """For each mode that was searched, where its searches ended."""
        self._stalls: list[Floats] = []

    def run(self, starts: int | None = None) -> None:
        """Search from the origin on each mode, and from `starts` - 1 other places."""
        surface, is_thorough = self.surface, self.surface.run.effort.is_thorough
        if starts is None:
            affordable = _START_VALUES // surface.dimension ** (1 if surface.exact else 2)
            starts = int(np.clip(affordable, *_STARTS)) if is_thorough else 1
        modes = surface.modes
        # From the very origin a symmetric problem leads to a saddle, or nowhere; but it takes the fewest calls.
        places = (is_thorough or modes[0] != WHOLE) * self.near_origin(len(modes))
        if starts > 1:
            crossings = self._crossings(starts // 2) if is_thorough else places[:, :0]
            crossings = crossings + self.near_origin(crossings.shape[1])
            others = starts - 1 - crossings.shape[1]
            places = np.hstack([places, crossings, self.scattered(others)])
            modes = np.r_[modes, np.full(crossings.shape[1], WHOLE), np.resize([*modes, WHOLE], others)]
        self.start_from(places, modes)
        stalled = bool(self._stalls)
        self._enter_lost_modes()
        if not self.points and stalled:  # g may level off, as an exponential does, on the right way
            self._look_along(np.array([u / np.linalg.norm(u) for u in self._stalls[:_RETRIES]]).T)
        for radius in (0.5, 1, 2, 3):
            if not self.points:
                self.start_from(radius * self._directions(1))
        if not is_thorough:
            if not self.points:
                self._look_along(np.hstack([self._axes(), self._directions(4)]))
            if self.points:
                self.look_around(self.points[0])
        self._follow_crossings()

    def _enter_lost_modes(self) -> None:
        """Where a branch is not in use, it may have no value, or a zero that g lacks. So go first to where it is."""
        surface, sound = self.surface, {point.mode for point in self.points}
        held = [mode for mode in surface.modes.tolist() if mode not in sound and surface.holds_switches(mode)]
        if ends := [point for mode in held for point in self.reached.get(mode, [])]:
            beyond = np.array([point.u + _ENTRY_DEPTHS[0] * point.normal for point in ends]).T
            sound |= {point.mode for point in compress(ends, surface.values(beyond) < 0)}
        if not (lost := [mode for mode in held if mode not in sound]):
            return
        surface.has_all_modes &= len(lost) <= _MOST_ENTRIES
        entries = np.array(surface.entries(lost := lost[:_MOST_ENTRIES]))
        places = self.near_origin(len(lost))
        is_out = surface.values(places, entries) > 0
        self.reach(places[:, is_out], entries[is_out])
        pairs = zip(lost, entries.tolist(), strict=True)
        doors = [(mode, point) for mode, entry in pairs for point in self.reached.get(entry, [])]
        if doors and not surface.run.nan_fails:  # a branch that has no value is no way to fail
            past = np.array([point.u + _ENTRY_DEPTHS[0] * point.normal for _, point in doors]).T
            doors = list(compress(doors, ~np.isnan(surface.values(past))))
        self._admit([point for _, point in doors])  # g may jump there
        if inside := [point.u + depth * point.normal for _, point in doors for depth in _ENTRY_DEPTHS]:
            self.start_from(np.array(inside).T, np.repeat([mode for mode, _ in doors], len(_ENTRY_DEPTHS)))

    def near_origin(self, count: int) -> Floats:
        return _OFF_AXIS * self._directions(count)

    def scattered(self, count: int) -> Floats:
        return _SCATTER * self._rng.standard_normal((self.surface.dimension, count))

    def _follow_crossings(self) -> None:
        surface = self.surface
        for _ in range(_RETRIES):
            crossed = surface.crossed.u
            if crossed is None or not self.is_undercut:
                break
            self.start_from(self._bisected(np.zeros((len(crossed), 1)), crossed[:, None]))
            if surface.crossed.u is crossed:
                break

    @property
    def _nearer(self) -> float:
        return max(_NEARER, 2 * self.surface.blur)

    @property
    def is_undercut(self) -> bool:
        """Whether a point beyond the surface was seen that is nearer than every design point."""
        nearest = self.points[0].distance - self._nearer if self.points else np.inf
        return self.surface.crossed.distance < nearest

    def start_from(self, places: Floats, modes: Ints | None = None) -> None:
        for found in self._local_searches(
            places, np.full(places.shape[1], WHOLE) if modes is None else modes
        ):
            self._admit(found)

    def reach(self, places: Floats, modes: Ints) -> None:
        """Search on modes that need not be those of h. Only `reached` gains."""
        list(self._local_searches(places, modes))

    def _local_searches(self, places: Floats, modes: Ints) -> Iterator[list[Point]]:
        """Their ends, in batches, so that those already found are not lost if the calls run out."""
        self.starts += places.shape[1]
        surface, tried = self.surface, Counter[int]()
        size = max(_STARTS[1], _WALKER_VALUES // surface.dimension)
        for first in range(0, len(modes), size):
            with np.errstate(all="ignore"):
                found, stalled = improved_hlrf(
                    surface, places[:, first : first + size], modes[first : first + size]
                )
            self._stalls += [u for u, _ in stalled if u.any()]
            yield self._note(found)
            for u, mode in stalled:
                tried[mode] += 1
                if tried[mode] <= (_RETRIES if mode == WHOLE else 1):
                    with np.errstate(all="ignore"):
                        corner = find_corner(surface, u, mode, self._rng)
                        if not corner and surface.split(mode):  # a sharp wedge needs all its faces at once
                            corner = find_corner(surface, u, mode, self._rng)
                    yield self._note([corner] if corner else [])

    def _note(self, found: list[Point]) -> list[Point]:
        for point in found:
            self.reached.setdefault(point.mode, []).append(point)
        return found

    def _admit(self, candidates: list[Point]) -> None:
        fresh = distinct(candidates, self.points)
        with np.errstate(all="ignore"):
            self.points += filter(None, confirmed(self.surface, fresh, [WHOLE] * len(fresh)))
        self.points.sort(key=lambda point: point.distance)

    def _directions(self, count: int) -> Floats:
        directions = self._rng.standard_normal((self.surface.dimension, count))
        return np.asarray(directions / np.linalg.norm(directions, axis=0))

    def _axes(self) -> Floats:
        dimension = self.surface.dimension
        axes = np.eye(dimension, dimension if dimension <= _MOST_AXES else 0)
        return np.hstack([axes, -axes])

    def _crossings(self, most: int) -> Floats:
        """Where rays first cross the surface: the nearest crossings, and then the most widely spread."""
        dimension = self.surface.dimension
        rays = np.hstack([self._axes(), self._directions(int(np.clip(_RAY_VALUES // dimension, *_RAYS)))])
        for radii in (_NEAR_RADII, _FAR_RADII):
            grid = (rays[:, :, None] * radii).reshape(dimension, -1)
            beyond = self.surface.values(grid).reshape(-1, len(radii)) < 0
            if beyond.any():
                break
        hits = np.flatnonzero(beyond.any(axis=1))
        first = beyond[hits].argmax(axis=1)
        inner, outer = rays[:, hits] * np.append(0, radii)[first], rays[:, hits] * radii[first]
        crossings = self._bisected(inner, outer)
        return crossings[:, spread_out(crossings, most)]

    def _bisected(self, inner: Floats, outer: Floats) -> Floats:
        for _ in range(_BISECTIONS):
            middle = (inner + outer) / 2
            beyond = self.surface.values(middle) < 0
            inner, outer = np.where(beyond, inner, middle), np.where(beyond, middle, outer)
        return outer

    def _look_along(self, rays: Floats) -> None:
        """Where the slope led nowhere: a few calls to find any point beyond the surface, and search from it."""
        for radius in _FEW_RADII:
            if self.surface.crossed.u is None:
                self.surface.values(radius * rays)
        self._follow_crossings()

    def look_around(self, point: Point) -> None:
        """A few calls on a costly model, to notice a saddle, or a second region opposite or along an axis."""
        # One search rests on a saddle only by symmetry, and then in a direction that the normal leaves out.
        axes = np.argsort(np.abs(point.normal), kind="stable")[: min(4, len(point.u) - 1)]
        sideways = (np.arange(len(point.u))[:, None] == axes).astype(np.float64)
        idle = sideways.T[np.abs(point.normal[axes]) < _IDLE]
        diagonals = [a + sign * b for a, b in combinations(idle, 2) for sign in (1, -1)]
        sideways = np.column_stack([sideways, *diagonals, self._directions(min(2, len(axes)))])
        sideways -= np.outer(point.normal, point.normal @ sideways)
        sideways /= np.linalg.norm(sideways, axis=0)
        turned = np.cos(_TURN) * point.normal[:, None] + np.sin(_TURN) * sideways
        # Only where the tangent plane predicts no crossing, and the opposite direction only once.
        rays, reach = self._axes(), point.distance + _BEYOND
        cosines = point.normal @ rays
        rays = rays[:, (cosines > -0.99) & (cosines * reach < 0.7 * point.distance)]
        near = turned * (point.distance - 2 * self._nearer)
        far = np.column_stack([rays, -point.normal]) * reach
        beyond = self.surface.values(np.hstack([near, far])) < 0
        near, far = near[:, beyond[: near.shape[1]]][:, :1], far[:, beyond[near.shape[1] :]][:, -2:]
        if near.size:  # a saddle, which falls away on both sides
            self.points.remove(point)
            near = np.hstack([near, 2 * np.outer(point.normal, point.normal @ near) - near])
        if beyond.any():
            self.start_from(np.hstack([near, self._bisected(np.zeros_like(far), far)]))


def spread_out(points: Floats, most: int) -> list[int]:
    """Up to `most` columns: the one nearest the origin, then each time the farthest from those chosen.

    Distance is measured after inversion in the unit sphere, which favours points near the origin.
    """
    if not (points.size and most):
        return []
    inverted = points / np.maximum((points**2).sum(axis=0), 1)
    first = int(np.linalg.norm(points, axis=0).argmin())
    return [first, *farthest_first(inverted, inverted[:, [first]], most - 1)]
