"""The variance of eta over a variable's slices, and the checks that it can be trusted."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fastrel.algorithms.intervals.extremes import NOISY_ETA, Extremes, combine
from fastrel.algorithms.intervals.sweep import Curves, sweep
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.errors import shown
from fastrel.model.model import Part

_FEW_SLICES = 10  # a variance of fewer values is rough
_NEGLIGIBLE, _CONCENTRATED = 1e-4, 0.3  # a variance's share of the total; two slices' share of that variance
_STEADY = 1.25  # the factor within which a finer grid must repeat a variance


def system_slices(run: Run, ranges: Mapping[Part, Extremes], axes: Sequence[int], points: int) -> Curves:
    swept = {part: sweep(each, axes, points) for part, each in ranges.items()}
    is_proved = np.all([each.is_proved for each in swept.values()], axis=0)
    return Curves(combine(run.model.system, lambda part: swept[part].eta), is_proved)


def variance_of(etas: Floats) -> float:
    kept = etas[np.isfinite(etas)]
    if not len(kept):
        return math.nan
    return float(kept.var()) if np.ptp(kept) > 1e-12 * np.abs(kept).max() else 0.0


def check_curve(run: Run, name: str, etas: Floats) -> None:
    kept = etas[np.isfinite(etas)]
    if 0 < len(kept) < min(_FEW_SLICES, len(etas) / 5):
        run.warn(
            "few_slices",
            f"The variance for {shown(name)} rests on only {len(kept)} of its {len(etas)} slices. Narrow its "
            "interval to what the constraints allow, or give more `points`.",
        )
    if run.model.backend != "cython" and (np.abs(kept) > NOISY_ETA).any():
        run.warn(
            "rounding_only",
            f"The variance for {shown(name)} may reflect only rounding errors: g hardly varies on some of its slices.",
        )


def total_variance(run: Run, variances: Mapping[str, float], etas: Mapping[str, Floats]) -> float:
    total = math.fsum(variances.values())
    if math.isnan(total):
        name = next(name for name, variance in variances.items() if math.isnan(variance))
        cause = "no point is feasible, or g is zero. Narrow its interval to what the constraints allow"
        if np.isinf(etas[name]).any():
            cause = "g does not vary. It needs at least two variables that can move g apart from each other"
        text = f"The importance is undefined: on the slices of {shown(name)}, {cause}."
        run.warn("importance_undefined", text)
    elif not total:
        run.warn("importance_undefined", "The importance is undefined: eta is the same on every slice.")
    return total or math.nan


def check_convergence(run: Run, ranges: Mapping[Part, Extremes], slices: Curves, total: float) -> None:
    """Where a few slices carry a variance, try a finer grid: beside a slice on which g does not vary it diverges."""
    points = slices.eta.shape[1]
    for axis, etas in enumerate(slices.eta):
        kept, variance = etas[np.isfinite(etas)], variance_of(etas)
        if not variance > _NEGLIGIBLE * total:
            continue
        squares = np.sort((kept - kept.mean()) ** 2)
        if squares[-2:].sum() < _CONCENTRATED * squares.sum():
            continue
        finer_points = 4 * points - 3
        finer = variance_of(system_slices(run, ranges, [axis], finer_points).eta[0])
        ratio = (finer / _grid_factor(finer_points)) / (variance / _grid_factor(points))
        if not 1 / _STEADY < ratio < _STEADY:
            run.warn(
                "grid_dependent",
                f"The variance for {shown(run.model.names[axis])} depends on the grid: it is {variance:.3g} at "
                f"{points} points and {finer:.3g} at {finer_points}. It diverges if g hardly varies on "
                "some slice; look at the curve of eta.",
            )


def _grid_factor(points: int) -> float:
    """Even a straight line has a variance that depends on the grid, in this way."""
    return (points + 1) / (points - 1)
