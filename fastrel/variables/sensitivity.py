"""How a point's place in standard normal space responds to the parameters of the distributions."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from fastrel.errors import InputError
from fastrel.variables.distribution import Distribution
from fastrel.variables.joint import Joint

_STEP = 1e-4  # of the parameter's natural size; a central difference errs by about its square
_LEAST_SPREAD = 1e-5  # of a location, so that rounding does not swallow a step in it
_SHRINK = 1e-2  # of the step, near an edge of the legal values


def beta_derivatives(joint: Joint, z: Mapping[str, float], gradient: Mapping[str, float]) -> dict[str, float]:
    """d beta/dq for every parameter q, keyed "variable.parameter".

    `z` is a design point and `gradient` the gradient of beta there, both in the correlated standard normals. Since
    the point is a minimum of the distance, it can be held fixed in x while q moves.
    """
    beta = math.fsum(z[name] * slope for name, slope in gradient.items())
    derivatives = {}
    for name, dist in joint.marginals.items():
        for parameter in dist.parameters:
            slope = 0.0
            if gradient.get(name):
                slope = gradient[name] * _shift(dist, parameter, z[name])
                if name in joint.correlated and not dist.is_normal:
                    # The copula's correlations follow the shape of the distribution, and beta^2 = z' inv(R) z.
                    below, above, width = neighbours(dist, parameter)
                    changes = joint.response(name, below, above).items()
                    total = sum(gradient[a] * gradient.get(b, 0) * dr for (a, b), dr in changes)
                    slope -= beta * total / width
            derivatives[f"{name}.{parameter}"] = slope
    return derivatives


def _shift(dist: Distribution, parameter: str, z: float) -> float:
    """dz/dq at fixed x. Differencing x at fixed z cannot leave a support that moves with q."""
    if (exact := dist.dz_dparameter(parameter, z)) is not None:
        return exact
    below, above, width = neighbours(dist, parameter)
    with np.errstate(all="ignore"):
        return float((below.from_standard(z) - above.from_standard(z)) / width / dist.slope(z))


@lru_cache(maxsize=1024)
def neighbours(
    dist: Distribution, parameter: str, relative_step: float = _STEP
) -> tuple[Distribution, Distribution, float]:
    """The distribution with the parameter a little lower and a little higher, and the distance between them."""
    value, kind = dist.parameters[parameter], dist.kind_of(parameter)
    if kind == "location":
        step = max(relative_step * _spread(dist), _LEAST_SPREAD * relative_step * abs(value))
    else:
        step = relative_step * (1 if kind == "log_location" else abs(value) or 1)
    for below, above in [(1, 1), (_SHRINK, _SHRINK), (0, _SHRINK), (_SHRINK, 0)]:
        ends = value - below * step, value + above * step
        with suppress(InputError):
            lower, upper = (dist.with_parameters(**{parameter: end}) for end in ends)
            return lower, upper, ends[1] - ends[0]
    return dist, dist, math.nan  # it takes whole numbers only


def natural_step(dist: Distribution, parameter: str) -> float:
    """A change of the parameter that does not depend on units: the spread for a location, else its size."""
    kind = dist.kind_of(parameter)
    if kind == "location":
        return dist.std if math.isfinite(dist.std) else _spread(dist)
    return abs(dist.parameters["log_std" if kind == "log_location" else parameter])


def _spread(dist: Distribution) -> float:
    """Like the std, but always finite."""
    return float(np.ptp(dist.from_standard([-0.5, 0.5])))


def natural_steps(marginals: Mapping[str, Distribution]) -> dict[str, float]:
    parameters = ((name, dist, key) for name, dist in marginals.items() for key in dist.parameters)
    return {f"{name}.{key}": natural_step(dist, key) for name, dist, key in parameters}
