"""The probability of the event at any theta by calling the model anew, always on the same standard normals."""

import math
from typing import NamedTuple

import numpy as np

from fastrel.algorithms.parametric.parameters import Parameters
from fastrel.algorithms.sampling.importance import ImportanceSampler
from fastrel.algorithms.sampling.score_function import ScoreFunction
from fastrel.arrays import Floats
from fastrel.core.run import Run
from fastrel.core.standard_space import StandardSpace
from fastrel.kernels.weights import Mixture
from fastrel.model.model import Model
from fastrel.numerics.box_search import NOTHING
from fastrel.numerics.differences import gradients_in_box
from fastrel.variables.transform import FARTHEST_Z

_STEP = 0.15  # as a share of the box: long enough for many samples to change their fate
_SHORT = 1e-4  # standard deviations: a difference step


class Shift(NamedTuple):
    """A mixture in the standard normal space of `model`."""

    mixture: Mixture
    model: Model

    def for_model(self, other: Model) -> Mixture:
        """A component that is narrowed onto a band keeps its place in x, or the least move would leave the band."""
        mixture = self.mixture
        means, axes, widths = mixture.means.copy(), mixture.axes.copy(), mixture.widths.copy()
        for k in np.flatnonzero(widths != 1):
            means[k] = _carried(means[k, :, None], self.model, other)[:, 0]
            ahead = _carried(means[k, :, None] + _SHORT * np.eye(means.shape[1]), other, self.model)
            normal = axes[k] @ (ahead - mixture.means[k, :, None]) / _SHORT
            if (length := np.linalg.norm(normal)) > 0:
                axes[k], widths[k] = normal / length, min(widths[k] / length, 1)
        return Mixture(means, mixture.scales, mixture.shares, axes, widths)


def _carried(u: Floats, source: Model, target: Model) -> Floats:
    """The standard normals of `target` for the same x."""
    old, new = source.joint.marginals, target.joint.marginals
    rows = zip(source.names, source.transform.correlate(u), strict=True)
    z = np.array([new[name].to_standard(old[name].from_standard(row)) for name, row in rows])
    return target.transform.decorrelate(z.clip(-FARTHEST_Z, FARTHEST_Z))


class _Outcome(NamedTuple):
    value: float
    cov: float
    effective: float
    parts: Floats


class Nested:
    """The value is the log probability or, with a `key`, the change of pf for a natural step of that parameter.

    It is a step function of theta, so its slopes are long differences. It raises BudgetSpent if the calls run out.
    """

    def __init__(
        self,
        run: Run,
        parameters: Parameters,
        shifts: list[Shift],
        samples: int,
        side: int,
        *,
        key: str | None = None,
        parts: int = 1,
    ) -> None:
        self._run, self._parameters, self._shifts = run, parameters, shifts
        self._side, self._key = side, key
        self._edges = -(-samples // parts) * np.arange(1, parts + 1)
        self._known: dict[bytes, _Outcome] = {}

    def values(self, thetas: Floats) -> Floats:
        return np.array([self._at(theta).value for theta in thetas])

    def with_gradients(self, thetas: Floats) -> tuple[Floats, Floats]:
        values = self.values(thetas)
        return values, gradients_in_box(self.values, thetas, values, self._parameters.box, _STEP)

    def errors(self, thetas: Floats) -> tuple[Floats, Floats]:
        outcomes = list(map(self._at, thetas))
        return np.array([each.cov for each in outcomes]), np.array([each.effective for each in outcomes])

    def parts(self, thetas: Floats) -> Floats:
        return np.array([self._at(theta).parts for theta in thetas]).T

    def _at(self, theta: Floats) -> _Outcome:
        if theta.tobytes() not in self._known:
            self._known[theta.tobytes()] = self._sampled(theta)
        return self._known[theta.tobytes()]

    def _sampled(self, theta: Floats) -> _Outcome:
        run = self._run.branch(self._parameters.model_at(theta))
        mixture = Mixture.joined([shift.for_model(run.model) for shift in self._shifts])
        scores = ScoreFunction(run, self._side, mixture, [self._key]) if self._key else None
        count, totals = ImportanceSampler(StandardSpace(run), self._side, mixture, scores), [0.0]
        for edge in self._edges.tolist():
            count.extend_to(edge)
            totals.append(math.exp(count.log_probability) * edge)
        outcome = count.log_estimate()
        if run.warnings:
            text = "The model had no value for some samples, which were counted as failures."
            self._run.warn("nan_counted", text)
        value = max(outcome.log_probability, NOTHING)
        if scores and self._key:
            step = self._parameters.steps[self._parameters.keys.index(self._key)]
            value = float(step * np.nan_to_num(scores.estimates(count.samples)[self._key][0]))
        return _Outcome(value, outcome.cov, outcome.freedom, np.diff(totals) / self._edges[0])
