"""The improved HL-RF search on a smooth surface, from many starts at once.

A step is Newton's across the surface and quasi-Newton along it. With no history that is the HL-RF step (Hasofer,
Lind, Rackwitz and Fiessler), which cycles on a curved surface; L-BFGS and an Armijo line search stop that.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrel.algorithms.form.family import Family
from fastrel.algorithms.form.rounding import Place, Signs
from fastrel.algorithms.form.surface import Point
from fastrel.arrays import Bools, Floats
from fastrel.core.effort import ByEffort

# What exact, central and forward gradients can resolve.
_EXACT_TOLERANCE, _TOLERANCE = 1e-7, ByEffort(1e-6, 1e-4)
_LOOSEST = 1e-3  # the tolerance once steps keep being refused
_ON_TREADS = 4  # or so many times the usual one, if g has proved to be rounded
# A search that takes more is on a kink, or on noise.
_ITERATIONS, _REFUSALS = ByEffort(200, 60), ByEffort(30, 12)
_MEMORY = 6  # pairs kept by L-BFGS, within the usual 3 to 20
_ARMIJO, _BACKTRACK = 1e-4, 0.4  # the usual sufficient decrease, and the factor of a refused step
_LONGEST_STEP = 6.0  # reaches any usual beta at once, yet keeps a flat start from leaping away
_FARTHEST = 1e4  # a search that gets this far is running off along a flat g
_STIFFNESS = 4.0  # of the merit function across the surface
_GAP_WEIGHT = 10  # a gap across the surface moves beta to first order, and one along it only to second


@dataclass
class _Walkers:
    """The searches still going. The last axis of each array runs over them."""

    u: Floats
    modes: NDArray[np.int64]
    values: Floats
    gradients: Floats
    refusals: NDArray[np.int64]
    steps: Floats  # the last few steps along the surface,
    changes: Floats  # and how each changed the gradient of the Lagrangian

    def keep(self, which: Bools) -> None:
        if not which.all():
            for field in fields(self):
                setattr(self, field.name, getattr(self, field.name)[..., which])


def dot(a: Floats, b: Floats) -> Any:
    return np.einsum("ij,ij->j", a, b)


def improved_hlrf(
    surface: Family, starts: Floats, modes: NDArray[np.int64]
) -> tuple[list[Point], list[tuple[Floats, int]]]:
    """The points found; and the place and mode of each search that stalled, the most promising first.

    If g turns out to be rounded, the searches start again with longer differences.
    """
    while True:
        signs = Signs(surface)
        outcome = _search(surface, starts, modes, signs)
        if not signs.lengthen_step():
            return outcome


def _search(
    surface: Family, starts: Floats, modes: NDArray[np.int64], signs: Signs
) -> tuple[list[Point], list[tuple[Floats, int]]]:
    effort = surface.run.effort
    tolerance = max(_EXACT_TOLERANCE if surface.exact else _TOLERANCE[effort], surface.blur)
    loosest = max(_LOOSEST, tolerance * (_ON_TREADS if surface.run.rounding.step else 1))
    iterations, most_refusals = _ITERATIONS[effort], _REFUSALS[effort]
    values = surface.values(starts, modes)
    defined = np.isfinite(values)
    starts, modes, values = starts[:, defined], modes[defined], values[defined]
    history = np.zeros((0, *starts.shape))
    gradients = surface.gradients(starts, values, modes)
    walkers = _Walkers(starts, modes, values, gradients, np.zeros_like(modes), history, history)
    found: list[Point] = []
    stalled: list[tuple[float, Floats, int]] = []
    for iteration in range(iterations + 1):
        slope, normal, gap, sideways = _geometry(walkers)
        distance = np.sqrt(dot(walkers.u, walkers.u))
        miss = np.maximum(_GAP_WEIGHT * np.abs(gap), np.sqrt(dot(sideways, sideways)))
        error = miss / np.maximum(distance, 1)
        stuck = (walkers.refusals > most_refusals) | (iteration == iterations)
        # Rounding in g can stop a search short of the tolerance, at a point that is good all the same.
        done = error <= np.where(walkers.refusals > most_refusals / 2, loosest, tolerance)
        lost = ~np.isfinite(error) | (distance > _FARTHEST)
        for k in np.flatnonzero(done):
            on_surface = walkers.u[:, k] - gap[k] * normal[:, k]
            found.append(Point(on_surface, -normal[:, k], float(slope[k]), int(walkers.modes[k])))
        for k in np.flatnonzero(stuck & ~done & ~lost):
            stalled.append((distance[k] + abs(gap[k]), walkers.u[:, k], int(walkers.modes[k])))
        for k in np.flatnonzero(done | stuck | lost) if surface.may_be_rounded else ():
            end = Place(walkers.u[:, k], walkers.values[k], walkers.gradients[:, k])
            signs.see_end(int(walkers.modes[k]), end, bool(done[k]), bool(lost[k]))
        walkers.keep(~(done | stuck | lost))
        if not walkers.modes.size:
            break
        before = walkers.u, walkers.values, walkers.gradients
        _advance(surface, walkers, most_refusals)
        signs.see_steps(walkers.modes, before, (walkers.u, walkers.values, walkers.gradients))
    return found, [(u, mode) for _, u, mode in sorted(stalled, key=lambda entry: entry[0])]


def _geometry(walkers: _Walkers) -> tuple[Floats, Floats, Floats, Floats]:
    """The length and direction of the gradient, the distance to the tangent plane, and u's part along it."""
    largest = np.abs(walkers.gradients).max(axis=0)
    scaled = walkers.gradients / largest
    slope = largest * np.sqrt(dot(scaled, scaled))
    normal = walkers.gradients / slope
    return slope, normal, walkers.values / slope, walkers.u - dot(walkers.u, normal) * normal


