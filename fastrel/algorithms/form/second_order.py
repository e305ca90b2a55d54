"""SORM: the curvatures at a design point, and the corrections of pf for them."""

import math

import numpy as np

from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.lazy import special
from fastrel.variables.numerics import mills_ratio

FORMULAS = ("tvedt", "hohenbichler", "breitung")  # in order of preference
_AGREEMENT = 1.2  # the formulas agree as beta grows, so a wider spread says that it is too small for them
_SHARP = 1  # beta times a curvature that alone takes 30 % off pf
_STEADY = 0.25  # the change of a curvature at twice the step: half way to the halving across a kink


def curvatures_at(run: Run, search: DesignPointSearch) -> Floats | None:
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
    run.warn(
        "curvature_undefined",
        "SORM does not apply: the limit state has no curvature at the design point, as on a kink, at a jump "
        "or in the corner of a parallel system. Use failure_probability.",
    )
    return None


def _are_steady(search: DesignPointSearch, curvatures: Floats, axes: Floats) -> bool:
    """Whether the sharp curvatures stay at twice the step. Differences across a kink halve, or worse."""
    point = search.points[0]
    for k in np.flatnonzero(np.abs(curvatures) * max(point.distance, 1) > _SHARP):
        with np.errstate(all="ignore"):
            again = search.surface.second_derivatives(point.u, axes[:, [k]], stretch=2).item() / point.slope
        if not abs(again / curvatures[k] - 1) < _STEADY:
            return False
    return True


def corrections(beta: float, curvatures: Floats) -> dict[str, float]:
    """Each formula's ratio to Phi(-beta), for beta >= 0; NaN if it has none, or it is no probability."""

    def product(scale: complex) -> float:
        terms = 1 + scale * curvatures
        return float(np.exp(-np.log(terms).sum() / 2).real) if np.all(terms.real > 1e-6) else math.nan

    inverse_mills = 1 / float(mills_ratio(np.array(beta)))
    breitung = product(beta)
    second, third = breitung - product(beta + 1), (beta + 1) * (breitung - product(beta + 1j))
    tvedt = breitung + (beta - inverse_mills) * (second + third)
    factors = {"tvedt": tvedt, "hohenbichler": product(inverse_mills), "breitung": breitung}
    log_first = special.log_ndtr(-beta)
    return {name: f if f > 0 and math.log(f) + log_first < 0 else math.nan for name, f in factors.items()}


def warn_of_curvature(run: Run, factors: dict[str, float], beta: float, curvatures: Floats) -> None:
    valid = [factor for factor in factors.values() if not math.isnan(factor)]
    invalid = [f"{name.title()}'s" for name, factor in factors.items() if math.isnan(factor)]
    if invalid:
        run.warn(
            "too_curved",
            f"The formula does not apply ({', '.join(invalid)}): the surface is too curved for its distance, with "
            f"beta times curvature from {beta * curvatures[0]:.3g} to {beta * curvatures[-1]:.3g}. "
            "Use failure_probability.",
        )
    elif max(valid) > _AGREEMENT * min(valid):
        run.warn(
            "too_curved",
            f"The three formulas differ by a factor of {max(valid) / min(valid):.3g}, so the surface is too curved "
            "for them at this beta. Use failure_probability.",
        )
