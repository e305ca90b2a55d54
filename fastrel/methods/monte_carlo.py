"""Plain Monte Carlo simulation."""

from dataclasses import dataclass
from typing import Literal

from fastrel import checks
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.core.entry import method
from fastrel.core.estimate import EstimateWithSlopes
from fastrel.core.result import Rows
from fastrel.core.run import Run, Runner, Store
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng, key_of

_DEFAULT_SAMPLES = 10**6


@dataclass(frozen=True, kw_only=True, repr=False)
class MonteCarloResult(EstimateWithSlopes):
    """`failures` of `samples` samples failed. The interval is Clopper and Pearson's."""

    _title = "Monte Carlo"

    failures: int
    samples: int

    def _rows(self) -> Rows:
        return [
            *super()._rows(),
            ("failures", f"{self.failures:,} of {self.samples:,} samples"),
            *self._slope_rows(),
        ]


@method
def monte_carlo(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    sensitivities: bool = False,
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> MonteCarloResult:
    """Estimate the probability of failure as the share of random samples for which g < 0.

    It assumes nothing about g, and needs about 1/(pf cov^2) samples. Sample k depends on the seed and k alone,
    so the count is the same for any number of workers and any backend, and a longer run extends a shorter one.

    Parameters
    ----------
    samples
        How many samples to draw; a million if `target_cov` is not given either. With `target_cov` it is the
        budget, by default 1e10, or 1e6 on the Python backend.
    target_cov
        Sample until the standard error is this share of pf.
    sensitivities
        Also estimate the derivative of pf for every parameter, from the same samples. An end of a support that
        moves with a parameter, as a uniform variable's do, costs one more call a sample.
    on_nan
        A NaN from the model raises `ModelError`, or with "fail" counts as a failure.
    rng
        An integer, a `SeedSequence` or a `Generator`. The result's `seed` repeats the run in every case.
    workers
        Threads. By default all that the job may use, but one on the Python backend.
    executor
        A `concurrent.futures.Executor`, a Dask client or an MPI communicator, to run on instead of threads.
    checkpoint
        A folder in which the run is saved as it goes, and from which it resumes.
    progress
        By default a bar appears on a terminal after a second.
    """
    target = None if target_cov is None else checks.fraction(target_cov, "target_cov")
    budget = None if samples is None else checks.count(samples, "samples")
    with Run(
        "monte_carlo",
        problem,
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
        can_shard=target is None,
    ) as run:
        scores = ScoreFunction(run) if checks.truth(sensitivities, "sensitivities") else None
        count = CrudeMonteCarlo(run, key_of(run.seed), scores, keeps_history=True)
        if target is None:
            run.expected_calls = budget or _DEFAULT_SAMPLES
            with run.long_sweep():
                count.extend_to(run.expected_calls)
        else:
            most = budget or (10**10 if run.cheap else 10**6)
            # After 1e9 samples with no failure, the rest of the default budget could bring only a handful.
            count.extend_to_target(target, most, patience=budget or min(most, 10**9))
        converged = target is None or count.cov <= target
        count.state_doubts()
        if not converged:
            run.budget_ran_out(count.cov, target, option="samples")
        return run.finish(
            MonteCarloResult,
            converged=converged,
            failures=count.failures,
            samples=count.samples,
            **count.fields(),
            **scores.fields(count.samples) if scores else {},
        )
