"""The failure probability by whichever estimators suit the problem."""

from dataclasses import dataclass
from typing import Literal

from fastrel.algorithms.kriging.plan import Surrogate, plan_of, surrogate_figures, surrogate_rows
from fastrel.algorithms.kriging.probability import DEFAULT_TARGET, estimate_by_kriging
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.stopping import AMPLE_CALLS, budget_of
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import Estimate
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.display.bars import Figures
from fastrel.display.tables import Rows
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

_ACCOUNT = Account(
    "Choice of estimator",
    "Takes a first look, and then uses counting, importance sampling or subset simulation, by what each would "
    "cost.",
)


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
        rarer = "pf" if self.pf <= 0.5 else "1 - pf"
        return [*super()._rows(), ("estimated by", text), *surrogate_rows(self.surrogate, rarer)]

    def _figures(self) -> Figures:
        yield from super()._figures()
        yield from surrogate_figures(self.surrogate)


@method("random", _ACCOUNT)
def failure_probability(
    problem: Problem,
    *,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    surrogate: Literal["kriging"] | None = None,
    batch: int | None = None,
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FailureProbabilityResult:
    """Estimate pf = P(g < 0) with an error bar, for any size of pf and with nothing to tune.

    After a pilot run it goes on by crude Monte Carlo if that is cheap. Otherwise it looks for the failure regions
    in three independent ways, and samples them all by importance; where the weights behave badly it turns to subset
    simulation.

    On a compiled model of n variables the pilot run takes 1e6 / n calls, and a count is cheap up to 16 times that.
    The search costs some 1e5 calls, or 2e4 on a black box, and the weighted sampling usually 3 to 15 times 1 / cov^2.
    With a surrogate it learns the sign of g as AK-MCS does, usually in tens of calls.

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
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    FailureProbabilityResult
        `pf` and `beta`, with `std_error` and `confidence_interval`, and the `estimators` that were used.

    References
    ----------
    Au SK, Beck JL (2001). Estimation of small failure probabilities in high dimensions by subset simulation.
        Probabilistic Engineering Mechanics 16(4), 263-277.
    Echard B, Gayton N, Lemaire M (2011). AK-MCS: an active learning reliability method combining Kriging and
        Monte Carlo simulation. Structural Safety 33(2), 145-154.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=45, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.failure_probability(problem, rng=1)
    >>> print(f"{result.beta:.1f}", result.estimators[-1])
    5.0 importance_sampling
    """
    plan, report = plan_of(surrogate, max_calls if surrogate else None, batch), None
    started = start_run(plan.max_calls) if plan else start_run(budget_of(max_calls), ration_below=AMPLE_CALLS)
    with started as run:
        target = DEFAULT_TARGET if plan and target_cov is None else target_of(run.effort, target_cov)
        if plan:
            used, found, report = estimate_by_kriging(run, plan, target)
        else:
            used, found = estimate(run, target)
        # A method that made the estimate comes last, even if it also made the pilot run.
        estimators = tuple(dict.fromkeys(used[::-1]))[::-1]
        return finish(run, FailureProbabilityResult, found, estimators=estimators, surrogate=report)
