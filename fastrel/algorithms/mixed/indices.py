"""The derivatives of a first-order bound of pf, from which Guo and Du's six indices follow."""

import math
from collections.abc import Mapping

from fastrel.algorithms.intervals.kkt import post_optimal_sensitivity
from fastrel.algorithms.mixed.mpp import Mpp, linearise
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.model.model import Model
from fastrel.numerics.normal import normal_density
from fastrel.variables.sensitivity import natural_step


def interval_derivatives(
    space: MixedSpace, case: Mpp, sense: int, spread: float
) -> tuple[dict[str, float], bool]:
    """d pf for each width and midpoint, and whether those hold in both directions. `spread` is beta's range."""
    own = linearise(space, case, case.y)

    def linearised(y: Floats) -> tuple[Floats, Floats]:
        return linearise(space, case, y) if space.run.effort.is_thorough and y is not case.y else own

    response = post_optimal_sensitivity(space.region, linearised, case.y, sense, max(spread, 1e-3))
    density = normal_density(case.beta)
    derivatives = dict.fromkeys(interval_keys(space.run.model), 0.0)
    responses = zip(space.y_names, response.radius.tolist(), response.midpoint.tolist(), strict=True)
    for name, radius, midpoint in responses:
        derivatives[f"{name}.width"] = 0.0 - density * radius / 2
        derivatives[f"{name}.midpoint"] = 0.0 - density * midpoint
    return derivatives, not response.is_kink and (response.is_sure or not space.run.effort.is_thorough)


def interval_keys(model: Model) -> list[str]:
    return [f"{name}.{key}" for name in model.intervals for key in ("width", "midpoint")]


def normalised(model: Model, derivatives: Mapping[str, float], size: float) -> dict[str, float]:
    """Each derivative times a natural step of its parameter, as a share of `size`; the largest first."""
    effects = {}
    for key, slope in derivatives.items():
        name, parameter = key.split(".")
        is_interval = name in model.intervals
        dists = model.joint.marginals
        step = model.intervals[name].width if is_interval else natural_step(dists[name], parameter)
        effects[key] = slope * step / size + 0.0 if size else math.nan
    return dict(sorted(effects.items(), key=lambda item: -abs(item[1])))
