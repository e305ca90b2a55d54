"""The ranges of an expensive model over intervals: learnt, searched on the surrogate, and checked on the model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.intervals.extremes import Extremes, find_extremes
from fastrel.algorithms.intervals.region import Limits, Region
from fastrel.algorithms.kriging.box import Box
from fastrel.algorithms.kriging.calls import by_name
from fastrel.algorithms.kriging.plan import Plan, Surrogate
from fastrel.algorithms.kriging.published import learn_as_published
from fastrel.algorithms.kriging.targeted import Targeted
from fastrel.arrays import Bools
from fastrel.core.run import Run
from fastrel.errors import shown
from fastrel.model.model import Part, parts_of

_DEFAULT_TOLERANCE = 1e-3  # of the range of g: three digits of eta
_SAME_POINT = 1e-7  # as a share of the radii


class PartRanges(NamedTuple):
    """The extremes of each part. With a surrogate, `region` and `ranges` are its own, and `attained` the model's."""

    region: Region
    ranges: Mapping[Part, Extremes]
    attained: Mapping[Part, Extremes]
    converged: bool = True
    surrogate: Surrogate | None = None


def limits_of(
    plan: Plan | None, tolerance: float | None, max_boxes: float | None, starts: int | None
) -> Limits:
    default = _DEFAULT_TOLERANCE if plan else Limits.tolerance
    return Limits.checked(default if tolerance is None else tolerance, max_boxes, starts)


def part_ranges(run: Run, plan: Plan | None, limits: Limits, *, with_slices: bool) -> PartRanges:
    """On the model itself if there is no `plan`."""
    if plan:
        return _learn_ranges(run, plan, limits, with_slices=with_slices)
    region = Region.of(run, run.model, limits)
    ranges = {part: find_extremes(region, part.node) for part in dict.fromkeys(parts_of(run.model.system))}
    return PartRanges(region, ranges, ranges)


def _learn_ranges(run: Run, plan: Plan, limits: Limits, *, with_slices: bool) -> PartRanges:
    """`limits.tolerance` is that of the surrogate."""
    tolerance = limits.tolerance
    box = Box(run, plan, replace(limits, tolerance=Limits.tolerance))
    targeted, learner = Targeted(box, tolerance, with_slices), box.learner
    spare = min(2 * len(box.parts), plan.max_calls // 2)  # for the check of the extremes
    if not plan.is_published:
        targeted.start(spare)
    while True:
        converged = learn_as_published(box, spare) if plan.is_published else targeted.learn(spare)
        error = targeted.learning().error
        region, _ = box.surrogate()
        parts = dict.fromkeys(parts_of(region.run.model.system))
        ranges = {part: find_extremes(region, part.node) for part in parts}
        calls = run.calls
        miss = _check(box, list(ranges.values()))
        is_confirmed = miss <= 2 * max(tolerance, error)
        if is_confirmed or not converged or plan.is_published or run.calls == calls:
            break

    if not converged:
        run.warn(
            "budget_spent",
            f"The budget ran out at {run.calls:,} model calls, before the surrogate was shown to be accurate. "
            "Give a larger budget as `max_calls`.",
        )
    elif not is_confirmed:
        run.warn(
            "surrogate_disagrees",
            f"At its extremes the surrogate differs from the model by {100 * miss:.2g} % of the range of g, which "
            "is more than it expected.",
        )
    error = max(error, miss)
    is_feasible = _is_feasible(box, max(tolerance, error))
    attained = {part: _attained(box, row, ranges[part], is_feasible) for row, part in enumerate(ranges)}
    _warn(box, attained, error, tolerance)
    values = by_name([part.label for part in parts], learner.values[: len(parts)])
    report = Surrogate(error, by_name(region.names, learner.points), values)
    return PartRanges(region, ranges, attained, converged and is_confirmed, report)


def _check(box: Box, ranges: list[Extremes]) -> float:
    """Call the model at the extremes. Return the surrogate's largest miss there, as a share of the range."""
    learner = box.learner
    points = np.hstack([each.points.T for each in ranges])
    fresh = np.unique(points[:, learner.nearest_call(points)[1] > _SAME_POINT], axis=1)
    if fresh.size and box.run.calls_left:
        box.call(fresh)
    nearest, distances = learner.nearest_call(points)
    errors = np.abs(learner.values[:, nearest] - learner.predict(points)[0])
    errors[:, distances > _SAME_POINT] = 0  # the budget ran out
    spreads = [each.process.spread or 1.0 for each in learner.emulators]
    misses = [errors[row].max() / spreads[row] for row in range(len(ranges), len(errors))]
    is_feasible = _is_feasible(box, 0)
    for row, each in enumerate(ranges):
        seen = learner.values[row, is_feasible]
        beyond = max(each.values[0] - seen.min(initial=np.inf), seen.max(initial=-np.inf) - each.values[1])
        misses.append(max(*errors[row, 2 * row : 2 * row + 2], beyond) / max(each.width, 1e-6 * spreads[row]))
    return float(np.nan_to_num(misses, nan=1.0).max())


def _is_feasible(box: Box, slack: float) -> Bools:
    """Which calls met the costly constraints, within a share of their spread. All met the exact ones."""
    learner = box.learner
    is_feasible = np.isfinite(learner.values).all(axis=0)
    for row, constraint in enumerate(box.costly, start=len(box.parts)):
        miss = np.abs(learner.values[row]) if constraint.is_equality else learner.values[row]
        is_feasible &= miss <= slack * learner.emulators[row].process.spread
    return np.asarray(is_feasible)


def _attained(box: Box, row: int, extremes: Extremes, is_near: Bools) -> Extremes:
    """The extremes among the calls. One that just misses a costly constraint counts only as the final check."""
    learner, is_feasible = box.learner, _is_feasible(box, 0)
    nearest, distances = learner.nearest_call(extremes.points.T)
    checks = nearest[distances <= _SAME_POINT]
    is_feasible[checks] = is_near[checks]
    if not is_feasible.any():
        text = "No call of the model met the constraints, so the range is that of the surrogate alone."
        box.run.warn("surrogate_only", text)
        return extremes
    values, points = learner.values[row, is_feasible], learner.points[:, is_feasible]
    ends = [values.argmin(), values.argmax()]
    found = extremes.found._replace(values=values[None, ends], points=points.T[None, ends])
    return replace(extremes, found=found)


def _warn(box: Box, attained: Mapping[Part, Extremes], error: float, tolerance: float) -> None:
    for (part, extremes), emulator in zip(attained.items(), box.learner.emulators, strict=False):
        name = "g" if len(attained) == 1 else shown(part.label)
        lower, upper = extremes.values
        if 0 < max(lower, -upper) <= error * extremes.width:
            box.run.warn(
                "surrogate_near_zero",
                f"{name} comes within the surrogate's error of zero, so it may change sign. Give a smaller "
                "`tolerance`.",
            )
        if emulator.process.noise > tolerance * extremes.width:
            box.run.warn(
                "noisy_model",
                f"{name} is noisy, or has detail that the surrogate cannot follow, with a standard deviation of "
                f"{emulator.process.noise:.2g}. Its extremes are no surer than that.",
            )
    if box.learner.is_flat.any():
        text = "A part of the model had the same value at every call, and is taken to have it everywhere."
        box.run.warn("surrogate_flat", text)
