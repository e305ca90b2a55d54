"""The weighted hyperplane of Xiao et al. 2011."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fastrel import checks
from fastrel.algorithms.hyperplane.box import box_of
from fastrel.algorithms.hyperplane.fit import PlaneFitter, check_fit, solved, warn_of_rows
from fastrel.algorithms.hyperplane.ranges import Margin, exact_ranges, published_ranges
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.core import references
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import OnNan, Runner, Store
from fastrel.core.registry import Account
from fastrel.core.result import Result
from fastrel.display.bars import Figures, derivative_chart, probability_chart, range_bar
from fastrel.display.charts import Bar, number
from fastrel.display.prose import between, probability
from fastrel.display.tables import Rows, columns
from fastrel.model import Problem
from fastrel.numerics.binomial import clopper_pearson
from fastrel.numerics.normal import pf_of
from fastrel.runtime.seeds import Rng, key_of
from fastrel.variables.sensitivity import natural_steps

_MOST_TERMS = 24  # of the plane, when it is printed
_ACCOUNT = Account(
    "Weighted hyperplane",
    "Fits a plane to the failed samples, and takes pf and its derivatives from the plane. For a curved g they "
    "have a bias that more samples do not remove.",
    (references.XIAO_2011,),
)


@dataclass(frozen=True)
class Plane:
    """`intercept` plus each variable times its slope, in the variables' own units. It prints as a formula."""

    intercept: float
    slopes: Mapping[str, float]

    def __str__(self) -> str:
        return " ".join(self._terms())

    def _terms(self) -> list[str]:
        terms = (f"{'-' if a < 0 else '+'} {abs(a):.6g}*{name}" for name, a in self.slopes.items() if a)
        return [f"{self.intercept:.6g}", *terms]


@dataclass(frozen=True, kw_only=True, repr=False)
class HyperplaneResult(Result):
    """Everything but the count belongs to the plane, and holds for g only as far as g is flat.

    Attributes
    ----------
    plane
        The fitted plane, with its `intercept` and `slopes`.
    pf, beta, d_pf
        At the midpoints of the parameters. Derivatives are keyed like "x.mean" and "x.std".
    pf_bounds, d_pf_bounds
        Their ranges over the parameters: exact for the plane, or with `variant` "published", the paper's.
    counted_pf, counted_interval
        The share of the samples that failed, and its 95 % confidence interval.
    r_squared
        The share of the weighted variance of g among the failures that the plane explains.
    fits
        Whether the plane passed the checks against the count and on `r_squared`.
    failures, samples, nan_count
        The counts.
    steps
        A standard deviation for each mean, and its own size for any other parameter: times these, the
        derivatives do not depend on units.
    """

    _title = "Weighted hyperplane"

    variant: str
    plane: Plane
    pf: float
    beta: float
    d_pf: Mapping[str, float]
    pf_bounds: tuple[float, float]
    d_pf_bounds: Mapping[str, tuple[float, float]]
    counted_pf: float
    counted_interval: tuple[float, float]
    r_squared: float
    fits: bool
    failures: int
    samples: int
    nan_count: int
    steps: Mapping[str, float] = field(default_factory=dict)

    def _rows(self) -> Rows:
        terms = self.plane._terms()
        formula = " ".join(terms[:_MOST_TERMS]) + " ..." * (len(terms) > _MOST_TERMS)
        rows = [("" if k else "plane", line) for k, line in enumerate(textwrap.wrap(formula, 80))]
        rows += [
            ("fit", f"R squared {self.r_squared:.4f}" + ", DOES NOT FIT" * (not self.fits)),
            ("pf on the plane", f"{self.pf:.4e} (beta {self.beta:.4f})"),
            ("counted pf", f"{self.counted_pf:.4e} (95 % interval {_as_range(self.counted_interval)})"),
            ("failures", f"{self.failures:,} of {self.samples:,} samples"),
        ]
        table = [["d pf / d", "at the midpoints"], *([key, f"{d: .3e}"] for key, d in self.d_pf.items())]
        if any(lower < upper for lower, upper in [self.pf_bounds, *self.d_pf_bounds.values()]):
            basis = "as published, not bounds" if self.variant == "published" else "on the plane"
            rows.append(("range of pf", f"{_as_range(self.pf_bounds)} ({basis})"))
            ranges = [f"range ({basis})", *(_as_range(ends, " ") for ends in self.d_pf_bounds.values())]
            table = [[*row, text] for row, text in zip(table, ranges, strict=True)]
        return rows + columns(table)

    def _figures(self) -> Figures:
        basis = "as published" if self.variant == "published" else "on the plane"
        count = self.counted_pf
        bars = [
            range_bar(f"range {basis}", self.pf_bounds),
            Bar("plane, at midpoints", self.pf, self.pf, number(self.pf, 3)),
            Bar("count, at midpoints", count, count, number(count, 3), self.counted_interval),
        ]
        is_published = self.variant == "published"
        caveat = "They are not bounds." if is_published else "They hold only as far as g is flat."
        caption = f"Values of the fitted plane. {caveat} The count, with its 95 % interval, is the check."
        yield "bounds", probability_chart("Range of pf", caption, bars)
        spans = [range_bar(key, ends, self.steps.get(key, 1.0)) for key, ends in self.d_pf_bounds.items()]
        yield "sensitivities", derivative_chart(spans, f"Bars are ranges {basis}. {caveat}", bool(self.steps))

    def _answer(self) -> str:
        if not self.fits:
            count = (
                f"The count at the midpoints gives a failure probability of {probability(self.counted_pf)}."
            )
            return f"A plane does not fit this limit state. {count}"
        text = f"On a plane fitted to the limit state, the failure probability is {probability(self.pf)}"
        if self.variant == "published" or self.pf_bounds[0] == self.pf_bounds[1]:
            return f"{text}."
        return f"{text} at the midpoints of the parameters, and {between(*self.pf_bounds)} over their ranges."


