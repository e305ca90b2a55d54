"""Far calls that rule out the half-spaces of standard normal space in which the event could hide from a surrogate.

A half-space lies in the event only if it holds no call that was outside the event. So probes go where the surrogate
is outside it too, and far enough out to lie in many half-spaces at once. They are not fitted: g may be wild there.
"""

import math

import numpy as np

from fastrel.algorithms.kriging.patchwork import Patchwork
from fastrel.algorithms.kriging.population import Population
from fastrel.arrays import Bools, Floats
from fastrel.lazy import special
from fastrel.numerics.normal import pf_of

_DIRECTIONS = 4000  # drawn afresh for each probe, so that about one in as many is left open at the end
_CANDIDATES = 600  # and as many of the open directions to choose among them: the cost is their product
# Probes along the axes at sqrt(n) times the distance would lie in every half-space. A margin spares that many.
_REACH = 1.3
# Of the reach, after a probe without a value and after one with: a fifth then have none.
_SHRINK, _GROW = 0.85, 1.04
_WAY = np.array(
    [0.2, 0.35, 0.5, 0.75]
)  # shares of the way to a probe, at which it must be clear of the event
_JUST_INSIDE = 1.01  # times the distance: the nearest probe that is of any use
_BISECTIONS = 6  # back from a probe in the event, to where g is tamer and nearer to its zero
# To the calls that start a piece: short enough to stay on it, and long beside a solver's rounding.
_STEP = 0.1


