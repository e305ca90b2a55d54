"""P(min g < 0) and P(max g < 0) over y, by the samplers of `failure_probability`."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastrel.algorithms.mixed.bounds import NAMES, SENSES, Bound, BoundSearch
from fastrel.algorithms.mixed.envelope import Envelope
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Floats
from fastrel.core.effort import FRUGAL, ByEffort
from fastrel.core.estimate import PfEstimate, SampledBounds
from fastrel.runtime.seeds import Stream, generator_of

_MOST_SAMPLES = 10**7  # each takes a search, so more would run for hours
_GIVEN = ByEffort(12, 3)  # points y that steer the sampler; each costs a call at every sample
_TRIALS = ByEffort(64, 12)  # samples on which the search is calibrated
_SAME_DIRECTION = 0.98  # a cosine between normals: such points y would steer alike


def sampled_bounds(
    search: BoundSearch, bounds: Mapping[int, Bound], target: float, budget: int
) -> tuple[SampledBounds, bool]:
    """And whether the sign of the extreme g was proved at every sample."""
    run, sampled = search.run, []
    run.withdraw_warnings()  # of the first-order search, which only guides the sampling
    for left, sense in zip((2, 1), SENSES, strict=True):
        cases = bounds[sense].form.cases + sorted(search.seen, key=lambda case: sense * case.beta)
        sampled.append(_sample_bound(search.space, sense, cases, target, (budget - run.calls) // left))
    estimates, proofs = zip(*sampled, strict=True)
    # Bounds that all but coincide can swap by chance.
    return SampledBounds(*sorted(estimates, key=lambda each: each.pf)), all(proofs)


def _sample_bound(
    space: MixedSpace, sense: int, cases: Sequence[Mpp], target: float, calls: int
) -> tuple[PfEstimate, bool]:
    """`cases` are design points, the most extreme first. It takes about `calls` model calls at most."""
    run = space.run
    envelope = Envelope(space, sense, _distinct(cases, _GIVEN[run.effort]) if cases else space.centre[None])
    rng = generator_of(run.seed, Stream.CALIBRATION)
    trials = rng.standard_normal((space.dimension, _TRIALS[run.effort]))
    trials = trials + cases[0].u[:, None] if cases else 2 * trials
    before = run.calls
    is_reliable = envelope.calibrate(trials)
    calls_each = envelope.calls_for_a_sample(trials)

    # Each sample costs a search, which the envelope shares out and counts in the run itself.
    samples = int(np.clip((calls - (run.calls - before)) / calls_each, FEWEST_CALLS, _MOST_SAMPLES))
    sampler = run.aside(envelope.model, FRUGAL, samples, threads=1)
    _, found = estimate(sampler, target)
    can_prove = space.objective.can_prove
    if not is_reliable or (can_prove and envelope.unproved > target * envelope.samples):
        sampler.warn(
            "local_extremes",
            "g has so many local extremes in the intervals that some samples' searches may have missed theirs. "
            "That would make the bounds too narrow.",
        )
    run.relay(sampler.warnings, f"For the {NAMES[sense]} bound: ")
    return found, can_prove and not envelope.unproved


def _distinct(cases: Sequence[Mpp], most: int) -> Floats:
    """The y of the first case, and of each further one that fails in a direction of its own."""
    chosen: list[Mpp] = []
    for case in cases:
        if len(chosen) < most and all(case.normal @ each.normal < _SAME_DIRECTION for each in chosen):
            chosen.append(case)
    return np.array(list(dict.fromkeys(tuple(case.y) for case in chosen)))
