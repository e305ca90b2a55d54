"""The weighted hyperplane of Xiao et al. 2011."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fastrel import checks
from fastrel.algorithms.hyperplane.box import NormalBox, box_of
from fastrel.algorithms.hyperplane.ranges import Margin, exact_ranges, published_ranges
from fastrel.algorithms.hyperplane.result import HyperplaneResult, Plane
from fastrel.algorithms.sampling.callbacks import SampleBlock
from fastrel.algorithms.sampling.crude import CrudeMonteCarlo
from fastrel.core.entry import method
from fastrel.core.estimate import pf_of
from fastrel.core.run import Run, Runner, Store
from fastrel.errors import InputError
from fastrel.kernels.streaming_fit import Fit, StreamingFit
from fastrel.model import Problem
from fastrel.numerics.binomial import clopper_pearson
from fastrel.runtime.seeds import Rng, key_of
from fastrel.variables.sensitivity import natural_steps

_LEEWAY = 1.15  # mild curvature, as in the paper's examples, moves pf by up to 9 %
_LEAST_R_SQUARED = 0.5
_FAILURES_PER_COEFFICIENT = 5
_INSTEAD = "pbox_bounds, or importance_sampling with sensitivities=True if every parameter is known"


@method
def hyperplane(
    problem: Problem,
    *,
    samples: float = 10**6,
    variant: Literal["exact", "published"] = "exact",
    on_nan: Literal["raise", "fail"] = "raise",
    rng: Rng = None,
    workers: int | None = None,
    executor: Runner = None,
    checkpoint: Store = None,
    progress: bool | None = None,
) -> HyperplaneResult:
    """Fit a plane to the failed samples, and give pf, its derivatives and their ranges on that plane.

    The variables are normal, and their means and standard deviations may be intervals. The samples are drawn
    at the midpoints. Results are exact for a linear g; for a curved one they have a bias that more samples do
    not remove, and the ranges need not contain the true ones. See Xiao et al. 2011, Reliability sensitivity
    analysis for structural systems in interval probability form.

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
    """
    samples = checks.count(samples, "samples")
    published = checks.one_of(variant, "variant", ("exact", "published")) == "published"
    with Run(
        "hyperplane",
        problem,
        rng=rng,
        workers=workers,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
        on_nan=on_nan,
        takes="pbox",
        can_shard=True,
    ) as run:
        box = box_of(run.model, published)
        fitter = _Fitter(box)
        count = CrudeMonteCarlo(run, key_of(run.seed), fitter)
        run.expected_calls = samples
        with run.long_sweep():
            count.extend_to(samples)

        fit = _solved(fitter.fit, count, len(box.names) + 1)
        margin = Margin(fit.coefficients, box)
        ranges = published_ranges(margin) if published else exact_ranges(margin)
        count.state_doubts()
        _doubt_the_rows(run, fitter.fit.rows, count.failures)
        fits = _check(run, margin.beta, fit.r_squared, count)
        if published:
            run.doubt(
                "The published intervals are not bounds, even on the plane: their formulas ignore the signs of "
                "its coefficients. Use them only to reproduce the paper."
            )

        # A variable that g does not take has no effect.
        marginals = run.model.joint.marginals
        keys = [f"{name}.{parameter}" for name, dist in marginals.items() for parameter in dist.parameters]
        slopes = fit.coefficients[1:] / box.std
        return run.finish(
            HyperplaneResult,
            variant=variant,
            plane=Plane(
                float(fit.coefficients[0] - slopes @ box.mean),
                dict.fromkeys(marginals, 0.0) | dict(zip(box.names, slopes.tolist(), strict=True)),
            ),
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


class _Fitter:
    """Passes the failures of a count to the fit, in standardised variables."""

    variants: Sequence[tuple[int, float]] = ()

    def __init__(self, box: NormalBox) -> None:
        self._box, self.fit = box, StreamingFit(len(box.names))

    def receive(self, samples: SampleBlock) -> None:
        x, g = samples.x, samples.h[0]
        if not (finite := np.isfinite(g)).all():
            x, g = x[:, finite], g[finite]
        self.fit.add((x.T - self._box.mean) / self._box.std, g)


def _solved(stream: StreamingFit, count: CrudeMonteCarlo, coefficients: int) -> Fit:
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


def _doubt_the_rows(run: Run, fitted: int, failures: int) -> None:
    if fitted < failures:
        run.doubt(
            f"The fit leaves out {failures - fitted:,} of {failures:,} failures, where g is not finite."
        )
    coefficients = len(run.model.names) + 1
    if fitted < _FAILURES_PER_COEFFICIENT * coefficients:
        run.doubt(
            f"The plane's {coefficients:,} coefficients rest on only {fitted:,} failures, so they are rough "
            "unless g is linear. Give more `samples`."
        )


def _check(run: Run, beta: float, r_squared: float, count: CrudeMonteCarlo) -> bool:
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
        run.doubt(
            f"The plane does not fit: {faults[0]}. g may be strongly curved or fail in several regions, so do "
            f"not rely on these results. Use {_INSTEAD}."
        )
    return not faults