class Probes:
    def __init__(self, patchwork: Patchwork, rng: np.random.Generator) -> None:
        self._patchwork, self._calls, self._rng = patchwork, patchwork.calls, rng
        self._reach = _REACH * math.sqrt(self._calls.dimension)
        # Rows f: beyond f . u = 1 the model has no value; or it is in the event, but too far out to matter.
        self._voids, self._dismissed = np.empty((2, 0, self._calls.dimension))
        self.is_blocked = False
        """Whether half-spaces were left open because they lie behind a fence."""

    def rule_out(self, side: int, distance: float, doubtful: Population) -> bool:
        """Probe until no half-space at this distance is open, or say that one was found or the calls ran out.

        `doubtful` marks the boundary of the event, as the surrogate has it.
        """
        calls, patchwork = self._calls, self._patchwork
        known = doubtful.draw(_CANDIDATES, self._rng)
        if not _are_negligible(self._dismissed, distance):  # pf has fallen since
            self._dismissed = self._dismissed[:0]
        while (probes := self._next(side, distance, known)).size:
            if not calls.run.calls_left:
                return False
            for call in calls.attempt(probes).tolist():
                g, point = patchwork.g[call], calls.points[:, call]
                if math.isnan(g):
                    self._fence_off(point, distance)
                elif is_in(g, side) and not self._is_fenced(point[:, None])[0]:
                    if not self._dismiss(call, side, distance):
                        return False
                else:
                    self._reach = min(self._reach * _GROW, _REACH * math.sqrt(calls.dimension))
        return True

    def surround(self, call: int, rows: list[int]) -> list[int]:
        """Calls a step from this one along each of the `rows`, and one more. All lean outwards, away from an edge."""
        centre = self._calls.points[:, [call]]
        outwards = centre / (np.linalg.norm(centre) or 1)
        axes = np.eye(len(centre))[:, rows] * np.copysign(1, centre)
        last = 5 * outwards - axes.mean(axis=1, keepdims=True)
        return [call, *self._calls.attempt(centre + _STEP * np.hstack([axes + 3 * outwards, last])).tolist()]

    def _next(self, side: int, distance: float, known: Floats) -> Floats:
        """The probes that lie in most of the open half-spaces."""
        dimension, rng, patchwork = self._calls.dimension, self._rng, self._patchwork
        # Random directions are all but square to the known ones, so half of them are leant towards those.
        anchors = known[:, rng.integers(known.shape[1], size=_DIRECTIONS)]
        across = _unit(rng.standard_normal(anchors.shape))
        leaning = _unit(across + _unit(anchors) * rng.uniform(-2, 2, _DIRECTIONS).clip(0))
        directions = np.hstack([np.eye(dimension), -np.eye(dimension), leaning])
        outside = self._calls.points[:, ~is_in(patchwork.g, side) & ~np.isnan(patchwork.g)]
        directions = directions[:, (outside.T @ directions < distance).all(axis=0)]
        nearest = _JUST_INSIDE * distance * directions
        is_open, is_fenced = side * patchwork.scores(nearest) > 0, self._is_fenced(nearest)
        self.is_blocked = bool((is_open & is_fenced).any())
        directions = directions[:, is_open & ~is_fenced][:, :_CANDIDATES]
        if not directions.size:
            return directions

        # Out along one open direction or between several; or from a known point, sideways.
        picks = directions[:, rng.integers(directions.shape[1], size=(3, _CANDIDATES))]
        aims = _unit(picks[:, 0] + (picks[:, 1:] * (rng.random((2, _CANDIDATES)) < 0.5)).sum(axis=1))
        anchors = anchors[:, :_CANDIDATES]
        sideways = _unit(aims - _unit(anchors) * (aims * _unit(anchors)).sum(axis=0))
        aims = np.where(
            rng.random(_CANDIDATES) < 0.5,
            aims,
            sideways + anchors * rng.random(_CANDIDATES) / (distance * self._reach),
        )
        far = distance * _unit(aims) * self._reach ** (1 - rng.random(_CANDIDATES) ** 3)
        # Behind the event the surrogate has no calls, and falls back to its mean.
        way = (far[:, None] * _WAY[:, None]).reshape(dimension, -1)
        far = far[:, (side * patchwork.scores(way) > 0).reshape(len(_WAY), -1).all(axis=0)]
        candidates = np.hstack([_JUST_INSIDE * distance * directions, far])
        scores = side * patchwork.scores(candidates)
        chances = special.ndtr(scores) * (scores > 0) * ~self._is_fenced(candidates)
        holds, chosen = candidates.T @ directions >= distance, list[int]()
        while len(chosen) < self._calls.plan.batch and (gains := chances * holds.sum(axis=1)).any():
            chosen.append(int(gains.argmax()))
            holds = holds[:, ~holds[chosen[-1]]]
        return candidates[:, chosen]

    def _dismiss(self, call: int, side: int, distance: float) -> bool:
        """Follow a probe in the event back to its tangent plane. If that is near enough to matter, it is a piece."""
        calls, patchwork = self._calls, self._patchwork
        inner = np.zeros(calls.dimension)
        for _ in range(_BISECTIONS):
            middle = (inner + calls.points[:, call]) / 2
            if not calls.attempt(middle[:, None]).size:
                return False
            if is_in(patchwork.g[-1], side) and side * patchwork.scores(middle[:, None])[0] > 0:
                call = calls.count - 1
            else:
                inner = middle
        point, part = calls.points[:, call], patchwork.contradicted(call, side)
        rows = patchwork.parts[part].rows
        around = self.surround(call, rows)
        if len(around) < len(rows) + 2:
            return False
        values, slope = side * patchwork.values[part, around], np.zeros(calls.dimension)
        if np.isfinite(values).all():
            steps = calls.points[np.ix_(rows, around[1:-1])] - point[rows, None]
            slope[rows] = np.linalg.lstsq(steps.T, values[1:-1] - values[0])[0]
        # At a jump the tangent plane's zero is too near, and on a bend the bisection's end is.
        offset = min(values[0] - slope @ point, -slope @ inner)
        if offset > 0 and _are_negligible(fences := np.vstack([self._dismissed, -slope / offset]), distance):
            self._dismissed = fences
            return True
        patchwork.add_piece(part, around)
        return False

    def _fence_off(self, point: Floats, distance: float) -> None:
        """Halfway to a point without a value, from the nearest probe that is of use."""
        length, nearest = float(np.linalg.norm(point)), _JUST_INSIDE * distance
        offset = (length + nearest) / 2 if length > _JUST_INSIDE * nearest else _SHRINK * length
        self._voids = np.vstack([self._voids, point / (length * offset)])
        self._reach = max(self._reach * _SHRINK, 1.0)

    def _is_fenced(self, points: Floats) -> Bools:
        return np.asarray((np.vstack([self._voids, self._dismissed]) @ points > 1).any(axis=0))


def is_in(g: Floats, side: int) -> Bools:
    return np.asarray(g < 0 if side > 0 else g >= 0)


def _are_negligible(fences: Floats, distance: float) -> bool:
    """Whether all the half-spaces together are less likely than one at this distance."""
    return bool(special.ndtr(-1 / np.linalg.norm(fences, axis=1)).sum() < pf_of(_JUST_INSIDE * distance))


def _unit(columns: Floats) -> Floats:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))
