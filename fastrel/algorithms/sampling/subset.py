"""Subset simulation (Au and Beck, Probab. Eng. Mech. 16, 2001): down to the event through nested levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.sampling.log_estimate import LogEstimate
from fastrel.algorithms.sampling.mcmc import BELOW_ZERO, UNDEFINED, Chains, MarkovChains, Population
from fastrel.arrays import Bools, Floats, Ints
from fastrel.core.effort import ByEffort
from fastrel.core.history import Step
from fastrel.core.sample_size import Growth

CHAIN_LENGTH = 10  # 1 / p0: each level is a tenth as likely as the one before, as Au and Beck advise
FIRST_STEP = 0.6  # the spread s of the proposal before it is tuned, as in Papaioannou et al.
_MOST_LEVELS = ByEffort(60, 20)  # and so pf down to 1e-60 or 1e-20
_LEVEL_VALUES = 2**23  # 64 MB
_FEWEST_SAMPLES = 1000  # for a further pass: the bias of a pass goes as 1 / samples
_GROWTH = Growth(margin=1.1, least=1.2, most=31)  # a pass cannot be extended, so few and large ones
_FAMILIES_PER_FREEDOM = 3
"""Sets the width of the confidence interval, through Student's t. Families differ greatly in size, and a variance
rests on their fourth powers, so it has fewer degrees of freedom than there are effective families: a third, if
their sizes are exponential. bench/test_rare_events.py measures the coverage."""


@dataclass(frozen=True)
class SubsetPass:
    """One pass. `hits` are its last samples that lie in the event; with none, the levels got stuck."""

    samples: int
    levels: int
    calls: int
    hits: Population
    log_probability: float = -math.inf
    relative_variance: float = math.inf
    families: float = 0.0  # how many first-level samples the estimate in effect descends from


class Level(NamedTuple):
    """Samples of a region, and the numbers of those `inside` the next: the event itself if `is_last`."""

    points: Population
    log_probability: float
    inside: Ints
    is_last: bool
    ancestors: Ints


def subset_levels(chains: Chains, points: Population, rng: np.random.Generator) -> Iterator[Level]:
    """From independent `points` down to the event, or to where h is flat: then none is `inside`."""
    samples = len(points.values)
    width, ancestors = samples // CHAIN_LENGTH, np.arange(samples)
    log_probability, step = 0.0, np.array([FIRST_STEP])
    while True:
        threshold = max(_next_threshold(points, width), BELOW_ZERO)
        inside, is_last = np.flatnonzero(points.values <= threshold), threshold == BELOW_ZERO
        inside = inside if is_last or inside.size < samples else inside[:0]
        yield Level(points, log_probability, inside, is_last, ancestors)
        if not inside.size:
            return
        log_probability += math.log(inside.size / samples)
        seeds = inside[((np.arange(width) + rng.random()) * (inside.size / width)).astype(int) % inside.size]
        states = islice(chains.steps_from(points.pick(seeds), threshold, step), CHAIN_LENGTH)
        points = Population(*map(np.hstack, zip(*states, strict=True)))
        ancestors = np.tile(ancestors[seeds], CHAIN_LENGTH)


def largest_level(dimension: int) -> int:
    """The most samples in a level that keep the memory in bounds."""
    return max(_FEWEST_SAMPLES, _LEVEL_VALUES // (dimension + 4))


def subset_pass(
    chains: MarkovChains,
    samples: int,
    rng: np.random.Generator,
    counts: Callable[[Floats], Bools] | None = None,
) -> SubsetPass:
    """The error comes from the family tree (Chan and Lai, Ann. Statist. 41, 2013).

    The descendants of different first-level samples are all but independent, so the variance of the families'
    contributions allows for the correlation both within chains and from level to level.

    With `counts`, the estimate is of the part of the event where that holds.
    """
    calls = chains.run.calls
    samples = max(1, samples // CHAIN_LENGTH) * CHAIN_LENGTH
    levels = islice(subset_levels(chains, chains.scatter(samples), rng), _MOST_LEVELS[chains.run.effort])
    for depth, (points, log_probability, inside, is_last, ancestors) in enumerate(levels, 1):
        if is_last and inside.size:
            hits, calls = points.pick(inside), chains.run.calls - calls
            families = inside.size**2 / int(np.sum(np.bincount(ancestors[inside]) ** 2))
            if not (inside := inside[counts(hits.u)] if counts else inside).size:
                return SubsetPass(samples, depth, calls, hits, families=families)
            concentration = int(np.sum(np.bincount(ancestors[inside]) ** 2)) / inside.size**2  # one rounding
            log_probability += math.log(inside.size / samples)
            variance = max(concentration - 1 / samples, 0)
            return SubsetPass(samples, depth, calls, hits, log_probability, variance, 1 / concentration)
    return SubsetPass(samples, depth, chains.run.calls - calls, points.pick(slice(0)))


def _next_threshold(level: Population, width: int) -> float:
    """Just below the value that follows the lowest `width`, which leaves out a plateau that ties with it."""
    following = float(np.partition(level.values, width)[width])
    return math.nextafter(following, -math.inf) if following > level.values.min() else following


@dataclass
class SubsetSimulation:
    """Independent passes, pooled in proportion to their samples.

    They may estimate only the part of the event where `counts` holds, and add the `rest` from another estimator.
    """

    chains: MarkovChains
    rng: np.random.Generator
    counts: Callable[[Floats], Bools] | None = None
    rest: LogEstimate | None = None
    passes: list[SubsetPass] = field(default_factory=list)
    nan_count: int = 0
    _steps: list[Step] = field(default_factory=list)

    def add(self, samples: int) -> None:
        subsets = subset_pass(self.chains, samples, self.rng, self.counts)
        undefined = np.flatnonzero(subsets.hits.values == UNDEFINED)
        if undefined.size:
            self.chains.space.confirm_undefined(subsets.hits.u[:, undefined[0]])
            self.nan_count += undefined.size
        self.passes.append(
            replace(subsets, hits=subsets.hits._replace(u=np.empty((0, 0))))
        )  # to spare memory
        self._steps += self.log_estimate().step(sum(each.samples * each.levels for each in self.passes))

    def extend_to(self, target: float) -> None:
        """Add passes until the coefficient of variation is at most `target`, or the calls run out."""
        run = self.chains.run
        while (cov := self.log_estimate().cov) > target and self.passes[-1].hits.values.size:
            samples = sum(each.samples for each in self.passes)
            levels = max(each.levels for each in self.passes)
            wanted = samples * _GROWTH.factor(cov, target) - samples
            run.expect(int(wanted * levels))
            most = min(largest_level(self.chains.space.dimension), run.calls_left // (levels + 1))
            size = int(min(max(wanted, self.passes[0].samples), most))  # a small pass is a biased one
            if size < min(self.passes[0].samples, _FEWEST_SAMPLES):
                return
            self.add(size)

    def log_estimate(self) -> LogEstimate:
        total = sum(each.samples for each in self.passes)
        terms = [
            (each.log_probability + math.log(each.samples / total), each.relative_variance, 1 / each.families)
            for each in self.passes
            if each.log_probability > -math.inf
        ]
        if self.rest and self.passes:
            terms.append((self.rest.log_probability, self.rest.cov**2, 1 / self.rest.freedom))
        if not terms:
            return LogEstimate(-math.inf, math.inf)
        logs, variances, concentrations = np.array(terms).T
        log_probability = float(np.logaddexp.reduce(logs))
        squares = np.exp(2 * (logs - log_probability))
        variance, freedom = squares @ variances, float(1 / (squares @ concentrations)) / _FAMILIES_PER_FREEDOM
        return LogEstimate(log_probability, math.sqrt(variance), self.nan_count, freedom, tuple(self._steps))
