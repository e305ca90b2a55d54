"""Post-optimal sensitivity: how an extreme follows the ends of the intervals, from the KKT multipliers there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.intervals.region import Region
from fastrel.arrays import Bools, Floats
from fastrel.lazy import optimize
from fastrel.runtime.seeds import generator_of

Linearise = Callable[[Floats], tuple[Floats, Floats]]

_TOUCHING = 1e-7  # as a share of the box
_STATIONARY = 1e-5  # as a share of the range: a larger KKT residual means a crease
_NEARBY = 1e-4  # as a share of the box: beyond the search's error, so that both sides of a crease are sampled
_DEPENDENT = 1e-7  # a singular value of unit gradients that differences cannot tell from zero


class Sensitivity(NamedTuple):
    """The derivatives of an extreme with respect to each midpoint and each radius.

    `weights` are the multipliers of the function (1) and of the constraints. `is_kink` says that they are not
    unique, and `is_sure` that they do balance the gradient.
    """

    midpoint: Floats
    radius: Floats
    weights: Floats
    is_kink: bool = False
    is_sure: bool = True


def post_optimal_sensitivity(
    region: Region, linearise: Linearise, point: Floats, sign: int, scale: float
) -> Sensitivity:
    """`point` is where `sign` times the function is least. `scale` is the function's range."""
    values, gradients = linearise(point)
    is_finite = np.isfinite(gradients)
    gradients = np.where(is_finite, gradients, 0)
    active = region.is_equality | (values[1:] >= -_TOUCHING * np.abs(gradients[1:] * region.span).sum(axis=1))
    kkt = _KktSystem(region, point, active, sign)
    # An infinite slope spoils only its own variable's derivatives, if an end of the interval holds that in place.
    unknown = ~is_finite[np.append(True, active)].all(axis=0)
    if (unknown & kkt.free).any() or (unknown.any() and active.any()):
        unknown[:] = True
    scale = max(scale, float(np.abs(gradients[0] * region.span).max())) or 1.0
    gradient, weights, residual = kkt.solve([gradients], scale)
    is_kink = kkt.is_ambiguous(gradients)
    if residual > _STATIONARY:
        # The extreme lies on a crease, where some mean of the gradients on its sides is in balance.
        moves = generator_of(region.run.seed).uniform(-1, 1, (region.size + 4, region.size)) * kkt.free
        nearby = np.clip(point + _NEARBY * np.vstack([moves, -moves]) * region.span, *region.box)
        samples = [each for _, each in map(linearise, nearby) if np.isfinite(each).all()]
        gradient, weights, residual = kkt.solve([gradients, *samples], scale)
    midpoint = np.where(unknown, np.nan, np.where(kkt.free, 0, gradient))
    radius = np.where(region.span == 0, -sign * np.abs(midpoint), np.where(kkt.at_upper, 1, -1) * midpoint)
    is_sure = residual < 100 * _NEARBY and not unknown.any()
    weights = weights * np.nan if unknown.all() else weights
    return Sensitivity(midpoint + 0.0, radius + 0.0, weights, is_kink, is_sure)


class _KktSystem:
    """The conditions of Karush, Kuhn and Tucker at one point, as a least-squares problem."""

    def __init__(self, region: Region, point: Floats, active: Bools, sign: int) -> None:
        self.span, self.active, self.is_equality, self.sign = region.span, active, region.is_equality, sign
        self.at_lower = point - region.box[0] <= _TOUCHING * region.span
        self.at_upper = region.box[1] - point <= _TOUCHING * region.span
        self.free = ~(self.at_lower | self.at_upper)

    def is_ambiguous(self, gradients: Floats) -> bool:
        """Whether the active constraints are more than the variables off their bounds can answer to."""
        if not self.active.any():
            return False
        rows = _unit_rows(gradients[1:][self.active] * self.span)[0]
        free_rank = np.linalg.matrix_rank(rows * self.free, tol=_DEPENDENT)
        return bool(free_rank < np.linalg.matrix_rank(rows, tol=_DEPENDENT))

    def solve(self, samples: list[Floats], scale: float) -> tuple[Floats, Floats, float]:
        """The gradient of the Lagrangian, the multipliers, and the imbalance that is left."""
        own = np.array([sample[0] for sample in samples])
        ends = np.vstack([-np.diag(self.at_lower * 1.0), np.diag(self.at_upper * 1.0)])
        weights = np.eye(1, 1 + len(self.active))[0]
        if len(samples) == 1 and not self.active.any():
            scaled = self.sign * own[0] * self.span / scale
            held = np.where(scaled > 0, self.at_lower, self.at_upper)
            return own[0], weights, float(np.linalg.norm(scaled[~held]))
        numbers = np.append(np.flatnonzero(self.active), np.flatnonzero(self.is_equality))
        signs = np.where(np.arange(len(numbers)) < self.active.sum(), 1, -1)
        limits = np.vstack([sample[1:][numbers] * signs[:, None] for sample in samples])
        unit, norms = _unit_rows(limits * self.span)
        terms = np.vstack([self.sign * own * self.span / scale, unit, ends[ends.any(axis=1)]])
        is_own = np.arange(len(terms)) < len(own)
        # The last equation makes the shares of the function's own gradients add up to 1, once they are rescaled.
        system, goal = np.vstack([terms.T, is_own]), np.append(0 * self.span, 1)
        coefficients, _ = optimize.nnls(system, goal, maxiter=50 * len(terms))
        coefficients /= coefficients[is_own].sum()
        multipliers = self.sign * scale * coefficients[len(own) :][: len(limits)] / norms
        np.add.at(weights, 1 + np.tile(numbers, len(samples)), multipliers * np.tile(signs, len(samples)))
        residual = float(np.linalg.norm(coefficients @ terms))
        return coefficients[is_own] @ own + multipliers @ limits, weights, residual


def _unit_rows(rows: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1
    return rows / norms[:, None], norms