def _as_range(ends: tuple[float, float], sign: str = "") -> str:
    return f"{ends[0]:{sign}.3e} to {ends[1]:{sign}.3e}"


@method("pbox", _ACCOUNT)
def hyperplane(
    problem: Problem,
    *,
    samples: float = 10**6,
    variant: Literal["exact", "published"] = "exact",
    on_nan: OnNan = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> HyperplaneResult:
    """Fit a plane to the failed samples, and give pf, its derivatives and their ranges on that plane.

        g ~ a_0 + sum a_i x_i,    pf = Phi(-m / s)

    m and s are the plane's mean and standard deviation, and the fit is by weighted least squares. The variables are
    normal, and their means and standard deviations may be intervals. The samples are drawn at the midpoints, and
    cost a call each. Results are exact for a linear g; for a curved one they have a bias that more samples do not
    remove, and the ranges need not contain the true ones.

    Parameters
    ----------
    samples
        How many to draw, which is also the number of model calls. More must fail than there are variables.
    variant
        "exact" gives the exact ranges on the plane. "published" gives the paper's intervals, which are not
        bounds even there.
    on_nan
        A NaN from the model raises `ModelError`, or with "fail" counts as a failure that the fit leaves out.
    rng, workers, executor, checkpoint, progress
        As in `monte_carlo`, which draws the same samples.

    Returns
    -------
    HyperplaneResult
        The `plane`; `pf` and `d_pf` on it, with their ranges; and whether it `fits`, by the count of failures.

    References
    ----------
    Xiao NC, Huang HZ, Wang Z, Pang Y, He L (2011). Reliability sensitivity analysis for structural systems in
        interval probability form. Structural and Multidisciplinary Optimization 44(5), 691-705.

    Examples
    --------
    >>> import fastrel as fr
    >>> strength = fr.Normal(mean=fr.Interval(30, 35), std=3)
    >>> problem = fr.Problem("r - s", {"r": strength, "s": fr.Normal(mean=20, std=4)})
    >>> result = fr.hyperplane(problem, rng=1)
    >>> print(f"{result.beta:.3f} {result.pf_bounds[1]:.5f}", result.fits)
    2.500 0.02275 True
    """
    samples = checks.count(samples, "samples")
    published = checks.one_of(variant, "variant", ("exact", "published")) == "published"
    with start_run(can_shard=True) as run:
        box = box_of(run.model, published)
        fitter = PlaneFitter(box)
        count = CrudeMonteCarlo(run, key_of(run.seed), fitter)
        count.draw(samples, fitter)

        fit = solved(fitter.sums, count, len(box.names) + 1)
        margin = Margin(fit.coefficients, box)
        ranges = published_ranges(margin) if published else exact_ranges(margin)
        count.warn()
        warn_of_rows(run, fitter.sums.rows, count.failures)
        fits = check_fit(run, margin.beta, fit.r_squared, count)
        if published:
            run.warn(
                "not_bounds",
                "The published intervals are not bounds, even on the plane: their formulas ignore the signs of "
                "its coefficients. Use them only to reproduce the paper.",
            )

        # A variable that g does not take has no effect.
        marginals = run.model.joint.marginals
        keys = run.model.parameter_keys
        slopes = fit.coefficients[1:] / box.std
        by_name = dict.fromkeys(marginals, 0.0) | dict(zip(box.names, slopes.tolist(), strict=True))
        return finish(
            run,
            HyperplaneResult,
            variant=variant,
            plane=Plane(float(fit.coefficients[0] - slopes @ box.mean), by_name),
            pf=pf_of(margin.beta),
            beta=margin.beta,
            d_pf=dict.fromkeys(keys, 0.0) | margin.d_pf(),
            pf_bounds=ranges.pf,
            d_pf_bounds=dict.fromkeys(keys, (0.0, 0.0)) | ranges.d_pf,
            counted_pf=count.pf,
            counted_interval=clopper_pearson(count.failures, samples),
            r_squared=fit.r_squared,
            fits=fits,
            failures=count.failures,
            samples=samples,
            nan_count=count.nan_count,
            steps=natural_steps(marginals),
        )
