import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from support import REFERENCE, black_box, case, g_at, interval_problem, standard_problem
from threadpoolctl import threadpool_limits

import fastrel as fr
from fastrel.algorithms.kriging.likelihood import Kernel, Likelihood
from fastrel.algorithms.kriging.process import Process

KRIGING = {"surrogate": "kriging", "rng": 0}


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def table(size=30):
    x = np.random.default_rng(0).uniform(-1, 1, (2, size))
    return x, np.sin(3 * x[0]) + x[1] ** 2


def logged(function, log):
    return fr.BlackBox(lambda x, y: log.append((x, y)) or function(x, y))


@pytest.mark.parametrize("is_matern", [False, True])
def test_the_predictor_is_that_of_scikit_learn(is_matern):
    (x, y), theta = table(), np.array([4.0, 1.5])
    process = Process(x, y, Kernel(theta, is_matern, 1e-4))
    shape = Matern(theta**-0.5, nu=2.5) if is_matern else RBF((2 * theta) ** -0.5)
    # A constant of huge variance is a trend that is not known.
    peer = GaussianProcessRegressor(shape + ConstantKernel(1e6), alpha=1e-4, optimizer=None).fit(x.T, y)
    pool = np.random.default_rng(1).uniform(-4, 4, (2, 5000))
    (mean, std), (their_mean, their_std) = process.predict(pool), peer.predict(pool.T, return_std=True)
    assert mean == pytest.approx(their_mean, abs=1e-4)
    assert std / process.amplitude == pytest.approx(their_std, abs=1e-4)


