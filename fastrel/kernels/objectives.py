"""Objectives with a structure that their search can use."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats, Ints
from fastrel.kernels.ranges import GREATEST, LEAST, SIGNS, Found, Objective, Program, SearchSettings
from fastrel.kernels.tape import Occasion, Tape

_SHORT_PROOF = 30  # boxes for a glance at a sign: fewer than finding each summand takes


class Guided(Objective):
    """Where the search meets no feasible point, `guide` (a constant under the same constraints) branches for one."""

    def __init__(
        self, tape: Tape, size: int, inputs: int, is_equality: Sequence[bool], guide: Objective
    ) -> None:
        super().__init__(tape, Program(), size, inputs, is_equality)
        self._guide = guide

    def find(
        self, boxes: Floats, hints: Floats, effort: SearchSettings, first: int, occasion: Occasion
    ) -> Found:
        found = super().find(boxes, hints, effort, first, occasion)
        rows = np.flatnonzero((found.values == SIGNS * np.inf).any(axis=1))
        if not len(rows) or found.undefined is not None:
            return found
        plan = effort._replace(sides=LEAST, sign_only=False, strict=False)
        points = self._guide.find(boxes[rows], hints[rows], plan, -1, occasion).points[:, 0]
        is_feasible = ~np.isnan(points[:, 0])
        rows, starts = rows[is_feasible], np.stack([points[is_feasible]] * 2, axis=1)[:, :, None]
        again = super().find(boxes[rows], starts, effort, -1, occasion)
        row, side = np.nonzero(SIGNS * again.values < SIGNS * found.values[rows])
        found.values[rows[row], side] = again.values[row, side]
        found.points[rows[row], side] = again.points[row, side]
        return found._replace(calls=found.calls + again.calls, undefined=again.undefined)


class Summand(NamedTuple):
    """`columns` are the inputs of the sum that it takes. One past the last stands for an input that is zero."""

    objective: Objective
    columns: Ints


class Separable(Objective):
    """`split` gives the summands, or none if there is no gain. It is not called until the first search."""

    def __init__(
        self,
        tape: Tape,
        program: Program,
        size: int,
        inputs: int,
        is_equality: Sequence[bool],
        split: Callable[[], Sequence[Summand]],
    ) -> None:
        super().__init__(tape, program, size, inputs, is_equality)
        self._split = split

    @cached_property
    def summands(self) -> Sequence[Summand]:
        return self._split()

    def find(
        self, boxes: Floats, hints: Floats, effort: SearchSettings, first: int, occasion: Occasion
    ) -> Found:
        if effort.strict or not len(boxes) or not self.summands:
            return super().find(boxes, hints, effort, first, occasion)
        if not effort.sign_only:
            self._check(boxes, hints)
            return self._add_up(boxes, hints, effort, occasion)
        # A sign is mostly plain at a glance, while the summands would each have to be found in full.
        glance = effort._replace(boxes=min(effort.boxes, _SHORT_PROOF), starts=0)
        found = super().find(boxes, hints, glance, first, occasion)
        rows = np.flatnonzero(((SIGNS * found.values >= 0) & (SIGNS * found.bounds < 0)).any(axis=1))
        if not len(rows):
            return found
        # The sign may hang on less than the tolerance.
        rest = self._add_up(boxes[rows], hints[rows], effort._replace(sign_only=False, tolerance=0), occasion)
        found.values[rows], found.bounds[rows], found.points[rows] = rest[:3]
        return found._replace(calls=found.calls + rest.calls, boxes=found.boxes + rest.boxes)

    def _add_up(self, boxes: Floats, hints: Floats, effort: SearchSettings, occasion: Occasion) -> Found:
        count, shares = len(boxes), len(self.summands)
        # Some summands stop at the tolerance and some at their noise, and either must cover the two together.
        effort = effort._replace(tolerance=effort.tolerance / 2, slack=effort.slack / shares)
        padded = np.concatenate([boxes, np.zeros((count, 2, 1))], axis=2)
        points = np.empty((count, 2, self.size))
        parts = []
        for objective, columns in self.summands:
            searched = columns[: objective.size]
            part = _find_distinct(objective, padded[..., columns], hints[..., searched], effort, occasion)
            points[..., searched] = part.points
            parts.append(part)
        is_found = ~np.isnan(points).any(axis=2)
        points[~is_found] = np.nan
        is_wanted = effort.sides & np.array([LEAST, GREATEST])
        values = np.where(is_wanted, SIGNS * np.inf, np.full((count, 2), np.nan))
        inputs = np.concatenate([points, boxes[:, [0, 0], self.size :]], axis=2)[is_found]
        attained = self.tape.run(0, len(inputs), inputs=inputs.T, occasion=occasion)[0][0]
        values[is_found] = np.where(np.isnan(attained), values[is_found], attained)
        bounds, rounding = _lower_sum(SIGNS * np.array([part.bounds for part in parts]))
        return Found(
            values,
            SIGNS * np.minimum(bounds, SIGNS * values),
            points,
            sum(part.noise for part in parts) + rounding.sum(axis=1),
            sum(part.calls for part in parts) + len(inputs),
            sum(part.boxes for part in parts),
        )


def _find_distinct(
    objective: Objective, boxes: Floats, hints: Floats, effort: SearchSettings, occasion: Occasion
) -> Found:
    """Searches each run of equal boxes once: a slice through one summand leaves the others as they were."""
    keys = np.hstack([boxes.reshape(len(boxes), -1), hints.reshape(len(boxes), -1)])
    bits = np.ascontiguousarray(keys).view(np.int64)  # a hint may be NaN
    is_new = np.append(True, (bits[1:] != bits[:-1]).any(axis=1))
    found = objective.find(boxes[is_new], hints[is_new], effort, -1, occasion)
    rows = np.cumsum(is_new) - 1
    return Found(found.values[rows], found.bounds[rows], found.points[rows], found.noise[rows], *found[4:])


def _lower_sum(terms: Floats) -> tuple[Floats, Floats]:
    """The sum over the first axis, rounded down, and the most that rounding can do to it.

    A term of +inf says that no point is feasible, and so outweighs one of -inf.
    """
    total = terms[0]
    with np.errstate(invalid="ignore", over="ignore"):
        for term in terms[1:]:
            rounded = total + term
            part = rounded - total
            is_low = (total - (rounded - part)) + (term - part) >= 0
            total = np.where(is_low, rounded, np.nextafter(rounded, -np.inf))
    rounding = len(terms) * (np.finfo(float).eps * np.abs(np.where(np.isfinite(terms), terms, 0))).sum(axis=0)
    return np.where((terms == np.inf).any(axis=0), np.inf, total), rounding
