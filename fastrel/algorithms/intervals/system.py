"""The interval index of a system, from the extremes of its parts: the verdict, the governing part and d_eta."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastrel.algorithms.intervals.derivatives import derivatives
from fastrel.algorithms.intervals.extremes import NOISY_ETA, Extremes, combine
from fastrel.algorithms.intervals.infinity_norm import infinity_norm_index
from fastrel.algorithms.intervals.linear import Linearised
from fastrel.algorithms.intervals.region import Region
from fastrel.core.run import Run
from fastrel.errors import shown
from fastrel.model.model import Group, Part, fold

Verdict = Literal["safe", "undecided", "fails"]
_TIED, _SAME_DERIVATIVE = 1e-6, 1e-4  # relative: about what a search resolves of eta, and of its slopes


@dataclass(frozen=True)
class Component:
    """The index of one limit state of a system. The fields mean what they do in `IntervalIndexResult`."""

    eta: float
    g_bounds: tuple[float, float]
    g_enclosure: tuple[float, float]
    proved: bool
    worst_case: Mapping[str, float]
    best_case: Mapping[str, float]
    eta_infinity_norm: float | None


def component_of(extremes: Extremes, root: int, is_linear: bool, infinity_norm: bool) -> Component:
    region = extremes.region
    midpoints = {name: each.midpoint for name, each in region.run.model.intervals.items()}
    worst, best = (midpoints | dict(zip(region.names, y, strict=True)) for y in extremes.points.tolist())
    return Component(
        eta=extremes.eta,
        g_bounds=tuple((extremes.values + 0.0).tolist()),
        g_enclosure=(-math.inf, math.inf) if is_linear else tuple((extremes.found.bounds[0] + 0.0).tolist()),
        proved=extremes.proved and not is_linear,
        worst_case=worst,
        best_case=best,
        eta_infinity_norm=infinity_norm_index(extremes, root) if infinity_norm else None,
    )


def verdict_of(system: Group | Part, bounds: Callable[[Part], tuple[float, float]]) -> Verdict:
    lower, upper = combine(system, lambda part: np.array(bounds(part)))
    return "safe" if lower > 0 else "fails" if upper < 0 else "undecided"


def leaders_of(system: Group | Part, ranges: Mapping[Part, Extremes]) -> list[Part]:
    """The governing part, and those that tie with it. An undefined eta leads, since it leaves the system's so."""

    def choose(op: str, candidates: Sequence[list[Part]]) -> list[Part]:
        parts = [part for tied in candidates for part in tied]
        etas = np.array([ranges[part].eta for part in parts])
        first = int(etas.argmin() if op == "min" else etas.argmax())
        tied = np.isclose(etas, etas[first], rtol=_TIED, atol=1e-9) & np.isfinite(etas)
        return list(dict.fromkeys([parts[first], *(parts[k] for k in np.flatnonzero(tied))]))

    return fold(system, lambda part: [part], choose)


def system_derivatives(
    leaders: Sequence[Part], ranges: Mapping[Part, Extremes], planes: Mapping[Part, Linearised]
) -> dict[str, float]:
    first, *others = leaders
    d_eta = derivatives(ranges[first], planes.get(first))
    for other in others:
        rival = derivatives(ranges[other], planes.get(other))
        if not np.allclose(list(rival.values()), list(d_eta.values()), rtol=_SAME_DERIVATIVE, atol=0):
            ranges[first].region.run.warn(
                "index_kink",
                f"eta has a kink, since the components {shown(first.label)} and {shown(other.label)} tie. d_eta "
                "is that of the first, and may hold for a change in one direction only.",
            )
            break
    return d_eta


def signed_bounds(extremes: Extremes) -> tuple[float, float]:
    """The attained bounds, with zero for one whose sign is only that of its rounding error."""
    lower, upper = values = extremes.values
    if extremes.proved:
        is_zero = (np.sign(extremes.at_points).prod(axis=1) <= 0) & (
            np.abs(values) <= extremes.found.noise[0]
        )
        lower, upper = np.where(is_zero, 0, values)
    return lower, upper


def sure_bounds(extremes: Extremes) -> tuple[float, float]:
    """Values that g is known to reach or pass, whatever rounding did at the two points."""
    return (
        signed_bounds(extremes) if extremes.proved else (extremes.at_points[0, 1], extremes.at_points[1, 0])
    )


def warn_of_components(
    run: Run, components: Mapping[Part, Component], can_prove: bool, is_linear: bool
) -> None:
    for part, each in components.items():
        name = ("g" if len(components) == 1 else shown(part.label)) + ", linearised," * is_linear
        if can_prove and not each.proved:
            run.warn(
                "range_unproved",
                f"The range of {name} is not proved: it reaches {as_range(each.g_bounds)}, and is guaranteed only "
                f"to lie within {as_range(each.g_enclosure)}. A larger `max_boxes` may close the gap, unless "
                "it comes from rounding in the formula.",
            )
        if can_prove and not each.proved and not math.isfinite(each.eta):
            run.warn(
                "constant_model",
                f"{name} was not seen to vary beyond its rounding, so its eta is {each.eta}.",
            )
        elif math.isnan(each.eta):
            run.warn("constant_model", f"{name} is zero throughout, so its eta is undefined.")
        elif math.isinf(each.eta):
            run.warn("constant_model", f"{name} does not vary, so its eta is infinite.")
        elif abs(each.eta) > NOISY_ETA and run.model.backend != "cython":
            text = f"{name} varies so little that its eta, {each.eta:.3g}, may reflect only rounding errors."
            run.warn("rounding_only", text)


def compare_with_pointwise(region: Region) -> None:
    """The rule looks at each component alone, and so misses that they may take turns."""
    model = region.run.model
    found = region.find(region.objective(model.root), work=0.1)
    lower, upper = found.bounds[0]
    if lower > 0 or upper < 0:
        outcome = "is safe" if lower > 0 else "fails"
        region.run.warn(
            "system_undecided",
            f"The rule for systems leaves this one undecided, yet it is proved that the system {outcome} at every "
            "point, since its components do not reach their extremes together.",
        )


def as_range(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.7g} to {ends[1]:.7g}"
