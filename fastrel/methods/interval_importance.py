"""Global sensitivities of the interval index: the variance sweep (Liu and Xiao 2022)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.intervals.extremes import NOISY_ETA, Extremes, combine, find_extremes
from fastrel.algorithms.intervals.region import Region
from fastrel.algorithms.intervals.sweep import Curves, grid, sweep
from fastrel.algorithms.kriging.plan import Surrogate, plan_of, surrogate_rows
from fastrel.algorithms.kriging.ranges import learn_ranges, limits_of
from fastrel.arrays import Floats
from fastrel.core.entry import method
from fastrel.core.result import Result, Rows, columns
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import shown
from fastrel.model import Problem
from fastrel.model.model import Part, parts_of
from fastrel.runtime.seeds import Rng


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
        return [
            ("eta", f"{self.eta:.6g}"),
            ("slices", f"{self.points} a variable, {basis}"),
            *surrogate_rows(self.surrogate, "the range of g on a slice"),
            *columns(table),
        ]


@method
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
    """Hold each variable at `points` evenly spaced values, and rank the variables by the variance of eta.

    The other options are as for `interval_index`. The slices share the work that they allow.
    """
    points = checks.count(points, "points", least=2, most=10**6)
    plan = plan_of(surrogate, max_calls, batch, variant)
    limits = limits_of(plan, tolerance, max_boxes, starts)
    with Run(
        "interval_importance",
        problem,
        takes="interval",
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    ) as run:
        if plan:
            learnt = learn_ranges(run, plan, limits, with_slices=True)
            fields = _fields(learnt.region, learnt.ranges, learnt.attained, points)
            return learnt.finish(run, IntervalImportanceResult, fields)
        region = Region.of(run, run.model, limits)
        ranges = {
            part: find_extremes(region, part.node) for part in dict.fromkeys(parts_of(run.model.system))
        }
        return run.finish(IntervalImportanceResult, **_fields(region, ranges, ranges, points))


def _fields(
    region: Region, ranges: Mapping[Part, Extremes], attained: Mapping[Part, Extremes], points: int
) -> dict[str, Any]:
    """The slices are those of `ranges`, which differ from `attained` only if they are a surrogate's."""
    run = region.run
    eta = float(combine(run.model.system, lambda part: attained[part].eta))
    axes = list(range(region.size))
    slices = _slices(run, ranges, axes, points)
    values = grid(next(iter(ranges.values())), axes, points)
    swept = dict(zip(region.names, zip(values, slices.eta, strict=True), strict=True))
    # A variable that nothing takes leaves eta as it is.
    curves = {
        name: swept.get(name) or (np.linspace(each.lower, each.upper, points), np.full(points, eta))
        for name, each in run.model.intervals.items()
    }
    variances = {name: _variance(etas) for name, (_, etas) in curves.items()}
    for name, (_, etas) in swept.items():
        _check_curve(run, name, etas)
    total = _total(run, variances, {name: etas for name, (_, etas) in curves.items()})
    _check_convergence(run, ranges, slices, total)
    proved = bool(slices.is_proved.all()) and all(each.proved for each in ranges.values())
    if not proved and all(each.objective.can_prove for each in ranges.values()):
        run.doubt(
            f"The range of g is not proved on {np.sum(~slices.is_proved):,} of {slices.eta.size:,} slices, "
            "where it was only searched. A larger `max_boxes` may close the gaps."
        )
    return {
        "importance": {name: variance / total for name, variance in variances.items()},
        "variances": variances,
        "curves": {
            name: Curve(tuple(x.tolist()), tuple(etas.tolist())) for name, (x, etas) in curves.items()
        },
        "dropped": {name: int(np.sum(~np.isfinite(etas))) for name, (_, etas) in curves.items()},
        "points": points,
        "eta": eta,
        "proved": proved,
    }


def _slices(run: Run, ranges: Mapping[Part, Extremes], axes: Sequence[int], points: int) -> Curves:
    swept = {part: sweep(each, axes, points) for part, each in ranges.items()}
    return Curves(
        combine(run.model.system, lambda part: swept[part].eta),
        np.all([each.is_proved for each in swept.values()], axis=0),
    )


def _variance(etas: Floats) -> float:
    kept = etas[np.isfinite(etas)]
    if not len(kept):
        return math.nan
    return float(kept.var()) if np.ptp(kept) > 1e-12 * np.abs(kept).max() else 0.0


def _check_curve(run: Run, name: str, etas: Floats) -> None:
    kept = etas[np.isfinite(etas)]
    if 0 < len(kept) < min(10, len(etas) / 5):
        run.doubt(
            f"The variance for {shown(name)} rests on only {len(kept)} of its {len(etas)} slices. Narrow its "
            "interval to what the constraints allow, or give more `points`."
        )
    if run.model.backend != "cython" and (np.abs(kept) > NOISY_ETA).any():
        run.doubt(
            f"The variance for {shown(name)} may reflect only rounding errors: g hardly varies on some of its slices."
        )


def _total(run: Run, variances: Mapping[str, float], etas: Mapping[str, Floats]) -> float:
    total = math.fsum(variances.values())
    if math.isnan(total):
        name = next(name for name, variance in variances.items() if math.isnan(variance))
        cause = (
            "g does not vary. It needs at least two variables that can move g apart from each other"
            if np.isinf(etas[name]).any()
            else "no point is feasible, or g is zero. Narrow its interval to what the constraints allow"
        )
        run.doubt(f"The importance is undefined: on the slices of {shown(name)}, {cause}.")
    elif not total:
        run.doubt("The importance is undefined: eta is the same on every slice.")
    return total or math.nan


def _check_convergence(run: Run, ranges: Mapping[Part, Extremes], slices: Curves, total: float) -> None:
    """Where a few slices carry a variance, try a finer grid: beside a slice on which g does not vary it diverges."""
    points = slices.eta.shape[1]
    for axis, etas in enumerate(slices.eta):
        kept, variance = etas[np.isfinite(etas)], _variance(etas)
        if not variance > 1e-4 * total:
            continue
        squares = np.sort((kept - kept.mean()) ** 2)
        if squares[-2:].sum() < 0.3 * squares.sum():
            continue
        finer_points = 4 * points - 3
        finer = _variance(_slices(run, ranges, [axis], finer_points).eta[0])
        ratio = (finer / _grid_factor(finer_points)) / (variance / _grid_factor(points))
        if not 0.8 < ratio < 1.25:
            run.doubt(
                f"The variance for {shown(run.model.names[axis])} depends on the grid: it is {variance:.3g} at "
                f"{points} points and {finer:.3g} at {finer_points}. It diverges if g hardly varies on "
                "some slice; look at the curve of eta."
            )


def _grid_factor(points: int) -> float:
    """Even a straight line has a variance that depends on the grid, in this way."""
    return (points + 1) / (points - 1)
