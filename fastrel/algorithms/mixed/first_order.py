"""The first-order bounds and their six indices."""

import math
from collections.abc import Mapping

import numpy as np

from fastrel.algorithms.form.first_order import FirstOrder, first_order
from fastrel.algorithms.mixed.bounds import BEST, SENSES, WORST, Bound, BoundSearch
from fastrel.algorithms.mixed.diagnostics import has_kink, warn_of_bound
from fastrel.algorithms.mixed.indices import interval_derivatives, interval_keys, normalised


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
                own, is_smooth = interval_derivatives(search.space, cases[0], sense, spread)
            derivatives.append({**own, **firsts[sense].d_pf})
            warn_of_bound(search, bounds[sense], sense, is_smooth)
        (lower, upper), (d_lower, d_upper) = (firsts[sense].pf for sense in SENSES), derivatives
        lower = upper if lower > upper else lower  # by rounding, where y has no effect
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
