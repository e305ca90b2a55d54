"""The search for a design point on a kink, such as the corner of a parallel system.

It is a bundle method: keep the tangent planes met on the way, and go to the nearest point beyond them all. It
needs no knowledge of the pieces, so it also finds a kink that is hidden inside a black box.
"""

import math

import numpy as np

from fastrel.algorithms.form.surface import Point, Surface
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.lazy import optimize

_ASIDE = 2e-4  # a plane is taken this far from its point, so that its differences do not straddle the kink
_AGEING = 0.02  # a plane taken at distance r is moved back by at least this times r^2
# On the squared distance, so finer than HL-RF's.
_ITERATIONS, _TOLERANCE = ByEffort(150, 40), ByEffort(1e-9, 1e-7)
_ARMIJO = 0.1  # the share of the expected gain that makes a step a serious one, as usual in bundle methods
_HALVINGS = 8  # of a step, before the search gives up
_SMOOTH = 0.02  # radians: active planes that agree so well are one surface, and no kink
_SETS = 3  # of the planes of all the pieces that are kept, since the cost of a step goes with their number
_ACTIVE = 1e-3  # a plane with a smaller share of the multipliers is no side of the kink


def find_corner(surface: Surface, u: Floats, mode: int, rng: np.random.Generator) -> Point | None:
    iterations, tolerance = (
        _ITERATIONS[surface.run.effort],
        _TOLERANCE[surface.run.effort],
    )
    bundle = _Bundle(surface, mode, rng)
    value = bundle.value(u)
    bundle.add(u)
    penalty = 0.0
    for _ in range(iterations):
        solved = bundle.nearest_point(u, value)
        if solved is None:
            return None
        target, multipliers = solved
        step = target - u
        penalty = max(2 * multipliers.sum(), penalty / 2)
        before = u @ u / 2 + penalty * max(value, 0)
        expected = before - target @ target / 2
        if expected <= tolerance * (1 + u @ u):
            return bundle.point(target, multipliers)

        for halving in range(_HALVINGS):
            trial = u + step / 2**halving
            trial_value = bundle.value(trial)
            gain = before - trial @ trial / 2 - penalty * np.maximum(trial_value, 0)
            accepted = gain > _ARMIJO * expected / 2**halving
            if (accepted or halving == 0) and math.isfinite(trial_value):
                bundle.add(trial)
            if accepted:
                u, value = trial, trial_value
                break
            if halving == 0 and bundle.rules_out(target, u, value, 0.3 * trial_value):
                break
        else:
            return None
    return None


def least_distance(normals: Floats, offsets: Floats) -> Floats | None:
    """The multipliers of the unit `normals` that add up to the nearest v with normals @ v >= offsets.

    Lawson and Hanson's reduction of least-distance programming to non-negative least squares.
    """
    system = np.vstack([normals.T, offsets])
    try:
        weights = optimize.nnls(
            system, np.eye(1, len(system), len(system) - 1)[0], maxiter=30 * len(offsets)
        )[0]
    except (RuntimeError, ValueError):
        return None
    room = 1 - offsets @ weights
    return weights / room if room > 1e-8 and weights.any() else None


class _Bundle:
    def __init__(self, surface: Surface, mode: int, rng: np.random.Generator) -> None:
        self._surface, self._mode, self._rng = surface, mode, rng
        self._places = self._gradients = np.empty((0, surface.dimension))
        self._values = np.empty(0)

    def value(self, u: Floats) -> float:
        return float(self._surface.values(u[:, None], self._mode)[0])

    def add(self, u: Floats) -> None:
        """The tangent plane at u; or that of each piece, in place of the oldest."""
        surface, aside = self._surface, self._rng.standard_normal(len(u))
        place = u + (0 if surface.exact else _ASIDE) * aside / np.abs(aside).max()
        modes = np.array(surface.pieces(self._mode) or [self._mode])
        places = np.repeat(place[:, None], len(modes), axis=1)
        values = surface.values(places, modes)
        gradients = surface.gradients(places, values, modes)
        is_sound = np.isfinite(values + gradients).all(axis=0) & gradients.any(axis=0)
        kept = slice(-_SETS * len(modes) if len(modes) > 1 else 0, None)
        self._places = np.vstack([self._places, places.T[is_sound]])[kept]
        self._gradients = np.vstack([self._gradients, gradients.T[is_sound]])[kept]
        self._values = np.append(self._values, values[is_sound])[kept]

    def rules_out(self, target: Floats, u: Floats, value: float, margin: float) -> bool:
        return bool(np.max(self._heights(u, value) + self._gradients @ (target - u)) > margin > 0)

    def nearest_point(self, u: Floats, value: float) -> tuple[Floats, Floats] | None:
        """The least |v| with every plane at most 0 there, and the planes' multipliers."""
        if not self._values.size:
            return None
        slopes = np.linalg.norm(self._gradients, axis=1)
        at_origin = (self._heights(u, value) - self._gradients @ u) / slopes
        if (weights := least_distance(-self._gradients / slopes[:, None], at_origin)) is None:
            return None
        multipliers = weights / slopes
        return -multipliers @ self._gradients, multipliers

    def point(self, u: Floats, multipliers: Floats) -> Point:
        normal, slopes = u / np.linalg.norm(u), np.linalg.norm(self._gradients, axis=1)
        active = multipliers * slopes > _ACTIVE * (multipliers @ slopes)
        faces = -self._gradients[active] / slopes[active, None]
        if np.all(faces @ normal > math.cos(_SMOOTH)):
            return Point(u, normal, float(slopes[multipliers.argmax()]), self._mode)
        return Point(u, normal, math.nan, self._mode, tuple(faces))

    def _heights(self, u: Floats, value: float) -> Floats:
        """The planes at u. Where h is not convex a plane can overstate it, so each is kept below h(u)."""
        offsets = u - self._places
        linear = self._values + np.einsum("ij,ij->i", self._gradients, offsets)
        age = _AGEING * np.linalg.norm(self._gradients, axis=1) * np.einsum("ij,ij->i", offsets, offsets)
        return np.asarray(value - np.maximum(np.abs(value - linear), age))
