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
from fastrel.numerics.box_search import NOTHING
from fastrel.numerics.differences import gradients_in_box

_STEP = 0.15  # as a share of the box: long enough for many samples to change their fate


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
        mixture: Mixture,
        samples: int,
        side: int,
        *,
        key: str | None = None,
        parts: int = 1,
    ) -> None:
        self._run, self._parameters, self._mixture = run, parameters, mixture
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
        scores = ScoreFunction(run, self._side, self._mixture, [self._key]) if self._key else None
        count, totals = ImportanceSampler(StandardSpace(run), self._side, self._mixture, scores), [0.0]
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


def joined(mixtures: list[Mixture]) -> Mixture:
    means, scales = (np.vstack([getattr(each, field) for each in mixtures]) for field in ("means", "scales"))
    return Mixture(means, scales, np.concatenate([each.shares for each in mixtures]))
