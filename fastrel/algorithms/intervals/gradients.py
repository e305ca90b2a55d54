"""The gradients of a function and of its constraints."""

from itertools import chain

import numpy as np

from fastrel.algorithms.intervals.region import Region
from fastrel.arrays import Bools, Floats
from fastrel.errors import shown
from fastrel.kernels.ranges import Objective
from fastrel.model.assemble import tape_of
from fastrel.model.derivatives import hessian_product, linearised, split_linearised
from fastrel.numerics.differences import either_side, inward

STEP = 1e-5  # as a share of the box: near the best for a formula of second order
_HESSIAN_STEPS = 0.01, 1e-3  # outer and inner, longer since rounding is divided by both
_REFINEMENTS = 6  # of a step, by a factor of 100 each, which reaches the machine precision
_SOLVER_STEP = 1e-2  # its output has few digits
_STEEP, _MATTERS = 0.01, 1e-3  # a smooth slope changes by less between steps; and of the largest effect


class Gradients:
    """Exact for a formula. Otherwise by differences of second order that stay inside the box, if it has width."""

    def __init__(self, region: Region, root: int, objective: Objective) -> None:
        self._region, self._objective = region, objective
        self.scatter = 0.0
        """The most that the function's two quotients for one slope have differed, times the interval's width."""
        self._roots = [root, *(constraint.node for constraint in region.constraints)]
        self._inputs = [region.graph.input(row) for row in range(region.size)]
        if objective.can_prove:
            self._tape = tape_of(region.graph, linearised(region.graph, self._roots, self._inputs))

    def at(self, point: Floats, step: float = STEP) -> tuple[Floats, Floats]:
        """The values of the function and then each constraint, and their gradients as rows."""
        if not self._objective.can_prove:
            return self._by_differences(point, step)
        return split_linearised(self._region.run.evaluate(self._tape, point[:, None]), len(self._roots))

    def over(self, point: Floats, share: float) -> tuple[Floats, Floats]:
        """The same for a function with few digits: by differences over that share of the box, and no shorter."""
        return self._differences(point, self._steps(point, share))[:2]

    def change_along(self, point: Floats, direction: Floats) -> Floats:
        """Each function's Hessian times `direction`, as rows."""
        if not self._objective.can_prove:
            outer, inner = _HESSIAN_STEPS
            ahead, behind = (self.at(point + step * direction, inner)[1] for step in (outer, -outer))
            return (ahead - behind) / (2 * outer)
        graph = self._region.graph
        vector = [graph.constant(each) for each in direction]
        products = [hessian_product(graph, root, self._inputs, vector) for root in self._roots]
        tape = tape_of(graph, list(chain(*products)))
        return self._region.run.evaluate(tape, point[:, None]).reshape(-1, len(point))

    def _by_differences(self, point: Floats, relative_step: float) -> tuple[Floats, Floats]:
        region = self._region
        relative_step = max(relative_step, _SOLVER_STEP) if region.run.model.solvers else relative_step
        steps = self._steps(point, relative_step)
        values, slopes, is_steep = self._differences(point, steps)
        # An interval of many decades can start where the function is too steep for a step that suits the rest.
        for _ in range(_REFINEMENTS):
            if not is_steep.any():
                break
            steps = steps / 100
            _, finer, is_still_steep = self._differences(point, steps)
            is_settled = is_steep & ~is_still_steep & (np.abs(finer) >= np.abs(slopes))
            slopes, is_steep = np.where(is_settled, finer, slopes), is_steep & ~is_settled
        for axis in np.flatnonzero(is_steep.any(axis=0)):
            region.run.warn(
                "index_derivative_doubtful",
                f"The derivatives for {shown(region.names[axis])} are in doubt: differences do not settle at the "
                "end of its interval. The model may be noisy, or infinitely steep there.",
            )
        return values, slopes

    def _steps(self, point: Floats, share: float) -> Floats:
        return share * np.where(self._region.span, self._region.span, np.where(point, np.abs(point), 1))

    def _differences(self, point: Floats, steps: Floats) -> tuple[Floats, Floats, Bools]:
        """The values, the gradients, and which slopes at an end of the box grow as the step shrinks."""
        region = self._region
        step = inward(point, region.centre, np.maximum(steps, 1e-9 * np.abs(point)))
        has_room = ((region.box[0] <= point - step) & (point - step <= region.box[1])) | (region.span == 0)
        near, far = (point + step) - point, (point + np.where(has_room, -step, 2 * step)) - point
        points = point[:, None] + np.hstack([np.zeros((len(point), 1)), np.diag(near), np.diag(far)])
        values = region.run.evaluate(self._objective.tape, points)
        quotients = (values[:, 1:] - values[:, :1]) / np.append(near, far)
        # Beyond a constraint the function may have no value.
        first, second = either_side(quotients[:, : len(point)], quotients[:, len(point) :])
        with np.errstate(invalid="ignore"):
            effect, longer = np.abs(first * region.span), np.abs(second * region.span)
            self.scatter = max(self.scatter, float(np.abs((first - second)[0] * region.span).max()))
            least = np.maximum(_STEEP * effect, _MATTERS * effect.max(axis=1, keepdims=True))
            rounding = 8 * np.spacing(np.abs(values[:, :1])) * region.span / np.abs(near)
            is_steep = ~has_room & (effect - longer > least + rounding)
            return values[:, 0], (first * far - second * near) / (far - near), is_steep
