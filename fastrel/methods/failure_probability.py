"""The failure probability by whichever estimators suit the problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fastrel import checks
from fastrel.algorithms.kriging.plan import (
    FEWEST_CALLS,
    Surrogate,
    plan_of,
    surrogate_figures,
    surrogate_rows,
)
from fastrel.algorithms.kriging.probability import DEFAULT_TARGET, estimate_by_kriging
from fastrel.algorithms.sampling.choosing import estimate
from fastrel.algorithms.sampling.each_part import ModeEstimate, estimate_parts
from fastrel.algorithms.sampling.stopping import AMPLE_CALLS, budget_of
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import Estimate
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.display.bars import Figures, share_chart
from fastrel.display.tables import Rows, columns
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

    With `modes=True`, `modes` has each part of a system by name: its own `pf`, `beta`, `std_error`,
    `confidence_interval` and `converged`, and its `share` and `share_std_error`.
    """

    _title = "Failure probability"

    estimators: tuple[str, ...]
    surrogate: Surrogate | None = None
    modes: Mapping[str, ModeEstimate] = field(default_factory=dict)

    def _rows(self) -> Rows:
        *scouts, final = (name.replace("_", " ") for name in self.estimators if name != "kriging")
        after = f", after a look by {', '.join(scouts)}" if scouts else ""
        text = (final + after).replace("monte carlo", "Monte Carlo").replace("form", "FORM")
        rarer = "pf" if self.pf <= 0.5 else "1 - pf"
        rows = [*super()._rows(), ("estimated by", text), *surrogate_rows(self.surrogate, rarer)]
        return [*rows, *self._mode_rows()]

    def _mode_rows(self) -> Rows:
        table = [["mode", "beta", "pf", "standard error", "share of failures"]]
        for name, mode in sorted(self.modes.items(), key=lambda item: -_known(item[1].share)):
            share = f"{100 * mode.share:5.1f} % (error {100 * mode.share_std_error:.1f})"
            numbers = [f"{mode.beta:.4f}", f"{mode.pf:.3e}", f"{mode.std_error:.1e}"]
            table.append([name, *numbers, "" if math.isnan(mode.share) else share])
        return columns(table) if self.modes else []

    def _figures(self) -> Figures:
        yield from super()._figures()
        yield from surrogate_figures(self.surrogate)
        if shares := {name: mode.share for name, mode in self.modes.items() if not math.isnan(mode.share)}:
            caption = "How often each part has failed when the system has. Several can fail together."
            yield "modes", share_chart("Failure modes", caption, "share of the system's failures", shares)


def _known(share: float) -> float:
    return -1 if math.isnan(share) else share


@method("random", _ACCOUNT)
def failure_probability(
    problem: Problem,
    *,
    target_cov: float | None = None,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    modes: bool = False,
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
    The search costs some 1e5 calls, or 1e4 on a black box, and the weighted sampling usually 3 to 15 times 1 / cov^2.
    With a surrogate it learns the sign of g as AK-MCS does, in tens to hundreds of calls.

    Parameters
    ----------
    target_cov
        Sample until the standard error is this share of pf, or of 1 - pf if that is smaller. By default 0.01,
        or 0.05 on the Python backend, or 0.02 with a surrogate.
    max_calls
        A limit on all model calls: by default 1e9, or 1e6 on the Python backend, or 500 with a surrogate.
        Reaching it keeps the estimate and sets `converged=False`.
    modes
        Also estimate each part of a system by itself, to the same target, with the calls that are left. That costs
        about one run more for each part, and does not change `pf`.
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
        With `modes=True`, each part's `pf`, `std_error` and `share` in `modes`.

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
    modes = checks.truth(modes, "modes")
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
        parts = {}
        if modes and plan:
            parts = estimate_parts(
                run, found, lambda part: estimate_by_kriging(part, plan, target)[1], FEWEST_CALLS
            )
        elif modes:
            parts = estimate_parts(run, found, lambda part: estimate(part, target)[1])
        return finish(
            run, FailureProbabilityResult, found, estimators=estimators, surrogate=report, modes=parts
        )
