"""How a point's place in standard normal space responds to the parameters of the distributions."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np

from fastrel.errors import InputError
from fastrel.variables.distribution import Distribution
from fastrel.variables.joint import Joint
from fastrel.variables.normal import Normal

_STEP = 1e-4
_LOCATIONS = frozenset({"mean", "location", "loc", "mu", "lower", "upper"})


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
                if name in joint.correlated and not isinstance(dist, Normal):
                    # The copula's correlations follow the shape of the distribution, and beta^2 = z' inv(R) z.
                    below, above, width = neighbours(dist, parameter)
                    changes = joint.response(name, below, above).items()
                    slope -= (
                        beta * sum(gradient[a] * gradient.get(b, 0) * dr for (a, b), dr in changes) / width
                    )
            derivatives[f"{name}.{parameter}"] = slope
    return derivatives


def _shift(dist: Distribution, parameter: str, z: float) -> float:
    """dz/dq at fixed x. Differencing x at fixed z cannot leave a support that moves with q."""
    if isinstance(dist, Normal):
        if parameter == "mean":
            return -(1 + z * math.copysign(dist.parameters.get("cov", 0), dist.mean)) / dist.std
        return -z / dist.parameters[parameter]
    below, above, width = neighbours(dist, parameter)
    with np.errstate(all="ignore"):
        return float((below.from_standard(z) - above.from_standard(z)) / width / dist.slope(z))


@lru_cache(maxsize=1024)
def neighbours(
    dist: Distribution, parameter: str, relative_step: float = _STEP
) -> tuple[Distribution, Distribution, float]:
    """The distribution with the parameter a little lower and a little higher, and the distance between them."""
    value = dist.parameters[parameter]
    if parameter in _LOCATIONS:
        step = max(
            relative_step * float(np.ptp(dist.from_standard([-0.5, 0.5]))), 1e-5 * relative_step * abs(value)
        )
    else:
        step = relative_step * (1 if parameter == "log_mean" else abs(value) or 1)
    for below, above in [(1, 1), (1e-2, 1e-2), (0, 1e-2), (1e-2, 0)]:  # near an edge of the legal values
        ends = value - below * step, value + above * step
        with suppress(InputError):
            lower, upper = (dist.with_parameters(**{parameter: end}) for end in ends)
            return lower, upper, ends[1] - ends[0]
    return dist, dist, math.nan  # it takes whole numbers only


def natural_step(dist: Distribution, parameter: str) -> float:
    """A change of the parameter that does not depend on units: the spread for a location, else its size."""
    if parameter in _LOCATIONS:
        return dist.std if math.isfinite(dist.std) else float(np.ptp(dist.from_standard([-0.5, 0.5])))
    return dist.parameters["log_std"] if parameter == "log_mean" else abs(dist.parameters[parameter])


def natural_steps(marginals: Mapping[str, Distribution]) -> dict[str, float]:
    return {
        f"{name}.{key}": natural_step(dist, key)
        for name, dist in marginals.items()
        for key in dist.parameters
    }
