"""Choosing among counting, importance sampling and subset simulation, by what each would cost."""

import math
from typing import Any

from fastrel.algorithms.sampling.crude import FailureCount
from fastrel.algorithms.sampling.importance import WeightedCount
from fastrel.algorithms.sampling.importance_density import Cover
from fastrel.algorithms.sampling.stopping import (
    count_instead,
    doubt_a_short_search,
    first_look,
    state_doubts,
    state_subset_doubts,
    weigh_to_target,
)
from fastrel.algorithms.sampling.subset import Descents
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace

_CHEAP_DRAWS = 2**24  # about what the search for failure regions costs on a compiled model


def estimate(run: Run, target: float) -> tuple[list[str], dict[str, Any]]:
    """The methods used, in order, and the fields of an Estimate."""
    dimension = len(run.model.names)
    affordable = _CHEAP_DRAWS / dimension if run.cheap else 5000 + 10 / target**2
    look, side = first_look(run, int(max(affordable / 16, 1000)) if run.cheap else 300)
    if _calls_to_count(look, target) <= min(affordable, run.calls_left):
        return ["monte_carlo"], count_instead(run, look, target)

    cover = Cover(StandardSpace(run), side, target)
    used = [
        "monte_carlo",
        *["form"] * bool(cover.search.starts),
        *["subset_simulation"] * bool(cover.descent),
    ]
    if cover.tuned is None:
        return [*used, "monte_carlo"], count_instead(run, look, target)

    # Importance sampling may spend twice what the next best estimator would need, before it gives way.
    by_counting, by_subsets = _calls_to_count(look, target), _calls_by_subsets(cover, target)
    rival = min(by_counting, by_subsets)
    count = WeightedCount(cover.chains.space, side, cover.tuned.mixture, keeps_history=True)
    most = int(2 * rival) if rival < run.calls_left / 4 else run.calls_left
    converged = weigh_to_target(cover, count, target, max(most, min(1000, run.calls_left)))
    used.append("importance_sampling")
    if math.isfinite(count.cov) and (converged or run.calls_left < rival):
        state_doubts(cover, count, target, converged)
        return used, {"converged": converged, **count.outcome().fields(side)}

    if by_subsets < min(by_counting, run.calls_left):
        assert cover.descent
        descents = Descents(cover.chains, cover.rng)
        with run.allowance(run.calls_left):
            descents.add(min(5 * cover.descent.samples, run.calls_left // (2 * cover.descent.levels)))
            descents.extend_to(target)
        if math.isfinite(cov := descents.outcome().cov):
            doubt_a_short_search(run)
            outcome = state_subset_doubts(descents, target, cov <= target)
            return [*used, "subset_simulation"], {"converged": cov <= target, **outcome.fields(side)}
    return [*used, "monte_carlo"], count_instead(run, look, target)


def _calls_to_count(look: FailureCount, target: float) -> float:
    rarer = min(look.failures, look.samples - look.failures)
    return (look.samples - rarer) / rarer / target**2 if rarer >= 3 else math.inf


def _calls_by_subsets(cover: Cover, target: float) -> float:
    """Infinite if the levels got stuck, or led to much less than the mixture found."""
    descent, tuned = cover.descent, cover.tuned
    if not (descent and tuned) or descent.log_probability < tuned.log_probability - math.log(3):
        return math.inf
    return descent.calls * descent.relative_variance / target**2
