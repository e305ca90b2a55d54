"""The result of `ura`, and how it prints."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from fastrel.core.result import Result, Rows, columns

Pair = tuple[float, float]
Meaning = Literal["either", "fixed", "per outcome"]

_MEANINGS = {"either": "", "fixed": "for fixed values only", "per outcome": "per outcome"}
_TYPES = {"width": ("I", "II"), "midpoint": ("III", "IV")}


@dataclass(frozen=True, kw_only=True, repr=False)
class UraResult(Result):
    """A first-order bound whose search failed is NaN, and `converged` is then False.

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
    meanings: tuple[Meaning, Meaning]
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
        table = [
            ["", "lower bound", "upper bound"],
            ["failure probability", *(f"{pf:.3e}" for pf in self.pf_bounds)],
        ]
        if self.confidence_intervals:
            table.append(["95 % confidence", *(f"{a:.3e} to {b:.3e}" for a, b in self.confidence_intervals)])
        table.append(["beta", *(f"{beta:.4f}" for beta in self.beta_bounds[::-1])])
        if self.meanings != ("either", "either"):
            table.append(["meaning", *(_MEANINGS[each] for each in self.meanings)])
        if self.estimator == "sampling":
            basis = "proved" if self.proved else "searched, not proved"
            return [("estimated by", f"sampling, with each sample's extreme {basis}"), *columns(table)]
        table += [
            [f"at {name}", f"{y:.6g}", f"{self.worst_case[name]:.6g}"] for name, y in self.best_case.items()
        ]
        return [("estimated by", "FORM, which has no error estimate"), *columns(table), *self._indices()]

    def _indices(self) -> Rows:
        """The widths first, since they are the tolerances; within each kind, by the effect on the gap."""
        table = [["index", "Type", "d gap", "normalised", "Type", "d average", "normalised"]]
        for key in sorted(self.ranking_width, key=lambda key: [*_TYPES, ""].index(self._kind(key))):
            first, second = _TYPES.get(self._kind(key), ("V", "VI"))
            gap = [
                first,
                f"{self.d_pf_width[key]:+.3e}",
                f"{self.ranking_width[key]:+.3g}".replace("+nan", ""),
            ]
            table.append(
                [key, *gap, second, f"{self.d_pf_average[key]:+.3e}", f"{self.ranking_average[key]:+.3g}"]
            )
        return [("", ""), *columns(table)]

    def _kind(self, key: str) -> str:
        name, parameter = key.split(".")
        return parameter if name in self.worst_case else ""
