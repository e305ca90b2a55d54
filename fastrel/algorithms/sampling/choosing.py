"""Choosing among counting, importance sampling and subset simulation, by what each would cost."""

import math

from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.stopping import (
    count_instead,
    pilot_run,
    sample_by_importance,
    warn_of_short_search,
    warn_of_subsets,
    warn_of_weights,
)
from fastrel.algorithms.sampling.subset import SubsetSimulation
from fastrel.core.effort import ByEffort
from fastrel.core.estimate import PfEstimate
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace

_SEARCH_DRAWS = 2**24  # about what a thorough search for failure regions costs
# The same for a frugal one, and a usual relative variance after it.
_SEARCH_CALLS, _WEIGHTED_VARIANCE = 5000, 10
_FEWEST_PILOT = ByEffort(1000, 300)  # enough to tell whether counting is affordable
_FEWEST_WEIGHTED = 1000  # before importance sampling may give way
_PILOT_PART = 16  # of an affordable count, so that little is lost if another estimator takes over
_FEWEST_SEEN = 3  # of the rarer event, for a forecast of the count
_MISSED = 3  # a factor in pf, beyond the scatter of a short subset simulation


def estimate(run: Run, target: float) -> tuple[list[str], PfEstimate]:
    """The methods used, in order, and the estimate."""
    is_thorough = run.effort.is_thorough
    frugal = _SEARCH_CALLS + _WEIGHTED_VARIANCE / target**2
    affordable = _SEARCH_DRAWS / len(run.model.names) if is_thorough else frugal
    pilot, side = pilot_run(run, int(max(is_thorough * affordable / _PILOT_PART, _FEWEST_PILOT[run.effort])))
    if _calls_to_count(pilot, target) <= min(affordable, run.calls_left):
        return ["monte_carlo"], count_instead(run, pilot, target, None)

    density = ImportanceDensity(StandardSpace(run), side, target)
    scouts = {"form": density.search.starts, "subset_simulation": density.subsets}
    used = ["monte_carlo", *filter(scouts.get, scouts)]
    if density.tuned is None:
        return [*used, "monte_carlo"], count_instead(run, pilot, target, density)

    # Importance sampling may spend twice what the next best estimator would need, before it gives way.
    by_counting, by_subsets = _calls_to_count(pilot, target), _calls_by_subsets(density, target)
    rival = min(by_counting, by_subsets)
    count = ImportanceSampler(density.chains.space, side, density.tuned.mixture, keeps_history=True)
    most = int(2 * rival) if rival < run.calls_left / 4 else run.calls_left
    converged = sample_by_importance(density, count, target, max(most, min(_FEWEST_WEIGHTED, run.calls_left)))
    used.append("importance_sampling")
    if math.isfinite(count.cov) and (converged or run.calls_left < rival):
        warn_of_weights(density, count, target, converged)
        return used, count.log_estimate().of_failure(side, converged)

    if by_subsets < min(by_counting, run.calls_left):
        assert density.subsets
        simulation = SubsetSimulation(density.chains, density.rng)
        with run.allowance(run.calls_left):
            simulation.add(min(5 * density.subsets.samples, run.calls_left // (2 * density.subsets.levels)))
            simulation.extend_to(target)
        if math.isfinite(cov := simulation.log_estimate().cov):
            warn_of_short_search(run, density)
            log_estimate = warn_of_subsets(simulation, target, cov <= target)
            return [*used, "subset_simulation"], log_estimate.of_failure(side, cov <= target)
    return [*used, "monte_carlo"], count_instead(run, pilot, target, density)


def _calls_to_count(pilot: CrudeMonteCarlo, target: float) -> float:
    rarer = min(pilot.failures, pilot.samples - pilot.failures)
    return (pilot.samples - rarer) / rarer / target**2 if rarer >= _FEWEST_SEEN else math.inf


def _calls_by_subsets(density: ImportanceDensity, target: float) -> float:
    """Infinite if the levels got stuck, or led to much less than the mixture found."""
    subsets, tuned = density.subsets, density.tuned
    if not (subsets and tuned) or subsets.log_probability < tuned.log_probability - math.log(_MISSED):
        return math.inf
    return subsets.calls * subsets.relative_variance / target**2
