"""The y at which the nearest of several design points is farthest, as in the best case of a series system.

That lies on a crease of beta. But each design point's own beta is smooth in y, so the search follows them all at
once: it finds the least t that is at least `sense` times each of them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.mixed.modes import ModeSpace
from fastrel.algorithms.mixed.mpp import OTHER_MODE, Mpp, linearise, solve
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Bools, Floats
from fastrel.lazy import optimize
from fastrel.numerics.nonsmooth import violations

_EVALUATIONS = 40  # SLSQP takes about ten, unless a crease that it does not know of is in its way
_FIRST_STEP = 3.0  # of the box: long, since the answer is mostly a vertex, which one step then reaches
_RADIUS = 0.1  # of the box, within which the tangent planes must promise no gain
_BEYOND = 1.0  # in beta, past the governing design point: those further out can wait
_MISS = 1e-7  # as a share of the box, for a y that counts as feasible


@dataclass
class Branch:
    """A design point that is followed as y moves: that of a mode, or one of g's own."""

    space: MixedSpace
    case: Mpp

    def at(self, y: Floats, beyond: float) -> tuple[Mpp, Floats, Floats] | None:
        """In the whole space: the design point, and the values and gradients of beta and of each constraint.

        On g itself the search starts at the beta `beyond`, since a steep mode governs only where it fails.
        """
        space = self.space
        rows = space.y_rows if isinstance(space, ModeSpace) else slice(None)
        start = self.case.u if isinstance(space, ModeSpace) else beyond * self.case.normal
        (case,) = solve(space, y[None, rows], [start])
        if case is None:
            return None
        if isinstance(space, ModeSpace) or case.normal @ self.case.normal > OTHER_MODE:
            self.case = case  # or else another governs here, and this one's direction must not be forgotten
        values, own = linearise(space, case, case.y)
        gradients = np.zeros((len(own), len(y)))
        gradients[:, rows] = own
        case = space.lifted(case) if isinstance(space, ModeSpace) else case
        return (
            (Mpp(y, case.u, case.normal, case.slope), values, gradients) if np.isfinite(own).all() else None
        )


class _Trial(NamedTuple):
    """`sense` times each beta and then the constraints, with their gradients in the unit box."""

    cases: list[Mpp]
    values: Floats
    gradients: Floats


class _Lost(Exception):
    """A branch has no design point here, or the search takes too long."""


class Maximin:
    def __init__(self, space: MixedSpace, sense: int, branches: Sequence[Branch], tolerance: float) -> None:
        self._region, self._sense, self._branches, self._tolerance = space.region, sense, branches, tolerance
        self._span = np.where(space.region.span, space.region.span, 1)
        self._upper = (space.region.span > 0).astype(np.float64)
        self._trials: dict[bytes, _Trial] = {}
        self._best: _Trial | None = None
        self._is_optimal, self._beta = False, 0.0

    def run(self, y: Floats, beta: float) -> tuple[list[Mpp], bool]:
        """The design points at the best y, the governing one first, and whether that y meets the KKT conditions."""
        self._beta = beta
        with suppress(_Lost):
            self._minimise((y - self._region.box[0]) / self._span)
        return self._in_order(self._best), self._is_optimal

    @property
    def at_start(self) -> list[Mpp]:
        return self._in_order(next(iter(self._trials.values()), None))

    def _in_order(self, trial: _Trial | None) -> list[Mpp]:
        return sorted(trial.cases if trial else [], key=lambda case: -self._sense * case.beta)

    def _minimise(self, first: Floats) -> None:
        start = self._trial(first)
        count, sizes = len(start.cases), np.maximum(np.abs(start.gradients).max(axis=1), 1e-12)
        # t is measured in the steepest beta's range over the box, and each constraint in its own.
        sizes[:count] = unit = sizes[:count].max()
        is_beta = np.arange(len(sizes)) < count
        is_equality = np.append(np.zeros(count, dtype=bool), self._region.is_equality)

        def room(point: Floats, rows: Bools) -> Floats:
            return np.asarray(is_beta * point[-1] - self._trial(point[:-1]).values / sizes)[rows]

        def slopes(point: Floats, rows: Bools) -> Floats:
            return np.column_stack([-self._trial(point[:-1]).gradients / sizes[:, None], is_beta])[rows]

        kinds = [("ineq", ~is_equality), ("eq", is_equality)]
        cost = _FIRST_STEP * count * np.eye(len(first) + 1)[-1]
        optimize.minimize(  # type: ignore[call-overload]
            lambda point: (cost @ point, cost),
            np.append(first, start.values[:count].max() / unit),
            jac=True,
            method="SLSQP",
            bounds=[*((0, end) for end in self._upper), (None, None)],
            constraints=[{"type": k, "fun": room, "jac": slopes, "args": (r,)} for k, r in kinds if r.any()],
            options={"maxiter": _EVALUATIONS, "ftol": self._tolerance**2},
        )

    def _trial(self, unit_y: Floats) -> _Trial:
        if trial := self._trials.get(unit_y.tobytes()):
            return trial
        if self._is_optimal or len(self._trials) == _EVALUATIONS:
            raise _Lost
        region = self._region
        y = np.clip(region.box[0] + unit_y * self._span, *region.box)
        found = [branch.at(y, self._beta - self._sense * _BEYOND) for branch in self._branches]
        if not self._trials:  # those without a design point at the start are left out
            self._branches = [branch for branch, each in zip(self._branches, found, strict=True) if each]
        if not 0 < len(solved := list(filter(None, found))) == len(self._branches):
            raise _Lost
        cases, values, gradients = zip(*solved, strict=True)
        trial = self._trials[unit_y.tobytes()] = _Trial(
            list(cases),
            np.append([self._sense * each[0] for each in values], values[0][1:]),
            np.vstack([*(self._sense * each[0] for each in gradients), gradients[0][1:]]) * self._span,
        )
        count = len(cases)
        misses = violations(values[0], region.is_equality)
        is_feasible = (misses <= _MISS * np.abs(trial.gradients[count:]).sum(axis=1)).all()
        if is_feasible and not (self._best and self._best.values[:count].max() < trial.values[:count].max()):
            self._best, self._is_optimal = trial, self._gain(trial, unit_y) < self._tolerance
            self._beta = self._sense * trial.values[:count].max()
        return trial

    def _gain(self, trial: _Trial, unit_y: Floats) -> float:
        """The most that the tangent planes promise nearby."""
        count = len(trial.cases)
        is_beta = np.arange(len(trial.values)) < count
        rows = np.column_stack([trial.gradients, -1.0 * is_beta])
        room = is_beta * trial.values[:count].max() - trial.values
        twice = count + np.flatnonzero(self._region.is_equality)
        ends = np.clip([-unit_y, self._upper - unit_y], -_RADIUS, _RADIUS).T
        solved = optimize.linprog(
            np.eye(len(unit_y) + 1)[-1],
            np.vstack([rows, -rows[twice]]),
            np.maximum(np.append(room, -room[twice]), 0),
            bounds=[*map(tuple, ends), (None, None)],
        )
        return np.inf if solved.x is None else float(-solved.x[-1])
