"""FORM at fixed y: the most probable point (MPP), and so beta as a function of y, with its gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.form.descent import descend
from fastrel.algorithms.form.first_order import conclude, new_search
from fastrel.algorithms.form.hlrf import improved_hlrf
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.form.surface import Point
from fastrel.algorithms.intervals.gradients import STEP
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.errors import ModelError, named_values
from fastrel.lazy import optimize
from fastrel.runtime.seeds import Stream, generator_of

OTHER_MODE = 0.9  # the cosine between normals below which two design points are different ways to fail
_JUMP = 0.5  # if the faces' gradients leave so much of the normal unexplained, g jumps there
_AROUND = 1e-3  # in u: past a corner's error and the difference step, so that each point is on one face


@dataclass(frozen=True, eq=False)
class Mpp:
    """A design point `u` for one `y`. `normal` points into failure, and `slope` is NaN at a kink in u."""

    y: Floats
    u: Floats
    normal: Floats
    slope: float

    @property
    def beta(self) -> float:
        return math.copysign(float(np.linalg.norm(self.u)), float(self.u @ self.normal))


class FormAtY(NamedTuple):
    """A finished design-point search at `y`, and its design points, nearest first."""

    y: Floats
    search: DesignPointSearch
    cases: list[Mpp]


def solve(space: MixedSpace, ys: Floats, starts: Sequence[Floats]) -> list[Mpp | None]:
    """For each y, the nearest design point that a local search from any of `starts` reaches."""
    at_origin = space.at(np.zeros((space.dimension, len(ys))), ys)
    with np.errstate(all="ignore"):
        places = np.repeat(np.array(starts).T, len(ys), axis=1)
        points, _ = improved_hlrf(space, places, np.tile(np.arange(len(ys)), len(starts)))
    cases: list[Mpp | None] = [None] * len(ys)
    for point in sorted(points, key=lambda point: -point.distance):
        # The far edge of a band is no design point.
        if (point.u @ point.normal) * at_origin[point.mode] >= 0 or point.distance < 1e-6:
            cases[point.mode] = Mpp(ys[point.mode], point.u, point.normal, point.slope)
    return cases


def rough_design_point(space: MixedSpace, y: Floats, u: Floats) -> Floats | None:
    """That of the very region that u lies in. HL-RF can slip from a steep mode onto a shallow one."""
    surface = new_search(space.run.branch(space.with_y(y))).surface
    rough = descend(surface, u) if surface.values(u[:, None])[0] < 0 else None
    return rough.u if rough else None


def form_at(space: MixedSpace, y: Floats, starts: int | None = None, known: Sequence[Floats] = ()) -> FormAtY:
    """The search that `form` makes, which copes with kinks and systems, and also from the `known` places."""
    try:
        search = new_search(space.run.branch(space.with_y(y)))
    except ModelError as error:
        raise ModelError(f"At {named_values(space.y_names, y)}: {error}") from error.__cause__
    if len(known):  # first, so that the search follows up any crossing that they show
        search.start_from(np.array(known).T)
    search.run(starts)
    return _concluded(space, y, search)


def adopt(space: MixedSpace, case: Mpp, *, look_around: bool) -> FormAtY:
    """Take a design point as found, after at most a few calls to see if there is a nearer one."""
    search = new_search(space.run.branch(space.with_y(case.y)))
    point = Point(case.u, search.surface.side * case.normal, case.slope)
    search.points.append(point)
    if look_around:
        with space.run.allowance(space.run.calls_left):
            search.look_around(point)
    search.points[:] = search.points or [point]
    return _concluded(space, case.y, search)


def _concluded(space: MixedSpace, y: Floats, search: DesignPointSearch) -> FormAtY:
    conclude(search, instead='estimator="sampling"')
    side = search.surface.side
    cases = [Mpp(y, point.u, side * point.normal, point.slope) for point in search.points]
    if cases and space.is_system and not math.isnan(cases[0].slope):  # its parts were rescaled
        u = cases[0].u[:, None]
        cases[0] = replace(cases[0], slope=float(np.linalg.norm(space.gradients_in_u(u, y, space.at(u, y)))))
    return FormAtY(y, search, cases)


def linearise(space: MixedSpace, case: Mpp, y: Floats, step: float = STEP) -> tuple[Floats, Floats]:
    """The values and the gradients in y, as rows, of beta and of each constraint, with u held."""
    places, weights = zip(*_supports(space, case), strict=True)
    values, gradients = zip(*(space.gradients_in_y(u, y, step) for u in places), strict=True)
    of_beta = np.array(weights) @ np.array(gradients)[:, 0]
    return np.append(case.beta, values[0][1:]), np.vstack([of_beta, gradients[0][1:]])


def _supports(space: MixedSpace, case: Mpp) -> list[tuple[Floats, float]]:
    """Points and multipliers: at a kink, one on each face, such that their gradients add up to the normal."""
    if not math.isnan(case.slope):
        return [(case.u, 1 / case.slope)]
    rng = generator_of(space.run.seed, Stream.KINK)
    moves = rng.standard_normal((space.dimension, min(space.dimension + 8, 24)))
    around = case.u[:, None] + _AROUND * np.hstack([moves, -moves])
    gradients = np.nan_to_num(space.gradients_in_u(around, case.y, space.at(around, case.y)))
    lengths = np.maximum(np.linalg.norm(gradients, axis=0), 1e-300)
    weights, misfit = optimize.nnls(-gradients / lengths, case.normal)
    weights *= misfit < _JUMP
    return [(around[:, k], weights[k] / lengths[k]) for k in np.flatnonzero(weights)] or [(case.u, math.nan)]
