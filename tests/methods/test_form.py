"""FORM against closed forms, an independent search and differences of the problem solved again."""

import json
import math
import warnings

import numpy as np
import pytest
from numba import njit
from scipy import stats
from support import REFERENCE, STANDARD, black_box, case, doubts_of, standard_problem

import fastrel as fr

WITH_BETA = [name for name, values in REFERENCE.items() if "beta" in values]
CHECK = "A check by importance sampling"


@pytest.fixture(params=["graph", "black box"])
def backend(request):
    return black_box if request.param == "black box" else lambda problem: problem


def doubted(problem, *doubts):
    """FORM's result, which must warn of exactly these things, apart from what its check by sampling finds."""
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always", fr.ReliabilityWarning)
        result = fr.form(problem)
    assert [str(warning.message) for warning in issued] == list(result.warnings)
    stated = [text for text in doubts_of(result) if not text.startswith(CHECK)]
    assert len(stated) == len(doubts), stated
    assert all(doubt in text for doubt, text in zip(doubts, stated, strict=True)), stated
    return result


@pytest.mark.filterwarnings("ignore:There are several design points", f"ignore:{CHECK}")
@pytest.mark.parametrize("name", WITH_BETA)
def test_reference_betas(name, backend):
    result = fr.form(backend(case(name)))
    assert result.converged
    assert result.beta == pytest.approx(REFERENCE[name]["beta"], abs=1e-6)


def test_reference_beta_of_a_compiled_function():
    @njit
    def rp8(x1, x2, x3, x4, x5, x6):
        return x1 + 2 * x2 + 2 * x3 + x4 - 5 * x5 - 5 * x6

    result = fr.form(fr.Problem(rp8, case("rp8").variables))
    assert result.backend == "numba"
    assert result.beta == pytest.approx(REFERENCE["rp8"]["beta"], abs=1e-6)


def test_a_black_box_takes_few_calls_and_all_are_counted():
    calls = []

    def product(x1, x2, x3):
        calls.append(x1)
        return x1 * x2 - x3

    result = fr.form(fr.Problem(fr.BlackBox(product), case("product").variables))
    assert result.calls == len(calls) <= 60
    assert result.beta == pytest.approx(fr.form(case("product")).beta, abs=1e-6)


@pytest.mark.parametrize("load", [2, 5, 8], ids=["safe", "on the surface", "failed"])
def test_every_field_of_a_linear_problem(load, backend):
    variables = {"r": fr.Normal(mean=5, std=0.6), "s": fr.Normal(mean=load, std=0.8)}
    result = fr.form(backend(fr.Problem("r - s", variables)))
    beta, density = 5 - load, stats.norm.pdf(5 - load)
    assert (result.beta, result.pf) == pytest.approx((beta, stats.norm.sf(beta)), abs=1e-8)
    assert result.design_point == pytest.approx(dict.fromkeys("rs", 5 - 0.36 * beta))
    assert result.design_point_u == pytest.approx({"r": -0.6 * beta, "s": 0.8 * beta}, abs=1e-8)
    assert result.importance == pytest.approx({"r": 0.36, "s": 0.64})
    slopes = {"r.mean": -1, "r.std": 0.6 * beta, "s.mean": 1, "s.std": 0.8 * beta}
    assert result.d_pf == pytest.approx({key: density * slope for key, slope in slopes.items()}, abs=1e-8)


def test_the_cubic_on_which_the_plain_iteration_cycles(backend):
    variables = {"a": fr.Normal(mean=10, std=5), "b": fr.Normal(mean=9.9, std=5)}
    result = doubted(backend(fr.Problem("a**3 + b**3 - 18", variables)))
    assert result.beta == pytest.approx(2.225988, abs=1e-6)


@pytest.mark.parametrize(
    ("g", "beta"),
    [
        pytest.param("3 - x*y", 6**0.5, id="no gradient at the origin"),
        pytest.param("3 - x - y**2", 2.75**0.5, id="saddle"),
        pytest.param("3 - x - 0.2*y**2", 8.75**0.5, id="shallow saddle"),
        pytest.param("3 - x - y*z", 5**0.5, id="saddle along a diagonal"),
        pytest.param("3 - abs(x)", 3, id="opposite points"),
        pytest.param("2 - sqrt(abs(x))", 4, id="modes that have no value where g has"),
        pytest.param("sin(x)/x - 0.5", 1.895494267, id="0/0 at the origin"),
        pytest.param("min(x + 3, y + 3.1)", 3, id="hidden series"),
        pytest.param("max(x - 2.1, y - 2)", -2, id="failed origin"),
    ],
)
def test_two_design_points(g, beta, backend):
    result = doubted(backend(standard_problem(g, "x y z")), "several design points")
    assert result.beta == pytest.approx(beta, abs=1e-6)
    assert len(result.design_points) == 2


def test_a_nearer_region_that_the_gradient_leads_away_from(backend):
    result = doubted(backend(standard_problem("min(3 - x, 8 - y**4)", "x y")), "several design points")
    assert result.beta == pytest.approx(8**0.25)


