"""A Gaussian process with a constant trend, given its kernel and its values at some points (columns)."""

import math
from collections.abc import Sequence

import numpy as np

from fastrel.algorithms.kriging.likelihood import Kernel, factorise
from fastrel.arrays import Floats
from fastrel.kernels.kriging import Predictor
from fastrel.lazy import linalg
from fastrel.model.graph import Graph

_BLOCK_VALUES = 2**16  # correlations at a time, so that they stay in cache
_ROUNDING = 1e-15  # of a variance, as a share of that of the process


class Process:
    def __init__(self, points: Floats, values: Floats, kernel: Kernel) -> None:
        self.kernel, self.spread = kernel, float(np.ptp(values))
        centre, scale = float(np.median(values)), self.spread or 1.0
        self._factor = factorise(kernel.between(points, points), kernel.nugget)
        self._ones, whitened = self._whitened(np.array([np.ones(len(values)), (values - centre) / scale]).T).T
        trend = self._ones @ whitened / (self._ones @ self._ones)
        residuals = whitened - trend * self._ones
        self.amplitude = scale * math.sqrt(residuals @ residuals / max(len(values) - 1, 1))
        """The standard deviation of the process, far from all points."""
        self.noise = self.amplitude * math.sqrt(kernel.nugget) * kernel.is_noisy
        weights = linalg.solve_triangular(self._factor, residuals, lower=True, trans="T")
        self._weights = scale * weights
        level = centre + scale * (trend + math.fsum(weights))
        self._predictor = Predictor(points, kernel.theta, self._weights, level, kernel.is_matern)

    def mean(self, points: Floats) -> Floats:
        return self._predictor.mean(points)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and its standard deviation, which leaves out the noise."""
        means, variances = np.empty((2, points.shape[1]))
        step = max(_BLOCK_VALUES // len(self._ones), 256)
        for start in range(0, len(means), step):
            block = slice(start, start + step)
            means[block], explained, drift = self._explained(points[:, block])
            variances[block] = 1 - np.einsum("ij,ij->j", explained, explained) + drift**2
        return means, self.amplitude * np.sqrt(np.maximum(variances, _ROUNDING))

    def covariance(self, points: Floats) -> Floats:
        """Of the errors of the mean, in units of the squared amplitude."""
        _, explained, drift = self._explained(points)
        return self.kernel.between(points, points) - explained.T @ explained + np.outer(drift, drift)

    def left_out(self) -> tuple[Floats, Floats]:
        """For each point, its value less what the others predict, and the standard deviation of that."""
        inverse = self._whitened(np.eye(len(self._ones)))
        precisions = (inverse**2).sum(axis=0) - (self._ones @ inverse) ** 2 / (self._ones @ self._ones)
        precisions = np.maximum(precisions, _ROUNDING)
        return self._weights / precisions, self.amplitude / np.sqrt(precisions)

    def add_to(self, graph: Graph, inputs: Sequence[int]) -> int:
        """The node of the mean."""
        function, table = self._predictor.for_tape()
        return graph.apply("call", graph.constant(table), *inputs, item=function)

    def _explained(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean, the whitened correlations, and the error that comes from not knowing the trend."""
        means, correlations = self._predictor.mean_and_correlations(points)
        correlations += 1
        explained = self._whitened(correlations.T)
        return means, explained, (1 - self._ones @ explained) / math.sqrt(self._ones @ self._ones)

    def _whitened(self, columns: Floats) -> Floats:
        # Substitution, since a product with the inverse would lose the small variances to rounding.
        return np.asarray(linalg.blas.dtrsm(1.0, self._factor, columns, lower=True, overwrite_b=True))
