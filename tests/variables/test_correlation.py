"""Nataf's model against closed forms, and correlated problems through every method."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, standard_problem

import fastrel as fr
from fastrel.model.problem import model_of


def normal_correlation(a, b, rho):
    return model_of(fr.Problem("a - b", {"a": a, "b": b}, correlation=[("a", "b", rho)])).joint.matrix[0, 1]


@pytest.mark.parametrize(("a", "b", "rho"), [(0.1, 0.2, -0.9), (0.5, 0.5, 0.99), (1, 2, -0.2), (5, 3, 0.6)])
def test_lognormal_pairs(a, b, rho):
    exact = math.log1p(rho * a * b) / math.sqrt(math.log1p(a**2) * math.log1p(b**2))
    marginals = fr.LogNormal(mean=1e-12, cov=a), fr.LogNormal(mean=1e12, cov=b)
    assert normal_correlation(*marginals, rho) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("rho", [-0.95, 0.01, 0.6])
def test_uniform_and_normal_pairs(rho):
    uniform = fr.Uniform(2, 5)
    assert normal_correlation(uniform, uniform, rho) == pytest.approx(
        2 * math.sin(math.pi * rho / 6), abs=1e-10
    )
    assert normal_correlation(uniform, STANDARD, rho) == pytest.approx(
        rho * math.sqrt(math.pi / 3), abs=1e-10
    )
    assert normal_correlation(STANDARD, fr.Normal(mean=3, std=9), rho) == rho


@pytest.mark.parametrize(
    "law", [stats.t(3), stats.laplace(), stats.gamma(0.3)], ids=lambda law: law.dist.name
)
def test_heavy_kinked_and_skewed_laws_beside_a_normal(law):
    u = np.linspace(-12, 12, 4801)
    x = np.where(u < 0, law.ppf(stats.norm.cdf(u)), law.isf(stats.norm.sf(u)))
    reach = integrate.simpson(u * x * stats.norm.pdf(u), x=u) / law.std()
    assert normal_correlation(law, STANDARD, 0.5) == pytest.approx(0.5 / reach, rel=1e-6)


MATRIX = [[1, 0, 0.3], [0, 1, 0], [0.3, 0, 1]]


@pytest.mark.parametrize(
    "stated",
    [
        [["c", "a", 0.3], ("a", "b", 0), ("a", "c", 0.3)],
        [(*np.array(["a", "c"]), 0.3)],
        {("c", "a"): 0.3},
        MATRIX,
        np.array(MATRIX),
        list(np.array(MATRIX)),
    ],
)
def test_the_ways_to_state_it(stated):
    problem = standard_problem("a + b + c", "a b c", correlation=stated)
    assert problem.correlation == pickle.loads(pickle.dumps(problem)).correlation == {("a", "c"): 0.3}


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (0.3, "must be a list"),
        (("a", "b", 0.3), "two names and a number"),
        ({"a": 0.3}, "two names and a number"),
        ([np.array(0.3)], "two names and a number"),
        ([("a", "d", 0.3)], "not a variable"),
        ([("a", "a", 0.3)], "with itself"),
        ([("a", "b", 1)], "define one from the other"),
        ([("a", "b", -1.2)], "between -1 and 1"),
        ([("a", "b", math.nan)], "correlation of"),
        ([("a", "b", "0.3")], "correlation of"),
        ([("a", "b", 0.3), ("b", "a", 0.4)], "twice"),
        ([("a", "b", 0.9), ("b", "c", 0.9)], "not positive definite:"),
        (np.eye(2), "3 by 3"),
        (2 * np.eye(3), "ones on its diagonal"),
        (np.triu(MATRIX), "symmetric"),
    ],
)
def test_a_bad_statement(stated, message):
    with pytest.raises(fr.InputError, match=message):
        standard_problem("a + b + c", "a b c", correlation=stated)


def test_what_the_laws_cannot_reach():
    skewed = fr.LogNormal(mean=1, cov=1)
    with pytest.raises(fr.InputError, match=r"from -0\.5000 to 1\.0000"):
        normal_correlation(skewed, skewed, -0.6)
    triple = [("a", "b", -0.4), ("a", "c", -0.4), ("b", "c", -0.4)]
    with pytest.raises(fr.InputError, match="not positive definite once it is converted"):
        fr.Problem("a + b + c", dict.fromkeys("abc", skewed), correlation=triple)


@pytest.mark.parametrize(
    "law", [stats.cauchy(), stats.t(2), stats.pareto(1.9)], ids=lambda law: law.dist.name
)
def test_a_law_with_no_variance(law):
    with pytest.raises(fr.InputError, match="variance is infinite"):
        normal_correlation(law, STANDARD, 0.1)


def lognormal_pair(g="r - s", rho=-0.4):
    """r and s, with a third variable that g does not take; and the exact beta of r - s."""
    variables = {
        "t": fr.Gumbel(mean=1, std=1),
        "r": fr.LogNormal(mean=3, cov=0.2),
        "s": fr.LogNormal(mean=1, cov=0.3),
    }
    variance = math.log(1.04 * 1.09) - 2 * math.log1p(rho * 0.06)
    problem = fr.Problem(g, variables, correlation=[("r", "s", rho), ("t", "r", 0.5)])
    return problem, math.log(3 * math.sqrt(1.09 / 1.04)) / math.sqrt(variance)


@pytest.mark.parametrize(
    "g", ["r - s", fr.BlackBox(lambda s, r: r - s, vectorized=True)], ids=["graph", "black box"]
)
@pytest.mark.parametrize(
    "method", [fr.monte_carlo, fr.importance_sampling, fr.subset_simulation, fr.failure_probability]
)
def test_the_samplers_honour_it(method, g):
    problem, beta = lognormal_pair(g)
    result = method(problem, target_cov=0.03, rng=1)
    assert result.converged
    assert result.pf == pytest.approx(stats.norm.sf(beta), abs=4 * result.std_error)


def test_a_law_that_is_drawn_without_a_normal_honours_it():
    variables = {"a": fr.Uniform(-1, 1), "b": fr.Uniform(-1, 1)}
    result = fr.monte_carlo(
        fr.Problem("max(a, b)", variables, correlation=[("a", "b", 0.6)]), samples=1e5, rng=1
    )
    orthant = 0.25 + math.asin(2 * math.sin(0.1 * math.pi)) / (2 * math.pi)
    assert result.pf == pytest.approx(orthant, abs=4 * result.std_error)


@pytest.mark.parametrize("method", [fr.form, fr.sorm])
def test_the_design_point_honours_it(method):
    problem, beta = lognormal_pair()
    result = method(problem)
    assert result.beta == pytest.approx(beta)
    assert result.design_point["r"] == pytest.approx(result.design_point["s"])


def test_the_design_point_and_importance_do_not_depend_on_the_order_of_the_variables():
    for names in ("a b c", "c b a"):
        result = fr.form(
            standard_problem("7 - a - 2*b", names, correlation=[("a", "b", 0.5), ("b", "c", 0.4)])
        )
        assert result.beta == pytest.approx(7**0.5)
        assert result.design_point == pytest.approx({"a": 2, "b": 2.5, "c": 0.8})
        assert result.importance == pytest.approx({"a": 0.2, "b": 0.8, "c": 0})


def test_the_study_key(tmp_path):
    path = tmp_path / "pair.toml"
    text = (
        '[variables]\nr = { dist = "normal", mean = 3, std = 1 }\ns = { dist = "normal", mean = 0, std = 1 }\n'
        '[model]\nlimit_state = "r - s"\ncorrelation = [["r", "s", 0.5]]\n'
    )
    path.write_text(text)
    assert fr.form(fr.load_study(path).problem).beta == pytest.approx(3)
    path.write_text(text.replace("0.5", "1.5"))
    with pytest.raises(fr.InputError, match=r"pair\.toml.*between -1 and 1"):
        fr.load_study(path)
