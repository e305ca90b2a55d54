"""The kernel's draws from a mixture and their weights, against SciPy's densities."""

import numpy as np
import pytest
from scipy import special, stats

from fastrel.kernels.weights import Mixture
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.sampling import draw_from_mixture


def narrowed():
    axes = [[0.6, 0, 0.8], [0, 0, 0], [0, 1, 0]]
    means, scales = [[1, 2, 0], [0, -1, 3], [2, 2, 2]], [[1, 1, 1], [0.5, 1, 2], [1.5, 0.7, 1]]
    return Mixture(means, scales, [3, 1, 2], axes, [0.01, 1, 0.3])


def sparse():
    means, scales = 3 * np.eye(80, 90), np.ones((80, 90))
    means[:, -1], means[7], scales[5, 6] = 2, 0.1, 0.6
    return Mixture(means, scales, np.arange(1, 81))


def covariances(mixture):
    for k, scale in enumerate(mixture.scales):
        axis = mixture.axes[k] if mixture.axes.size else 0 * scale
        yield (np.eye(len(axis)) + (mixture.widths[k] ** 2 - 1) * np.outer(axis, axis)) * np.outer(
            scale, scale
        )


def log_weights(shares, means, covariances, u):
    terms = [stats.multivariate_normal.logpdf(u.T, *each) for each in zip(means, covariances, strict=True)]
    return stats.norm.logpdf(u).sum(axis=0) - special.logsumexp(terms, axis=0, b=shares[:, None])


def drawn(mixture, start, stop):
    graph = Graph()
    u, log_weight = draw_from_mixture(graph, mixture.means.shape[1])
    values = tape_of(graph, [*u, log_weight]).run(start, stop, key=(1, 2), density=mixture)[0]
    return values[:-1], values[-1]


@pytest.mark.parametrize("make", [narrowed, sparse])
def test_draws_follow_the_density_that_weighs_them(make, each_path):
    mixture, count = make(), 20_000
    (u, weights), shapes = drawn(mixture, 0, count), list(covariances(mixture))
    expected = log_weights(mixture.shares, mixture.means, shapes, u[:, :500])
    assert weights[:500] == pytest.approx(expected, abs=1e-8)
    assert mixture.log_weights(u[:, :500]) == pytest.approx(expected, abs=1e-8)
    parts = zip(mixture.shares, mixture.means, shapes, strict=True)
    moments = sum(share * (shape + np.outer(mean, mean)) for share, mean, shape in parts)
    errors = np.sqrt((u**2 @ u.T**2 / count - moments**2) / count)
    assert (np.abs(u @ u.T / count - moments) < 5.5 * errors).all()


@pytest.mark.parametrize("row", range(3))
def test_the_marginal_of_a_narrowed_mixture(row):
    mixture, kept = narrowed(), np.delete(np.arange(3), row)
    u = drawn(mixture, 0, 200)[0][kept]
    shapes = [shape[np.ix_(kept, kept)] for shape in covariances(mixture)]
    expected = log_weights(mixture.shares, mixture.means[:, kept], shapes, u)
    assert mixture.without(row).log_weights(u) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("start", "stop"), [(0, 5), (60, 70), (1030, 1040), (2**16 + 3, 2**16 + 9)])
def test_a_few_samples_are_those_of_a_long_run(start, stop, each_path):
    whole = drawn(narrowed(), 0, 2**16 + 1000)[0]
    assert (drawn(narrowed(), start, stop)[0] == whole[:, start:stop]).all()
