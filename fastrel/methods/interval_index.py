"""The interval reliability index (Xiao et al. 2013)."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.intervals.derivatives import derivatives
from fastrel.algorithms.intervals.extremes import NOISY_ETA, Extremes, combine, find_extremes
from fastrel.algorithms.intervals.index_result import Component, IntervalIndexResult, Verdict, as_range
from fastrel.algorithms.intervals.infinity_norm import infinity_norm_index
from fastrel.algorithms.intervals.linear import Linearised
from fastrel.algorithms.intervals.region import Region
from fastrel.algorithms.kriging.plan import plan_of
from fastrel.algorithms.kriging.ranges import learn_ranges, limits_of
from fastrel.core.entry import method
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import InputError, shown
from fastrel.model import Problem
from fastrel.model.model import Group, Part, fold, parts_of
from fastrel.runtime.seeds import Rng


@method
def interval_index(
    problem: Problem,
    *,
    estimator: Literal["global", "linear"] = "global",
    infinity_norm: bool = False,
    tolerance: float | None = None,
    max_boxes: float | None = None,
    starts: int | None = None,
    surrogate: Literal["kriging"] | None = None,
    variant: Literal["targeted", "published"] | None = None,
    max_calls: float | None = None,
    batch: int | None = None,
    rng: Rng = 0,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> IntervalIndexResult:
    """Find the range of g over the intervals, proved for a formula, and whether the design is always safe.

    Parameters
    ----------
    estimator
        "linear" expands g and the constraints to first order at the midpoints. Its range is not a bound.
    infinity_norm
        Also find how far the intervals can be scaled about their midpoints before g changes sign. This calls
        the model outside the intervals.
    tolerance
        How near the attained and the guaranteed bounds must be to count as proved, as a share of the range of g:
        by default 1e-6. With a surrogate, the error that it may have at the extremes: by default 1e-3.
    max_boxes
        The most boxes to examine for the proof of each extreme. By default, a few seconds' worth.
    starts
        How many global searches to start, if the proof is not short or the model allows none.
    surrogate
        "kriging" is for an expensive model. It is called only where that can move an extreme, and a surrogate is
        searched in its place. The bounds are values of the true model, and are never proved.
    variant
        "published" chooses the surrogate's points as Liu and Xiao 2022 do, at several times the calls.
    max_calls, batch
        With a surrogate: a limit on the calls, by default 500, and how many points to propose at a time.
    rng
        Steers those searches. It is fixed by default, so that a result repeats.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.
    """
    checks.one_of(estimator, "estimator", ("global", "linear"))
    checks.truth(infinity_norm, "infinity_norm")
    plan = plan_of(surrogate, max_calls, batch, variant)
    limits = limits_of(plan, tolerance, max_boxes, starts)
    if plan and (infinity_norm or estimator == "linear"):
        raise InputError(
            'A surrogate goes with neither infinity_norm, which looks beyond the intervals, nor estimator="linear", '
            "which needs few calls as it is."
        )
    with Run(
        "interval_index",
        problem,
        takes="interval",
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    ) as run:
        if plan:
            learnt = learn_ranges(run, plan, limits, with_slices=False)
            fields = _fields(learnt.region, learnt.ranges, learnt.attained, {}, infinity_norm)
            return learnt.finish(run, IntervalIndexResult, fields)
        region, parts = Region.of(run, run.model, limits), dict.fromkeys(parts_of(run.model.system))
        planes = {part: Linearised(region, part.node) for part in parts if estimator == "linear"}
        ranges = {
            part: planes[part].extremes if planes else find_extremes(region, part.node) for part in parts
        }
        return run.finish(IntervalIndexResult, **_fields(region, ranges, ranges, planes, infinity_norm))


def _fields(
    region: Region,
    ranges: Mapping[Part, Extremes],
    attained: Mapping[Part, Extremes],
    planes: Mapping[Part, Linearised],
    infinity_norm: bool,
) -> dict[str, Any]:
    """The derivatives are those of `ranges`, which differ from `attained` only if they are a surrogate's."""
    run, system = region.run, region.run.model.system
    components = {
        part: _component(each, each.root if planes else part.node, bool(planes), infinity_norm)
        for part, each in attained.items()
    }
    leaders = _leaders(system, attained)
    chosen = components[leaders[0]]
    verdict = _verdict(system, lambda part: _signed_bounds(attained[part]))
    is_sure = all(each.objective.can_prove for each in ranges.values()) and not planes
    _state_doubts(run, components, is_sure, bool(planes))
    if verdict == "undecided" and len(ranges) > 1 and is_sure:
        _compare_with_pointwise(region)
    d_eta = _system_derivatives(leaders, ranges, planes)
    effects = {
        name: each.radius * d_eta[f"{name}.radius"] + 0.0 for name, each in run.model.intervals.items()
    }
    return {
        "estimator": "linear" if planes else "global",
        "eta": chosen.eta,
        "verdict": verdict,
        "verdict_proved": is_sure and verdict == _verdict(system, lambda part: components[part].g_enclosure),
        "g_bounds": chosen.g_bounds,
        "g_enclosure": chosen.g_enclosure,
        "proved": all(each.proved for each in components.values()),
        "worst_case": chosen.worst_case,
        "best_case": chosen.best_case,
        "eta_infinity_norm": (
            float(combine(system, lambda part: components[part].eta_infinity_norm or 0.0))
            if infinity_norm
            else None
        ),
        "d_eta": d_eta,
        "ranking": dict(sorted(effects.items(), key=lambda item: -abs(item[1]))),
        "components": {part.label: each for part, each in components.items()},
        "governing": leaders[0].label,
    }


