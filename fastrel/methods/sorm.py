"""The second-order reliability method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrel import checks
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.sampling.cross_check import check_by_sampling
from fastrel.arrays import Floats
from fastrel.core.entry import method
from fastrel.core.result import Rows
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import InputError
from fastrel.lazy import special
from fastrel.methods.form import FormResult, first_order_fields, search_design_points
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng
from fastrel.variables.numerics import mills_ratio

MAX_VARIABLES = 2000
_FORMULAS = ("tvedt", "hohenbichler", "breitung")  # in order of preference
_AGREEMENT = 1.2
_SHARP = 1  # beta times a curvature that alone takes 30 % off pf


@dataclass(frozen=True, kw_only=True, repr=False)
class SormResult(FormResult):
    """FORM's result, corrected for the curvature at the nearest design point.

    Attributes
    ----------
    pf, beta, formula
        By the first of Tvedt's, Hohenbichler's and Breitung's formulas that applies; `beta` is -Phi^-1(pf).
    pf_tvedt, pf_hohenbichler, pf_breitung
        Each formula's value, or NaN where it does not apply.
    pf_form, beta_form
        The first-order values.
    curvatures
        The principal curvatures, positive where the surface bends away from the origin.
    d_pf
        FORM's, scaled by the correction; it leaves out the change of the curvatures.
    """

    _title = "SORM"

    formula: str
    pf_tvedt: float
    pf_hohenbichler: float
    pf_breitung: float
    pf_form: float
    beta_form: float
    curvatures: tuple[float, ...]

    def _details(self) -> Rows:
        values = {formula.title(): getattr(self, f"pf_{formula}") for formula in _FORMULAS} | {
            "FORM": self.pf_form
        }
        return [
            (f"pf by {name}", "does not apply" if math.isnan(pf) else f"{pf:.3e}")
            for name, pf in values.items()
        ]


@method
def sorm(
    problem: Problem,
    *,
    starts: int | None = None,
    step: float | None = None,
    rng: Rng = 0,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> SormResult:
    """Approximate pf by a paraboloid at the design point. The options are those of `form`.

    The curvatures are exact for a formula or a traced function. Other models of n variables take about n^2
    further calls.
    """
    starts = None if starts is None else checks.count(starts, "starts", most=10_000)
    with Run(
        "sorm", problem, rng=rng, workers=workers, executor=executor, checkpoint=checkpoint, progress=progress
    ) as run:
        if len(run.model.names) > MAX_VARIABLES:
            raise InputError(f"sorm takes at most {MAX_VARIABLES:,} variables; use failure_probability.")
        search = search_design_points(run, starts, step)
        first = first_order_fields(search)
        side, distance = search.surface.side, abs(first["beta"])
        curvatures = _curvatures(run, search)
        factors = (
            dict.fromkeys(_FORMULAS, math.nan) if curvatures is None else _corrections(distance, curvatures)
        )
        if curvatures is not None:
            _state_doubts(run, factors, distance, curvatures)
        formula = next((name for name in _FORMULAS if not math.isnan(factors[name])), "none")
        factor = factors.get(formula, math.nan)

        # The formulas are for the region away from the origin, which is the safe one if beta < 0.
        def beta_with(factor: float) -> float:
            return -side * float(special.ndtri_exp(special.log_ndtr(-distance) + np.log(factor)))

        second: dict[str, Any] = {
            "converged": formula != "none",
            "beta": beta_with(factor),
            "pf": float(special.ndtr(-beta_with(factor))),
            "d_pf": {key: slope * factor for key, slope in first["d_pf"].items()},
            **{f"pf_{name}": float(special.ndtr(-beta_with(each))) for name, each in factors.items()},
        }
        check_by_sampling(search, second["beta"])
        return run.finish(
            SormResult,
            **first | second,
            formula=formula,
            pf_form=first["pf"],
            beta_form=first["beta"],
            curvatures=() if curvatures is None else tuple(curvatures.tolist()),
        )


def _curvatures(run: Run, search: DesignPointSearch) -> Floats | None:
    if not search.points:
        return None
    point = search.points[0]
    if not point.is_kink:
        tangents = np.linalg.qr(point.normal[:, None], mode="complete")[0][:, 1:].astype(np.float64)
        with np.errstate(all="ignore"):
            hessian = search.surface.second_derivatives(point.u, tangents) / point.slope
        if np.isfinite(hessian).all():
            curvatures, axes = np.linalg.eigh(hessian)
            if search.surface.exact or _are_steady(search, curvatures, tangents @ axes):
                return np.asarray(curvatures)
    run.doubt(
        "SORM does not apply: the limit state has no curvature at the design point, as on a kink, at a jump "
        "or in the corner of a parallel system. Use failure_probability."
    )
    return None


def _are_steady(search: DesignPointSearch, curvatures: Floats, axes: Floats) -> bool:
    """Whether the sharp curvatures stay at twice the step. Differences across a kink halve, or worse."""
    point = search.points[0]
    for k in np.flatnonzero(np.abs(curvatures) * max(point.distance, 1) > _SHARP):
        with np.errstate(all="ignore"):
            again = search.surface.second_derivatives(point.u, axes[:, [k]], stretch=2).item() / point.slope
        if not abs(again / curvatures[k] - 1) < 0.25:
            return False
    return True


def _corrections(beta: float, curvatures: Floats) -> dict[str, float]:
    """Each formula's ratio to Phi(-beta), for beta >= 0; NaN if it has none, or it is no probability."""

    def product(scale: complex) -> float:
        terms = 1 + scale * curvatures
        return float(np.exp(-np.log(terms).sum() / 2).real) if np.all(terms.real > 1e-6) else math.nan

    inverse_mills = 1 / float(mills_ratio(np.array(beta)))
    breitung = product(beta)
    second, third = breitung - product(beta + 1), (beta + 1) * (breitung - product(beta + 1j))
    factors = {
        "tvedt": breitung + (beta - inverse_mills) * (second + third),
        "hohenbichler": product(inverse_mills),
        "breitung": breitung,
    }
    log_first = special.log_ndtr(-beta)
    return {name: f if f > 0 and math.log(f) + log_first < 0 else math.nan for name, f in factors.items()}


def _state_doubts(run: Run, factors: dict[str, float], beta: float, curvatures: Floats) -> None:
    valid = [factor for factor in factors.values() if not math.isnan(factor)]
    invalid = [f"{name.title()}'s" for name, factor in factors.items() if math.isnan(factor)]
    if invalid:
        run.doubt(
            f"The formula does not apply ({', '.join(invalid)}): the surface is too curved for its distance, with "
            f"beta times curvature from {beta * curvatures[0]:.3g} to {beta * curvatures[-1]:.3g}. "
            "Use failure_probability."
        )
    elif max(valid) > _AGREEMENT * min(valid):
        run.doubt(
            f"The three formulas differ by a factor of {max(valid) / min(valid):.3g}, so the surface is too curved "
            "for them at this beta. Use failure_probability."
        )
