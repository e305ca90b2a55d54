"""The means and standard deviations of a model's normal variables, and the ranges that they may take."""

from dataclasses import dataclass

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, shown
from fastrel.model.model import Model
from fastrel.variables import Interval

_MOST_VARIABLES = 1000  # the memory of the fit grows as the square
_INSTEAD = "pbox_bounds, or monte_carlo with sensitivities=True if every parameter is known"


@dataclass(frozen=True)
class NormalBox:
    """Arrays with an entry for each variable that g takes. `mean` and `std` are the midpoints.

    `shifts` and `stretches` have a row for the lower ends and one for the upper, in units of `std`: of the
    distance of the mean from its midpoint, and of the standard deviation.
    """

    names: tuple[str, ...]
    mean: Floats
    std: Floats
    shifts: Floats
    stretches: Floats
    correlation: Floats
    by_cov: frozenset[str]


def box_of(model: Model, published: bool) -> NormalBox:
    """Refuses a model whose ranges on a plane have no closed form."""
    names, marginals = model.names, [model.joint.marginals[name] for name in model.names]
    if len(names) > _MOST_VARIABLES:
        raise InputError(
            f"hyperplane takes up to {_MOST_VARIABLES:,} variables, got {len(names):,}. Use {_INSTEAD}."
        )
    correlation = model.transform.correlation
    shifts, stretches = np.zeros((2, len(names))), np.ones((2, len(names)))
    for j, (name, dist) in enumerate(zip(names, marginals, strict=True)):
        if not dist.is_normal:
            stated = model.imprecise.get(name, dist)
            raise InputError(
                f"hyperplane takes variables stated as Normal, and {shown(name)} is {shown(stated, 100)}. "
                f"Use {_INSTEAD}."
            )
        ranges = _ranges(model, name)
        correlated = np.count_nonzero(correlation[j]) > 1
        if published and (correlated or "cov" in dist.parameters):
            raise InputError(
                f"The published formulas are for independent variables with a mean and a std, and {shown(name)} "
                f"is {'correlated' if correlated else 'stated with cov'}. Leave out the variant."
            )
        if ranges and "cov" in dist.parameters:
            raise InputError(
                f"hyperplane needs the mean and the std to range independently, and {shown(name)} has uncertain "
                "parameters with cov. State its std instead, or use pbox_bounds."
            )
        if "std" in ranges and correlated:
            raise InputError(
                f"hyperplane needs a known std for a correlated variable, and that of {shown(name)} is an "
                "interval. Use pbox_bounds."
            )
        if mean := ranges.get("mean"):
            shifts[:, j] = (mean.lower - dist.mean) / dist.std, (mean.upper - dist.mean) / dist.std
        if std := ranges.get("std"):
            stretches[:, j] = std.lower / dist.std, std.upper / dist.std
    means, stds = np.array([(dist.mean, dist.std) for dist in marginals]).T
    by_cov = frozenset(name for name, dist in zip(names, marginals, strict=True) if "cov" in dist.parameters)
    return NormalBox(names, means, stds, shifts, stretches, correlation, by_cov)


def _ranges(model: Model, name: str) -> dict[str, Interval]:
    uncertain = model.imprecise[name].uncertain if name in model.imprecise else {}
    return {key: each for key, each in uncertain.items() if isinstance(each, Interval) and each.width}
