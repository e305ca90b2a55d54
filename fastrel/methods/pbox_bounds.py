"""The range of pf when the parameters of the distributions are intervals."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fastrel import checks
from fastrel.algorithms.parametric.bounds import PfBounds
from fastrel.algorithms.parametric.derivatives import End, derivative_ranges
from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.stopping import FEWEST_CALLS, budget_of
from fastrel.arrays import Pair
from fastrel.core import references
from fastrel.core.effort import ByEffort
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import Z_95, Figures, derivative_chart, pf_bounds_chart, range_bar
from fastrel.display.prose import between
from fastrel.display.tables import Rows, bounds_table, cases_table, columns
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng
from fastrel.variables.sensitivity import natural_steps

Case = Mapping[str, float]

_MAX_CALLS = ByEffort(10**10, 10**7)  # by default: ten times that of one estimate
_ACCOUNT = Account(
    "Bounds over a p-box",
    "Searches the intervals of the distributions' parameters for the least and the greatest pf, by "
    "reweighting samples. The bounds are not proved. The source states the problem, and solves it by a plane.",
    (references.XIAO_2011,),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class PboxResult(Result):
    """Pairs are (lower, upper). The bounds are searched for and sampled, and not proved.

    Attributes
    ----------
    pf_bounds, beta_bounds
        The least and the greatest pf over the parameters, and the same as reliability indices.
    std_errors, confidence_intervals
        Of each bound of pf; the intervals are at 95 %.
    best_case, worst_case
        The uncertain parameters at the least and at the greatest pf, keyed like "r.mean".
    d_pf_bounds, d_pf_std_errors, d_pf_cases
        With `sensitivities=True`: the range of the derivative of pf for each parameter, the standard errors of its
        ends, and where each end is attained.
    ranking
        The larger end of each derivative in size, times a step of a standard deviation for a location, or of
        its own size for any other parameter; the largest first. It does not depend on units.
    effective_samples
        How many samples' worth of weight the search had at each bound.
    """

    _title = "Bounds of pf over a p-box"

    pf_bounds: Pair
    beta_bounds: Pair
    std_errors: Pair
    confidence_intervals: tuple[Pair, Pair]
    best_case: Case
    worst_case: Case
    effective_samples: Pair
    d_pf_bounds: Mapping[str, Pair] = field(default_factory=dict)
    d_pf_std_errors: Mapping[str, Pair] = field(default_factory=dict)
    d_pf_cases: Mapping[str, tuple[Case, Case]] = field(default_factory=dict)
    ranking: Mapping[str, float] = field(default_factory=dict)

    def _rows(self) -> Rows:
        table = bounds_table(self.pf_bounds, self.confidence_intervals, self.beta_bounds)
        rows = columns(table + cases_table(self.best_case, self.worst_case))
        table = [["d pf / d parameter", "least", "greatest", "effect of a step"]]
        for key, effect in self.ranking.items():
            ends = zip(self.d_pf_bounds[key], self.d_pf_std_errors[key], strict=True)
            table.append([key, *(f"{value:+.3e} +- {error:.1e}" for value, error in ends), f"{effect:+.2e}"])
        return rows + [("", ""), *columns(table)] * bool(self.ranking)

    def _figures(self) -> Figures:
        yield "bounds", pf_bounds_chart(self.pf_bounds, self.confidence_intervals)
        if self.ranking:
            bars = []
            for key, effect in self.ranking.items():
                ends, (below, above) = self.d_pf_bounds[key], self.d_pf_std_errors[key]
                step = effect / largest if (largest := max(ends, key=abs)) else 0.0
                whisker = (ends[0] - Z_95 * below) * step, (ends[1] + Z_95 * above) * step
                bars.append(range_bar(key, ends, step)._replace(whisker=whisker))
            remark = "Bars are ranges over the parameters; lines add the sampling error."
            yield "sensitivities", derivative_chart(bars, remark)

    def _answer(self) -> str:
        pf = between(*self.pf_bounds)
        return f"The failure probability is {pf}, depending on the uncertain parameters."


@method("pbox", _ACCOUNT)
def pbox_bounds(
    problem: Problem,
    *,
    target_cov: float | None = None,
    sensitivities: bool = False,
    max_calls: float | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> PboxResult:
    """Find the least and the greatest pf over a parametric p-box: over all values of the epistemic parameters theta.

        pf(theta) = mean of [g(x) < 0] f(x | theta) / q(x),    with x drawn from q

    One stored set of failed samples, weighted anew for each theta by multiple importance sampling, shows where the
    extremes lie, at no cost in calls. Fresh samples then estimate pf at each, so that neither is the extreme of
    noise. In all it costs up to about ten runs of `failure_probability`.

    Parameters
    ----------
    target_cov
        The standard error to reach at each bound, as a share of it. By default 0.01, or 0.05 on the Python backend.
    sensitivities
        Also find the range of the derivative of pf for every parameter. That can take over ten times the calls.
    max_calls
        A limit on all model calls: by default 1e10, or 1e7 on the Python backend.
    on_nan, rng, workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    PboxResult
        `pf_bounds` with their `std_errors`, and the `best_case` and `worst_case` of the parameters.

    References
    ----------
    Xiao NC, Huang HZ, Wang Z, Pang Y, He L (2011). Reliability sensitivity analysis for structural systems in
        interval probability form. Structural and Multidisciplinary Optimization 44(5), 691-705.

    Examples
    --------
    >>> import fastrel as fr
    >>> strength = fr.Normal(mean=fr.Interval(35, 40), std=3)
    >>> problem = fr.Problem("r - s", {"r": strength, "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.pbox_bounds(problem, rng=1)
    >>> print(*(f"{beta:.1f}" for beta in result.beta_bounds), result.worst_case)
    3.0 4.0 {'r.mean': 35.0}
    """
    checks.truth(sensitivities, "sensitivities")
    with start_run(budget_of(max_calls, _MAX_CALLS, least=10 * FEWEST_CALLS)) as run:
        target = target_of(run.effort, target_cov)
        parameters = Parameters(run.model, with_crisp=sensitivities)
        search = PfBounds(run, parameters, target, run.calls_left // (2 if sensitivities else 1))
        bounds, thetas, effective = search.conclude()
        derivatives = None
        if sensitivities:
            ranges, is_complete = derivative_ranges(search.samplers(), search.thetas, target)
            derivatives = _DerivativeBounds(parameters, ranges)
            bounds.converged &= is_complete
        best, worst = map(parameters.named, thetas)
        cases = {"best_case": best, "worst_case": worst, "effective_samples": tuple(effective.tolist())}
        return finish(run, PboxResult, bounds, derivatives, **cases)


class _DerivativeBounds:
    """Its attributes are fields of the result. A variable that g does not take has no effect."""

    def __init__(self, parameters: Parameters, ranges: Mapping[str, tuple[End, End]]) -> None:
        steps, none = natural_steps(parameters.model.joint.marginals), End(0.0, 0.0, parameters.centre)
        ends = {key: ranges.get(key, (none, none)) for key in steps}
        self.d_pf_bounds = {key: (a.value, b.value) for key, (a, b) in ends.items()}
        self.d_pf_std_errors = {key: (a.std_error, b.std_error) for key, (a, b) in ends.items()}
        named = parameters.named
        self.d_pf_cases = {key: (named(a.theta), named(b.theta)) for key, (a, b) in ends.items()}
        effects = {key: max(pair, key=abs) * steps[key] for key, pair in self.d_pf_bounds.items()}
        self.ranking = dict(sorted(effects.items(), key=lambda item: -abs(np.nan_to_num(item[1]))))
