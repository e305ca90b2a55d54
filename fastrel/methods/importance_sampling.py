"""Importance sampling from a mixture over every failure region that can be found."""

import math
from dataclasses import dataclass
from typing import Literal

from fastrel import checks
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.algorithms.sampling.stopping import (
    count_instead,
    pilot_run,
    ration,
    set_budget,
    state_doubts,
    target_of,
    weigh_to_target,
)
from fastrel.core.entry import method
from fastrel.core.estimate import EstimateWithSlopes
from fastrel.core.result import Rows
from fastrel.core.run import Run, Runner, Store
from fastrel.core.standard_space import StandardSpace
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng


@dataclass(frozen=True, kw_only=True, repr=False)
class ImportanceSamplingResult(EstimateWithSlopes):
    """From `samples` samples of a mixture of `components` Gaussians. With none, it is a plain count."""

    _title = "Importance sampling"

    samples: int
    components: int

    def _rows(self) -> Rows:
        source = f"from a mixture of {self.components} Gaussians" if self.components else "simply counted"
        return [*super()._rows(), ("samples", f"{self.samples:,}, {source}"), *self._slope_rows()]


@method
def importance_sampling(
    problem: Problem,
    *,
    samples: float | None = None,
    target_cov: float | None = None,
    sensitivities: bool = False,
    max_calls: float | None = None,
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> ImportanceSamplingResult:
    """Estimate pf by sampling where failure is, and weighting each sample by how unlikely it was.

    It first spends some calls on finding the failure regions. The other options are those of `monte_carlo`.

    Parameters
    ----------
    samples
        How many weighted samples to draw. With `target_cov` it is the most to draw.
    target_cov
        Sample until the standard error is this share of pf, or of 1 - pf if that is smaller. If `samples` is
        not given either, it is 0.01, or 0.05 on the Python backend.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend.
    """
    with Run(
        "importance_sampling",
        problem,
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
        can_shard=samples is not None and target_cov is None,
    ) as run:
        wanted = None if samples is None else checks.count(samples, "samples", least=2)
        fixed = wanted is not None and target_cov is None
        target = target_of(run, target_cov)
        set_budget(run, max_calls)
        ration(run)
        plain_scores = ScoreFunction(run) if checks.truth(sensitivities, "sensitivities") else None
        points = 1 + len(plain_scores.variants) if plain_scores else 1
        run.max_calls += (wanted or 0) * points if max_calls is None else 0
        pilot, side = pilot_run(run, 1000 if run.cheap else 100, plain_scores)
        density = ImportanceDensity(StandardSpace(run), side, target)
        if density.tuned:
            scores = plain_scores and ScoreFunction(run, side, density.tuned.mixture)
            count = ImportanceSampler(
                density.chains.space, side, density.tuned.mixture, scores, keeps_history=True
            )
            most = min(wanted or run.calls_left, run.calls_left // points)
            if fixed:
                run.expected_calls = run.calls + most
                with run.long_sweep():
                    count.extend_to(most)
            converged = most == wanted if fixed else weigh_to_target(density, count, target, most)
            if math.isfinite(count.cov):
                state_doubts(density, count, target, converged, "samples" if most == wanted else "max_calls")
                return run.finish(
                    ImportanceSamplingResult,
                    converged=converged,
                    samples=count.samples,
                    components=len(density.tuned.mixture.shares),
                    **count.log_estimate().fields(side),
                    **scores.fields(count.samples) if scores else {},
                )
        fields = count_instead(run, pilot, target, wanted)
        fields |= plain_scores.fields(pilot.samples) if plain_scores else {}
        return run.finish(ImportanceSamplingResult, samples=pilot.samples, components=0, **fields)