def _component(extremes: Extremes, root: int, is_linear: bool, infinity_norm: bool) -> Component:
    region = extremes.region
    midpoints = {name: each.midpoint for name, each in region.run.model.intervals.items()}
    worst, best = (
        midpoints | dict(zip(region.names, point, strict=True)) for point in extremes.points.tolist()
    )
    return Component(
        eta=extremes.eta,
        g_bounds=tuple((extremes.values + 0.0).tolist()),
        g_enclosure=(-math.inf, math.inf) if is_linear else tuple((extremes.found.bounds[0] + 0.0).tolist()),
        proved=extremes.proved and not is_linear,
        worst_case=worst,
        best_case=best,
        eta_infinity_norm=infinity_norm_index(extremes, root) if infinity_norm else None,
    )


def _verdict(system: Group | Part, bounds: Callable[[Part], tuple[float, float]]) -> Verdict:
    lower, upper = combine(system, lambda part: np.array(bounds(part)))
    return "safe" if lower > 0 else "fails" if upper < 0 else "undecided"


def _leaders(system: Group | Part, ranges: Mapping[Part, Extremes]) -> list[Part]:
    """The governing part, and those that tie with it. An undefined eta leads, since it leaves the system's so."""

    def choose(op: str, candidates: Sequence[list[Part]]) -> list[Part]:
        parts = [part for tied in candidates for part in tied]
        etas = np.array([ranges[part].eta for part in parts])
        first = int(etas.argmin() if op == "min" else etas.argmax())
        tied = np.isclose(etas, etas[first], rtol=1e-6, atol=1e-9) & np.isfinite(etas)
        return list(dict.fromkeys([parts[first], *(parts[k] for k in np.flatnonzero(tied))]))

    return fold(system, lambda part: [part], choose)


def _system_derivatives(
    leaders: Sequence[Part], ranges: Mapping[Part, Extremes], planes: Mapping[Part, Linearised]
) -> dict[str, float]:
    first, *others = leaders
    d_eta = derivatives(ranges[first], planes.get(first))
    for other in others:
        rival = derivatives(ranges[other], planes.get(other))
        if not np.allclose(list(rival.values()), list(d_eta.values()), rtol=1e-4, atol=0):
            ranges[first].region.run.doubt(
                f"eta has a kink, since the components {shown(first.label)} and {shown(other.label)} tie. d_eta "
                "is that of the first, and may hold for a change in one direction only."
            )
            break
    return d_eta


def _signed_bounds(extremes: Extremes) -> tuple[float, float]:
    """The attained bounds, with zero for one whose sign is only that of its rounding error."""
    values, found = extremes.values, extremes.found
    is_zero = (np.abs(values) <= found.noise[0]) & (np.sign(values) != np.sign(found.bounds[0]))
    lower, upper = np.where(is_zero & extremes.proved, 0, values)
    return lower, upper


def _state_doubts(run: Run, components: Mapping[Part, Component], can_prove: bool, is_linear: bool) -> None:
    for part, each in components.items():
        name = ("g" if len(components) == 1 else shown(part.label)) + ", linearised," * is_linear
        if can_prove and not each.proved:
            run.doubt(
                f"The range of {name} is not proved: it reaches {as_range(each.g_bounds)}, and is guaranteed only "
                f"to lie within {as_range(each.g_enclosure)}. A larger `max_boxes` may close the gap."
            )
        if math.isnan(each.eta):
            run.doubt(f"{name} is zero throughout, so its eta is undefined.")
        elif math.isinf(each.eta):
            run.doubt(f"{name} does not vary, so its eta is infinite.")
        elif abs(each.eta) > NOISY_ETA and run.model.backend != "cython":
            run.doubt(
                f"{name} varies so little that its eta, {each.eta:.3g}, may reflect only rounding errors."
            )


def _compare_with_pointwise(region: Region) -> None:
    """The rule looks at each component alone, and so misses that they may take turns."""
    model = region.run.model
    found = region.find(region.objective(model.root), work=0.1)
    lower, upper = found.bounds[0]
    if lower > 0 or upper < 0:
        outcome = "is safe" if lower > 0 else "fails"
        region.run.doubt(
            f"The rule for systems leaves this one undecided, yet it is proved that the system {outcome} at every "
            "point, since its components do not reach their extremes together."
        )
