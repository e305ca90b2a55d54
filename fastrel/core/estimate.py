"""A failure probability with its sampling error."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist

from fastrel.core.history import History
from fastrel.core.result import Result, Rows, columns

CONFIDENCE = 0.95
TAIL = (1 - CONFIDENCE) / 2


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Result):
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

    pf: float
    beta: float
    std_error: float
    cov: float
    confidence_interval: tuple[float, float]
    nan_count: int
    history: History = field(default_factory=History)

    def _rows(self) -> Rows:
        lower, upper = self.confidence_interval
        # Enough digits to tell the ends of the interval apart, and never fewer than four.
        spread = (upper - lower) / upper if upper > lower else 1
        digits = min(14, max(3, 1 - math.floor(math.log10(spread))))
        rows = [
            ("failure probability", f"{self.pf:.{digits}e}"),
            ("95 % confidence interval", f"{lower:.{digits}e} to {upper:.{digits}e}"),
        ]
        if self.std_error > 0:
            rows.append(("standard error", f"{self.std_error:.2e} ({100 * self.cov:.3g} % of pf)"))
        return [*rows, ("beta", f"{self.beta:.4f} ({beta_of(upper):.4f} to {beta_of(lower):.4f})")]


@dataclass(frozen=True, kw_only=True, repr=False)
class EstimateWithSlopes(Estimate):
    """With `sensitivities=True`, `d_pf` has the derivative of pf for each parameter, keyed like "r.mean".

    Times its entry in `steps`, a derivative does not depend on units. A step is a standard deviation for a
    location, and its own size for any other parameter.
    """

    d_pf: Mapping[str, float] = field(default_factory=dict)
    d_pf_std_errors: Mapping[str, float] = field(default_factory=dict)
    steps: Mapping[str, float] = field(default_factory=dict)

    def _slope_rows(self) -> Rows:
        table = [
            [key, f"{slope:+.3e}", f"{self.d_pf_std_errors[key]:.1e}"] for key, slope in self.d_pf.items()
        ]
        return columns([["parameter", "d pf", "standard error"], *table]) if table else []


def pf_of(beta: float) -> float:
    return math.erfc(beta / math.sqrt(2)) / 2


def beta_of(pf: float) -> float:
    if 0 < pf < 1:
        return 0.0 - NormalDist().inv_cdf(pf)
    return math.inf if pf <= 0 else -math.inf if pf >= 1 else math.nan
