"""The interval reliability index (Xiao et al. 2013)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.intervals.extremes import combine
from fastrel.algorithms.intervals.linear import Linearised
from fastrel.algorithms.intervals.region import Region
from fastrel.algorithms.intervals.system import (
    Component,
    Verdict,
    as_range,
    compare_with_pointwise,
    component_of,
    leaders_of,
    signed_bounds,
    sure_bounds,
    system_derivatives,
    verdict_of,
    warn_of_components,
)
from fastrel.algorithms.kriging.plan import Surrogate, plan_of, surrogate_figures, surrogate_rows
from fastrel.algorithms.kriging.ranges import PartRanges, limits_of, part_ranges
from fastrel.core import references
from fastrel.core.budget import UNLIMITED
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import Runner, Store
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.core.run import Run
from fastrel.display.bars import Figures, range_bar, signed_bars
from fastrel.display.charts import Bars
from fastrel.display.tables import Rows, columns
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.model.model import Part, parts_of
from fastrel.runtime.seeds import Rng

_ACCOUNT = Account(
    "Interval reliability index",
    "Finds the least and the greatest g within the intervals. eta is the middle of that range over its "
    "half-width: above 1 no values fail, and below -1 all do.",
    (references.XIAO_2013,),
)
_MEANINGS = {
    "safe": "g > 0 for all values",
    "undecided": "g can be of either sign, or zero",
    "fails": "g < 0 for all values",
}
_VERDICTS = {
    "safe": "The structure is safe for all values within the intervals",
    "fails": "The structure fails for all values within the intervals",
    "undecided": "The structure cannot be called safe: it may or may not fail within the intervals",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class IntervalIndexResult(Result):
    """For a system, the bounds, the cases and the derivatives are those of the governing component.

    Attributes
    ----------
    eta
        (U + L) / (U - L), where L and U are the least and the greatest g.
    verdict, verdict_proved
        "safe" (eta > 1), "fails" (eta < -1) or "undecided"; and whether the enclosure bears that out.
    g_bounds, worst_case, best_case
        L and U as attained, and where.
    g_enclosure
        A range that is guaranteed to hold every value of g. It is infinite if nothing was proved.
    proved
        Whether `g_bounds` and `g_enclosure` meet within the tolerance, for every component.
    eta_infinity_norm
        The infinity-norm index, if it was asked for.
    d_eta
        The derivatives of eta, keyed like "x.midpoint" and "x.radius".
    ranking
        Each radius times the derivative for it, largest in size first: the change in eta for a relative change
        in the width. It does not depend on units.
    components, governing
        The index of each limit state of a system, and the key of the one that sets `eta`.
    surrogate
        Its error and the calls behind it, if one was used. The derivatives are then the surrogate's.
    """

    _title = "Interval reliability index"

    estimator: str
    eta: float
    verdict: Verdict
    verdict_proved: bool
    g_bounds: tuple[float, float]
    g_enclosure: tuple[float, float]
    proved: bool
    worst_case: Mapping[str, float]
    best_case: Mapping[str, float]
    eta_infinity_norm: float | None
    d_eta: Mapping[str, float]
    ranking: Mapping[str, float]
    components: Mapping[str, Component]
    governing: str
    surrogate: Surrogate | None = None

    def _rows(self) -> Rows:
        basis = "proved" if self.verdict_proved else "searched, not proved"
        if self.estimator == "linear":
            basis = "linearised, not a bound"
        meaning = "by the rule for systems" if len(self.components) > 1 else _MEANINGS[self.verdict]
        rows = [("verdict", f"{self.verdict} ({basis}): {meaning}"), ("eta", f"{self.eta:.6g}")]
        if self.eta_infinity_norm is not None:
            rows.append(("infinity-norm index", f"{self.eta_infinity_norm:.6g}"))
        if len(self.components) > 1:
            table = [
                [label, f"{each.eta:.6g}", as_range(each.g_bounds), "governs" * (label == self.governing)]
                for label, each in self.components.items()
            ]
            rows += columns([["component", "eta", "range of g", ""], *table])
        rows.append(("range of g", as_range(self.g_bounds) + " (proved)" * self.proved))
        if not self.proved and np.isfinite(self.g_enclosure).any():
            rows.append(("guaranteed within", as_range(self.g_enclosure)))
        return rows + surrogate_rows(self.surrogate, "the range of g") + self._variable_rows()

    def _variable_rows(self) -> Rows:
        table = []
        for name, effect in self.ranking.items():
            places = [f"{case[name]:.6g}" for case in (self.worst_case, self.best_case)]
            slopes = [f"{self.d_eta[f'{name}.{key}']:.4g}" for key in ("midpoint", "radius")]
            table.append([name, *places, *slopes, f"{effect:.4g}"])
        heads = ["variable", "least g at", "greatest g at"]
        heads += ["d eta/d midpoint", "d eta/d radius", "times radius"]
        return columns([heads, *table])

    def _figures(self) -> Figures:
        parts = self.components if len(self.components) > 1 else {}
        labels = sorted(parts, key=lambda label: label != self.governing)
        bars = [range_bar(label, parts[label].g_bounds) for label in labels]
        basis = "proved" if self.proved else "searched, not proved"
        basis = "linearised" if self.estimator == "linear" else basis
        caption = "The least to the greatest g over the intervals. Left of the red line is failure."
        bars = bars or [range_bar("g", self.g_bounds)]
        yield "bounds", Bars(f"Range of g ({basis})", caption, "limit state g", bars, threshold=0)
        if self.ranking:
            caption = "Tightening the interval with the longest bar to the left raises eta the most."
            label = "change in eta for a relative change in width"
            yield "sensitivities", Bars("Which tolerances matter", caption, label, signed_bars(self.ranking))
        yield from surrogate_figures(self.surrogate)

    def _answer(self) -> str:
        basis = "This comes from a search, and is not proved."
        if self.verdict_proved:
            basis = "This is proved, not sampled."
        if self.estimator == "linear":
            basis = "This comes from a linearised g, and may be wrong for the true one."
        return f"{_VERDICTS[self.verdict]} (eta = {self.eta:.4g}; above 1 is safe). {basis}"


@method("interval", _ACCOUNT)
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
    """Find the range [L, U] of g over the intervals, proved for a formula, and whether the design is always safe.

        eta = (U + L) / (U - L)

    It is safe if eta > 1. The proof is branch and bound in interval arithmetic, and takes milliseconds to seconds.
    Other models are searched from many starts: a black box in thousands of calls, a Numba function in some 1e5, and
    either in tens with a surrogate. The derivatives of eta come from the KKT multipliers at the two extremes.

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
        "published" chooses the surrogate's points as Liu and Xiao 2022 do, at up to about four times the calls.
    max_calls, batch
        With a surrogate: a limit on the calls, by default 500, and how many points to propose at a time.
    rng
        Steers those searches. It is fixed by default, so that a result repeats.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    IntervalIndexResult
        `eta`, the `verdict` and whether it is proved, `g_bounds`, the `worst_case`, and the derivatives `d_eta`.

    References
    ----------
    Xiao NC, Huang HZ, Li YF, Wang Z, Zhang XL (2013). Non-probabilistic reliability sensitivity analysis of the
        model of structural systems with interval variables whose state of dependence is determined by
        constraints. Proc IMechE Part O: Journal of Risk and Reliability 227(5), 491-498.
        doi:10.1177/1748006X13480742
    Liu H, Xiao NC (2022). Global non-probabilistic reliability sensitivity analysis based on surrogate model.
        Eksploatacja i Niezawodnosc - Maintenance and Reliability 24(4), 612-616. doi:10.17531/ein.2022.4.2

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Interval(5, 7), "s": fr.Interval(1, 3)})
    >>> result = fr.interval_index(problem)
    >>> result.g_bounds, result.eta, result.verdict, result.verdict_proved
    ((2.0, 6.0), 2.0, 'safe', True)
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
    with start_run(plan.max_calls if plan else UNLIMITED) as run:
        if estimator == "global":
            return _result(run, part_ranges(run, plan, limits, with_slices=False), {}, infinity_norm)
        region = Region.of(run, run.model, limits)
        planes = {part: Linearised(region, part.node) for part in dict.fromkeys(parts_of(run.model.system))}
        ranges = {part: plane.extremes for part, plane in planes.items()}
        return _result(run, PartRanges(region, ranges, ranges), planes, infinity_norm)