@pytest.mark.parametrize("offset", [0, 0.005])
def test_modes_that_meet_near_the_origin_are_told_apart(offset):
    result = doubted(standard_problem(fr.Series(f"x + {offset}", f"y + {offset}"), "x y"), "several design")
    assert [point.beta for point in result.design_points] == pytest.approx([offset, offset], abs=1e-8)


def test_a_remote_design_point_is_listed_without_a_warning():
    result = fr.form(standard_problem(fr.Series("1e9*(3 - x)", "1e-9*(6 - y)"), "x y"))
    assert [point.beta for point in result.design_points] == pytest.approx([3, 6])


def test_each_part_of_a_series_of_black_boxes_is_searched():
    parts = fr.BlackBox(lambda x, y: 4 - x - y), fr.BlackBox(lambda x, y: 1e6 * (3.9 - x + y))
    result = doubted(standard_problem(fr.Series(*parts), "x y"), "several design points")
    assert [point.beta for point in result.design_points] == pytest.approx([3.9 / 2**0.5, 4 / 2**0.5])


@pytest.mark.parametrize(
    ("g", "corner", "sign"),
    [
        (fr.Parallel("3 - x", "2 - y"), (3, 2), 1),
        (fr.Series("x - 3", "y - 2"), (3, 2), -1),
        ("3 - x + 2*abs(y - 1)", (3, 1), 1),
    ],
)
def test_a_kink(g, corner, sign, backend):
    result = doubted(backend(standard_problem(g, "x y")), "kink")
    assert result.beta == pytest.approx(sign * math.hypot(*corner), abs=1e-4)
    assert tuple(result.design_point.values()) == pytest.approx(corner, abs=1e-3)
    assert result.design_points[0].kink


def test_d_pf_at_a_kink():
    d_pf = doubted(standard_problem(fr.Parallel("1.2 - x", "1.6 - y"), "x y"), "kink").d_pf
    assert (d_pf["x.mean"], d_pf["y.mean"]) == pytest.approx(stats.norm.pdf(2) * np.array([0.6, 0.8]))


def test_a_parallel_system_with_one_active_part_has_no_kink():
    assert fr.form(standard_problem(fr.Parallel("3 - x", "1 - x - y"), "x y")).beta == pytest.approx(3)


@pytest.mark.parametrize(
    ("g", "doubts"),
    [
        ("1 + x**2 + y**2", ["impossible"]),
        ("(x - 3)**2", ["impossible"]),
        ("5 + 0*x", ["impossible"]),
        ("-1 - x**2", ["certain"]),
        ("sqrt(x + 2) + 1", ["impossible", "no value at x=-2"]),
    ],
)
def test_a_failed_search_leaves_no_number(g, doubts, backend):
    result = doubted(backend(standard_problem(g, "x y")), *doubts)
    assert not result.converged
    assert result.design_points == ()
    tables = result.design_point, result.design_point_u, result.importance, result.d_pf
    assert [len(table) for table in tables] == [2, 2, 2, 4]
    assert np.isnan([result.beta, result.pf, *(value for table in tables for value in table.values())]).all()
    assert "NOT CONVERGED" in str(result)


def test_the_search_steps_back_from_where_g_has_no_value(backend):
    assert fr.form(backend(standard_problem("log(x + 3) + 4"))).beta == pytest.approx(3 - math.exp(-4))


def test_the_search_steps_back_from_a_domain_error():
    problem = standard_problem(fr.BlackBox(lambda x: math.sqrt(x + 3) - 0.2))
    assert fr.form(problem).beta == pytest.approx(2.96)


def test_a_likely_region_with_no_value_is_reported():
    assert doubted(standard_problem("3 - x + 0*sqrt(y + 1)", "x y"), "more likely").beta == pytest.approx(3)


@pytest.mark.parametrize("method", [fr.form, fr.sorm])
def test_no_value_at_the_medians_is_an_error_that_offers_no_option_the_method_lacks(method):
    with pytest.raises(fr.ModelError, match="NaN at x=0") as caught:
        method(standard_problem("sqrt(x - 1)"))
    assert "on_nan" not in str(caught.value)


@pytest.mark.parametrize("g", ["1e-200*(3 - x)", "1e200*(3 - x)", "exp(3*(3 - x)) - 1", "tanh(20*(3 - x))"])
def test_a_badly_scaled_limit_state(g, backend):
    assert fr.form(backend(standard_problem(g))).beta == pytest.approx(3, abs=1e-5)


def test_a_black_box_that_levels_off_on_the_way():
    assert fr.form(black_box(case("exp_blown_up"))).beta == pytest.approx(7, abs=1e-5)


