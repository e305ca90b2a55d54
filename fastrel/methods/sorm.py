"""The second-order reliability method."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastrel.algorithms.form.first_order import first_order, search_design_points
from fastrel.algorithms.form.second_order import FORMULAS, corrections, curvatures_at, warn_of_curvature
from fastrel.algorithms.sampling.cross_check import check_by_sampling
from fastrel.algorithms.sampling.planes import first_order_system
from fastrel.core import references
from fastrel.core.entry import finish, method, start_run
from fastrel.core.options import Runner, Store
from fastrel.core.registry import Account
from fastrel.display.tables import Rows
from fastrel.errors import InputError
from fastrel.lazy import special
from fastrel.methods.form import FormResult
from fastrel.model import Problem
from fastrel.runtime.seeds import Rng

MAX_VARIABLES = 2000  # the Hessian's eigenvalues cost their cube
_ACCOUNT = Account(
    "SORM",
    "Corrects FORM for the curvature of the limit state at the most likely point of failure, by Tvedt's, "
    "Hohenbichler's or Breitung's formula. It has no error estimate.",
    (references.BREITUNG, references.HOHENBICHLER),
)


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
        values = {name: getattr(self, f"pf_{name.lower()}") for name in [*map(str.title, FORMULAS), "FORM"]}
        texts = {name: "does not apply" if math.isnan(pf) else f"{pf:.3e}" for name, pf in values.items()}
        return [(f"pf by {name}", text) for name, text in texts.items()]


@method("random", _ACCOUNT)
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
    """Approximate pf by a paraboloid at the design point (SORM).

        pf = Phi(-beta) prod (1 + beta k_i)^(-1/2)

    That is Breitung's formula, for the principal curvatures k. Tvedt's and Hohenbichler's refine it, and are
    preferred where they apply. The curvatures are exact for a formula or a traced function. Other models of n
    variables take about n^2 calls beyond those of `form`.

    Parameters
    ----------
    starts, step, rng, workers, executor, checkpoint, progress
        As for `form`.

    Returns
    -------
    SormResult
        What `form` gives, with `pf` and `beta` corrected, each formula's value, and the `curvatures`.

    References
    ----------
    Breitung K (1984). Asymptotic approximations for multinormal integrals. Journal of Engineering Mechanics
        110(3), 357-366.
    Hohenbichler M, Gollwitzer S, Kruse W, et al. (1987). New light on first- and second-order reliability
        methods. Structural Safety 4(4), 267-284.

    Examples
    --------
    >>> import fastrel as fr
    >>> u = fr.Normal(mean=0, std=1)
    >>> result = fr.sorm(fr.Problem("3 - a + 0.1*b**2", {"a": u, "b": u}))
    >>> print(f"{result.curvatures[0]:.2f} {result.pf_breitung / result.pf_form:.3f}")  # 1 / sqrt(1 + 3*0.2)
    0.20 0.791
    """
    with start_run() as whole:
        if len(whole.model.names) > MAX_VARIABLES:
            raise InputError(f"sorm takes at most {MAX_VARIABLES:,} variables; use failure_probability.")
        search = search_design_points(whole, starts, step)
        run, first = search.surface.run, first_order(search)
        curvatures, factors = curvatures_at(run, search), dict.fromkeys(FORMULAS, math.nan)
        if curvatures is not None:
            factors = corrections(abs(first.beta), curvatures)
            warn_of_curvature(run, factors, abs(first.beta), curvatures)
        formula = next((name for name in FORMULAS if not math.isnan(factors[name])), "none")
        factor = factors.get(formula, math.nan)

        # The formulas are for the region away from the origin, which is the safe one if beta < 0.
        def beta_with(factor: float) -> float:
            log_pf = special.log_ndtr(-abs(first.beta)) + np.log(factor)
            return -search.surface.side * float(special.ndtri_exp(log_pf))

        beta, d_pf = beta_with(factor), {key: each * factor for key, each in first.d_pf.items()}
        system = first_order_system(search)
        check_by_sampling(search, beta)
        return finish(
            run,
            SormResult,
            replace(first, converged=formula != "none", beta=beta, pf=float(special.ndtr(-beta)), d_pf=d_pf),
            system,
            formula=formula,
            pf_form=first.pf,
            beta_form=first.beta,
            curvatures=() if curvatures is None else tuple(curvatures.tolist()),
            **{f"pf_{name}": float(special.ndtr(-beta_with(each))) for name, each in factors.items()},
        )
