"""Looking for ways to fail that no loop has met, as inside a black box.

g is called at points scattered widely in u, and mostly at corners in y. A point at which no known tangent plane
predicts g is a stray. The plane there may be a new mode's, and then it points to that mode's worst corner.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.mixed.modes import ModeSpace
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Bools, Floats
from fastrel.numerics.designs import corners, placed

# Standard deviations of u. A steep mode shows only where it fails, which away from its corner is far out.
_SCALES = (1, 3, 6, 12)
_WIDEST = 8.0  # for any one variable: further out, its values make no sense to most models
_INNER_PART, _HELD_PART = 8, 8  # one in so many points at least has its y inside the box; or that of a bound
_STRAY = 0.02  # a smaller misfit is put down to rounding and curvature
_UNEXPLAINED = 0.05  # the same near a design point, where a wrong guess costs a loop
_SHORT = 5e-3  # in beta: beyond the error of a bound
_DOWNHILL = 30  # in boxes: the feasible point nearest to one so far down a plane is all but its lowest


class Probes(NamedTuple):
    """g at pairs of points."""

    u: Floats
    ys: Floats
    values: Floats


class Plane(NamedTuple):
    """The tangent of g at a pair of points, with its gradients in each."""

    u: Floats
    y: Floats
    value: float
    in_u: Floats
    in_y: Floats

    @classmethod
    def at_design_point(cls, space: MixedSpace, case: Mpp) -> "Plane":
        in_u, in_y = -case.slope * case.normal, space.gradients_in_y(case.u, case.y)[1][0]
        if not isinstance(space, ModeSpace):
            return cls(case.u, case.y, 0, in_u, in_y)
        whole = space.lifted(case)
        return cls(whole.u, whole.y, 0, space.lifted_u(in_u), space.lifted_y(in_y, 0 * whole.y))

    def misfits(self, u: Floats, ys: Floats, values: Floats) -> Floats:
        """From 0 to 1: the error of its prediction, as a share of all the changes on the way to each point."""
        changes = np.vstack([self.in_u[:, None] * (u - self.u[:, None]), (self.in_y * (ys - self.y)).T])
        actual = values - self.value
        size = np.abs(changes).sum(axis=0) + np.abs(actual) + np.linalg.norm(self.in_u) + 1e-300
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(np.abs(actual - changes.sum(axis=0)) / size, nan=1))

    def misfit(self, u: Floats, y: Floats, value: float) -> float:
        return float(self.misfits(u[:, None], y[None], np.array([value]))[0])

    def predicted(self, u: Floats, y: Floats) -> float:
        return float(self.value + self.in_u @ (u - self.u) + self.in_y @ (y - self.y))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.in_u).all() and np.isfinite(self.in_y).all())

    @property
    def normal(self) -> Floats:
        """Into failure; zero if it does not slope in u."""
        return np.asarray(-self.in_u / (np.linalg.norm(self.in_u) or 1))


class Scatter:
    """The points, and how badly the planes so far fit each."""

    def __init__(self, space: MixedSpace, probes: Sequence[Probes]) -> None:
        self._space = space
        u, ys, values = zip(*probes, strict=True)
        self._points = Probes(np.hstack(u), np.vstack(ys), np.concatenate(values))
        self._misfits = 1.0 * np.isfinite(self._points.values)
        self._distances = np.linalg.norm(self._points.u, axis=0)
        self._known: list[Plane] = []
        self.normals: list[Floats] = []
        """Of the planes at the strays."""

    def explain(self, plane: Plane) -> None:
        """By the plane at a design point."""
        if plane.is_finite:
            self._known.append(plane)
            self._misfits = np.minimum(self._misfits, plane.misfits(*self._points))
            distances = np.linalg.norm(self._points.u - plane.u[:, None], axis=0)
            self._distances = np.minimum(self._distances, distances)

    def is_new(self, case: Mpp) -> bool:
        return all(each.misfit(case.u, case.y, 0) > _UNEXPLAINED for each in self._known)

    @property
    def has_strays(self) -> bool:
        return bool(self._misfits.max(initial=0) > _STRAY)

    def next_plane(self) -> Plane | None:
        """That at the stray which curvature explains least, if g has a gradient there."""
        k = int(np.argmax((self._misfits > _STRAY) * self._misfits / np.sqrt(1 + self._distances)))
        space, (u, ys, values) = self._space, self._points
        in_u = space.gradients_in_u(u[:, [k]], ys[k], values[[k]])[:, 0]
        plane = Plane(u[:, k], ys[k], values[k], in_u, space.gradients_in_y(u[:, k], ys[k])[1][0])
        self._misfits[k] = 0
        if not plane.is_finite:
            return None
        misfits = plane.misfits(*self._points)
        is_past_jump = plane.value < 0 and plane.predicted(0 * plane.u, plane.y) < 0
        if is_past_jump and (is_foreseen := self._is_foreseen())[k]:
            # Past a jump, but within a known region too, so it leads nowhere. Others like it must have their turn.
            misfits[(values < 0) & ~is_foreseen] = 1
        self._misfits = np.minimum(self._misfits, misfits)
        self.normals.append(plane.normal)
        return plane

    def _is_foreseen(self) -> Bools:
        """For each point, whether a known plane has it fail."""
        u, ys, _ = self._points
        heights = [p.value + p.in_u @ (u - p.u[:, None]) + (ys - p.y) @ p.in_y for p in self._known]
        return np.asarray(np.reshape(heights, (-1, len(ys))).min(axis=0, initial=1) < 0)

    def lead(self, plane: Plane, sense: int, best: Mpp | None, reach: float) -> tuple[Floats, Floats] | None:
        """The plane's extreme y, and a point u at which `sense` times g is negative there.

        That point either belies the bound `best`, or is at the distance `reach` and on no known mode. Only the
        directions are taken from the plane, since a curved mode is far from it by then.
        """
        y = self._extreme_y(plane, sense)
        if best:
            # A union gains from any direction, and an intersection only by losing its design point.
            u = (best.beta - sense * _SHORT) * (plane.normal if sense * best.beta > 0 else best.normal)
            ys = np.unique(
                [y, plane.y], axis=0
            )  # where g is curved in y, the plane may hold at its own y alone
            values = np.nan_to_num(sense * self._space.at(np.tile(u[:, None], len(ys)), ys), nan=np.inf)
            y = ys[values.argmin()] if values[0] != values[-1] else y
            if values.min() < 0:
                return y, u
        if not reach:
            return None
        u = sense * reach * plane.normal
        (value,) = self._space.at(u[:, None], y)
        if known := min(self._known, key=lambda each: each.misfit(u, y, value), default=None):
            misfit, is_foreseen = known.misfit(u, y, value), sense * known.predicted(u, y) < 0
            if misfit <= max(_UNEXPLAINED, is_foreseen * plane.misfit(u, y, value)):
                return None
        return (y, u) if sense * value < 0 else None

    def is_past_a_jump(self, plane: Plane, sense: int) -> bool:
        """Whether the known planes are wrong about the sign of g there, and this one about that at the origin.

        A g that is convex, or concave, cannot do both.
        """
        origin = 0 * plane.u
        signs = [sense * each.predicted(plane.u, plane.y) for each in self._known]
        if not max(sense * plane.value, sense * plane.predicted(origin, plane.y)) < 0 < min(signs, default=1):
            return False
        return sense * self._space.at_medians(plane.y) > 0

    def _extreme_y(self, plane: Plane, sense: int) -> Floats:
        region = self._space.region
        slopes = sense * plane.in_y * region.span
        if not region.constraints:
            return np.where(slopes > 0, region.box[0], np.where(slopes < 0, region.box[1], plane.y))
        downhill = plane.y - _DOWNHILL * region.span * slopes / (np.abs(slopes).max() or 1)
        return np.asarray(self._space.feasible(downhill[None])[0])


def scattered(
    space: MixedSpace, count: int, held: Sequence[Floats], rng: np.random.Generator
) -> Iterator[Probes]:
    """In order of their spread in u, since the model may refuse the widest. `held` are the y of the bounds."""
    region, same = space.region, count // _HELD_PART * bool(held)
    wanted = min(count - count // _INNER_PART - same, count // _INNER_PART * 2**region.size)
    outer, inner = corners(region.size, wanted, rng), count - wanted - same
    if len(outer) < 2**region.size:
        # Any share of the intervals at their upper ends is as likely as any other, since effects often add up.
        outer = (rng.random(outer.shape) < rng.random((wanted, 1))).astype(np.float64)
    unit = np.vstack([np.resize(outer, (wanted, region.size)), rng.random((inner, region.size))])
    distinct, rows = np.unique(placed(region.box, unit), axis=0, return_inverse=True)
    feasible = space.feasible(distinct)
    ys = np.vstack([feasible[rows.ravel() % len(feasible)], np.resize(held, (same, region.size))])
    for scale, some in zip(_SCALES, np.array_split(rng.permutation(ys), len(_SCALES)), strict=True):
        u = (scale * rng.standard_normal((space.dimension, len(some)))).clip(-_WIDEST, _WIDEST)
        yield Probes(u, some, space.at(u, some))