@pytest.mark.parametrize("is_matern", [False, True])
def test_the_likelihood_has_the_right_slopes(is_matern):
    likelihood, logs = Likelihood(*table()), np.log([4, 1.5, 1e-3])

    def cost(logs):
        return likelihood.cost(Kernel(np.exp(logs[:2]), is_matern, math.exp(logs[2])))

    differences = [(cost(logs + step)[0] - cost(logs - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert cost(logs)[1] == pytest.approx(differences, rel=1e-5)


def test_crowded_points_and_extreme_scales_do_no_harm():
    x, _ = table(40)
    x = np.hstack([x, x[:, :1] + 1e-11 * x, x[:, :3]])
    model = fr.Kriging({"a": 1e-9 * x[0], "b": 1e12 * (x[1] + 5)}, 1e-40 * (np.sin(3 * x[0]) + x[1] ** 2))
    assert 1e40 * model(a=2e-10, b=5.5e12) == pytest.approx(math.sin(0.6) + 0.25, abs=1e-3)


def test_noise_is_measured():
    x, y = table(120)
    noisy = y + 0.02 * np.random.default_rng(1).standard_normal(len(y))
    assert fr.Kriging({"a": x[0], "b": x[1]}, noisy).noise == pytest.approx(0.02, rel=0.25)


def test_the_mean_is_a_compiled_model():
    x, y = table(50)
    model = fr.Kriging({"a": x[0], "b": x[1]}, y)
    marginals = dict.fromkeys("ba", fr.Uniform(-1, 1))
    problem = pickle.loads(pickle.dumps(fr.Problem(model, marginals)))
    assert problem.backend == "numba"
    assert g_at(problem, a=x[0], b=x[1]) == pytest.approx(y, abs=1e-4)
    ours, truth = (
        fr.monte_carlo(each, samples=10**5, rng=0).pf
        for each in (problem, fr.Problem("sin(3*a) + b**2", marginals))
    )
    assert ours == pytest.approx(truth, abs=1e-3)
    assert np.isnan(model.predict(math.nan, 0)).all()


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ({}, [], "1 to 100 names"),
        ({"a": [1, 2, 3]}, [1, 2], "as many points"),
        ({"a b": [1, 2, 3]}, [1, 2, 3], "'a b' is not a valid"),
        ({"a": [1, 2, 3]}, [1, 2, math.nan], "must be finite"),
    ],
)
def test_a_bad_table_is_refused(points, values, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Kriging(points, values)


def test_importing_fastrel_loads_neither_numba_nor_scipy():
    code = "import sys, fastrel; print({'numba', 'scipy.linalg'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "problem",
    [
        case("harmonic_constrained"),
        interval_problem("3 + sin(3*x)*cos(2*y) + 0.3*x", x=(-1, 2), y=(0, 2)),
        interval_problem("4 + x + 2*y + z", "x**2 + y**2 == 1", x=(-1, 1), y=(-1, 1), z=(0, 1)),
    ],
    ids=["constrained", "non-monotone", "equality"],
)
def test_the_bounds_are_values_of_the_true_model(problem):
    result, truth = fr.interval_index(black_box(problem), **KRIGING), fr.interval_index(problem)
    assert result.g_bounds == pytest.approx(truth.g_bounds, abs=1e-3 * np.ptp(truth.g_bounds))
    assert result.g_bounds[0] == pytest.approx(g_at(problem, **result.worst_case)[0], rel=1e-12)
    assert result.ranking == pytest.approx(truth.ranking, abs=0.02 * abs(truth.eta))
    assert (result.converged, result.proved, result.verdict_proved) == (True, False, False)
    assert "Kriging" in repr(result)


def test_a_constraint_that_calls_a_function_is_learnt_too():
    disc = fr.BlackBox(lambda x, y: x * x + y * y)
    problem = interval_problem("5 + x + y", "q <= 1", define={"q": disc}, x=(-1, 1), y=(-1, 1))
    assert fr.interval_index(problem, **KRIGING).g_bounds == pytest.approx((5 - 2**0.5, 5 + 2**0.5), abs=3e-3)


def test_empty_constraints_cost_no_call():
    log = []
    problem = interval_problem(logged(min, log), "x + y >= 3", x=(0, 1), y=(0, 1))
    with pytest.raises(fr.InputError, match="infeasible"):
        fr.interval_index(problem, **KRIGING)
    assert log == []


@pytest.mark.parametrize(("variant", "most"), [("targeted", 30), ("published", 40)])
def test_the_importance_of_a_system(variant, most):
    result = fr.interval_importance(case("parallel_two_modes"), variant=variant, **KRIGING)
    assert result.importance["x1"] == pytest.approx(0.954131, abs=1e-3)
    assert result.calls <= most
    assert (result.converged, result.proved) == (True, False)


@pytest.mark.parametrize("method", [fr.interval_index, fr.failure_probability])
def test_the_calls_are_counted_limited_and_the_same_for_any_workers(method):
    law = fr.Interval(-2, 2) if method is fr.interval_index else fr.Normal(mean=0, std=1)
    logs = [], []
    for workers, log in enumerate(logs, start=1):
        system = fr.Series(logged(lambda x, y: 1.5 + math.sin(3 * x) - y, log), "9 + x")
        problem = fr.Problem(system, {"x": law, "y": law})
        with pytest.warns(fr.ReliabilityWarning):
            result = method(problem, max_calls=14, batch=3, workers=workers, **KRIGING)
        assert result.calls == len(log) <= 14
        assert not result.converged
        assert any("budget" in text for text in result.warnings)
    assert sorted(logs[1]) == sorted(logs[0])
    assert list(zip(*result.surrogate.points.values(), strict=True)) == logs[0]


@pytest.mark.parametrize("name", ["rp53", "rp28"])
def test_the_failure_probability(name):
    result = fr.failure_probability(black_box(case(name)), batch=2, **KRIGING)
    assert result.pf == pytest.approx(REFERENCE[name]["pf"], rel=0.06)
    assert result.converged
    assert result.calls < 60
    assert 0 <= result.surrogate.error / 2 <= result.cov <= 0.02


def test_correlated_lognormals_that_almost_always_fail():
    marginals = {"r": fr.LogNormal(mean=3e8, std=4e7), "s": fr.LogNormal(mean=2e8, std=4e7)}
    problem = fr.Problem("s - r", marginals, correlation=[("r", "s", 0.4)])
    result = fr.failure_probability(black_box(problem), **KRIGING)
    assert 1 - result.pf == pytest.approx(1 - fr.form(problem).pf, rel=0.06)


def test_slight_noise_is_smoothed():
    problem = standard_problem(fr.BlackBox(lambda x, y: 2 - x + 0.003 * math.sin(1e6 * (x + 3 * y))), "x y")
    result = fr.failure_probability(problem, **KRIGING)
    assert result.pf == pytest.approx(0.02275, rel=0.06)
    assert result.calls < 80


def test_a_flat_model_is_not_called_safe():
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = fr.failure_probability(standard_problem(fr.BlackBox(lambda x: 1.0)), **KRIGING)
    assert not result.converged
    assert any("shows no failure" in str(each.message) for each in caught)


def test_a_model_without_a_value_is_refused():
    root = fr.BlackBox(lambda x: math.sqrt(x + 0.5) - 0.1)
    with pytest.raises(fr.ModelError, match="math domain error"):
        fr.failure_probability(standard_problem(root), **KRIGING)
    with pytest.raises(fr.ModelError, match="math domain error"):
        fr.interval_index(interval_problem(root, x=(-1, 1)), **KRIGING)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"surrogate": "gp"}, "kriging"),
        ({"max_calls": 50}, "only with surrogate"),
        ({"surrogate": "kriging", "batch": 0}, "batch"),
        ({"surrogate": "kriging", "infinity_norm": True}, "infinity_norm"),
        ({"surrogate": "kriging", "variant": "published", "max_calls": 20}, "at least 62"),
    ],
)
def test_bad_options_are_refused(options, text):
    with pytest.raises(fr.InputError, match=text):
        fr.interval_index(case("cantilever_independent"), **options)


def test_a_call_on_the_flank_of_a_dip_leads_to_its_bottom():
    dip = "2 + x + y/2 - 2.5*exp(-20*((x - 0.4)**2 + (y + 0.3)**2))"
    problem = interval_problem(dip, x=(-1, 1), y=(-1, 1))
    result = fr.interval_index(problem, batch=4, **KRIGING)
    assert result.g_bounds == pytest.approx(fr.interval_index(problem).g_bounds, abs=4e-3)


def test_leaving_a_point_out_is_as_fitting_without_it():
    (x, y), kernel = table(12), Kernel(np.array([4.0, 1.5]))
    whole, rest = Process(x, y, kernel), Process(x[:, 1:], y[1:], kernel)
    (errors, stds), (mean, std) = whole.left_out(), rest.predict(x[:, :1])
    assert errors[0] == pytest.approx(y[0] - mean[0])
    assert stds[0] / whole.amplitude == pytest.approx(std[0] / rest.amplitude)
