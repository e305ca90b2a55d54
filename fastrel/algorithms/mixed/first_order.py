"""The first-order bounds and their six indices, as fields of the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastrel.algorithms.mixed.bounds import BEST, SENSES, WORST, Bound, BoundSearch
from fastrel.algorithms.mixed.diagnostics import has_kink, state_doubts
from fastrel.algorithms.mixed.indices import interval_keys, interval_slopes, normalised
from fastrel.methods.form import first_order_fields


def design_fields(bound: Bound) -> dict[str, Any]:
    search = bound.form.search
    del search.points[len(bound.form.cases) :]
    return first_order_fields(search)


def first_order_bounds(
    search: BoundSearch, bounds: Mapping[int, Bound], firsts: Mapping[int, dict[str, Any]]
) -> dict[str, Any]:
    space, model = search.space, search.run.model
    spread = np.nan_to_num(firsts[BEST]["beta"] - firsts[WORST]["beta"], nan=1)
    slopes = []
    for sense in SENSES:
        own, is_smooth = dict.fromkeys(interval_keys(model), math.nan), True
        if cases := bounds[sense].form.cases:
            own, is_smooth = interval_slopes(space, cases[0], sense, spread)
        slopes.append(own | firsts[sense]["d_pf"])
        state_doubts(search, bounds[sense], sense, is_smooth)
    lower, upper = (firsts[sense]["pf"] for sense in SENSES)
    if lower > upper:  # by rounding, where y has no effect
        lower = upper
    width = {key: slopes[1][key] - slopes[0][key] for key in slopes[0]}
    average = {key: (slopes[1][key] + slopes[0][key]) / 2 for key in slopes[0]}
    return {
        "converged": all(first["converged"] for first in firsts.values()),
        "pf_bounds": (lower, upper),
        "beta_bounds": (firsts[WORST]["beta"], firsts[BEST]["beta"]),
        "meanings": tuple("fixed" if has_kink(bounds[sense], sense) else "either" for sense in SENSES),
        "d_pf_width": width,
        "d_pf_average": average,
        "ranking_width": normalised(model, width, upper - lower),
        "ranking_average": normalised(model, average, (upper + lower) / 2),
    }
