"""Importance sampling from a mixture over every failure region that can be found."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from fastrel import checks
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.algorithms.sampling.first_search import FirstSearchDensity
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import Findings, ImportanceDensity
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.algorithms.sampling.stopping import (
    AMPLE_CALLS,
    MAX_CALLS,
    budget_of,
    count_instead,
    pilot_run,
    sample_by_importance,
    warn_of_weights,
)
from fastrel.core.budget import UNLIMITED
from fastrel.core.effort import ByEffort
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import Derivatives, EstimateWithDerivatives, PfEstimate
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.display.tables import Rows
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

_ACCOUNT = Account(
    "Importance sampling",
    "Searches for the regions of failure, draws most samples there, and weights them to undo that preference. "
    "A region that the search missed is not in the error.",
)
_PILOT = ByEffort(1000, 100)  # samples: enough to tell whether failure or survival is the rarer


@dataclass(frozen=True, kw_only=True, repr=False)
class ImportanceSamplingResult(EstimateWithDerivatives):
    """From `samples` samples of a mixture of `components` Gaussians. With none, it is a plain count."""

    _title = "Importance sampling"

    samples: int
    components: int

    def _rows(self) -> Rows:
        source = f"from a mixture of {self.components} Gaussians" if self.components else "simply counted"
        return [*super()._rows(), ("samples", f"{self.samples:,}, {source}"), *self._derivative_rows()]


@method("random", _ACCOUNT)
def importance_sampling(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    sensitivities: bool = False,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> ImportanceSamplingResult:
    """Estimate pf by sampling where failure is, and weighting each sample by how unlikely it was.

        pf = mean of [g(u) < 0] phi(u) / q(u),    with u drawn from q

    The importance density q is a Gaussian mixture in standard normal space, over the design points and the regions
    that subset simulation and a wide scatter find, improved by cross-entropy updates. Building it costs some 1e5
    calls on a compiled model and 1e4 on a black box. After that, a flat limit state needs about beta / cov^2 samples.

    Parameters
    ----------
    samples
        How many weighted samples to draw. With `target_cov` it is the most to draw.
    target_cov
        Sample until the standard error is this share of pf, or of 1 - pf if that is smaller. If `samples` is
        not given either, it is 0.01, or 0.05 on the Python backend.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend, on top of any `samples`.
    sensitivities, on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    ImportanceSamplingResult
        `pf` and `beta`, with `std_error` and `confidence_interval`, and `d_pf` if it was asked for.

    References
    ----------
    Melchers RE (1989). Importance sampling in structural systems. Structural Safety 6(1), 3-10.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=45, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.importance_sampling(problem, samples=1e6, rng=1)
    >>> print(f"{result.pf:.1e}")  # Phi(-5) = 2.87e-07
    2.9e-07
    """
    wanted = None if samples is None else checks.count(samples, "samples", least=2)
    is_fixed = wanted is not None and target_cov is None
    budget = UNLIMITED if max_calls is None else budget_of(max_calls)
    with start_run(budget, ration_below=AMPLE_CALLS, can_shard=is_fixed) as run:
        scores = ScoreFunction(run) if checks.truth(sensitivities, "sensitivities") else None
        # The samples that were asked for come on top of the default budget.
        with run.limited(
            MAX_CALLS[run.effort] + (wanted or 0) * _points(scores) if max_calls is None else None
        ):
            return _sample(run, scores, wanted, target_of(run.effort, target_cov), is_fixed)


def _sample(
    run: Run, plain: ScoreFunction | None, wanted: int | None, target: float, is_fixed: bool
) -> ImportanceSamplingResult:
    """`plain` takes the derivatives if there is no importance density, and failures are simply counted."""

    @cache
    def search() -> tuple[CrudeMonteCarlo, ImportanceDensity]:
        pilot, side = pilot_run(run, _PILOT[run.effort], plain)
        kind = FirstSearchDensity if run.is_replay else ImportanceDensity
        return pilot, kind(StandardSpace(run), side, target, is_patient=True)

    def plain_count() -> _Count:
        pilot, density = search()
        estimate = count_instead(run, pilot, target, density, wanted)
        return _Count(estimate, plain.derivatives(pilot.samples) if plain else None, pilot.samples)

    found = run.recorded("search", Findings, lambda: search()[1].findings())
    if mixture := found.mixture:
        space, scores = (
            StandardSpace(run, is_balanced=False),
            plain and ScoreFunction(run, found.side, mixture),
        )
        count = ImportanceSampler(space, found.side, mixture, scores, keeps_history=True)
        most = min(wanted or run.calls_left, run.calls_left // _points(plain))
        if is_fixed:
            count.draw(most, scores)
        converged = most == wanted if is_fixed else sample_by_importance(search()[1], count, target, most)
        if math.isfinite(count.cov):
            warn_of_weights(run, found, count, converged, "samples" if most == wanted else "max_calls")
            estimate, samples = count.log_estimate().of_failure(found.side, converged), count.samples
            parts = estimate, scores and scores.derivatives(samples)
            components = len(mixture.shares)
            return finish(run, ImportanceSamplingResult, *parts, samples=samples, components=components)
    estimate, derivatives, samples = run.recorded("plain count", _Count, plain_count)
    return finish(run, ImportanceSamplingResult, estimate, derivatives, samples=samples, components=0)


class _Count(NamedTuple):
    estimate: PfEstimate
    derivatives: Derivatives | None
    samples: int


def _points(scores: ScoreFunction | None) -> int:
    """The model calls for each sample."""
    return 1 + len(scores.variants) if scores else 1
