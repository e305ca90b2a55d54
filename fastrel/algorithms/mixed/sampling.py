"""P(min g < 0) and P(max g < 0) over y, by the samplers of `failure_probability`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrel.algorithms.mixed.bounds import NAMES, SENSES, Bound, BoundSearch
from fastrel.algorithms.mixed.envelope import Envelope
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Floats
from fastrel.runtime.seeds import generator_of

_MOST_SAMPLES = 10**7


class _Sampled(NamedTuple):
    """`fields` are those of an Estimate."""

    fields: dict[str, Any]
    doubts: list[str]
    is_proved: bool


def sampled_bounds(
    search: BoundSearch, bounds: Mapping[int, Bound], target: float, budget: int
) -> dict[str, Any]:
    run, estimates = search.run, []
    run.doubts.clear()  # of the first-order search, which only guides the sampling
    for left, sense in zip((2, 1), SENSES, strict=True):
        cases = bounds[sense].form.cases + sorted(search.seen, key=lambda case: sense * case.beta)
        estimates.append(_sample_bound(search.space, sense, cases, target, (budget - run.calls) // left))
        for doubt in estimates[-1].doubts:
            run.doubt(f"For the {NAMES[sense]} bound: {doubt}")
    # Bounds that all but coincide can swap by chance.
    lower, upper = sorted((each.fields for each in estimates), key=lambda fields: fields["pf"])
    return {
        "converged": lower["converged"] and upper["converged"],
        "pf_bounds": (lower["pf"], upper["pf"]),
        "beta_bounds": (upper["beta"], lower["beta"]),
        "meanings": ("per outcome", "per outcome"),
        "std_errors": (lower["std_error"], upper["std_error"]),
        "confidence_intervals": (lower["confidence_interval"], upper["confidence_interval"]),
        "proved": all(each.is_proved for each in estimates),
    }


def _sample_bound(space: MixedSpace, sense: int, cases: Sequence[Mpp], target: float, calls: int) -> _Sampled:
    """`cases` are design points, the most extreme first. It takes about `calls` model calls at most."""
    run = space.run
    envelope = Envelope(
        space, sense, _distinct(cases, 12 if run.cheap else 3) if cases else space.centre[None]
    )
    trials = generator_of(run.seed, 6).standard_normal((space.dimension, 64 if run.cheap else 12))
    trials = trials + cases[0].u[:, None] if cases else 2 * trials
    before = run.calls
    is_reliable = envelope.calibrate(trials)
    calls_each = envelope.calls_for_a_sample(trials)

    # The samplers count samples, and each of those costs a search, so they are told to be thrifty.
    calls_so_far = run.calls
    with run.branch(envelope.model) as sampler:
        sampler.cheap, sampler.cut_short, sampler.calls = False, False, 0
        sampler.workers = 1  # the envelope shares out its own work, and counts its calls in the run itself
        sampler.max_calls = int(
            np.clip((calls - (calls_so_far - before)) / calls_each, FEWEST_CALLS, _MOST_SAMPLES)
        )
        _, fields = estimate(sampler, target)
        sampler.calls = calls_so_far

    doubts = sampler.doubts
    can_prove = space.objective.can_prove
    if not is_reliable or (can_prove and envelope.unproved > target * envelope.samples):
        doubts.append(
            "g has so many local extremes in the intervals that some samples' searches may have missed theirs. "
            "That would make the bounds too narrow."
        )
    return _Sampled(fields, doubts, can_prove and not envelope.unproved)


def _distinct(cases: Sequence[Mpp], most: int) -> Floats:
    """The y of the first case, and of each further one that fails in a direction of its own."""
    chosen: list[Mpp] = []
    for case in cases:
        if len(chosen) < most and all(case.normal @ each.normal < 0.98 for each in chosen):
            chosen.append(case)
    return np.array(list(dict.fromkeys(tuple(case.y) for case in chosen)))
