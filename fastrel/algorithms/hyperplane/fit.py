"""The weighted least-squares fit of a plane to the failed samples, and the checks of it."""

from collections.abc import Sequence

import numpy as np

from fastrel.algorithms.hyperplane.box import NormalBox
from fastrel.algorithms.sampling.callbacks import SampleBlock
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.core.run import Run
from fastrel.errors import InputError
from fastrel.kernels.streaming_fit import Fit, StreamingFit
from fastrel.numerics.binomial import clopper_pearson
from fastrel.numerics.normal import pf_of

_LEEWAY = 1.15  # mild curvature, as in the paper's examples, moves pf by up to 9 %
_LEAST_R_SQUARED = 0.5  # below this the plane explains less of g than it leaves out
_FAILURES_PER_COEFFICIENT = 5  # the usual least for a regression
_INSTEAD = "pbox_bounds, or importance_sampling with sensitivities=True if every parameter is known"


class PlaneFitter:
    """Passes the failures of a count to the fit, in standardised variables."""

    variants: Sequence[tuple[int, float]] = ()
    meaning = "products for a plane"

    def __init__(self, box: NormalBox) -> None:
        self._box, self.sums = box, StreamingFit.of_no_rows(len(box.names))

    def receive(self, samples: SampleBlock) -> None:
        x, g = samples.x, samples.h[0]
        if not (finite := np.isfinite(g)).all():
            x, g = x[:, finite], g[finite]
        self.sums = self.sums.with_rows((x.T - self._box.mean) / self._box.std, g)


def solved(stream: StreamingFit, count: CrudeMonteCarlo, coefficients: int) -> Fit:
    if stream.rows < coefficients:
        finite = " with a finite g" * (stream.rows < count.failures)
        raise InputError(
            f"A plane needs at least {coefficients:,} failures, and {stream.rows:,} of {count.samples:,} samples "
            f"failed{finite}. Give more `samples`; or use {_INSTEAD}."
        )
    fit = stream.solved()
    if fit is None:
        raise InputError(
            f"The {stream.rows:,} failed samples do not determine a plane: among them, some variables depend on "
            f"the others. Give more `samples`, and check for correlations near 1; or use {_INSTEAD}."
        )
    if not fit.coefficients[1:].any():
        raise InputError(f"g has the same value at every failed sample, so no plane fits it. Use {_INSTEAD}.")
    return fit


def warn_of_rows(run: Run, fitted: int, failures: int) -> None:
    if fitted < failures:
        text = f"The fit leaves out {failures - fitted:,} of {failures:,} failures, where g is not finite."
        run.warn("nan_left_out", text)
    coefficients = len(run.model.names) + 1
    if fitted < _FAILURES_PER_COEFFICIENT * coefficients:
        run.warn(
            "few_failures",
            f"The plane's {coefficients:,} coefficients rest on only {fitted:,} failures, so they are rough "
            "unless g is linear. Give more `samples`.",
        )


def check_fit(run: Run, beta: float, r_squared: float, count: CrudeMonteCarlo) -> bool:
    """Whether the plane fits. Survival is compared too, since near pf = 1 any two values of pf are close."""
    sides = {"pf": (pf_of(beta), count.failures), "1 - pf": (pf_of(-beta), count.samples - count.failures)}
    faults = []
    for label, (probability, seen) in sides.items():
        lower, upper = clopper_pearson(seen, count.samples)
        if not lower / _LEEWAY <= probability <= upper * _LEEWAY:
            faults.append(f"it gives {label} = {probability:.3g}, and the count {lower:.3g} to {upper:.3g}")
    if r_squared < _LEAST_R_SQUARED:
        faults.append(f"it explains only {100 * r_squared:.0f} % of the variance of g among the failures")
    if faults:
        run.warn(
            "poor_fit",
            f"The plane does not fit: {faults[0]}. g may be strongly curved or fail in several regions, so do "
            f"not rely on these results. Use {_INSTEAD}.",
        )
    return not faults