@pytest.mark.parametrize("rounded", [np.float32, lambda x: float(f"{x:.6g}")], ids=["single", "six digits"])
def test_a_black_box_with_few_digits(rounded):
    exact = case("product")
    problem = fr.Problem(fr.BlackBox(lambda x1, x2, x3: rounded(x1 * x2) - rounded(x3)), exact.variables)
    assert doubted(problem, "noisy or rounded").beta == pytest.approx(fr.form(exact).beta, abs=1e-4)
    with pytest.warns(fr.ReliabilityWarning, match="noisy or rounded"):
        assert fr.sorm(problem).pf == pytest.approx(REFERENCE["product"]["pf"], rel=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit, backend):
    variables = {"r": fr.LogNormal(mean=2 * unit, cov=0.1), "s": fr.LogNormal(mean=unit, cov=0.1)}
    result = fr.form(backend(fr.Problem("r - s", variables)))
    assert result.beta == pytest.approx(math.log(2) / math.sqrt(2 * math.log(1.01)))


def test_the_far_upper_tail():
    result = fr.form(fr.Problem("200 - x", {"x": fr.Exponential(1)}))
    assert result.pf == pytest.approx(math.exp(-200), rel=1e-6, abs=0)


def test_an_unused_variable_changes_nothing():
    problem = case("product")
    plain = fr.form(problem)
    padded = fr.form(fr.Problem(problem.limit_state, {"idle": fr.Uniform(0, 4), **problem.variables}))
    assert (padded.beta, padded.calls) == (plain.beta, plain.calls)
    assert (padded.design_point["idle"], padded.importance["idle"], padded.d_pf["idle.upper"]) == (2, 0, 0)


LAWS = [
    fr.Normal(mean=5, std=1),
    fr.Normal(mean=-5, cov=0.2),
    fr.LogNormal(mean=5, cov=0.3),
    fr.LogNormal(log_mean=0, log_std=0.4),
    fr.Gumbel(mean=5, std=1),
    fr.GumbelMin(location=5, scale=1),
    fr.Weibull(mean=5, std=1),
    fr.Weibull(shape=2, scale=3),
    fr.Gamma(mean=5, cov=0.4),
    fr.Uniform(0, 4),
    fr.Uniform(mean=3, std=1),
    fr.Exponential(2),
    fr.Beta(alpha=2, beta=3, lower=1, upper=6),
    fr.TruncatedNormal(location=1, scale=2, lower=0),
    fr.variables.as_distribution(stats.logistic(1, 2)),
]


@pytest.mark.parametrize("rho", [0, 0.5])
@pytest.mark.parametrize("law", LAWS, ids=lambda law: "-".join([type(law).__name__, *law.parameters]))
def test_d_pf_matches_differences_of_the_problem_solved_again(law, rho):
    def solved(changed):
        variables = {"x": changed, "y": fr.LogNormal(mean=1, std=0.3)}
        constants = {"m": law.mean, "s": law.std}
        problem = fr.Problem(
            "6 - (x - m)/s - 2*y", variables, constants=constants, correlation=[("x", "y", rho)]
        )
        return fr.form(problem, starts=1)

    d_pf, step = solved(law).d_pf, 1e-4
    for name, value in law.parameters.items():
        above, below = (solved(law.with_parameters(**{name: value + h})).pf for h in (step, -step))
        assert d_pf[f"x.{name}"] == pytest.approx((above - below) / (2 * step), rel=1e-5)


def test_d_pf_at_a_correlation_that_the_laws_can_barely_reach():
    most = 1 / math.sqrt(math.e - 1)
    variables = {"x": STANDARD, "y": fr.LogNormal(log_mean=0, log_std=1)}
    result = fr.form(fr.Problem("4 - x - log(y)", variables, correlation=[("x", "y", most * (1 - 1e-6))]))
    # beta = 4/sqrt(1 + s^2 + 2 rho sqrt(exp(s^2) - 1)), at s = 1
    exact = stats.norm.pdf(2) / 4 * (2 + 2 * math.e / (math.e - 1))
    assert result.d_pf["y.log_std"] == pytest.approx(exact, rel=1e-4)


def test_the_result_repeats_prints_and_serialises():
    first, second = (fr.form(case("tube"), workers=workers) for workers in (1, 2))
    assert first.design_points == second.design_points
    assert f"{first.beta:.4f}" in str(first)
    assert all(name in str(first) for name in case("tube").variables)
    assert json.loads(json.dumps(first.to_dict()))["design_points"][0]["x"] == first.design_point


@pytest.mark.parametrize("starts", [0, 2.5, "many", 10**6])
def test_a_bad_number_of_starts(starts):
    with pytest.raises(fr.InputError, match="starts"):
        fr.form(case("r_s"), starts=starts)


@pytest.mark.parametrize(("g", "beta"), [("where(x > 3, -1, 1)", 3), ("where(x > 2, -1, 4 - y)", 2)])
def test_a_jump_has_a_design_point_if_the_graph_shows_it(g, beta):
    problem = standard_problem(g, "x y")
    assert fr.form(problem).beta == pytest.approx(beta, abs=1e-6)
    assert not doubted(black_box(problem), "changes sign").converged
