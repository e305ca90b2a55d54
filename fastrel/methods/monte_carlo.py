"""Plain Monte Carlo simulation."""

from dataclasses import dataclass

from fastrel import checks
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.core import references
from fastrel.core.effort import ByEffort
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import EstimateWithDerivatives
from fastrel.core.options import OnNan, Runner, Store
from fastrel.core.registry import Account
from fastrel.display.tables import Rows
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng, key_of

_DEFAULT_SAMPLES = 10**6  # gives a pf of 1e-4 to 10 %
_MOST_SAMPLES = ByEffort(10**10, 10**6)  # by default, with a target: a few minutes
_PATIENCE = 10**9  # after so many with no failure, the rest of the default budget could bring only a handful
_ACCOUNT = Account(
    "Monte Carlo",
    "Draws random samples and counts those that fail. It assumes nothing about g, and its confidence interval "
    "is exact.",
    (references.CLOPPER,),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class MonteCarloResult(EstimateWithDerivatives):
    """`failures` of `samples` samples failed. The interval is Clopper and Pearson's."""

    _title = "Monte Carlo"

    failures: int
    samples: int

    def _rows(self) -> Rows:
        count = f"{self.failures:,} of {self.samples:,} samples"
        return [*super()._rows(), ("failures", count), *self._derivative_rows()]


@method("random", _ACCOUNT)
def monte_carlo(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    sensitivities: bool = False,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> MonteCarloResult:
    """Estimate the probability of failure by crude Monte Carlo: the share of random samples for which g < 0.

        pf = failures / N,    cov = sqrt((1 - pf) / (N pf))

    It assumes nothing about g, and costs about 1 / (pf cov^2) calls. Sample k depends on the seed and k alone, so
    the count is the same for any number of workers and any backend, and a longer run extends a shorter one.

    Parameters
    ----------
    samples
        How many samples to draw; a million if `target_cov` is not given either. With `target_cov` it is the
        budget: by default 1e10 (1e9 while no failure is seen), or 1e6 on the Python backend.
    target_cov
        Sample until the standard error is this share of pf.
    sensitivities
        Also estimate the derivative of pf for every parameter, by the score function on the same samples. An end
        of a support that moves with a parameter, as a uniform variable's do, costs one more call a sample.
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

    Returns
    -------
    MonteCarloResult
        `pf` with its `std_error` and an exact `confidence_interval`, and the `failures` among the `samples`.

    References
    ----------
    Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of the
        binomial. Biometrika 26(4), 404-413.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=30, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.monte_carlo(problem, samples=1e7, rng=1)
    >>> print(f"{result.pf:.3f}")  # Phi(-2) = 0.02275
    0.023
    """
    target = None if target_cov is None else checks.fraction(target_cov, "target_cov")
    budget = None if samples is None else checks.count(samples, "samples")
    with start_run(can_shard=target is None) as run:
        scores = ScoreFunction(run) if checks.truth(sensitivities, "sensitivities") else None
        count = CrudeMonteCarlo(run, key_of(run.seed), scores, keeps_history=True)
        if target is None:
            count.draw(budget or _DEFAULT_SAMPLES, scores)
        else:
            most = budget or _MOST_SAMPLES[run.effort]
            count.extend_to_target(target, most, patience=budget or min(most, _PATIENCE))
        converged = target is None or count.cov <= target
        count.warn()
        if not converged:
            run.warn_of_budget(count.cov, target, option="samples")
        parts = count.estimate(converged), scores and scores.derivatives(count.samples)
        return finish(run, MonteCarloResult, *parts, failures=count.failures, samples=count.samples)
