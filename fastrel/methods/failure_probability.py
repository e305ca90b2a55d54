"""The failure probability by whichever estimators suit the problem."""

from dataclasses import dataclass
from typing import Literal

from fastrel.algorithms.kriging.plan import Surrogate, plan_of, surrogate_rows
from fastrel.algorithms.kriging.probability import DEFAULT_TARGET, estimate_by_kriging
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import (
    ration,
    set_budget,
    target_of,
)
from fastrel.core.entry import method
from fastrel.core.estimate import Estimate
from fastrel.core.result import Rows
from fastrel.core.run import Run, Runner, Store
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng


@dataclass(frozen=True, kw_only=True, repr=False)
class FailureProbabilityResult(Estimate):
    """`estimators` names the methods used, in order. The last made the estimate; the others prepared it.

    With a `surrogate`, its error is part of `std_error` and of the confidence interval.
    """

    _title = "Failure probability"

    estimators: tuple[str, ...]
    surrogate: Surrogate | None = None

    def _rows(self) -> Rows:
        *scouts, final = (name.replace("_", " ") for name in self.estimators if name != "kriging")
        after = f", after a look by {', '.join(scouts)}" if scouts else ""
        text = (final + after).replace("monte carlo", "Monte Carlo").replace("form", "FORM")
        return [
            *super()._rows(),
            ("estimated by", text),
            *surrogate_rows(self.surrogate, "pf" if self.pf <= 0.5 else "1 - pf"),
        ]


@method
def failure_probability(
    problem: Problem,
    *,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: Literal["raise", "fail"] = "raise",
    surrogate: Literal["kriging"] | None = None,
    batch: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FailureProbabilityResult:
    """Estimate pf with an error bar, for any size of pf and with nothing to tune.

    It counts failures if that is cheap. Otherwise it looks for the failure regions in three independent ways,
    and samples them all by importance; where the weights behave badly it turns to subset simulation. The other
    options are those of `monte_carlo`.

    Parameters
    ----------
    target_cov
        Sample until the standard error is this share of pf, or of 1 - pf if that is smaller. By default 0.01,
        or 0.05 on the Python backend, or 0.02 with a surrogate.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend, or 500 with a surrogate.
        Reaching it keeps the estimate and sets `converged=False`.
    surrogate
        "kriging" is for an expensive model. It is called only where its sign is in doubt, and a surrogate is
        sampled in its place.
    batch
        How many points the surrogate proposes at a time, for as many `workers`. By default 1.
    """
    plan = plan_of(surrogate, max_calls if surrogate else None, batch)
    with Run(
        "failure_probability",
        problem,
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
    ) as run:
        if plan:
            target = DEFAULT_TARGET if target_cov is None else target_of(run, target_cov)
            used, fields = estimate_by_kriging(run, plan, target)
        else:
            target = target_of(run, target_cov)
            set_budget(run, max_calls)
            ration(run)
            used, fields = estimate(run, target)
        # A method that made the estimate comes last, even if it also took a first look.
        return run.finish(
            FailureProbabilityResult, estimators=tuple(dict.fromkeys(used[::-1]))[::-1], **fields
        )
