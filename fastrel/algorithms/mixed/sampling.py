"""P(min g < 0) and P(max g < 0) over y, by the samplers of `failure_probability`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fastrel.algorithms.mixed.bounds import NAMES, SENSES, Bound, BoundSearch
from fastrel.algorithms.mixed.climbing import BEST, WORST
from fastrel.algorithms.mixed.diagnostics import warn_of_gap
from fastrel.algorithms.mixed.envelope import Envelope
from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Floats
from fastrel.core.effort import FRUGAL, ByEffort
from fastrel.core.estimate import PfEstimate, SampledBounds
from fastrel.core.run import short_of
from fastrel.errors import ModelError, Notice, SolverError
from fastrel.runtime.seeds import Stream, generator_of

_MOST_SAMPLES = 10**7  # unless a budget is given: each takes a search, so more would run for hours
_FIRST_SHARE = 2 / 3  # of the budget, for the upper bound: it matters more, and leaves the rest if it can
_AGAIN = 1.25  # a starved bound starts again if the calls left pay for so many times its samples
_STEERING = ByEffort(12, 3)  # given points y, unless the modes need more: each is a call at every sample
_TRIALS = ByEffort(64, 12)  # samples on which the search is calibrated
_PLAIN_PART = 4  # one in so many of those is about the origin, where a gap in g matters most
_SAME_DIRECTION = 0.98  # a cosine between normals: such points y would steer alike
_NEGLIGIBLE = 18  # in beta squared: a mode so far behind has a ten-thousandth of the probability
_OF_HIDDEN_MODES = ("too_many_modes", "many_design_points", "scatter_refused")


def guiding_bounds(search: BoundSearch) -> dict[int, Bound]:
    """The first-order bounds, if there are any. Most of their warnings do not concern the sampling."""
    run = search.run
    try:
        bounds = search.find()
    except ModelError as error:  # FORM needs a value at the medians, and sampling does not
        if not run.nan_fails or isinstance(error, SolverError) or error.__cause__:
            raise
        bounds = {}
    kept = [each for each in run.warnings if each.code in _OF_HIDDEN_MODES]
    run.withdraw_warnings()
    run.relay([] if search.space.objective.can_prove else kept)  # a proof misses no mode
    return bounds


def sampled_bounds(
    search: BoundSearch, bounds: Mapping[int, Bound], target: float, budget: int, *, is_default: bool
) -> tuple[SampledBounds, bool]:
    """And whether the sign of the extreme g was proved at every sample."""
    run, samplers, skips_gaps = search.run, {}, _has_void(search)
    if skips_gaps:
        warn_of_gap(search)
    for sense, share in [(WORST, _FIRST_SHARE), (BEST, 1)]:
        own = bounds[sense].form.cases if sense in bounds else []
        limit = run.calls + share * (budget - run.calls)
        cases = _leading(search, own, sense)
        if sense == WORST and cases and not skips_gaps:
            cases += [edge for edge in search.gap_edges if edge.beta**2 - cases[0].beta ** 2 < _NEGLIGIBLE]
        ys = np.array(list(dict.fromkeys(tuple(case.y) for case in cases)) or [tuple(search.space.centre)])
        if sense == WORST and search.gap and not skips_gaps:
            ys = np.vstack([ys, search.gap.y])
        envelope = Envelope(search.space, sense, ys, skips_gaps)
        samplers[sense] = _BoundSampler(search.space, envelope, cases, target, is_default)
        samplers[sense].sample(limit)
    samplers[WORST].sample(budget)
    for sense in SENSES:
        run.relay(samplers[sense].warnings(budget), f"For the {NAMES[sense]} bound: ")
    lower, upper = (samplers[sense].found for sense in SENSES)
    assert lower
    assert upper
    return SampledBounds(*_in_order(lower, upper)), all(each.is_proved for each in samplers.values())


def _has_void(search: BoundSearch) -> bool:
    """Whether a black box has no value at some y even at the medians. Such y are taken to be out of its range."""
    space, gap = search.space, search.gap
    if gap is None or search.run.nan_fails or search.run.effort.is_thorough:
        return False
    return bool(np.isnan(space.at_medians(gap.y)))


class _BoundSampler:
    """`cases` are design points, the most extreme first."""

    def __init__(
        self, space: MixedSpace, envelope: Envelope, cases: Sequence[Mpp], target: float, is_capped: bool
    ) -> None:
        self._run = space.run
        self._target, self._can_prove = target, space.objective.can_prove
        self._most = _MOST_SAMPLES if is_capped else np.inf
        self._envelope = envelope
        trials = self._trials(space, cases)
        self._is_reliable = self._envelope.calibrate(trials)
        self._calls_each = self._envelope.calls_for_a_sample(trials)
        self._samples = 0
        self._notices: list[Notice] = []
        self.found: PfEstimate | None = None

    @property
    def is_proved(self) -> bool:
        return self._can_prove and not self._envelope.unproved

    def sample(self, limit: float) -> None:
        """Until the run has made about `limit` calls. A sample's cost is known only afterwards, hence the loop."""
        run = self._run
        while self.found is None or any(
            each.code in ("budget_spent", "short_search") for each in self._notices
        ):
            samples = int(np.clip((limit - run.calls) / self._calls_each, FEWEST_CALLS, self._most))
            if samples < _AGAIN * self._samples:
                return
            # Each sample costs a search, which the envelope shares out and counts in the run itself.
            sampler, before = run.aside(self._envelope.model, FRUGAL, samples, threads=1), run.calls
            self.found = estimate(sampler, self._target)[1]
            self._samples, self._notices = samples, sampler.warnings
            self._calls_each = (run.calls - before) / sampler.calls

    def warnings(self, budget: int) -> list[Notice]:
        """The sampler's own budget is one of samples, which means nothing to the user."""
        notices = [self._starved(budget) if each.code == "budget_spent" else each for each in self._notices]
        envelope = self._envelope
        if not self._is_reliable or (self._can_prove and envelope.unproved > self._target * envelope.samples):
            text = (
                "g has so many local extremes in the intervals that some samples' searches may have missed theirs. "
                "That would make the bounds too narrow."
            )
            notices.append(Notice("local_extremes", text))
        return notices

    def _starved(self, budget: int) -> Notice:
        assert self.found
        short = short_of(self.found.cov, self._target)
        if self._samples == self._most:
            text = f"The sampling stopped at its limit of {self._samples:,} samples{short}. `max_calls` lifts it."
            return Notice("sample_limit", text)
        return Notice(
            "budget_spent",
            f"Its share of the budget ran out{short}. Both bounds took {self._run.calls:,} of {budget:,} model "
            "calls. Give a larger budget as `max_calls`.",
        )

    def _trials(self, space: MixedSpace, cases: Sequence[Mpp]) -> Floats:
        """About each design point in turn, and some about the origin."""
        count = _TRIALS[self._run.effort]
        # No nearer than the bound's own, since it is there that the sign is in doubt.
        places = [max(case.beta, cases[0].beta, key=abs) * case.normal for case in cases] or [
            np.zeros(space.dimension)
        ]
        about = np.resize(places, (max(count, len(places)), space.dimension))
        centres = np.vstack([about, np.zeros((count // _PLAIN_PART, space.dimension))]).T
        moves = generator_of(self._run.seed, Stream.CALIBRATION).standard_normal(centres.shape)
        return np.asarray(centres + (1 if cases else 2) * moves)


def _leading(search: BoundSearch, own: Sequence[Mpp], sense: int) -> list[Mpp]:
    """One design point for each direction: of every mode that matters, and then of a few other y."""
    ends, seen = (sorted(each, key=lambda case: sense * case.beta) for each in (search.ends, search.seen))
    chosen, ends = list[Mpp](), [*own, *ends]
    for number, case in enumerate(ends + seen):
        is_mode = number < len(ends) and sense * case.beta > 0
        is_mode &= not chosen or case.beta**2 - chosen[0].beta ** 2 < _NEGLIGIBLE
        is_wanted = is_mode or len(chosen) < _STEERING[search.run.effort]
        if is_wanted and all(case.normal @ each.normal < _SAME_DIRECTION for each in chosen):
            chosen.append(case)
    return chosen


def _in_order(lower: PfEstimate, upper: PfEstimate) -> tuple[PfEstimate, PfEstimate]:
    """Estimates can cross by chance, or if one is starved. Each keeps its place, and the less sure one gives way."""
    if lower.pf <= upper.pf:
        return lower, upper
    sure, unsure = sorted((lower, upper), key=lambda each: (not each.converged, each.cov))
    ends = (*unsure.confidence_interval, sure.confidence_interval[unsure is upper])
    moved = replace(unsure, pf=sure.pf, beta=sure.beta, confidence_interval=(min(ends), max(ends)))
    return (moved, upper) if unsure is lower else (lower, moved)
