"""A function that can only be called, under constraints that are formulas."""

from collections.abc import Sequence

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.ranges import LEAST, SIGNS, Found, Objective, Program, SearchSettings
from fastrel.kernels.tape import Occasion, Tape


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
