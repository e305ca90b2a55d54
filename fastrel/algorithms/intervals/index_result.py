"""What `interval_index` returns, and how that is printed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fastrel.algorithms.kriging.plan import Surrogate, surrogate_rows
from fastrel.core.result import Result, Rows, columns

Verdict = Literal["safe", "undecided", "fails"]

_MEANINGS = {
    "safe": "g > 0 for all values",
    "undecided": "g can be of either sign, or zero",
    "fails": "g < 0 for all values",
}


@dataclass(frozen=True)
class Component:
    """The index of one limit state of a system. The fields mean what they do in `IntervalIndexResult`."""

    eta: float
    g_bounds: tuple[float, float]
    g_enclosure: tuple[float, float]
    proved: bool
    worst_case: Mapping[str, float]
    best_case: Mapping[str, float]
    eta_infinity_norm: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class IntervalIndexResult(Result):
    """For a system, the bounds, the cases and the derivatives are those of the governing component.

    Attributes
    ----------
    eta
        (U + L) / (U - L), where L and U are the least and the greatest g.
    verdict, verdict_proved
        "safe" (eta > 1), "fails" (eta < -1) or "undecided"; and whether the enclosure bears that out.
    g_bounds, worst_case, best_case
        L and U as attained, and where.
    g_enclosure
        A range that is guaranteed to hold every value of g. It is infinite if nothing was proved.
    proved
        Whether `g_bounds` and `g_enclosure` meet within the tolerance, for every component.
    eta_infinity_norm
        The infinity-norm index, if it was asked for.
    d_eta
        The derivatives of eta, keyed like "x.midpoint" and "x.radius".
    ranking
        Each radius times the derivative for it, largest in size first: the change in eta for a relative change
        in the width. It does not depend on units.
    components, governing
        The index of each limit state of a system, and the key of the one that sets `eta`.
    surrogate
        Its error and the calls behind it, if one was used. The derivatives are then the surrogate's.
    """

    _title = "Interval reliability index"

    estimator: str
    eta: float
    verdict: Verdict
    verdict_proved: bool
    g_bounds: tuple[float, float]
    g_enclosure: tuple[float, float]
    proved: bool
    worst_case: Mapping[str, float]
    best_case: Mapping[str, float]
    eta_infinity_norm: float | None
    d_eta: Mapping[str, float]
    ranking: Mapping[str, float]
    components: Mapping[str, Component]
    governing: str
    surrogate: Surrogate | None = None

    def _rows(self) -> Rows:
        basis = "proved" if self.verdict_proved else "searched, not proved"
        if self.estimator == "linear":
            basis = "linearised, not a bound"
        meaning = "by the rule for systems" if len(self.components) > 1 else _MEANINGS[self.verdict]
        rows = [("verdict", f"{self.verdict} ({basis}): {meaning}"), ("eta", f"{self.eta:.6g}")]
        if self.eta_infinity_norm is not None:
            rows.append(("infinity-norm index", f"{self.eta_infinity_norm:.6g}"))
        if len(self.components) > 1:
            table = [
                [label, f"{each.eta:.6g}", as_range(each.g_bounds), "governs" * (label == self.governing)]
                for label, each in self.components.items()
            ]
            rows += columns([["component", "eta", "range of g", ""], *table])
        rows.append(("range of g", as_range(self.g_bounds) + " (proved)" * self.proved))
        if not self.proved and np.isfinite(self.g_enclosure).any():
            rows.append(("guaranteed within", as_range(self.g_enclosure)))
        return rows + surrogate_rows(self.surrogate, "the range of g") + self._variable_rows()

    def _variable_rows(self) -> Rows:
        table = [
            [
                name,
                *(f"{case[name]:.6g}" for case in (self.worst_case, self.best_case)),
                *(f"{self.d_eta[f'{name}.{key}']:.4g}" for key in ("midpoint", "radius")),
                f"{effect:.4g}",
            ]
            for name, effect in self.ranking.items()
        ]
        heads = [
            "variable",
            "least g at",
            "greatest g at",
            "d eta/d midpoint",
            "d eta/d radius",
            "times radius",
        ]
        return columns([heads, *table])


def as_range(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.7g} to {ends[1]:.7g}"
