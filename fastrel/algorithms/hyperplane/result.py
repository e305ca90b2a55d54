"""What `hyperplane` returns, and how that is printed."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field

from fastrel.core.result import Result, Rows, columns

_MOST_TERMS = 24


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


def _as_range(ends: tuple[float, float], sign: str = "") -> str:
    return f"{ends[0]:{sign}.3e} to {ends[1]:{sign}.3e}"
