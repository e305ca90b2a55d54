"""Choosing among counting, importance sampling and subset simulation, by what each would cost."""

import math
from typing import Any

from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.stopping import (
    count_instead,
    doubt_a_short_search,
    pilot_run,
    state_doubts,
    state_subset_doubts,
    weigh_to_target,
)
from fastrel.algorithms.sampling.subset import SubsetSimulation
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace

_CHEAP_DRAWS = 2**24  # about what the search for failure regions costs on a compiled model


def estimate(run: Run, target: float) -> tuple[list[str], dict[str, Any]]:
    """The methods used, in order, and the fields of an Estimate."""
    dimension = len(run.model.names)
    affordable = _CHEAP_DRAWS / dimension if run.cheap else 5000 + 10 / target**2
    pilot, side = pilot_run(run, int(max(affordable / 16, 1000)) if run.cheap else 300)
    if _calls_to_count(pilot, target) <= min(affordable, run.calls_left):
        return ["monte_carlo"], count_instead(run, pilot, target)

    density = ImportanceDensity(StandardSpace(run), side, target)
    used = [
        "monte_carlo",
        *["form"] * bool(density.search.starts),
        *["subset_simulation"] * bool(density.subsets),
    ]
    if density.tuned is None:
        return [*used, "monte_carlo"], count_instead(run, pilot, target)

    # Importance sampling may spend twice what the next best estimator would need, before it gives way.
    by_counting, by_subsets = _calls_to_count(pilot, target), _calls_by_subsets(density, target)
    rival = min(by_counting, by_subsets)
    count = ImportanceSampler(density.chains.space, side, density.tuned.mixture, keeps_history=True)
    most = int(2 * rival) if rival < run.calls_left / 4 else run.calls_left
    converged = weigh_to_target(density, count, target, max(most, min(1000, run.calls_left)))
    used.append("importance_sampling")
    if math.isfinite(count.cov) and (converged or run.calls_left < rival):
        state_doubts(density, count, target, converged)
        return used, {"converged": converged, **count.log_estimate().fields(side)}

    if by_subsets < min(by_counting, run.calls_left):
        assert density.subsets
        simulation = SubsetSimulation(density.chains, density.rng)
        with run.allowance(run.calls_left):
            simulation.add(min(5 * density.subsets.samples, run.calls_left // (2 * density.subsets.levels)))
            simulation.extend_to(target)
        if math.isfinite(cov := simulation.log_estimate().cov):
            doubt_a_short_search(run)
            log_estimate = state_subset_doubts(simulation, target, cov <= target)
            return [*used, "subset_simulation"], {"converged": cov <= target, **log_estimate.fields(side)}
    return [*used, "monte_carlo"], count_instead(run, pilot, target)


def _calls_to_count(pilot: CrudeMonteCarlo, target: float) -> float:
    rarer = min(pilot.failures, pilot.samples - pilot.failures)
    return (pilot.samples - rarer) / rarer / target**2 if rarer >= 3 else math.inf


def _calls_by_subsets(density: ImportanceDensity, target: float) -> float:
    """Infinite if the levels got stuck, or led to much less than the mixture found."""
    subsets, tuned = density.subsets, density.tuned
    if not (subsets and tuned) or subsets.log_probability < tuned.log_probability - math.log(3):
        return math.inf
    return subsets.calls * subsets.relative_variance / target**2
