"""One distribution that covers a whole family: sampled from it, the weights for every member have finite variance."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fastrel import variables
from fastrel.variables import Distribution


def hull_of(members: Sequence[Distribution]) -> Distribution:
    """`members` are distributions of one family, spread over the range of its parameters."""
    first = members[0]
    if all(each == first for each in members):
        return first

    def ends(attribute: str) -> tuple[float, float]:
        values = [getattr(each, attribute) for each in members]
        return min(values), max(values)

    def widened(location: str, scale: str, factor: float = 1) -> tuple[float, float]:
        lower, upper = ends(location)
        return (lower + upper) / 2, math.hypot(factor * ends(scale)[1], (upper - lower) / 2)

    family: Any = type(first)
    supports = np.array([each.support for each in members])
    bounds = {"lower": supports[:, 0].min(), "upper": supports[:, 1].max()}
    if family is variables.Normal:
        return variables.Normal(**dict(zip(("mean", "std"), widened("mean", "std"), strict=True)))
    if family is variables.LogNormal:
        return variables.LogNormal(
            **dict(zip(("log_mean", "log_std"), widened("log_mean", "log_std"), strict=True))
        )
    if family in (variables.Gumbel, variables.GumbelMin, variables.TruncatedNormal):
        location, scale = widened("location", "scale", 1.05)
        hull: Distribution = family(
            location=location, scale=scale, **bounds if hasattr(first, "lower") else {}
        )
        return hull
    if family is variables.Weibull:
        low, high = ends("scale")
        return variables.Weibull(
            shape=0.95 / math.hypot(1 / ends("shape")[0], math.log(high / low) / 2), scale=high
        )
    if family is variables.Gamma:
        # No larger than the least shape, and so with a scale no smaller than the largest.
        (low, high), shape = ends("mean"), ends("shape")[0]
        shape = 1 / (1 / shape + math.log(high / low) ** 2 / 4)
        return variables.Gamma(shape=shape, scale=max(ends("scale")[1], math.sqrt(low * high) / shape))
    if family is variables.Exponential:
        return variables.Exponential(ends("rate")[0])
    if family is variables.Beta:
        # Where an end moves, the members have their mass near points inside the hull, which must not be thin there.
        moves = np.ptp(supports, axis=0) > 0
        alpha, beta = (min(ends(key)[0], 1.0 if moves.any() else math.inf) for key in ("alpha", "beta"))
        return variables.Beta(alpha=alpha, beta=beta, **bounds)
    return variables.Uniform(**bounds)
