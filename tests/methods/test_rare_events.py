import math

import numba
import numpy as np
import pytest
from scipy import stats
from support import PUBLIC, REFERENCE, assert_estimates, black_box, case, standard_problem

import fastrel as fr

SAMPLERS = [fr.failure_probability, fr.importance_sampling, fr.subset_simulation]


def assert_finds(result, pf, target):
    assert result.converged
    assert result.std_error <= target * result.pf
    assert abs(result.pf - pf) <= 4 * result.std_error + 1e-7 * pf


@pytest.mark.parametrize("name", REFERENCE)
def test_one_call_gets_every_reference_case(name):
    result = fr.failure_probability(case(name), target_cov=0.03, rng=1)
    assert_finds(result, REFERENCE[name]["pf"], 0.03)
    assert result.cov <= 0.03
    if survival := REFERENCE[name].get("survival"):  # pf is too near 1 to show an error
        assert stats.norm.cdf(result.beta) == pytest.approx(survival, rel=4 * 0.03, abs=0)


@pytest.mark.parametrize(
    "name", [*PUBLIC, "oblique_points_100d", "cauchy_sum", "misleading_gradient", "small_island"]
)
def test_a_black_box_gets_them_too(name):
    assert_finds(fr.failure_probability(black_box(case(name)), rng=1), REFERENCE[name]["pf"], 0.05)


@pytest.mark.parametrize("name", ["rp111", "rp25", "rp54"])
def test_the_interval_covers_the_truth(name):
    problem, pf = case(name), REFERENCE[name]["pf"]
    intervals = [
        fr.importance_sampling(problem, target_cov=0.05, max_calls=2e5, rng=seed).confidence_interval
        for seed in range(30)
    ]
    # True coverage of 95 % gives fewer than 24 of 30 once in 2,000 times.
    assert sum(lower <= pf <= upper for lower, upper in intervals) >= 24
    assert max(upper / lower for lower, upper in intervals) < 1.25  # about 1 + 2*1.96*0.05


def test_the_error_of_subset_simulation_allows_for_correlation():
    problem = standard_problem(fr.BlackBox(lambda x, y: 4 - (x + y) / math.sqrt(2), vectorized=True), "x y")
    results = [fr.subset_simulation(problem, samples=4000, rng=seed) for seed in range(100)]
    spread = np.std([result.pf for result in results], ddof=1)
    stated = math.sqrt(np.mean([result.std_error**2 for result in results]))
    assert stated == pytest.approx(spread, rel=0.25)
    assert_estimates(np.mean([result.pf for result in results]), spread / 10, stats.norm.sf(4), 0.025)


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("beta", [2, 7.0345, 11])
def test_a_plane_at_any_depth(method, beta):
    problem = standard_problem(f"{beta} - (3*x + 4*y)/5", "x y")
    assert_finds(method(problem, target_cov=0.05, rng=2), stats.norm.sf(beta), 0.05)


def test_weights_are_summed_in_logarithms(each_path):
    result = fr.importance_sampling(standard_problem("30 - x"), samples=1e5, rng=1)
    assert result.samples == 100_000
    assert_finds(result, stats.norm.sf(30), 0.03)


def test_near_certain_failure_is_resolved_in_beta():
    result = fr.failure_probability(standard_problem("x - 7"), rng=1)
    assert result.beta == pytest.approx(-7, abs=4 * 0.01 / 7)


@pytest.mark.parametrize("method", SAMPLERS)
def test_the_result_ignores_workers(method):
    one, many = (method(case("four_branch"), target_cov=0.01, rng=3, workers=n) for n in (1, 3))
    assert (one.pf, one.std_error, one.calls) == (many.pf, many.std_error, many.calls)


def test_a_numba_model():
    @numba.njit
    def g(x, y):
        return 4.5 - x if x > 0 else 4.5 + x + 0 * y

    result = fr.failure_probability(standard_problem(g, "x y"), rng=1)
    assert result.backend == "numba"
    assert_finds(result, 2 * stats.norm.sf(4.5), 0.01)


def test_it_reports_what_it_used():
    assert fr.failure_probability(case("r_s"), rng=1).estimators == ("monte_carlo",)
    rare = fr.failure_probability(case("rp107"), rng=1)
    assert rare.estimators[-1] == "importance_sampling"
    assert "importance sampling, after a look by" in repr(rare)


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize("max_calls", [100, 1500, 20_000])
@pytest.mark.usefixtures("no_repeats")
def test_a_spent_budget_is_kept_to_and_reported(method, max_calls):
    seen = []

    def g(x, y):
        seen.append(len(x))
        return 4 - x - 0.1 * y**2

    problem = standard_problem(fr.BlackBox(g, vectorized=True), "x y")
    with pytest.warns(fr.ReliabilityWarning):
        result = method(problem, target_cov=0.001, max_calls=max_calls, rng=1)
    assert not result.converged
    assert any(f"budget ran out at {result.calls:,} model calls" in text for text in result.warnings)
    assert result.calls == sum(seen) <= max_calls


