"""A design point from the sign of h alone, for a region that begins with a jump or on a plateau.

If the ray through u meets the event at t u, then 1 - 1 / t has the same zeros as h. It is linear in u for a
half-space, whatever h does, so the usual searches find its design point.
"""

import math
from collections.abc import Callable

import numpy as np

from fastrel.algorithms.form.corner import find_corner
from fastrel.algorithms.form.family import WHOLE, Family, Modes
from fastrel.algorithms.form.hlrf import improved_hlrf
from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats
from fastrel.kernels.tape import Tape
from fastrel.numerics.differences import changes

_STEP = 0.05  # of the differences, in standard deviations
_BLUR = 0.05  # of the design point, for each unit of its distance: it adds a few per cent to the weights' variance
_USUAL_DISTANCE = 4  # of a design point; it only sets the first stride
_GROWTH, _FARTHEST = 3, 3.0  # of the stride along a ray, and the most that log t may be
_FIRST_STRIDE = 0.1  # in log t, from a point that may be anywhere
_FINE, _ROUGH = 18, 5  # bisections: of a value, from which differences are taken, and of a difference


def design_point_by_signs(surface: Surface, u: Floats, rng: np.random.Generator) -> Point | None:
    """From a point `u` of the event. It is rough, and so only a guide for sampling."""
    gauge = _Gauge(surface)
    with np.errstate(all="ignore"):
        found, stalled = improved_hlrf(gauge, u[:, None], np.array([WHOLE]))
        return found[0] if found else find_corner(gauge, *stalled[0], rng) if stalled else None


class _Gauge(Family):
    def __init__(self, surface: Surface) -> None:
        super().__init__(surface.run, surface.dimension)
        self._h, self.exact, self.blur = surface.values, False, _BLUR

    def values(self, u: Floats, modes: Modes = WHOLE) -> Floats:
        return _gauge(self._h, u, _FIRST_STRIDE, _FINE)

    def gradients(self, u: Floats, values: Floats, modes: Modes = WHOLE, stretch: float = 1) -> Floats:
        """Taken on the boundary, since they are the same all along a ray."""
        stride = _STEP / _USUAL_DISTANCE / math.sqrt(self.dimension)
        boundary = np.nan_to_num(u / (1 - values))
        return (
            changes(lambda points: _gauge(self._h, points, stride, _ROUGH), boundary, 0 * values, _STEP)
            / _STEP
        )

    def _evaluate(self, tape: Tape, u: Floats, modes: Modes) -> Floats:
        raise NotImplementedError("it has no tape of its own")


def _gauge(h: Callable[[Floats], Floats], u: Floats, stride: float, bisections: int) -> Floats:
    """At the crossing nearest to each point, or NaN if there is none in reach."""
    is_inside = h(u) < 0
    near, far = np.zeros(u.shape[1]), np.where(is_inside, -stride, stride)
    pending = np.arange(u.shape[1])
    while pending.size:
        pending = pending[(h(u[:, pending] * np.exp(far[pending])) < 0) == is_inside[pending]]
        near[pending], far[pending] = far[pending], _GROWTH * far[pending]
        far[np.abs(far) > _FARTHEST] = np.nan
        pending = pending[~np.isnan(far[pending])]
    met = np.flatnonzero(~np.isnan(far))
    for _ in range(bisections):
        middle = (near[met] + far[met]) / 2
        is_same = (h(u[:, met] * np.exp(middle)) < 0) == is_inside[met]
        near[met], far[met] = np.where(is_same, middle, near[met]), np.where(is_same, far[met], middle)
    return np.asarray(-np.expm1(-(near + far) / 2))