def _advance(surface: Family, walkers: _Walkers, most_refusals: int) -> None:
    slope, normal, gap, sideways = _geometry(walkers)
    u = walkers.u
    along = -_inverse_hessian_times(sideways, walkers.steps, walkers.changes)
    along -= dot(along, normal) * normal
    step = along - gap * normal
    multiplier = gap - dot(u, normal)  # the Lagrange multiplier, in units of distance

    def merit(point: Floats, gaps: Floats, which: Any) -> Any:
        return dot(point, point) / 2 + gaps * (multiplier[which] + _STIFFNESS / 2 * gaps)

    before = merit(u, gap, ...)
    descent = dot(u, along) - (1 + _STIFFNESS) * gap**2
    length = np.minimum(1, np.maximum(_LONGEST_STEP, np.sqrt(dot(u, u))) / np.sqrt(dot(step, step)))
    moved, values = u.copy(), walkers.values.copy()
    pending, accepted = np.arange(len(gap)), np.zeros(len(gap), dtype=bool)
    while pending.size:
        trial = u[:, pending] + length[pending] * step[:, pending]
        trial_values = surface.values(trial, walkers.modes[pending])
        gain = before[pending] - merit(trial, trial_values / slope[pending], pending)
        # NaN fails this test, so the search steps back from where g has no value.
        good = gain >= -_ARMIJO * length[pending] * descent[pending] - 1e-11 * (1 + np.abs(before[pending]))
        moved[:, pending[good]], values[pending[good]] = trial[:, good], trial_values[good]
        accepted[pending[good]] = True
        pending = pending[~good]
        walkers.refusals[pending] += 1
        length[pending] *= _BACKTRACK
        pending = pending[walkers.refusals[pending] <= most_refusals]

    gradients = walkers.gradients.copy()
    gradients[:, accepted] = surface.gradients(moved[:, accepted], values[accepted], walkers.modes[accepted])
    turn = gradients - walkers.gradients
    walkers.u, walkers.values, walkers.gradients = moved, values, gradients
    _remember(walkers, moved - u, turn)


def _remember(walkers: _Walkers, step: Floats, turn: Floats) -> None:
    """Keep a step that shows curvature along the surface, scaled so that step . change = 1; else zeros."""
    slope, normal, gap, _ = _geometry(walkers)
    along = step - dot(step, normal) * normal
    change = along + (gap - dot(walkers.u, normal)) / slope * (turn - dot(turn, normal) * normal)
    curvature = dot(along, change)
    useful = (dot(along, along) > 0.3 * dot(step, step)) & (curvature > 1e-3 * dot(along, along))
    walkers.steps, walkers.changes = (
        np.concatenate([old[1 - _MEMORY :], [np.where(useful, new / np.sqrt(curvature), 0)]])
        for old, new in [(walkers.steps, along), (walkers.changes, change)]
    )


def _inverse_hessian_times(vector: Floats, steps: Floats, changes: Floats) -> Floats:
    """The two loops of limited-memory BFGS, starting from the identity."""
    multipliers = []
    for step, change in zip(steps[::-1], changes[::-1], strict=True):
        multipliers.append(dot(step, vector))
        vector = vector - multipliers[-1] * change
    for step, change in zip(steps, changes, strict=True):
        vector = vector + (multipliers.pop() - dot(change, vector)) * step
    return vector
