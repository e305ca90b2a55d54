"""A failure probability with its sampling error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastrel.arrays import Pair
from fastrel.core.history import History
from fastrel.core.result import Result
from fastrel.display.bars import Z_95, Figures, bar_with_error, derivative_chart, probability_chart
from fastrel.display.charts import Bar, Chart, Convergence, number
from fastrel.display.prose import between, probability
from fastrel.display.tables import Rows, columns
from fastrel.numerics.binomial import clopper_pearson
from fastrel.numerics.normal import beta_of


@dataclass(frozen=True, kw_only=True, repr=False)
class PfEstimate:
    """What a sampler returns. The fields are those of `Estimate`."""

    converged: bool = True
    pf: float
    beta: float
    std_error: float
    cov: float
    confidence_interval: Pair
    nan_count: int
    history: History = field(default_factory=History)


@dataclass(frozen=True, kw_only=True, repr=False)
class Derivatives:
    d_pf: Mapping[str, float] = field(default_factory=dict)
    d_pf_std_errors: Mapping[str, float] = field(default_factory=dict)
    steps: Mapping[str, float] = field(default_factory=dict)


class SampledBounds:
    """Two estimates, as the fields of a result that bounds pf."""

    def __init__(self, lower: PfEstimate, upper: PfEstimate) -> None:
        self.converged = lower.converged and upper.converged
        self.pf_bounds, self.beta_bounds = (lower.pf, upper.pf), (upper.beta, lower.beta)
        self.std_errors = lower.std_error, upper.std_error
        self.confidence_intervals = lower.confidence_interval, upper.confidence_interval


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(PfEstimate, Result):
    """What the sampling methods have in common.

    Attributes
    ----------
    pf
        The estimated probability of failure.
    beta
        The generalised reliability index, -Phi^-1(pf).
    std_error, cov
        The standard error of `pf`, and the same as a share of `pf` (infinite if no failure was seen).
    confidence_interval
        Holds the true pf in 95 % of runs.
    nan_count
        How many samples gave NaN and were counted as failures, under `on_nan="fail"`.
    history
        The estimate at up to a few dozen stages of the sampling, for `plot`.
    """

    def _rows(self) -> Rows:
        lower, upper = self.confidence_interval
        # Enough digits to tell the ends of the interval apart, and never fewer than four.
        spread = (upper - lower) / upper if upper > lower else 1
        digits = min(14, max(3, 1 - math.floor(math.log10(spread))))
        pf, least, most = (f"{each:.{digits}e}" for each in (self.pf, lower, upper))
        rows = [("failure probability", pf), ("95 % confidence interval", f"{least} to {most}")]
        if self.std_error > 0:
            rows.append(("standard error", f"{self.std_error:.2e} ({100 * self.cov:.3g} % of pf)"))
        return [*rows, ("beta", f"{self.beta:.4f} ({beta_of(upper):.4f} to {beta_of(lower):.4f})")]

    def _figures(self) -> Figures:
        if len(self.history.samples) > 1:
            yield "convergence", self._convergence()
        else:
            bar = Bar("estimate", self.pf, self.pf, number(self.pf, 3), self.confidence_interval)
            caption = "The line is the 95 % confidence interval."
            yield "convergence", probability_chart("Failure probability", caption, [bar])

    def _convergence(self) -> Chart:
        history, bands = self.history, []
        for samples, pf, error in zip(history.samples, history.pf, history.std_errors, strict=True):
            if history.is_count:
                bands.append(clopper_pearson(round(pf * samples), samples))
            else:  # normal in the logarithm of the rarer event, as the result's own interval is
                rarer = min(pf, 1 - pf)
                factor = math.exp(min(Z_95 * error / rarer, 50)) if rarer else 1
                low, high = rarer / factor, min(rarer * factor, 1)
                bands.append((low, high) if pf <= 0.5 else (1 - high, 1 - low))
        caption = "The estimate as the samples came in. It should settle, inside a band that narrows."
        label = "samples"
        if getattr(self, "surrogate", None):
            caption += " The last interval also holds the surrogate's own error."
            label = "samples of the surrogate"
        bands[-1] = self.confidence_interval
        return Convergence("Convergence of pf", caption, label, history.samples, history.pf, bands)

    def _answer(self) -> str:
        lower, upper = self.confidence_interval
        if math.isnan(self.pf):
            return "The failure probability could not be estimated."
        if self.pf == 0 and math.isfinite(self.beta):
            return f"The failure probability is too small to write as a number (beta = {self.beta:.2f})."
        if self.pf == 0:
            bound = f" With 95 % confidence it is below {probability(upper)}." if 0 < upper < 1 else ""
            return f"No failure was found, which does not show that the failure probability is 0.{bound}"
        odds = f", or about 1 in {float(f'{1 / self.pf:.2g}'):,.0f}" if 1e-12 < self.pf < 0.1 else ""
        index = f" (beta = {self.beta:.2f})" if math.isfinite(self.beta) else ""
        estimate = f"The failure probability is {probability(self.pf)}{odds}{index}."
        return f"{estimate} With 95 % confidence it is {between(lower, upper)}."


@dataclass(frozen=True, kw_only=True, repr=False)
class EstimateWithDerivatives(Derivatives, Estimate):
    """With `sensitivities=True`, `d_pf` has the derivative of pf for each parameter, keyed like "r.mean".

    Times its entry in `steps`, a derivative does not depend on units. A step is a standard deviation for a
    location, and its own size for any other parameter.
    """

    def _derivative_rows(self) -> Rows:
        table = [[key, f"{d:+.3e}", f"{self.d_pf_std_errors[key]:.1e}"] for key, d in self.d_pf.items()]
        return columns([["parameter", "d pf", "standard error"], *table]) if table else []

    def _figures(self) -> Figures:
        yield from super()._figures()
        if self.d_pf:
            steps = dict.fromkeys(self.d_pf, 1.0) | dict(self.steps)
            errors, remark = self.d_pf_std_errors, "Lines are 95 % confidence intervals."
            bars = [bar_with_error(k, d * steps[k], errors[k] * steps[k]) for k, d in self.d_pf.items()]
            yield "sensitivities", derivative_chart(bars, remark, bool(self.steps))
