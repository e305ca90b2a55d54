"""The range of each derivative of pf over the box of parameters."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.parametric.multiple_importance import MultipleImportanceSampler, advice
from fastrel.algorithms.parametric.nested import Nested
from fastrel.algorithms.parametric.proposals import mixture_for
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS
from fastrel.arrays import Bools, Floats, distinct_rows
from fastrel.core.effort import ByEffort
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import InputError, listed
from fastrel.numerics.box_search import BoxSearch, Landscape
from fastrel.runtime.seeds import Draw

_STEP = 1e-2  # of a natural step: the difference is then within 1e-4 or so of the derivative
_NESTED_SAMPLES = ByEffort(2**15, 2**10)  # at each theta, where the model must be called anew
_PROBES, _NESTED_PROBES = 48, 9  # of the box, for each end of each derivative
_ROUNDS = 4  # of fresh samples, each sized by the errors of the last
NEAR_ONE = math.log(0.7)
"""Above this log probability, only the samples of the opposite event can tell one theta from another."""

_SPARE_DRAWS = 2**27  # about a second, for the derivatives that are small beside pf
_MOST_EFFORT = 30  # times the samples that pf itself needs
_LOCATING_COV = 0.02  # finer than for pf, since a derivative is a difference of two
_SMALL_END = 0.1  # of the larger end: a smaller one is known as finely as if it were this large
_MARGIN = 1.1  # on a forecast of the samples, which is itself noisy


class End(NamedTuple):
    value: float
    std_error: float
    theta: Floats


class _Derivative:
    """The change of pf for a natural step of one parameter, as a central difference.

    Where the event of the first of `samplers` is nearly certain, it comes from the second, if there is one.
    """

    def __init__(self, samplers: list[MultipleImportanceSampler], column: int) -> None:
        self._samplers, parameters = samplers, samplers[0].parameters
        self._step = _STEP * parameters.steps * (np.arange(len(parameters.keys)) == column)

    def values(self, thetas: Floats) -> Floats:
        values = np.zeros(len(thetas))
        for sampler, rows, sign in self._parts(thetas):
            moved = thetas[rows] + sign * sampler.side * self._step
            values[rows] += sign * np.exp(sampler.estimate.values(moved))
        return values / (2 * _STEP)

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(thetas)), np.zeros_like(thetas)
        for sampler, rows, sign in self._parts(thetas):
            moved = thetas[rows] + sign * sampler.side * self._step
            logs, log_slopes = sampler.estimate.with_gradients(moved)
            values[rows] += sign * np.exp(logs)
            slopes[rows] += sign * np.exp(logs)[:, None] * log_slopes
        return values / (2 * _STEP), slopes / (2 * _STEP)

    def _parts(self, thetas: Floats) -> list[tuple[MultipleImportanceSampler, Bools, int]]:
        return [(sampler, rows, sign) for sampler, rows in _dealt(self._samplers, thetas) for sign in (1, -1)]


def _dealt(
    samplers: list[MultipleImportanceSampler], thetas: Floats
) -> list[tuple[MultipleImportanceSampler, Bools]]:
    """Each sampler that is to serve some of the thetas, with those rows."""
    if len(samplers) == 1:
        return [(samplers[0], np.ones(len(thetas), dtype=bool))]
    is_near_one = samplers[0].estimate.values(thetas) > NEAR_ONE
    shares = zip(samplers, (~is_near_one, is_near_one), strict=True)
    return [(sampler, rows) for sampler, rows in shares if rows.any()]


def derivative_ranges(
    samplers: list[MultipleImportanceSampler], pf_thetas: Floats, target: float
) -> tuple[dict[str, tuple[End, End]], bool]:
    """The samplers find where each end lies, and fresh samples estimate it there. `pf_thetas` are pf's own extremes.

    Also says whether every end was both located and estimated.
    """
    sampler = samplers[0]
    run, parameters = sampler.run, sampler.parameters
    places = np.tile(pf_thetas, (len(parameters.keys), 1, 1))
    lost = set(range(len(places))) if parameters.span.any() else set()
    ran_out = False
    if lost and sampler.shifts:
        reweighted = [column for column in sorted(lost) if _can_reweight(sampler, column)]
        by_calls = sorted(lost.difference(reweighted))
        with run.allowance(run.calls_left // 3):
            if reweighted and _locate_by_reweighting(samplers, reweighted, places, pf_thetas, target):
                lost.difference_update(reweighted)
        for done, column in enumerate(by_calls):
            samples, key = _NESTED_SAMPLES[run.effort], parameters.keys[column]
            nested = Nested(run, parameters, sampler.shifts, samples, sampler.side, key=key)
            with run.allowance(run.calls_left // (2 * len(by_calls) - done)) as search:
                places[column] = _extremes(sampler, nested, pf_thetas, _NESTED_PROBES)
                lost.remove(column)
            ran_out |= search.ran_out
    if lost:
        keys = listed([parameters.keys[column] for column in sorted(lost)])
        run.warn(
            "search_unsettled",
            f"The samples were too few to tell where the derivatives for {keys} are extreme, so their true ranges "
            f"may be wider. {advice(ran_out or any(each.is_starved for each in samplers))}",
        )
    ranges = _estimated(samplers, places, target)
    return ranges, not lost and not any(math.isinf(end.std_error) for ends in ranges.values() for end in ends)


def _locate_by_reweighting(
    samplers: list[MultipleImportanceSampler],
    columns: list[int],
    places: Floats,
    hints: Floats,
    target: float,
) -> bool:
    """Fill in `places` for the parameters `columns`, and say whether the samples sufficed."""
    sampler, rough = samplers[0], max(target, _LOCATING_COV)

    def search() -> Floats:
        for column in columns:
            places[column] = _extremes(sampler, _Derivative(samplers, column), hints, _PROBES)
        return np.unique(places[columns].reshape(-1, places.shape[2]), axis=0)

    thetas, is_settled = sampler.settle(search, rough)
    needed = _needed_cov(samplers, columns, places)
    finest = target / 5 if sampler.run.effort.is_thorough else target
    # Three hundredths will do to locate an end. Derivatives that no affordable sampler resolves set no goal.
    goal = min(max(3 * needed[needed > finest / 25].min(initial=1), finest), rough)
    if sum(each.improve(thetas[rows], goal) for each, rows in _dealt(samplers, thetas)):
        search()
    faint = [sampler.parameters.keys[columns[k]] for k in np.flatnonzero(25 * needed < goal)]
    if is_settled and faint:
        sampler.run.warn(
            "derivative_faint",
            f"pf depends so little on {listed(faint)} that the search could not tell where those derivatives "
            "are extreme. Their true ranges may be wider.",
        )
    return is_settled


def _can_reweight(sampler: MultipleImportanceSampler, column: int) -> bool:
    """Stored samples say nothing of a support that grows beyond them."""
    parameters = sampler.parameters
    name = parameters.keys[column].split(".")[0]
    step = 1.1 * _STEP * parameters.steps * (np.arange(len(parameters.keys)) == column)
    try:
        for theta in (*(parameters.box + step), *(parameters.box - step)):
            parameters.dist(name, parameters.of(name, theta))
    except InputError:
        return False
    return not parameters.moves_support[column]


def _extremes(sampler: MultipleImportanceSampler, landscape: Landscape, hints: Floats, probes: int) -> Floats:
    box = sampler.parameters.box[None]
    sizes = np.abs(landscape.values(hints))
    found = []
    for sign in (1, -1):
        best = hints[[np.argmin(sign * landscape.values(hints))]]
        tolerance = max(2e-3 * sizes.min(), 1e-5 * sizes.max()) * (1 if probes == _PROBES else 10)
        search = BoxSearch(landscape, sign, tolerance, sampler.run.seed, probes)
        found.append(search.globally(box, best).thetas[0])
    return np.array(found)


def _needed_cov(samplers: list[MultipleImportanceSampler], columns: list[int], places: Floats) -> Floats:
    """For each derivative, the error of pf at which its own is about a hundredth of its larger end.

    A score is of the order of one for each natural step of its parameter.
    """
    effects = np.array([np.abs(_Derivative(samplers, column).values(places[column])) for column in columns])
    probabilities = np.exp(samplers[0].estimate.values(places[columns, effects.argmax(axis=1)]))
    return np.asarray(0.007 * effects.max(axis=1) / np.maximum(probabilities, 1e-300))


class _Point:
    """Fresh samples at one theta, for the derivatives `keys`. `run` is a branch there."""

    def __init__(self, run: Run, side: int, keys: list[str]) -> None:
        self.count, mixture = None, None
        with run.allowance(run.calls_left // 2):
            mixture = mixture_for(run, side) if run.calls_left >= FEWEST_CALLS else None
        self.scores = ScoreFunction(run, side, mixture, keys)
        if mixture:
            self.count = ImportanceSampler(StandardSpace(run), side, mixture, self.scores)

    @property
    def samples(self) -> int:
        return self.count.samples if self.count else 0

    def extend_to(self, samples: int, calls: int) -> None:
        if self.count:
            self.count.extend_to(min(samples, self.samples + calls // (1 + len(self.scores.variants))))
            self.count.log_estimate()  # which answers for samples without a value


def _estimated(
    samplers: list[MultipleImportanceSampler], places: Floats, target: float
) -> dict[str, tuple[End, End]]:
    """An end that is small beside the other need not be known more finely than a tenth of that one's target."""
    run, parameters, keys = samplers[0].run, samplers[0].parameters, samplers[0].parameters.keys
    thetas, numbers = distinct_rows(places.reshape(-1, places.shape[2]))
    numbers = numbers.reshape(-1, 2)
    sides = {int(row): each.side for each, rows in _dealt(samplers, thetas) for row in np.flatnonzero(rows)}
    points = []
    for number, theta in enumerate(thetas):
        branch = run.branch(parameters.model_at(theta), draw=(Draw.DERIVATIVES, number))
        own = [key for key, pair in zip(keys, numbers, strict=True) if number in pair]
        with run.limited(run.calls_left // (len(thetas) - number)):
            points.append(_Point(branch, sides[number], own))
        points[-1].scores.warn_of_refusals(run)

    cost = sum(run.model.joint.marginals[name].draw_cost for name in run.model.names)
    spare = _SPARE_DRAWS // len(points) // cost if run.effort.is_thorough else 0
    sizes = dict.fromkeys(range(len(points)), min(int(4 / target**2), 10**5))
    for _ in range(_ROUNDS):
        for left, (number, size) in enumerate(sizes.items()):
            points[number].extend_to(size, run.calls_left // (len(sizes) - left))
        found = [point.scores.estimates(max(point.samples, 1)) for point in points]
        ends = [[found[n][key] for n in pair] for key, pair in zip(keys, numbers, strict=True)]
        values, errors = np.array(ends).T
        with np.errstate(all="ignore"):
            allowed = target * np.maximum(np.abs(values), _SMALL_END * np.abs(values).max(axis=0))
            shortfalls = np.nan_to_num((errors / allowed) ** 2, posinf=0).T
        sizes = {}
        for number, point in enumerate(points):
            if point.count and (shortfall := shortfalls[numbers == number].max()) > 1:
                most = max(_MOST_EFFORT * point.samples * (min(point.count.cov, 1) / target) ** 2, spare)
                if most > _MARGIN * point.samples:
                    sizes[number] = int(min(_MARGIN * point.samples * shortfall, most))
        if not sizes:
            break
    if unseen := [key for key, pair in zip(keys, errors.T, strict=True) if np.isinf(pair).any()]:
        text = f"An end of the derivative for {listed(unseen)} lies where no failure was seen."
        run.warn("no_failures", text)
    ranges = {}
    for key, pair in zip(keys, numbers, strict=True):
        first, second = (End(found[n][key][0], found[n][key][1], thetas[n]) for n in pair)
        ranges[key] = (second, first) if second.value < first.value else (first, second)
    return ranges
