"""Unified reliability analysis: random and interval variables together (Guo and Du 2009)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fastrel import checks
from fastrel.algorithms.mixed.bounds import BoundSearch
from fastrel.algorithms.mixed.budgeted import BudgetedSearch
from fastrel.algorithms.mixed.climbing import BEST, WORST
from fastrel.algorithms.mixed.first_order import FirstOrderBounds, first_order_of, resolved_bounds
from fastrel.algorithms.mixed.multistart import MultistartSearch
from fastrel.algorithms.mixed.sampling import guiding_bounds, sampled_bounds
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Pair
from fastrel.core import references
from fastrel.core.effort import ByEffort
from fastrel.core.entry import finish, method, start_run
from fastrel.core.estimate import SampledBounds
from fastrel.core.options import OnNan, Runner, Store, target_of
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import SLOPE_NOTE, STEP_NOTE, Figures, pf_bounds_chart, signed_bars
from fastrel.display.charts import Bars
from fastrel.display.prose import between
from fastrel.display.tables import Rows, bounds_table, cases_table, columns
from fastrel.errors import InputError
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

_ACCOUNT = Account(
    "Unified reliability analysis",
    "Bounds pf by the best and the worst values of the interval variables, to first order or by sampling.",
    (references.GUO,),
)
_MAX_CALLS = ByEffort(10**10, 10**7)  # by default, for sampling, where each sample takes many
# The first-order search that guides sampling plans for one in so many of those calls, up to what is small beside it.
_GUIDE_PART, _GUIDE_CALLS = 20, 3000
Meaning = Literal["either", "fixed", "per outcome"]
_MEANINGS = {"either": "", "fixed": "for fixed values only", "per outcome": "per outcome"}
_TYPES = {"width": ("I", "II"), "midpoint": ("III", "IV")}


@dataclass(frozen=True, kw_only=True, repr=False)
class UraResult(Result):
    """A first-order bound whose search failed is NaN. `converged` is False then, or if a search ended at its cap.

    Attributes
    ----------
    pf_bounds, beta_bounds
        Each is (lower, upper), so the first beta belongs to the second pf. beta is signed.
    meanings
        For each bound of pf: "fixed" if the interval variables are unknown constants, "per outcome" if they can
        vary with the random ones, and "either" if to first order that makes no difference.
    worst_case, best_case
        The interval variables at the least and at the greatest first-order beta.
    worst_design_point, best_design_point
        The random variables there.
    d_pf_width, d_pf_average
        The derivatives of the difference and of the mean of the bounds, keyed like "y.width" (Guo and Du's Types I
        and II), "y.midpoint" (III and IV) and "x.mean" (V and VI). Sampling leaves them empty.
    ranking_width, ranking_average
        The same without units, largest first: the relative change for a step of an interval's width, of a standard
        deviation in a location, or of its own size in any other parameter.
    std_errors, confidence_intervals
        Of each sampled bound of pf; the intervals are at 95 %.
    proved
        For sampling, whether the sign of the extreme g was proved at every sample.
    starts
        How many loops were run.
    """

    _title = "Unified reliability analysis"

    estimator: str
    pf_bounds: Pair
    beta_bounds: Pair
    meanings: tuple[Meaning, Meaning] = ("per outcome", "per outcome")
    worst_case: Mapping[str, float]
    best_case: Mapping[str, float]
    worst_design_point: Mapping[str, float]
    best_design_point: Mapping[str, float]
    d_pf_width: Mapping[str, float] = field(default_factory=dict)
    d_pf_average: Mapping[str, float] = field(default_factory=dict)
    ranking_width: Mapping[str, float] = field(default_factory=dict)
    ranking_average: Mapping[str, float] = field(default_factory=dict)
    std_errors: Pair | None = None
    confidence_intervals: tuple[Pair, Pair] | None = None
    proved: bool = False
    starts: int

    def _rows(self) -> Rows:
        table = bounds_table(self.pf_bounds, self.confidence_intervals, self.beta_bounds)
        if self.meanings != ("either", "either"):
            table.append(["meaning", *(_MEANINGS[each] for each in self.meanings)])
        if self.estimator == "sampling":
            basis = "proved" if self.proved else "searched, not proved"
            return [("estimated by", f"sampling, with each sample's extreme {basis}"), *columns(table)]
        table += cases_table(self.best_case, self.worst_case)
        return [("estimated by", "FORM, which has no error estimate"), *columns(table), *self._indices()]

    def _indices(self) -> Rows:
        """The widths first, since they are the tolerances; within each kind, by the effect on the gap."""
        table = [["index", "Type", "d gap", "normalised", "Type", "d average", "normalised"]]
        for key in sorted(self.ranking_width, key=lambda key: [*_TYPES, ""].index(self._kind(key))):
            first, second = _TYPES.get(self._kind(key), ("V", "VI"))
            normalised = f"{self.ranking_width[key]:+.3g}".replace("+nan", "")
            gap = [first, f"{self.d_pf_width[key]:+.3e}", normalised]
            average = [second, f"{self.d_pf_average[key]:+.3e}", f"{self.ranking_average[key]:+.3g}"]
            table.append([key, *gap, *average])
        return [("", ""), *columns(table)]

    def _kind(self, key: str) -> str:
        name, parameter = key.split(".")
        return parameter if name in self.worst_case else ""

    def _figures(self) -> Figures:
        yield "bounds", pf_bounds_chart(self.pf_bounds, self.confidence_intervals)
        for kind, what, ranking in [
            ("width", "the gap between the bounds", self.ranking_width),
            ("average", "the average of the bounds", self.ranking_average),
        ]:
            if any(map(math.isfinite, ranking.values())):
                caption = f"{STEP_NOTE} For an interval it is its width. {SLOPE_NOTE}"
                label = "relative change for one step"
                yield kind, Bars(f"What moves {what}", caption, label, signed_bars(ranking))

    def _answer(self) -> str:
        if any(map(math.isnan, self.pf_bounds)):
            return "The search did not find both bounds of the failure probability."
        basis = "By sampling" if self.estimator == "sampling" else "To first order (FORM)"
        return f"{basis}, the failure probability is {between(*self.pf_bounds)}, depending on the interval variables."


@method("mixed", _ACCOUNT)
def ura(
    problem: Problem,
    *,
    estimator: Literal["form", "sampling"] = "form",
    target_cov: float | None = None,
    max_calls: float | None = None,
    starts: int | None = None,
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> UraResult:
    """Bound pf for a model of both random variables x and epistemic interval variables y.

        P(max_y g(x, y) < 0)  <=  pf  <=  P(min_y g(x, y) < 0)

    To first order, each bound is FORM at the y of greatest or least beta. Guo and Du's single loop finds it, taking
    turns between an HL-RF step and the extreme of g over y; a double loop takes over where that fails. Both bounds
    together cost about three runs of `form`. Sampling finds them first too, and then searches y at each sample.

    Parameters
    ----------
    estimator
        "form" gives first-order bounds and the six sensitivity indices in few calls. "sampling" gives
        P(max g < 0) and P(min g < 0) over the intervals, with their errors.
    target_cov
        For sampling, as in `failure_probability`. It applies to each bound.
    max_calls
        A budget of model calls, but no hard limit: the first loops always run. On the Python backend, "form"
        checks its search and looks for hidden ways to fail while it lasts. By default it plans for 20 calls a
        variable and at least 200, and takes more for each lead. On a compiled model "form" ignores it. Sampling
        keeps to it roughly: by default 1e10, or 1e7 on the Python backend.
    starts
        How many loops to start for each bound: by default 4 on a compiled model, and what the budget allows on
        the Python backend. There `starts=1` also leaves out the search for hidden ways to fail.
    on_nan
        For sampling, as in `monte_carlo`, at every y that a sample is tried at.
        "form" cannot count such points. If it meets one that is likelier than the worst design point, it warns,
        and with "fail" it also gives NaN for the upper bound.
    rng
        By default fixed for "form", so that a result repeats, and fresh for sampling.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    UraResult
        `pf_bounds` and `beta_bounds`, the `worst_case` and `best_case`, and by FORM the six sensitivity indices.

    References
    ----------
    Guo J, Du X (2009). Reliability sensitivity analysis with random and interval variables. International
        Journal for Numerical Methods in Engineering 78(13), 1585-1617.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=30, std=2), "s": fr.Interval(22, 24)})
    >>> result = fr.ura(problem)
    >>> print(*(f"{beta:.3f}" for beta in result.beta_bounds), result.worst_case)
    3.000 4.000 {'s': 24.0}
    """
    is_sampled = checks.one_of(estimator, "estimator", ("form", "sampling")) == "sampling"
    if target_cov is not None and not is_sampled:
        raise InputError(
            'target_cov is for estimator="sampling"; the first-order bounds have no sampling error.'
        )
    budget = None if max_calls is None else checks.count(max_calls, "max_calls")
    starts = None if starts is None else checks.count(starts, "starts", most=1000)
    with start_run(default_seed=None if is_sampled else 0) as run:
        target, space = target_of(run.effort, target_cov), MixedSpace(run)
        allowed = budget or _MAX_CALLS[run.effort]

        def new_search() -> BoundSearch:
            if run.effort.is_thorough:
                return MultistartSearch(space, starts)
            if is_sampled:
                return BudgetedSearch(space, starts, None, ample=min(allowed // _GUIDE_PART, _GUIDE_CALLS))
            return BudgetedSearch(space, starts, budget)

        found: SampledBounds | FirstOrderBounds
        if is_sampled:
            bounds = guiding_bounds(search := new_search())
        else:
            search, bounds = resolved_bounds(new_search)
        firsts = {sense: first_order_of(bound) for sense, bound in bounds.items()}
        if is_sampled:
            found, proved = sampled_bounds(search, bounds, target, allowed, is_default=budget is None)
        else:
            found, proved = FirstOrderBounds(search, bounds, firsts), False
        cases = {}
        midpoints = {name: each.midpoint for name, each in run.model.intervals.items()}
        for sense, label in [(WORST, "worst"), (BEST, "best")]:
            is_found = sense in bounds and bounds[sense].form.cases
            y = bounds[sense].form.y if is_found else space.centre * math.nan
            cases[f"{label}_case"] = midpoints | dict(zip(space.y_names, y.tolist(), strict=True))
            unknown = dict.fromkeys(run.model.joint.marginals, math.nan)
            cases[f"{label}_design_point"] = dict(firsts[sense].design_point) if is_found else unknown
        starts = search.starts
        return finish(run, UraResult, found, estimator=estimator, proved=proved, starts=starts, **cases)
