"""The map between u, z and x, against the multivariate normal distribution."""

import numpy as np
import pytest
from scipy import stats

import fastrel as fr
from fastrel.model.problem import model_of

VARIABLES = {name: fr.Normal(mean=k, std=k + 1) for k, name in enumerate(["a", "alone", "b", "idle"])}
PAIRS = {("a", "b"): 0.6, ("b", "idle"): -0.3}
R = np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
U = np.random.default_rng(0).standard_normal((3, 5))


@pytest.fixture
def transform():
    return model_of(fr.Problem("a + alone + b", VARIABLES, correlation=PAIRS)).transform


def test_correlate_gives_the_correlation_and_decorrelate_undoes_it(transform):
    columns, u = transform.correlate(np.eye(3)), U.copy()
    np.testing.assert_allclose([columns @ columns.T, transform.correlation], [R, R], atol=1e-15)
    np.testing.assert_allclose(transform.decorrelate(transform.correlate(u)), U)
    np.testing.assert_array_equal(u, U)


def test_a_linear_function_has_its_coefficients_as_gradient_in_z(transform):
    in_u = np.array([2.0, -1.0, 3.0]) @ transform.correlate(np.eye(3))
    assert transform.gradient_in_z(in_u) == pytest.approx({"a": 2, "alone": -1, "b": 3})


def test_a_variable_that_g_does_not_take_is_at_its_conditional_mean(transform):
    z = transform.correlate(U[:, 0])
    expected = [*z, np.array([0, 0, -0.3]) @ np.linalg.solve(R, z)]
    assert transform.likeliest_z(U[:, 0]) == pytest.approx(dict(zip(VARIABLES, expected, strict=True)))


def test_the_density_is_that_of_the_correlated_variables(transform):
    pair = stats.multivariate_normal([0, 2], [[1, 1.8], [1.8, 9]])
    np.testing.assert_allclose(transform.correlated_log_pdf(U), pair.logpdf(U[[0, 2]].T))
