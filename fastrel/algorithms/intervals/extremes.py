"""The least and the greatest value of one limit state over a region, and the index eta that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrel.algorithms.intervals.domain import check_domain
from fastrel.algorithms.intervals.poles import refuse_pole
from fastrel.algorithms.intervals.region import MISS, Region
from fastrel.arrays import Bools, Floats
from fastrel.kernels.ranges import LAST_DIGITS, Found, Objective
from fastrel.model.graph import UFUNCS
from fastrel.model.model import Group, Part, fold

_ROUNDING = 16 * np.finfo(float).eps  # a few operations' worth, for a g whose own rounding is not known
_NARROW = 1e-4  # of g's spread: a range this small may be only the play in the constraints
NOISY_ETA = 1e9  # beyond this, the range of a g that can only be called may be its rounding error


@dataclass(frozen=True)
class Extremes:
    """`found` has one box: the whole region."""

    region: Region
    root: int
    objective: Objective
    found: Found

    @property
    def values(self) -> Floats:
        return np.asarray(self.found.values[0])

    @property
    def points(self) -> Floats:
        return np.asarray(self.found.points[0])

    @property
    def width(self) -> float:
        return float(self.values[1] - self.values[0])

    @property
    def hints(self) -> Floats:
        return self.points[:, None]

    @cached_property
    def proved(self) -> bool:
        return bool(self.is_proved(self.found)[0])

    @cached_property
    def eta(self) -> float:
        return float(self.etas(self.found)[0])

    def is_proved(self, found: Found) -> Bools:
        """For each box, whether the attained and the guaranteed extremes meet. Both may say that it is empty.

        The attained ones must themselves be known that finely. Rounding excuses only the last digits of a value.
        """
        noise, sizes = found.noise[:, None], np.abs(found.values)
        with np.errstate(invalid="ignore", over="ignore"):
            last_digits = np.minimum(4 * noise, LAST_DIGITS * sizes)
            allowed = np.maximum(self.region.limits.tolerance * np.diff(found.values), last_digits)
            allowed = allowed * (1 + 1e-6) + 2 * np.spacing(sizes)
            meet = np.maximum(np.abs(found.values - found.bounds), noise / 2) <= allowed
        return np.asarray((meet | (np.isinf(found.values) & (found.values == found.bounds))).all(axis=1))

    @cached_property
    def at_points(self) -> Floats:
        """The enclosure of g at each of the two points, as a row."""
        return np.asarray(self.objective.enclose(np.stack([self.points] * 2, axis=1))[0][:, 0])

    def etas(self, found: Found) -> Floats:
        """For each box: infinite if g does not vary there, and NaN if it is then zero or the box is empty."""
        lower, upper = found.values.T
        noise = np.maximum(found.noise, _ROUNDING * np.abs(found.values).max(axis=1))
        if self.region.constraints:
            rows = np.flatnonzero((lower < upper) & (upper - lower <= _NARROW * self._spread))
            if len(rows):
                noise[rows] = np.maximum(noise[rows], self._play(found.points[rows]))
        with np.errstate(all="ignore"):
            middle, half = lower / 2 + upper / 2, upper / 2 - lower / 2
            constant = np.where(np.abs(middle) > noise, middle * np.inf, np.nan)
            return np.where(2 * half > noise, middle / half, constant)

    def _play(self, points: Floats) -> Floats:
        """For each pair of extremes, how far g can move just because constraints are met within a tolerance."""
        region, tape = self.region, self.objective.tape
        apart = np.asarray((np.abs(points[:, 0] - points[:, 1]) > 1e-6 * region.span).any(axis=1))
        bases = np.where(apart[:, None], points[:, 0], points.mean(axis=1))
        values = region.run.evaluate(tape, bases.T)
        play = np.zeros_like(values)
        for move in np.diag(MISS * region.span)[region.span > 0]:
            moved = bases + np.where(bases > region.centre, -move, move)
            play += np.nan_to_num(np.abs(region.run.evaluate(tape, moved.T) - values), posinf=0)
        has_room = (values[1:] + play[1:] < 0).all(axis=0) & ~region.is_equality.any()
        # Where a curved constraint only touches the box, the tolerance frees a region the size of its root.
        return np.asarray(play[0] * np.where(apart | has_room, 1, MISS**-0.5))

    @cached_property
    def _spread(self) -> float:
        values = self.region.run.evaluate(self.objective.tape, self.region.scattered(9))[0]
        values = values[np.isfinite(values)]
        return float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def find_extremes(region: Region, root: int) -> Extremes:
    root, can_prove = check_domain(region, root)
    objective = region.objective(root, prove=can_prove)
    found = region.find(objective, strict=not can_prove)
    for end in range(2):
        has_point = found.values[0] != [np.inf, -np.inf]
        if has_point[1 - end] and not has_point[end]:  # only one search came upon the feasible set
            found = region.find(objective, hints=found.points[0, [1 - end] * 2, None], strict=not can_prove)
    if found.values[0, 0] == np.inf:
        if not region.constraints:
            region.refuse_point(objective, region.centre)
        region.refuse_empty(bool(found.bounds[0, 0] == np.inf))
    extremes = Extremes(region, root, objective, found)
    for point in extremes.points[np.isinf(extremes.values)]:
        region.refuse_point(objective, point)
    if math.isfinite(extremes.eta):
        for end in np.flatnonzero(np.isinf(found.bounds[0])).tolist():
            refuse_pole(region, objective, extremes.points[end], 1 - 2 * end, extremes.width)
    return extremes


def combine(system: Group | Part, value: Callable[[Part], Floats | float]) -> Floats:
    """The rule for an index of a system: the least in series, and the greatest in parallel."""
    return fold(system, lambda part: np.asarray(value(part)), lambda op, values: UFUNCS[op].reduce(values))
