"""Choosing among counting, importance sampling and subset simulation, by what each would cost."""

import math

import numpy as np

from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.stopping import (
    count_instead,
    pilot_run,
    sample_by_importance,
    warn_of_search,
    warn_of_subsets,
    warn_of_weights,
)
from fastrel.algorithms.sampling.subset import SubsetSimulation, largest_level
from fastrel.core.effort import ByEffort
from fastrel.core.estimate import PfEstimate
from fastrel.core.run import Run
from fastrel.core.sample_size import sample_until
from fastrel.core.standard_space import StandardSpace

_SEARCH_DRAWS = 2**24  # about what a thorough search for failure regions costs
# The same for a frugal one, and a usual relative variance after it.
_SEARCH_CALLS, _WEIGHTED_VARIANCE = 5000, 10
_FEWEST_PILOT = ByEffort(1000, 300)  # enough to tell whether counting is affordable
_FEWEST_WEIGHTED = 1000  # before importance sampling may give way
_PILOT_PART = 16  # of an affordable count, so that little is lost if another estimator takes over
_FEWEST_SEEN = 3  # of the rarer event, for a forecast of the count
_RIVAL_PART = (
    2  # importance sampling may spend so many times what the next best would need, before it gives way
)
_REFITS = 3  # each sets the samples so far aside
_CAP = (
    100  # times pf: importance sampling measures what weighs less more cheaply than subset simulation would
)
_CAP_PART = 4  # a higher cap may cost one in so many of the calls
_FIRST_PASS = 5  # times the samples of the pass that scouted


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

    by_counting, by_subsets = _calls_to_count(pilot, target), density.calls_by_subsets
    rival = min(by_counting, by_subsets)
    if not _RIVAL_PART * by_subsets < _calls_by_importance(density, target, by_subsets):
        most = (
            min(_RIVAL_PART * rival, run.calls_left - rival) if rival < run.calls_left / 2 else run.calls_left
        )
        count, converged = _sample_and_refit(density, target, max(int(most), _FEWEST_WEIGHTED))
        used.append("importance_sampling")
        if math.isfinite(count.cov) and (converged or run.calls_left < rival / 2):
            warn_of_weights(run, density.findings(), count, converged)
            return used, count.log_estimate().of_failure(side, converged)

    if by_subsets < by_counting and (found := _by_subsets(density, target)):
        return [*used, "subset_simulation"], found
    return [*used, "monte_carlo"], count_instead(run, pilot, target, density)


def _sample_and_refit(density: ImportanceDensity, target: float, most: int) -> tuple[ImportanceSampler, bool]:
    """A sample that weighs far too much is followed up, and if that changes the density, the sampling starts anew."""
    run, space, side = density.chains.run, density.chains.space, density.chains.side
    end, followed = run.calls + most, list[int]()
    count = None

    def has_outlier() -> bool:
        outlier = count and count.outlier(density.log_limit)
        return len(followed) < _REFITS and outlier is not None and outlier not in followed[-1:]

    while True:
        assert density.tuned
        draw = (len(followed),) if followed else ()
        count = count or ImportanceSampler(space, side, density.tuned.mixture, keeps_history=True, draw=draw)
        room = min(max(end - run.calls, _FEWEST_WEIGHTED), run.calls_left)
        is_done = sample_by_importance(density, count, target, count.samples + room, has_outlier)
        if not (is_done and has_outlier()):
            return count, is_done
        followed.append(count.outlier(density.log_limit) or 0)
        if run.calls_left > 2 * count.samples and density.follow_up(count.point(followed[-1])):
            count = None


def _by_subsets(density: ImportanceDensity, target: float) -> PfEstimate | None:
    """The levels can miss a region that the mixture covers, so they count only where its weights are heavy."""
    run, side, tuned, scout = density.chains.run, density.chains.side, density.tuned, density.subsets
    assert tuned
    assert scout
    log_probability = max(tuned.log_probability, scout.log_probability)
    places = np.reshape([each.u for each in density.search.points], (-1, density.chains.space.dimension))
    # Beyond a design point no weight exceeds its own, so all such regions are under the cap, if that is affordable.
    heaviest = tuned.mixture.log_weights(places.T).max(initial=-math.inf)
    affordable = max(_CAP, min(density.calls_by_subsets, run.calls_left) * target / _CAP_PART)
    reach = min(max(_CAP, math.exp(min(heaviest - log_probability, 700))), affordable)
    cap = log_probability + math.log(reach)
    count = ImportanceSampler(density.chains.space, side, tuned.mixture, draw=(_REFITS + 1,), cap=cap)

    def next_size() -> float | None:
        """Until it takes a quarter of the variance allowed."""
        share = math.exp(min(count.log_probability - log_probability, 0))
        excess = (2 * count.cov * share / target) ** 2 if count.cov < math.inf else 0
        return count.samples * min(1.1 * excess, _CAP) if excess > 1 else None

    sample_until(run, count, max(reach / target, _FEWEST_WEIGHTED), run.calls_left // 2, next_size)
    simulation = SubsetSimulation(density.chains, density.rng)
    if math.isfinite(count.cov):
        simulation.counts, simulation.rest = (
            lambda u: tuned.mixture.log_weights(u) > cap,
            count.log_estimate(),
        )
    with run.allowance(run.calls_left):
        size = min(_FIRST_PASS * scout.samples, run.calls_left // (2 * scout.levels))
        simulation.add(min(size, largest_level(density.chains.space.dimension)))
        simulation.extend_to(target)
    if not math.isfinite(cov := simulation.log_estimate().cov):
        return None
    warn_of_search(run, density.findings(), cap)
    return warn_of_subsets(simulation, target, cov <= target).of_failure(side, cov <= target)


def _calls_by_importance(density: ImportanceDensity, target: float, rival: float) -> float:
    """Infinite if part of the event has no region, or would still be out of reach after `rival` samples."""
    assert density.tuned
    log_reach = density.tuned.log_probability + math.log(max(_RIVAL_PART * rival * target, 1))
    if not density.is_finished or density.findings().unsampled_share(log_reach) > target:
        return math.inf
    return density.tuned.relative_variance / target**2


def _calls_to_count(pilot: CrudeMonteCarlo, target: float) -> float:
    rarer = min(pilot.failures, pilot.samples - pilot.failures)
    return (pilot.samples - rarer) / rarer / target**2 if rarer >= _FEWEST_SEEN else math.inf
