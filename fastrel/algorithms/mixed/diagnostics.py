"""What a first-order bound may hide."""

import math
from collections.abc import Sequence

import numpy as np

from fastrel.algorithms.mixed.bounds import NAMES, Bound, BoundSearch
from fastrel.algorithms.mixed.climbing import BEST, WORST
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.errors import Notice, named_values
from fastrel.numerics.normal import pf_of

_WIDER = 1.2  # in pf: less is within FORM's own error


def heeding_gaps(search: BoundSearch, bounds: dict[int, Bound]) -> dict[int, Bound]:
    """A region without values has no tangent plane, so if it is to count as failure, the upper bound is unknown."""
    if search.gap and search.run.nan_fails:
        search.run.warn(
            "nan_left_out",
            f"The model has no value at {search.space.named(*search.gap)}. FORM cannot count such points as "
            'failures, so it gives no upper bound. Use estimator="sampling".',
        )
        return bounds | {WORST: Bound(bounds[WORST].form._replace(cases=[]))}
    warn_of_gap(search)
    return bounds


def warn_of_gap(search: BoundSearch) -> None:
    if search.gap:
        text = (
            f"The model has no value at {search.space.named(*search.gap)}. The bounds leave such points out."
        )
        search.run.warn("nan_left_out", text)


def warn_of_bound(search: BoundSearch, bound: Bound, sense: int, is_smooth: bool) -> None:
    run, name, cases = search.run, NAMES[sense], bound.form.cases
    place = named_values(search.space.y_names, np.array([float(f"{y:.6g}") for y in bound.form.y]), 8)
    lost = [Notice("no_design_point", "The search did not converge.")] * (not (cases or search.gap))
    own = [each for each in bound.form.search.surface.run.warnings if each.code != "noisy_model"]  # said once
    run.relay(own or lost, f"For the {name} bound, at {place}: ")
    if not cases:
        return
    if math.isnan(cases[0].slope):
        run.warn(
            "design_point_kink",
            f"The design point of the {name} bound lies on a kink of the limit state, such as the corner of a "
            'parallel system, where a plane fits badly. Use estimator="sampling".',
        )
    if has_kink(bound, sense):
        words = ("least", "max", "lower") if sense == BEST else ("greatest", "min", "higher")
        extreme, event, further = words
        run.warn(
            "bound_kink",
            f"The {name} bound has a kink: no one choice of the interval variables is the extreme for every "
            f"outcome. The bound and its indices are those of the {extreme} pf for fixed values. If they can vary "
            f'with the outcome, the bound is P({event} g < 0), which is {further}; estimator="sampling" finds it.',
        )
    elif (
        sense * cases[0].beta > 0 and max(bound.widening, 1 + _other_regions(cases[0], search.seen)) > _WIDER
    ):
        run.warn(
            "bound_per_outcome_wider",
            f"The {name} bound sees one design point, and other values of the interval variables have nearly as "
            "likely ones in other directions. If they can vary with the outcome, the bounds are wider; use "
            'estimator="sampling".',
        )
    if not is_smooth:
        text = f"The {name} bound has a kink in the intervals, so its indices may hold in one direction only."
        run.warn("index_kink", text)


def has_kink(bound: Bound, sense: int) -> bool:
    """Other y may also just tie at the design point, and cut the event down to a wedge about it."""
    cases = bound.form.cases
    return bound.is_kink or (bound.widening > _WIDER and sense * cases[0].beta < 0)


def _other_regions(case: Mpp, others: Sequence[Mpp]) -> float:
    """The most that one other design point adds to the union, to first order, as a share."""
    distance, shares = abs(case.beta), [0.0]
    for other in others:
        cosine = float(other.normal @ case.normal)
        if cosine < 0.999 and other.beta * case.beta > 0 and distance < 35:
            reach = abs(other.beta) + 1 / max(abs(other.beta), 1)  # the mean depth of its failures
            apart = pf_of((cosine * reach - distance) / math.sqrt(max(1 - cosine**2, 1e-12)))
            shares.append(pf_of(abs(other.beta)) / pf_of(distance) * apart)
    return max(shares)