def _result(
    whole: Run, found: PartRanges, planes: Mapping[Part, Linearised], infinity_norm: bool
) -> IntervalIndexResult:
    """With a surrogate, the derivatives are its own."""
    region, ranges, attained = found[:3]
    run, system = region.run, region.run.model.system
    components = {
        part: component_of(each, each.root if planes else part.node, bool(planes), infinity_norm)
        for part, each in attained.items()
    }
    leaders = leaders_of(system, attained)
    chosen = components[leaders[0]]
    verdict = verdict_of(system, lambda part: signed_bounds(attained[part]))
    is_sure = all(each.objective.can_prove for each in ranges.values()) and not planes
    warn_of_components(run, components, is_sure, bool(planes))
    if verdict == "undecided" and len(ranges) > 1 and is_sure:
        compare_with_pointwise(region)
    d_eta = system_derivatives(leaders, ranges, planes)
    effects = {name: y.radius * d_eta[f"{name}.radius"] + 0.0 for name, y in run.model.intervals.items()}
    whole.relay(run.warnings)
    return finish(
        whole,
        IntervalIndexResult,
        converged=found.converged,
        surrogate=found.surrogate,
        estimator="linear" if planes else "global",
        eta=chosen.eta,
        verdict=verdict,
        verdict_proved=is_sure
        and verdict == verdict_of(system, lambda part: components[part].g_enclosure)
        and (
            verdict != "undecided" or verdict == verdict_of(system, lambda part: sure_bounds(attained[part]))
        ),
        g_bounds=chosen.g_bounds,
        g_enclosure=chosen.g_enclosure,
        proved=all(each.proved for each in components.values()),
        worst_case=chosen.worst_case,
        best_case=chosen.best_case,
        eta_infinity_norm=(
            float(combine(system, lambda part: components[part].eta_infinity_norm or 0.0))
            if infinity_norm
            else None
        ),
        d_eta=d_eta,
        ranking=dict(sorted(effects.items(), key=lambda item: -abs(item[1]))),
        components={part.label: each for part, each in components.items()},
        governing=leaders[0].label,
    )
