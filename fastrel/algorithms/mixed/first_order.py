"""The first-order bounds and their six indices."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from fastrel.algorithms.form.first_order import FirstOrder, first_order
from fastrel.algorithms.form.rounding import warn_of_rounding
from fastrel.algorithms.intervals.kkt import post_optimal_sensitivity
from fastrel.algorithms.mixed.bounds import SENSES, Bound, BoundSearch
from fastrel.algorithms.mixed.climbing import BEST, WORST
from fastrel.algorithms.mixed.diagnostics import has_kink, heeding_gaps, warn_of_bound
from fastrel.algorithms.mixed.mpp import Mpp, linearise
from fastrel.algorithms.mixed.rounding import notice_rounding_in_y
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.model.model import Model
from fastrel.numerics.normal import normal_density
from fastrel.variables.sensitivity import natural_step


def resolved_bounds(new_search: Callable[[], BoundSearch]) -> tuple[BoundSearch, dict[int, Bound]]:
    """A search in which g proves to be rounded is made again, since its first cases rest on short differences."""
    while True:
        search = new_search()
        run = search.run
        step, earlier = run.rounding.step, run.warnings
        bounds = search.find()
        for bound in (each for each in bounds.values() if each.form.cases):
            notice_rounding_in_y(search.space, bound.form.cases[0])
        if run.rounding.step == step:
            return search, heeding_gaps(search, bounds)
        run.withdraw_warnings()
        run.relay(earlier)


def first_order_of(bound: Bound) -> FirstOrder:
    del bound.form.search.points[len(bound.form.cases) :]
    return first_order(bound.form.search)


class FirstOrderBounds:
    """Its attributes are fields of the result of `ura`."""

    def __init__(
        self, search: BoundSearch, bounds: Mapping[int, Bound], firsts: Mapping[int, FirstOrder]
    ) -> None:
        spread = float(np.nan_to_num(firsts[BEST].beta - firsts[WORST].beta, nan=1))
        model, derivatives = search.run.model, []
        for sense in SENSES:
            own, is_smooth = dict.fromkeys(interval_keys(model), math.nan), True
            if cases := bounds[sense].form.cases:
                own, is_smooth = interval_derivatives(*search.smooth_at(cases[0]), sense, spread)
            derivatives.append({**own, **firsts[sense].d_pf})
            warn_of_bound(search, bounds[sense], sense, is_smooth)
        (lower, upper), (d_lower, d_upper) = (firsts[sense].pf for sense in SENSES), derivatives
        lower = upper if lower > upper else lower  # by rounding, where y has no effect
        warn_of_rounding(search.run)
        if not search.is_settled:
            search.run.warn(
                "search_unsettled",
                "The search over the intervals kept finding new cases, and may have missed a more extreme one.",
            )
        self.converged = search.is_settled and all(first.converged for first in firsts.values())
        self.pf_bounds, self.beta_bounds = (lower, upper), (firsts[WORST].beta, firsts[BEST].beta)
        self.meanings = tuple("fixed" if has_kink(bounds[sense], sense) else "either" for sense in SENSES)
        self.d_pf_width = {key: d_upper[key] - d_lower[key] for key in d_lower}
        self.d_pf_average = {key: (d_upper[key] + d_lower[key]) / 2 for key in d_lower}
        self.ranking_width = normalised(model, self.d_pf_width, upper - lower)
        self.ranking_average = normalised(model, self.d_pf_average, (upper + lower) / 2)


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
