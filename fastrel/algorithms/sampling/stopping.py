"""What the rare-event methods share: the budget, the first look, when to stop, and what to doubt."""

import math
import sys
from typing import Any

from fastrel import checks
from fastrel.algorithms.sampling.callbacks import SampleCallback
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.log_estimate import LogEstimate
from fastrel.algorithms.sampling.subset import SubsetSimulation
from fastrel.core.run import Run
from fastrel.errors import InputError
from fastrel.runtime.seeds import key_of

FEWEST_CALLS = 100
_AMPLE_CALLS = 200_000
_LEAST_TARGET = 1e-12  # already beyond the reach of any budget
_ORDINARY_WEIGHT = 30
_FEW_FAMILIES = 3


def set_budget(run: Run, max_calls: Any) -> None:
    default = 10**9 if run.cheap else 10**6
    run.max_calls = default if max_calls is None else checks.count(max_calls, "max_calls", least=FEWEST_CALLS)


def ration(run: Run) -> None:
    """On a small budget no model is cheap: a lavish search would be cut off before it found anything."""
    if run.cheap and run.max_calls < _AMPLE_CALLS:
        run.cheap, run.cut_short = False, True


def doubt_a_short_search(run: Run) -> None:
    if run.cut_short:
        run.doubt(
            "The budget was too small for a full search for failure regions, so one may have been missed. "
            "Give a larger `max_calls`."
        )


def target_of(run: Run, target_cov: Any) -> float:
    if target_cov is None:
        return 0.01 if run.cheap else 0.05
    if (target := checks.fraction(target_cov, "target_cov")) < _LEAST_TARGET:
        raise InputError(f"target_cov must be at least {_LEAST_TARGET:g}, got {target:g}.")
    return target


def pilot_run(run: Run, samples: int, callback: SampleCallback | None = None) -> tuple[CrudeMonteCarlo, int]:
    """A plain count, and the side that it shows to be the rarer: +1 for failure, -1 for survival."""
    count = CrudeMonteCarlo(run, key_of(run.seed), callback, keeps_history=True)
    count.extend_to(min(samples, run.calls_left // 10 // count.points))
    return count, 1 if count.pf <= 0.5 else -1


def weigh_to_target(density: ImportanceDensity, count: ImportanceSampler, target: float, most: int) -> bool:
    """Sample until the error is small enough and can be believed, or until `most` samples. Say which."""
    run = density.chains.run
    assert density.tuned
    size = max(200, 0.7 * min(density.tuned.relative_variance, 30) / target**2)
    while count.samples < most:
        run.expected_calls = run.calls + int(min(size, most)) - count.samples
        count.extend_to(int(min(size, most)))
        if count.cov > target:
            size = count.samples * min(max(1.02 * min(count.cov / target, 10) ** 2, 1.05), 10)
        elif doubt_about_weights(density, count, target):
            size = 2 * count.samples
        else:
            return True
    return False


def doubt_about_weights(density: ImportanceDensity, count: ImportanceSampler, target: float) -> str | None:
    """Why the weights' own standard error might be too small, if it might."""
    if math.isinf(count.cov):
        return None
    # A part that holds a share `cov` of the event expects under one sample if its weights exceed this.
    missed = density.unsampled_share(count.log_probability, max(count.samples * count.cov, _ORDINARY_WEIGHT))
    if missed > max(target, count.cov) / 2:
        return (
            f"About {100 * missed:.3g} % of the failure probability lies where the sampling seldom reaches, so the "
            "estimate may be too low by more than its standard error."
        )
    if count.is_dominated:
        return "A few samples carry much of the weight, so the standard error is itself uncertain."
    return None


def state_doubts(
    density: ImportanceDensity,
    count: ImportanceSampler,
    target: float,
    converged: bool,
    limit: str = "max_calls",
) -> None:
    run = density.chains.run
    if doubt := doubt_about_weights(density, count, target):
        run.doubt(doubt)
    doubt_a_short_search(run)
    if count.log_probability < math.log(sys.float_info.min):
        run.doubt(
            "The probability is too small for a floating-point number. Read `beta`, which is not rounded."
        )
    if not converged:
        run.budget_ran_out(count.cov, target, limit)


def state_subset_doubts(simulation: SubsetSimulation, target: float | None, converged: bool) -> LogEstimate:
    run, log_estimate = simulation.chains.run, simulation.log_estimate()
    if simulation.passes and not all(each.hits.values.size for each in simulation.passes):
        run.doubt(
            "The levels did not reach g < 0: failure may be impossible, or g may be flat or lead away from it. "
            "That does not show that pf is 0."
        )
    elif not converged:
        run.budget_ran_out(log_estimate.cov, target)
    if log_estimate.cov == 0:
        run.doubt("Every sample failed. Failure is g < 0: check the sign of the limit state.")
    elif 0 < log_estimate.freedom < _FEW_FAMILIES:
        run.doubt(
            "The failed samples descend from only a few first ones, so the error is rough. Use more samples."
        )
    if log_estimate.nan_count:
        run.doubt(
            f"The model had no value for {log_estimate.nan_count:,} samples, which were counted as failures."
        )
    return log_estimate


def count_instead(
    run: Run, count: CrudeMonteCarlo, target: float, samples: int | None = None
) -> dict[str, Any]:
    """Carry the first look on as a plain count, for as long as it sees anything, and return its fields.

    It draws at most `samples` more.
    """
    limit = "samples" if samples and samples < run.calls_left else "max_calls"
    most = count.samples + min(samples or run.calls_left, run.calls_left // count.points)
    patience = min(most, 10**8 // len(run.model.names) if run.cheap else 10**4)
    count.extend_to_target(target, most, patience, of_rarer=True)
    count.state_doubts()
    # With no survivor in sight, pf is known to be 1 to well within any target.
    converged = count.rarer_cov <= target or count.failures == count.samples > 4 / target
    if not converged and count.failures:
        run.budget_ran_out(count.rarer_cov, target, limit)
    elif not converged:
        doubt_a_short_search(run)
    return {"converged": converged, **count.fields()}
