"""Subset simulation."""

import math
from dataclasses import dataclass, replace

from fastrel import checks
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.mcmc import MarkovChains
from fastrel.algorithms.sampling.stopping import budget_of, warn_of_subsets
from fastrel.algorithms.sampling.subset import SubsetSimulation, largest_level
from fastrel.core import references
from fastrel.core.effort import ByEffort
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import Estimate
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.core.standard_space import StandardSpace
from fastrel.display.tables import Rows
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.numerics.binomial import clopper_pearson
from fastrel.runtime.seeds import Rng, generator_of

_SAMPLES = ByEffort(100_000, 2_000)  # in a level, by default: a cov of a few per cent, or of a few tenths
_FIRST_SAMPLES = ByEffort(10_000, 1_000)  # the same with a target, where the first pass only sizes the next
_AFFORDED_LEVELS = 15  # a small budget must still pay for so many
_CHECK_COV, _CHECK_SAMPLES = 0.05, 2**16  # enough to show a missed region, at a small part of the run's cost
_ACCOUNT = Account(
    "Subset simulation",
    "Reaches a rare failure through a chain of ever rarer events, and multiplies their probabilities.",
    (references.AU,),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class SubsetResult(Estimate):
    """From `samples` samples at each of up to `levels` levels, summed over `passes` independent passes."""

    _title = "Subset simulation"

    samples: int
    levels: int
    passes: int

    def _rows(self) -> Rows:
        return [*super()._rows(), ("levels", f"{self.levels}, of {self.samples:,} samples each")]


@method("random", _ACCOUNT)
def subset_simulation(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> SubsetResult:
    """Estimate pf as a product of larger probabilities, by Markov chains that follow g down level by level.

        pf = P(g < b_1) P(g < b_2 | g < b_1) ... P(g < 0 | g < b_m)

    Each threshold b leaves p0 = 0.1 of the level before, and the chains are MCMC by conditional sampling. A pass
    costs `samples` calls for each power of ten in pf. It needs no gradients and suits any dimension, but can miss a
    region that the levels of g do not lead to. On a compiled model importance sampling checks for that, in
    some 2e5 further calls.

    Parameters
    ----------
    samples
        Samples in each level of the first pass. By default 100,000, or 2,000 on the Python backend; with
        `target_cov`, 10,000 or 1,000; and fewer if `max_calls` is small.
    target_cov
        Add independent passes until the standard error is this share of pf.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend.
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    SubsetResult
        `pf` and `beta`, with a `std_error` that allows for the correlation of the chains.

    References
    ----------
    Au SK, Beck JL (2001). Estimation of small failure probabilities in high dimensions by subset simulation.
        Probabilistic Engineering Mechanics 16(4), 263-277.
    Papaioannou I, Betz W, Zwirglmaier K, Straub D (2015). MCMC algorithms for subset simulation. Probabilistic
        Engineering Mechanics 41, 89-103.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=45, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.subset_simulation(problem, rng=1)
    >>> print(f"{result.beta:.1f}", result.levels)
    5.0 7
    """
    with start_run(budget_of(max_calls)) as run:
        target, budget = None if target_cov is None else target_of(run.effort, target_cov), run.calls_left
        if samples is None:
            usual = (_FIRST_SAMPLES if target else _SAMPLES)[run.effort]
            size = min(usual, max(budget // _AFFORDED_LEVELS, 50))
        elif (size := checks.count(samples, "samples", least=100)) > budget // 2:
            raise InputError(f"samples is {size:,} for each level, which max_calls of {budget:,} cannot pay.")

        space = StandardSpace(run)
        simulation = SubsetSimulation(MarkovChains(space, 1), generator_of(run.seed))
        passes = math.ceil(size / largest_level(space.dimension))
        run.expect(6 * size)  # for a usual pf
        with run.allowance(run.calls_left):
            for _ in range(passes):
                simulation.add(size // passes)
            if target:
                simulation.extend_to(target)

        cov, made = simulation.log_estimate().cov, simulation.passes
        converged = cov <= (target or 1) and len(made) >= passes
        found = warn_of_subsets(simulation, target, converged).of_failure(1, converged)
        drawn, levels = sum(each.samples for each in made), max((each.levels for each in made), default=0)
        if math.isinf(cov):  # the first level is then all that is known
            found = replace(found, std_error=0.0, confidence_interval=clopper_pearson(0, drawn))
        elif levels == 1:  # a plain count, whose exact interval also holds with few survivors
            failures = sum(len(each.hits.values) for each in made)
            found = replace(found, confidence_interval=clopper_pearson(failures, drawn))
        elif run.effort.cross_checks:
            with run.allowance(run.calls_left):
                _cross_check(space, found.confidence_interval[1])
        return finish(run, SubsetResult, found, samples=drawn, levels=levels, passes=len(made))


def _cross_check(space: StandardSpace, upper: float) -> None:
    """Doubt the levels if a search that does not follow them finds clearly more than `upper`."""
    if tuned := ImportanceDensity(space, 1, _CHECK_COV).tuned:
        count = ImportanceSampler(space, 1, tuned.mixture)
        count.extend_to(_CHECK_SAMPLES)
        if count.log_probability - 4 * count.cov > math.log(max(upper, 1e-300)) + _CHECK_COV:
            space.run.warn(
                "sampling_disagrees",
                f"A check by importance sampling finds pf = {math.exp(count.log_probability):.2g}, so the levels "
                "missed some of the failure region. Use failure_probability.",
            )
