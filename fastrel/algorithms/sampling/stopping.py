"""What the rare-event methods share: the budget, the pilot run, the stopping rules and their warnings."""

import math
import sys
from collections.abc import Callable

from fastrel import checks
from fastrel.algorithms.sampling.callbacks import SampleCallback
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import Findings, ImportanceDensity
from fastrel.algorithms.sampling.log_estimate import LogEstimate
from fastrel.algorithms.sampling.subset import SubsetSimulation
from fastrel.core.effort import ByEffort
from fastrel.core.estimate import PfEstimate
from fastrel.core.run import Run
from fastrel.core.sample_size import Growth, sample_until
from fastrel.errors import Notice
from fastrel.runtime.seeds import key_of

FEWEST_CALLS = 100  # the pilot run takes a tenth, and needs a few samples
MAX_CALLS = ByEffort(10**9, 10**6)  # by default: up to a minute of a formula, or of a quick Python function
AMPLE_CALLS = 200_000  # about what a thorough search for failure regions takes, twice over
_ORDINARY_WEIGHT = 30  # times pf: a weight up to this is no sign of a missed part
_FEW_FREEDOMS = 3  # below this, Student's t is over 1.6 times the normal quantile
_BLIND_DRAWS, _BLIND_CALLS = 10**8, 10**4  # where a count that sees no failure gives up: thorough, frugal
_FIRST_ROUND, _FIRST_SHARE = 200, 0.7  # samples at least; and of the forecast, which rests on a short trial
_FIRST_VARIANCE = 30  # relative: the most that the first round allows for, since a trial can overstate it
_GROWTH = Growth(margin=1.02, least=1.05, most=10)  # a round costs nothing but its samples, so aim close
_PILOT_PART = 10  # of the budget at most, since a rare event wastes the pilot run
_SHORT_SEARCH = Notice(
    "short_search",
    "The budget was too small for a full search for failure regions, so one may have been missed. "
    "Give a larger `max_calls`.",
)


def budget_of(
    max_calls: float | None, default: ByEffort[int] = MAX_CALLS, least: int = FEWEST_CALLS
) -> int | ByEffort[int]:
    return default if max_calls is None else checks.count(max_calls, "max_calls", least=least)


def warn_of_search(run: Run, found: Findings, log_weight: float | None = None) -> None:
    """`log_weight` is that of the heaviest samples that the estimate can be trusted to have met."""
    if not found.has_all_modes:
        run.warn_of_modes()
    if log_weight is not None and found.log_stray > log_weight:
        run.warn(
            "stray_failures",
            "The search met failing points in more places than it could follow up, or than the sampling could "
            "cover. If one of them lies in a separate region, the estimate may be too low.",
        )
    if found.is_cut_short:
        run.warn(*_SHORT_SEARCH)


def pilot_run(run: Run, samples: int, callback: SampleCallback | None = None) -> tuple[CrudeMonteCarlo, int]:
    """A plain count, and the side that it shows to be the rarer: +1 for failure, -1 for survival."""
    count = CrudeMonteCarlo(run, key_of(run.seed), callback, keeps_history=True)
    count.extend_to(min(samples, run.calls_left // _PILOT_PART // count.points))
    return count, 1 if count.pf <= 0.5 else -1


def sample_by_importance(
    density: ImportanceDensity,
    count: ImportanceSampler,
    target: float,
    most: int,
    interrupt: Callable[[], bool] = lambda: False,
) -> bool:
    """Sample until the error is small enough and can be believed, or until `most` samples. Say which.

    It also stops, as if it were done, after any round for which `interrupt` holds.
    """
    assert density.tuned

    def next_size() -> float | None:
        if interrupt():
            return None
        if count.cov > target:
            return count.samples * _GROWTH.factor(count.cov, target)
        return 2 * count.samples if weight_warning(density.findings(), count, target) else None

    variance = min(density.tuned.relative_variance, _FIRST_VARIANCE)
    first = max(_FIRST_ROUND, _FIRST_SHARE * variance / target**2, count.samples + 1)
    return sample_until(density.chains.run, count, first, most, next_size)


def weight_warning(found: Findings, count: ImportanceSampler, target: float) -> Notice | None:
    """Why the weights' own standard error might be too small, if it might."""
    if math.isinf(count.cov):
        return None
    missed = found.unsampled_share(_log_reach(count))
    if missed > max(target, count.cov) / 2:
        return Notice(
            "unsampled_region",
            f"About {100 * missed:.3g} % of the failure probability lies where the sampling seldom reaches, so the "
            "estimate may be too low by more than its standard error.",
        )
    if count.is_dominated:
        text = "A few samples carry much of the weight, so the standard error is itself uncertain."
        return Notice("heavy_weights", text)
    return None


def _log_reach(count: ImportanceSampler) -> float:
    """A part that holds a share `cov` of the event expects under one sample if its weights exceed this."""
    return count.log_probability + math.log(max(count.samples * count.cov, _ORDINARY_WEIGHT))


def warn_of_weights(
    run: Run, found: Findings, count: ImportanceSampler, converged: bool, limit: str = "max_calls"
) -> None:
    if notice := weight_warning(found, count, found.target):
        run.warn(*notice)
    warn_of_search(run, found, _log_reach(count))
    if count.log_probability < math.log(sys.float_info.min):
        run.warn(
            "pf_underflow",
            "The probability is too small for a floating-point number. Read `beta`, which is not rounded.",
        )
    if not converged:
        run.warn_of_budget(count.cov, found.target, limit)


def warn_of_subsets(simulation: SubsetSimulation, target: float | None, converged: bool) -> LogEstimate:
    run, log_estimate = simulation.chains.run, simulation.log_estimate()
    if simulation.passes and not all(each.families for each in simulation.passes):
        run.warn(
            "no_failures",
            "The levels did not reach g < 0: failure may be impossible, or g may be flat or lead away from it. "
            "That does not show that pf is 0.",
        )
    elif not converged:
        run.warn_of_budget(log_estimate.cov, target)
    if log_estimate.cov == 0:
        run.warn("all_failed", "Every sample failed. Failure is g < 0: check the sign of the limit state.")
    elif 0 < log_estimate.freedom < _FEW_FREEDOMS:
        run.warn(
            "few_families",
            "The failed samples descend from only a few first ones, so the error is rough. Use more samples.",
        )
    if log_estimate.nan_count:
        run.warn(
            "nan_counted",
            f"The model had no value for {log_estimate.nan_count:,} samples, which were counted as failures.",
        )
    return log_estimate


def count_instead(
    run: Run,
    count: CrudeMonteCarlo,
    target: float,
    density: ImportanceDensity | None,
    samples: int | None = None,
) -> PfEstimate:
    """Carry the pilot run on as a plain count, for as long as it sees anything.

    It draws at most `samples` more. `density` is the search that was made for failure regions, if any.
    """
    limit = "samples" if samples and samples < run.calls_left else "max_calls"
    most = count.samples + min(samples or run.calls_left, run.calls_left // count.points)
    patience = min(most, _BLIND_DRAWS // len(run.model.names) if run.effort.is_thorough else _BLIND_CALLS)
    count.extend_to_target(target, most, patience, of_rarer=True)
    count.warn()
    # With no survivor in sight, pf is known to be 1 to well within any target.
    converged = count.rarer_cov <= target or count.failures == count.samples > 4 / target
    if not converged and count.failures:
        run.warn_of_budget(count.rarer_cov, target, limit)
    elif not converged and density:
        warn_of_search(run, density.findings())
    elif not converged and run.effort.is_rationed:
        run.warn(*_SHORT_SEARCH)
    return count.estimate(converged)
