"""Subset simulation."""

import math
from dataclasses import dataclass
from typing import Literal

from fastrel import checks
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.mcmc import MarkovChains
from fastrel.algorithms.sampling.stopping import set_budget, state_subset_doubts, target_of
from fastrel.algorithms.sampling.subset import SubsetSimulation, largest_level
from fastrel.core.entry import method
from fastrel.core.estimate import Estimate
from fastrel.core.result import Rows
from fastrel.core.run import Run, Runner, Store
from fastrel.core.standard_space import StandardSpace
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.numerics.binomial import clopper_pearson
from fastrel.runtime.seeds import Rng, generator_of

_CHECK_COV = 0.05
_CHECK_SAMPLES = 2**16


@dataclass(frozen=True, kw_only=True, repr=False)
class SubsetResult(Estimate):
    """From `samples` samples at each of up to `levels` levels, summed over `passes` independent passes."""

    _title = "Subset simulation"

    samples: int
    levels: int
    passes: int

    def _rows(self) -> Rows:
        return [*super()._rows(), ("levels", f"{self.levels}, of {self.samples:,} samples each")]


@method
def subset_simulation(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> SubsetResult:
    """Estimate pf as a product of larger probabilities, by Markov chains that follow g down level by level.

    It needs no gradients and suits any dimension, but can miss a region that the levels of g do not lead to.
    On a compiled model a short importance sampling checks for that. The other options are those of `monte_carlo`.

    Parameters
    ----------
    samples
        Samples in each level of the first pass. By default 100,000, or 2,000 on the Python backend; with
        `target_cov`, 10,000 or 1,000.
    target_cov
        Add independent passes until the standard error is this share of pf.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend.
    """
    with Run(
        "subset_simulation",
        problem,
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
    ) as run:
        target = None if target_cov is None else target_of(run, target_cov)
        set_budget(run, max_calls)
        if samples is None:
            default = (10_000 if target else 100_000) if run.cheap else (1_000 if target else 2_000)
            size = min(default, max(run.max_calls // 15, 50))
        elif (size := checks.count(samples, "samples", least=100)) > run.max_calls // 2:
            raise InputError(
                f"samples is {size:,} for each level, which max_calls of {run.max_calls:,} cannot pay."
            )

        space = StandardSpace(run)
        simulation = SubsetSimulation(MarkovChains(space, 1), generator_of(run.seed))
        passes = math.ceil(size / largest_level(space.dimension))
        run.expected_calls = 6 * size
        with run.allowance(run.calls_left):
            for _ in range(passes):
                simulation.add(size // passes)
            if target:
                simulation.extend_to(target)

        log_estimate = simulation.log_estimate()
        converged = log_estimate.cov <= (target or 1) and len(simulation.passes) >= passes
        fields = state_subset_doubts(simulation, target, converged).fields(1)
        drawn = sum(each.samples for each in simulation.passes)
        levels = max((each.levels for each in simulation.passes), default=0)
        if math.isinf(log_estimate.cov):  # the first level is then all that is known
            fields |= {
                "std_error": 0.0,
                "confidence_interval": clopper_pearson(0, drawn) if drawn else (0.0, 1.0),
            }
        elif levels == 1:  # a plain count, whose exact interval also holds with few survivors
            failures = sum(len(each.hits.values) for each in simulation.passes)
            fields["confidence_interval"] = clopper_pearson(failures, drawn)
        elif run.cheap:
            with run.allowance(run.calls_left):
                _cross_check(space, fields["confidence_interval"][1])
        return run.finish(
            SubsetResult,
            converged=converged,
            samples=drawn,
            levels=levels,
            passes=len(simulation.passes),
            **fields,
        )


def _cross_check(space: StandardSpace, upper: float) -> None:
    """Doubt the levels if a search that does not follow them finds clearly more than `upper`."""
    if tuned := ImportanceDensity(space, 1, _CHECK_COV).tuned:
        count = ImportanceSampler(space, 1, tuned.mixture)
        count.extend_to(_CHECK_SAMPLES)
        if count.log_probability - 4 * count.cov > math.log(max(upper, 1e-300)) + _CHECK_COV:
            space.run.doubt(
                f"A check by importance sampling finds pf = {math.exp(count.log_probability):.2g}, so the levels "
                "missed some of the failure region. Use failure_probability."
            )
