"""The derivatives of eta with respect to each midpoint and radius, and the doubts about them."""

import math

from fastrel.algorithms.intervals.extremes import Extremes
from fastrel.algorithms.intervals.gradients import Gradients
from fastrel.algorithms.intervals.kkt import Sensitivity, post_optimal_sensitivity
from fastrel.algorithms.intervals.linear import Linearised
from fastrel.algorithms.intervals.non_unique import has_rival_optimum
from fastrel.arrays import Floats
from fastrel.errors import named_values


def derivatives(extremes: Extremes, plane: Linearised | None) -> dict[str, float]:
    """`plane` is given if the extremes are those of a linearised problem."""
    region = extremes.region
    keys = [f"{name}.{key}" for name in region.run.model.intervals for key in ("midpoint", "radius")]
    if not math.isfinite(extremes.eta):
        return dict.fromkeys(keys, math.nan)
    slopes = Gradients(region, extremes.root, extremes.objective)
    least, greatest = (_response(extremes, slopes, end, plane) for end in (0, 1))
    lower, upper = extremes.values / extremes.width
    d_eta = dict.fromkeys(keys, 0.0)
    for key in ("midpoint", "radius"):
        change = 2 * (upper * getattr(least, key) - lower * getattr(greatest, key)) / extremes.width + 0.0
        d_eta |= {f"{name}.{key}": each for name, each in zip(region.names, change.tolist(), strict=True)}
    return d_eta


def _response(extremes: Extremes, slopes: Gradients, end: int, plane: Linearised | None) -> Sensitivity:
    region, point = extremes.region, extremes.points[end]

    def in_place(point: Floats) -> Sensitivity:
        return post_optimal_sensitivity(region, slopes.at, point, 1 - 2 * end, extremes.width)

    def in_full(point: Floats) -> Sensitivity:
        return plane.with_moving_centre(in_place(point), point) if plane else in_place(point)

    own, extreme = in_place(point), ("least", "greatest")[end]
    if not own.is_sure:
        region.run.warn(
            "index_derivative_doubtful",
            f"d_eta is in doubt: g is not smooth where it is {extreme}, or the search stopped short of that point, "
            f"{named_values(region.names, point, 8)}.",
        )
    elif own.is_kink or has_rival_optimum(extremes, end, own, in_full):
        region.run.warn(
            "index_kink",
            f"eta has a kink: the {extreme} g is reached in more than one way or at a corner of g, or a constraint "
            "is about to bind there. d_eta may hold for a change in one direction only.",
        )
    return plane.with_moving_centre(own, point) if plane else own
