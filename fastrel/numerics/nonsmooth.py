"""A local minimum on a crease, where several smooth functions meet and a quasi-Newton search stops short.

It is a bundle method with a trust region: step to the lowest point above the tangent planes met nearby. A crease
may curve, so a step that fails is first corrected by shorter ones, which lead back onto it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.lazy import optimize

_FIRST_RADIUS = 0.1  # of the unit box
_SHRINK = 4  # the ratio of one radius to the next smaller
_REACH = 4  # in radii: planes from further away say too little of the function here
_ALIKE = 0.2  # gradients that differ by less than this share are taken for those of one smooth side
_MOST_STEPS = 200  # several times what a ridge across the whole box takes
_CORRECTIONS = 6  # two for each return to the crease, whose error is the square of the last one's


class Tangent(NamedTuple):
    """At `point`, the values of the function and then of each constraint, and their gradients as rows."""

    point: Floats
    values: Floats
    gradients: Floats
    is_feasible: bool


def violations(values: Floats, is_equality: Bools) -> Floats:
    """By how much each constraint is missed, from `values` as in a `Tangent`."""
    return np.where(is_equality, np.abs(values[1:]), values[1:])


def follow_crease(
    tangent_at: Callable[[Floats], Tangent],
    seen: Iterable[Tangent],
    upper: Floats,
    is_equality: Bools,
    tolerance: float,
) -> bool:
    """Go on from the best feasible one of `seen`, within 0 to `upper`. Say whether no gain of `tolerance` is left."""
    bundle, radius = list(seen), _FIRST_RADIUS
    best = min((each for each in bundle if each.is_feasible), key=lambda each: each.values[0])

    def step_from(here: Tangent, planes: list[Tangent], radius: float) -> tuple[Floats, float]:
        """The next point, and the value that the planes predict there."""
        near = [each for each in planes if np.abs(each.point - here.point).max() <= _REACH * radius]
        near += planes[-1:] * (len(near) == 1)  # or else rounding can leave out the step that has just failed
        # Where the function is not convex a plane can overstate it, so each is kept below the value here.
        heights = [each.values[0] + each.gradients[0] @ (here.point - each.point) for each in near]
        gaps = np.abs(here.values[0] - np.array(heights))
        rows = np.array([[*each.gradients[0], -1] for each in near])
        limits = np.pad(here.gradients[1:], [(0, 0), (0, 1)])
        sizes = np.maximum(np.abs(limits).max(axis=1), 1e-300)
        limits, room = limits / sizes[:, None], -here.values[1:] / sizes
        # In radii, since the solver's tolerances are absolute.
        ends = np.clip([-here.point, upper - here.point], -radius, radius).T / radius
        solved = optimize.linprog(
            np.eye(len(upper) + 1)[-1],
            np.vstack([rows, limits, -limits[is_equality]]),
            np.concatenate([gaps, room, -room[is_equality]]) / radius,
            bounds=[*map(tuple, ends), (None, None)],
        )
        if solved.x is None:
            return here.point, np.inf
        return np.clip(here.point + radius * solved.x[:-1], 0, upper), here.values[0] + radius * solved.x[-1]

    for _ in range(_MOST_STEPS):
        # Right on a crease, differences can give a plane that is nearly level, so a short radius goes by them all.
        steepest = max(np.abs(each.gradients[0]).sum() for each in bundle)
        gain = best.values[0] - step_from(best, [best], radius)[1] if radius >= _FIRST_RADIUS else np.inf
        if min(gain, radius * steepest) < tolerance:
            return True
        here, length, aim = best, radius, np.inf
        for _ in range(_CORRECTIONS):
            point, predicted = step_from(here, bundle, length)
            if predicted > best.values[0] - tolerance / _SHRINK:
                break
            bundle.append(here := tangent_at(point))
            aim = min(aim, predicted)
            if here.is_feasible and best.values[0] - here.values[0] > (best.values[0] - predicted) / _SHRINK:
                break
            # Twice as far as the crease or a constraint seems to be, so that the planes on both sides are met.
            limits = violations(here.values, is_equality)
            slopes = np.maximum(np.abs(here.gradients).sum(axis=1), 1e-300)
            length = min(2 * (np.append(here.values[0] - aim, limits) / slopes).max(), radius / 2)
        if here.is_feasible and here.values[0] < best.values[0] - tolerance / _SHRINK**2:
            best, bundle, radius = here, _nearest_of_each_side(bundle, here), min(2 * radius, 1)
        else:
            radius /= _SHRINK
    return False


def _nearest_of_each_side(bundle: list[Tangent], here: Tangent) -> list[Tangent]:
    """The further planes of a curved side would bar the way along the crease."""
    bundle = sorted(bundle, key=lambda each: np.abs(each.point - here.point).max())
    gradients = np.array([each.gradients[0] for each in bundle])
    apart = np.linalg.norm(gradients[:, None] - gradients, axis=2)
    is_alike = apart <= _ALIKE * np.linalg.norm(gradients, axis=1)
    return [each for k, each in enumerate(bundle) if not is_alike[k, :k].any()]
