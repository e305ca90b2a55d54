"""Global sensitivities of the interval index: the variance sweep (Liu and Xiao 2022)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.intervals.extremes import combine
from fastrel.algorithms.intervals.sweep import grid
from fastrel.algorithms.intervals.variances import (
    check_convergence,
    check_curve,
    system_slices,
    total_variance,
    variance_of,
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
from fastrel.display.bars import Figures, share_chart
from fastrel.display.charts import Lines
from fastrel.display.prose import leader
from fastrel.display.tables import Rows, columns
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

_ACCOUNT = Account(
    "Interval importance",
    "Holds each variable at a series of values, and compares how much eta varies.",
    (references.LIU,),
)


@dataclass(frozen=True)
class Curve:
    """eta with one variable held at each of `values`: NaN for an empty slice, infinite where g does not vary."""

    values: tuple[float, ...]
    eta: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class IntervalImportanceResult(Result):
    """How much eta depends on where each variable lies within its interval.

    Attributes
    ----------
    importance
        Each variable's share of the `variances`. They add up to 1, or are NaN if that is undefined.
    variances, curves
        The variance of eta over each variable's slices, and eta on each slice.
    dropped
        How many of each variable's slices were left out, for being empty or having no finite eta.
    points
        The number of slices for each variable.
    eta, proved
        The index of the whole problem, and whether the range of g was proved there and on every slice.
    surrogate
        Its error and the calls behind it, if one was used. The curves are then the surrogate's.
    """

    _title = "Interval importance"

    importance: Mapping[str, float]
    variances: Mapping[str, float]
    curves: Mapping[str, Curve]
    dropped: Mapping[str, int]
    points: int
    eta: float
    proved: bool
    surrogate: Surrogate | None = None

    def _rows(self) -> Rows:
        basis = "all proved" if self.proved else "searched, not proved"
        table = [["variable", "importance", "variance", "eta on its slices", "dropped"]]
        for name in sorted(self.importance, key=lambda name: -self.importance[name]):
            kept = list(filter(math.isfinite, self.curves[name].eta))
            reach = f"{min(kept):.4g} to {max(kept):.4g}" if kept else ""
            shares = [f"{100 * self.importance[name]:5.1f} %", f"{self.variances[name]:.4g}"]
            table.append([name, *shares, reach, str(self.dropped[name])])
        rows = [("eta", f"{self.eta:.6g}"), ("slices", f"{self.points} a variable, {basis}")]
        return rows + surrogate_rows(self.surrogate, "the range of g on a slice") + columns(table)

    def _figures(self) -> Figures:
        caption = "How much eta depends on where each variable lies within its interval."
        label = "share of the variance of eta"
        shares = share_chart("Importance of the intervals", caption, label, self.importance)
        lines = {}
        for name in (bar.name for bar in shares.bars):
            values, eta = np.array(self.curves[name].values), self.curves[name].eta
            if values.size and (width := np.ptp(values)):
                lines[name] = (100 * (values - values.min()) / width).tolist(), eta
        caption = (
            "eta with one variable held and the others free. A steep curve marks a variable that matters; "
            "above 1 is safe."
        )
        label = "place of the held variable, from its lowest slice to its highest (%)"
        yield "curves", Lines("Curves of eta", caption, label, "eta", lines, (1, "safe above"))
        yield "importance", shares
        yield from surrogate_figures(self.surrogate)

    def _answer(self) -> str:
        return f"The interval index eta is {self.eta:.4g}; above 1 is safe.{leader(self.importance)}"


@method("interval", _ACCOUNT)
def interval_importance(
    problem: Problem,
    *,
    points: int = 101,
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
) -> IntervalImportanceResult:
    """Hold each interval variable at evenly spaced values, and rank the variables by the variance of eta.

        importance_i = V_i / sum V_j,    V_i = the variance of eta over the values at which y_i is held

    For n variables it finds the range of g on n times `points` slices. They share work, and each costs about a
    tenth of a run of `interval_index`. On a black box that is still some 1e5 calls, unless there is a surrogate.

    Parameters
    ----------
    points
        How many values each variable is held at.
    tolerance, max_boxes, starts, surrogate, variant, max_calls, batch, rng, workers, executor, checkpoint, progress
        As for `interval_index`.

    Returns
    -------
    IntervalImportanceResult
        Each variable's `importance`, and the `curves` of eta behind it.

    References
    ----------
    Liu H, Xiao NC (2022). Global non-probabilistic reliability sensitivity analysis based on surrogate model.
        Eksploatacja i Niezawodnosc - Maintenance and Reliability 24(4), 612-616. doi:10.17531/ein.2022.4.2

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Interval(5, 9), "s": fr.Interval(1, 3)})
    >>> result = fr.interval_importance(problem)
    >>> print(f"{result.importance['r']:.4f}")  # 16/17
    0.9412
    """
    points = checks.count(points, "points", least=2, most=10**6)
    plan = plan_of(surrogate, max_calls, batch, variant)
    limits = limits_of(plan, tolerance, max_boxes, starts)
    with start_run(plan.max_calls if plan else UNLIMITED) as run:
        return _result(run, part_ranges(run, plan, limits, with_slices=True), points)


def _result(whole: Run, found: PartRanges, points: int) -> IntervalImportanceResult:
    """With a surrogate, the slices are its own."""
    (region, ranges, attained), run = found[:3], found.region.run
    eta = float(combine(run.model.system, lambda part: attained[part].eta))
    axes = list(range(region.size))
    slices = system_slices(run, ranges, axes, points)
    values = grid(next(iter(ranges.values())), axes, points)
    swept = dict(zip(region.names, zip(values, slices.eta, strict=True), strict=True))
    # A variable that nothing takes leaves eta as it is.
    curves = {
        name: swept.get(name) or (np.linspace(each.lower, each.upper, points), np.full(points, eta))
        for name, each in run.model.intervals.items()
    }
    variances = {name: variance_of(etas) for name, (_, etas) in curves.items()}
    for name, (_, etas) in swept.items():
        check_curve(run, name, etas)
    total = total_variance(run, variances, {name: etas for name, (_, etas) in curves.items()})
    check_convergence(run, ranges, slices, total)
    proved = bool(slices.is_proved.all()) and all(each.proved for each in ranges.values())
    if not proved and all(each.objective.can_prove for each in ranges.values()):
        run.warn(
            "range_unproved",
            f"The range of g is not proved on {np.sum(~slices.is_proved):,} of {slices.eta.size:,} slices, "
            "where it was only searched. A larger `max_boxes` may close the gaps.",
        )
    whole.relay(run.warnings)
    return finish(
        whole,
        IntervalImportanceResult,
        converged=found.converged,
        surrogate=found.surrogate,
        importance={name: variance / total for name, variance in variances.items()},
        variances=variances,
        curves={name: Curve(tuple(x.tolist()), tuple(etas.tolist())) for name, (x, etas) in curves.items()},
        dropped={name: int(np.sum(~np.isfinite(etas))) for name, (_, etas) in curves.items()},
        points=points,
        eta=eta,
        proved=proved,
    )
