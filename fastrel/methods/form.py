"""The first-order reliability method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fastrel.algorithms.form.first_order import RIVALS_MATTER, FirstOrder, first_order, search_design_points
from fastrel.algorithms.sampling.cross_check import check_by_sampling
from fastrel.algorithms.sampling.planes import FirstOrderSystem, first_order_system
from fastrel.core import references
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import Runner, Store
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import Figures, ranked, share_chart
from fastrel.display.charts import Bar, Bars, number
from fastrel.display.prose import leader, probability
from fastrel.display.tables import Rows, columns
from fastrel.model import Problem
from fastrel.numerics.normal import beta_of
from fastrel.runtime.seeds import Rng

_MOST_ROWS = 12  # the variables are ranked, and those further down seldom matter
_ACCOUNT = Account(
    "FORM",
    "Finds the most likely point of failure, and replaces the limit state by its tangent plane there. It has "
    "no error estimate.",
    (references.HASOFER,),
)


@dataclass(frozen=True, kw_only=True, repr=False)
class FormResult(FirstOrderSystem, FirstOrder, Result):
    """If the search failed, `converged` is False and the numbers are NaN.

    Attributes
    ----------
    beta, pf
        The distance to the nearest design point, negative if the median point fails; and Phi(-beta).
    design_point, design_point_u
        That point, in the variables' own units and as standard normal values.
    design_points
        Every design point found, nearest first.
    alpha
        The sensitivity factors of EN 1990: `design_point_u` is -alpha beta, so a resistance's is positive.
    importance
        Each variable's share of the variance of the linearised g, leaving out the covariances. They add up to 1.
    modes
        For each part of a system, by name, its own `beta`, `pf`, `alpha` and `design_point`, and its `share`.
    system_pf, system_pf_error
        The first-order probability from the correlated planes of all the parts, or of all the design points; and
        the standard error of integrating them, which says nothing of how well they fit.
    system_importance
        The mean of `importance` over those design points, each weighted by its probability.
    d_pf
        The derivative of `pf` with respect to each stated parameter, keyed like "r.mean".
    starts
        How many local searches were run.
    """

    _title = "FORM"

    @property
    def _has_rivals(self) -> bool:
        """Whether the nearest design point is only one way to fail of several that matter."""
        rest = math.fsum(mode.pf for mode in self.modes.values() if mode.share > 0) - self.pf
        return "several_design_points" in self.warning_codes or rest > RIVALS_MATTER * self.pf

    @property
    def _shares(self) -> Mapping[str, float]:
        return self.system_importance if self._has_rivals and self.system_importance else self.importance

    def _rows(self) -> Rows:
        rows = [("failure probability", f"{self.pf:.3e}"), ("beta", f"{self.beta:.4f}"), *self._details()]
        if not self.design_points:
            return [*rows, *self._mode_rows()]
        betas = ", ".join(f"{point.beta:.3f}" for point in self.design_points[:6])
        more = ", ..." * (len(self.design_points) > 6)
        starts = f"{self.starts} start{'s' * (self.starts > 1)}"
        rows.append(("design points", f"{len(self.design_points)} from {starts}, at beta = {betas}{more}"))
        if (self.modes or self._has_rivals) and not math.isnan(self.system_pf):
            rows.append(
                ("system, first order", f"pf {self.system_pf:.3e}, beta {beta_of(self.system_pf):.4f}")
            )
        shares = self._shares
        names = sorted(shares, key=lambda name: -round(shares[name], 6))
        slopes: dict[str, list[str]] = {name: [] for name in names}
        for key, slope in self.d_pf.items():
            name, parameter = key.split(".")
            slopes[name].append(f"{parameter} {slope:.3g}")
        heads = ["importance", "design point"]
        heads = heads if shares is self.importance else ["importance, all modes", "nearest design point"]
        table = [["variable", *heads, "u", "d pf / d parameter"]]
        for name in names:
            place = [f"{self.design_point[name]:.5g}", f"{self.design_point_u[name]:+.3f}"]
            table.append([name, f"{100 * shares[name]:5.1f} %", *place, ", ".join(slopes[name])])
        return [*rows, *self._mode_rows(), *columns(table, _MOST_ROWS)]

    def _mode_rows(self) -> Rows:
        table = [["mode", "beta", "pf", "share", "largest alpha"]]
        for name, mode in sorted(
            self.modes.items(), key=lambda item: (math.isnan(item[1].beta), item[1].beta)
        ):
            share = "" if math.isnan(mode.share) else f"{100 * mode.share:5.1f} %"
            first = max(mode.alpha, key=lambda variable: abs(mode.alpha[variable]))
            alpha = "" if math.isnan(mode.alpha[first]) else f"{first} {mode.alpha[first]:+.3f}"
            table.append([name, f"{mode.beta:.4f}", f"{mode.pf:.3e}", share, alpha])
        return columns(table, _MOST_ROWS) if self.modes else []

    def _details(self) -> Rows:
        return []

    def _figures(self) -> Figures:
        caption = "Each variable's share of the scatter of g near the most likely point of failure."
        if self._shares is not self.importance:
            caption = "Each variable's share of the scatter of g, averaged over the ways to fail by how likely each is."
        label = "share of the variance of g"
        yield "importance", share_chart("Importance factors", caption, label, self._shares)
        x = self.design_point
        bars = [Bar(name, 0, u, f"at {number(x[name], 4)}") for name, u in self.design_point_u.items()]
        caption = (
            "The most likely point of failure. A variable to the left is low there, like a strength, and one to "
            "the right is high, like a load. Its own value is at the side."
        )
        label = "distance from the median, in standard normal units"
        yield "design_point", Bars("Design point", caption, label, ranked(bars))

    def _answer(self) -> str:
        if math.isnan(self.pf):
            return f"{self._title} gave no failure probability."
        pf = f"{probability(self.pf)} (beta = {self.beta:.2f})"
        if self._shares is self.importance:
            return f"{self._title} approximates the failure probability as {pf}.{leader(self.importance)}"
        return (
            f"{self._title} approximates the probability of the likeliest way to fail as {pf}. To first order, that "
            f"of them all is {probability(self.system_pf)}.{leader(self._shares, ' over all of them')}"
        )


@method("random", _ACCOUNT)
def form(
    problem: Problem,
    *,
    starts: int | None = None,
    step: float | None = None,
    rng: Rng = 0,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> FormResult:
    """Find the most likely way to fail, and approximate pf by the tangent plane of the limit state there (FORM).

        beta = min |u| subject to g(u) = 0,    pf = Phi(-beta)

    u is standard normal space, by the Nataf transform. The search is an improved HL-RF, and takes a handful of steps.
    Gradients are exact for a formula. On the Python backend a step costs n + 1 calls for n variables, or 2n + 1 with
    `step` or a `Solver`. A compiled model is searched from many starts, in some 1e4 calls in all.

    The approximation has no error estimate, and can be far off; `failure_probability` has one. On a compiled model
    a short importance sampling warns if pf is clearly off by more than a factor of two.

    Parameters
    ----------
    starts
        How many searches to start. By default up to 64 on a compiled model and one on the Python backend, and
        in either case one more for each further failure mode.
    step
        The step of central differences, in standard deviations, for a model that has few digits: 0.02 suits six,
        and 0.2 four. By default it is 0.02 or more for a `Solver`, and tiny otherwise. A formula needs none.
    rng
        Places the starts and the check's samples. It is fixed by default, so that a result repeats.
    workers, executor, checkpoint, progress
        As for `monte_carlo`.

    Returns
    -------
    FormResult
        `beta` and `pf`, the `design_point`, each variable's `alpha` and `importance`, and the derivatives `d_pf`.
        For a system, also each part's result in `modes`, and `system_pf`.

    References
    ----------
    Hasofer AM, Lind NC (1974). Exact and invariant second-moment code format. Journal of the Engineering
        Mechanics Division (ASCE) 100(EM1), 111-121.

    Examples
    --------
    >>> import fastrel as fr
    >>> problem = fr.Problem("r - s", {"r": fr.Normal(mean=35, std=3), "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.form(problem)
    >>> print(f"{result.beta:.3f} {result.design_point['r']:.1f} {result.importance['s']:.2f}")
    3.000 29.6 0.64
    """
    with start_run() as whole:
        search = search_design_points(whole, starts, step)
        run, found, system = search.surface.run, first_order(search), first_order_system(search)
        if search.points and search.points[0].is_kink:
            run.warn(
                "design_point_kink",
                "The design point lies on a kink of the limit state, such as the corner of a parallel system. "
                "A plane there overstates the region beyond it; use failure_probability for pf.",
            )
        check_by_sampling(search, found.beta)
        return finish(run, FormResult, found, system)