@pytest.mark.parametrize("method", SAMPLERS)
def test_impossible_failure_is_not_called_zero(method):
    with pytest.warns(fr.ReliabilityWarning, match="That does not show that pf is 0"):
        result = method(standard_problem("1 + x**2"), max_calls=1e6, rng=1)
    assert not result.converged
    assert 1e-3 > result.confidence_interval[1] > 0 == result.pf


@pytest.mark.parametrize("method", SAMPLERS)
def test_nan_that_matters_is_an_error_or_a_failure(method):
    problem = standard_problem("4 - x + 1e-9*sqrt(y + 3.5)", "x y")
    with pytest.raises(fr.ModelError, match="NaN"):
        method(problem, rng=1)
    with pytest.warns(fr.ReliabilityWarning, match="counted as failures"):
        result = method(problem, on_nan="fail", target_cov=0.03, rng=1)
    assert_finds(result, 1 - stats.norm.cdf(4) * stats.norm.cdf(3.5), 0.03)


def test_nan_far_from_everything_is_no_error():
    problem = standard_problem("3.5 - x + 1e-9*sqrt(y + 9)", "x y")
    assert_finds(fr.failure_probability(problem, rng=1), stats.norm.sf(3.5), 0.01)


@pytest.mark.parametrize("name", ["thin_band", "oblique_points_100d"])
def test_subset_simulation_is_right_on_a_hard_case(name):
    result = fr.subset_simulation(case(name), samples=20_000, rng=1)
    assert_estimates(result.pf, result.std_error, REFERENCE[name]["pf"], 0.18)


@pytest.mark.parametrize("name", ["misleading_gradient", "small_island"])
def test_subset_simulation_says_when_it_is_misled(name):
    # A first sample can land in the remote region by luck, and then all that fail descend from it.
    with pytest.warns(
        fr.ReliabilityWarning, match="levels missed some of the failure region|only a few first"
    ):
        fr.subset_simulation(case(name), samples=5000, rng=1)


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.parametrize(
    "option",
    [{"target_cov": 0}, {"target_cov": 1e-200}, {"target_cov": 5}, {"max_calls": 3}, {"on_nan": "skip"}],
)
def test_bad_options_are_named(method, option):
    with pytest.raises(fr.InputError, match=next(iter(option))):
        method(case("r_s"), **option)


@pytest.mark.parametrize("samples", [100, 2000, 100_000])
def test_subset_simulation_does_not_take_no_survivor_for_certainty(samples):
    with pytest.warns(fr.ReliabilityWarning, match="Every sample failed"):
        result = fr.subset_simulation(standard_problem("x - 7"), samples=samples, rng=1)
    assert result.confidence_interval == pytest.approx((0.025 ** (1 / samples), 1), rel=1e-9)


def test_subset_simulation_has_an_exact_interval_for_few_survivors():
    result = fr.subset_simulation(standard_problem("x - 2.5"), samples=1000, rng=1)
    exact = stats.binomtest(round(1000 * result.pf), 1000).proportion_ci()
    assert result.confidence_interval == pytest.approx(exact)


def test_samples_also_limits_the_count_that_stands_in_for_importance_sampling():
    with pytest.warns(fr.ReliabilityWarning, match="No failure was seen"):
        result = fr.importance_sampling(standard_problem("1 + x**2"), samples=500, rng=1)
    assert result.samples == 1500  # with those of the first look
    assert "simply counted" in str(result)


@pytest.mark.parametrize("limit", ["samples", "max_calls"])
def test_the_advice_names_the_limit_that_was_reached(limit):
    with pytest.warns(fr.ReliabilityWarning) as issued:
        fr.importance_sampling(standard_problem("4 - x"), target_cov=1e-4, rng=1, **{limit: 10_000})
    assert f"larger budget as `{limit}`" in str(issued[-1].message)


def test_a_search_that_found_nothing_for_want_of_calls_says_so():
    with pytest.warns(fr.ReliabilityWarning) as issued:
        fr.failure_probability(standard_problem("1 + x**2"), max_calls=1000, rng=1)
    assert "larger `max_calls`" in str(issued[-1].message)


def test_a_probability_that_underflows_is_not_passed_off_as_zero():
    with pytest.warns(fr.ReliabilityWarning, match="Read `beta`"):
        result = fr.failure_probability(standard_problem("45 - x"), rng=1)
    assert result.beta == pytest.approx(45, abs=4 * 0.01 / 45)


@pytest.mark.parametrize("method", [fr.failure_probability, fr.importance_sampling])
@pytest.mark.parametrize("name", ["rp107", "rp25"])
def test_a_formula_on_a_small_budget_does_as_well_as_a_black_box(name, method):
    with pytest.warns(fr.ReliabilityWarning, match="too small for a full search"):
        result = method(case(name), target_cov=0.05, max_calls=30_000, rng=1)
    assert_finds(result, REFERENCE[name]["pf"], 0.05)
