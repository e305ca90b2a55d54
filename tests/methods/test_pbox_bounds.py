import itertools
import json

import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, assert_estimates, black_box, case

import fastrel as fr
from fastrel import Interval

tail = stats.norm.sf

# The true ranges for the examples of Xiao et al. 2011, by quadrature.
PAPER = {
    "pbox_product": (4.589961e-5, 1.235033e-2),
    "pbox_drive": (2.384253e-3, 0.1789015),
    "pbox_beam": (1.369539e-2, 0.1329969),
    "pbox_wrench": (0.1845463, 0.3267567),
}


def assert_covers(result, expected, target=0.02):
    for pf, error, truth in zip(result.pf_bounds, result.std_errors, expected, strict=True):
        assert pf == pytest.approx(truth, abs=4 * error)
        assert error <= target * min(pf, 1 - pf)
    assert result.converged


def assert_derivative(result, key, expected, share):
    """Each end is held to its own error, since that of the larger end can exceed the smaller end itself."""
    for found, error, truth in zip(
        result.d_pf_bounds[key], result.d_pf_std_errors[key], expected, strict=True
    ):
        assert_estimates(found, error, truth, share, key)


def bounds(problem, **options):
    return fr.pbox_bounds(problem, **{"target_cov": 0.02, "rng": 1, **options})


@pytest.mark.parametrize("name", PAPER)
def test_the_paper_s_examples(name):
    assert_covers(bounds(case(name)), PAPER[name])


def test_the_ranges_of_the_derivatives_in_the_first_example():
    truth = {
        "x1.mean": (-4.475e-3, -3.065e-5),
        "x2.mean": (-2.853e-3, -1.687e-5),
        "x3.mean": (6.072e-7, 9.718e-5),
        "x1.std": (9.205e-5, 7.421e-3),
        "x2.std": (1.500e-5, 1.689e-3),
        "x3.std": (1.438e-6, 1.383e-4),
    }
    (result,) = fr.analyze(case("pbox_product"), target_cov=0.03, rng=1)
    for key, ends in truth.items():
        assert_derivative(result, key, ends, 0.15)
    assert next(iter(result.ranking)) == "x1.std"
    assert result.d_pf_cases["x1.mean"][0]["x1.mean"] == 38
    assert json.loads(json.dumps(result.to_dict()))["worst_case"]["x3.mean"] == 1050


def test_ends_ten_orders_of_magnitude_apart():
    marginals = {
        "a": fr.Normal(mean=Interval(0, 3), std=Interval(0.7, 1)),
        "b": fr.Normal(mean=Interval(0, 2), std=1),
    }
    result = bounds(fr.Problem("9 - a - b", marginals))
    assert_covers(result, (tail(9 / 1.49**0.5), tail(4 / 2**0.5)))
    assert result.best_case == pytest.approx({"a.mean": 0, "a.std": 0.7, "b.mean": 0})


@pytest.mark.parametrize("hidden", [False, True], ids=["formula", "black box"])
def test_a_least_pf_inside_the_box(hidden):
    problem = fr.Problem("3.5 - abs(x)", {"x": fr.Normal(mean=Interval(-0.5, 1), std=Interval(0.9, 1))})
    result = bounds(black_box(problem) if hidden else problem)
    assert_covers(result, (2 * tail(3.5 / 0.9), tail(2.5) + tail(4.5)))
    assert result.best_case["x.mean"] == pytest.approx(0, abs=0.03)


def test_a_greatest_pf_inside_the_box():
    problem = fr.Problem("abs(x - 2) - 0.01", {"x": fr.Normal(mean=0, std=Interval(0.5, 6))})
    assert_covers(bounds(problem), (tail(1.99 / 0.5) - tail(2.01 / 0.5), 0.01 * stats.norm.pdf(1)))


def test_a_failure_region_that_matters_only_at_one_side_of_the_box():
    marginals = {"a": fr.Normal(mean=Interval(-4, 4), std=1), "b": STANDARD}
    problem = fr.Problem(fr.Series("3.5 - b", "6 - a"), marginals)
    assert_covers(bounds(problem), (tail(3.5), 1 - (1 - tail(3.5)) * (1 - tail(2))))


def test_bounds_from_near_zero_to_near_one():
    result = bounds(fr.Problem("x", {"x": fr.Normal(mean=Interval(-4, 4), std=Interval(1, 1.2))}))
    assert_covers(result, (tail(4), tail(-4)))


FAMILIES = [
    fr.LogNormal(mean=Interval(0.9, 1.2), cov=Interval(0.2, 0.3)),
    fr.Gumbel(mean=Interval(0.5, 1.5), std=Interval(0.2, 0.5)),
    fr.GumbelMin(location=Interval(0, 1), scale=Interval(0.5, 1)),
    fr.Weibull(mean=Interval(1, 2), std=Interval(0.2, 0.5)),
    fr.Gamma(mean=Interval(0.5, 1.5), std=Interval(0.3, 0.6)),
    fr.Exponential(Interval(2, 4)),
    fr.Uniform(Interval(-1, 0), Interval(0.5, 2)),
    fr.Uniform(mean=Interval(0, 2), std=0.2),
    fr.Beta(alpha=Interval(0.8, 3), beta=Interval(2, 4), lower=0, upper=2),
    fr.Beta(alpha=2, beta=3, lower=0, upper=Interval(1, 3)),
    fr.TruncatedNormal(mean=Interval(1, 1.4), std=Interval(0.3, 0.6), lower=0),
    fr.TruncatedNormal(location=0, scale=1, lower=-1, upper=Interval(0, 2)),
]


def pf_by_quadrature(law, level):
    u = np.linspace(-9, 9, 721)
    return integrate.simpson(stats.norm.pdf(u) * tail(level - law.from_standard(u)), x=u)


def members(family, count=5):
    axes = [np.linspace(each.lower, each.upper, count) for each in family.uncertain.values()]
    return [
        family.at(dict(zip(family.uncertain, values, strict=True))) for values in itertools.product(*axes)
    ]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: repr(family)[:30])
def test_every_family_against_a_grid(family):
    # These two are slow to sample, and a common failure spares the search for its regions.
    level = 1.7 if family.family in (fr.Beta, fr.TruncatedNormal) else 5
    pfs = [pf_by_quadrature(law, level) for law in members(family)]
    problem = fr.Problem(f"{level} - x - v", {"x": family, "v": STANDARD})
    assert_covers(bounds(problem), (min(pfs), max(pfs)))


def test_the_derivative_for_an_end_of_the_support():
    family = fr.Uniform(0, Interval(1, 2))
    result = bounds(
        fr.Problem("3 - x - v", {"x": family, "v": STANDARD}), sensitivities=True, target_cov=0.05
    )
    slopes = [(tail(3 - law.upper) - pf_by_quadrature(law, 3)) / law.upper for law in members(family)]
    assert_derivative(result, "x.upper", (min(slopes), max(slopes)), 0.06)


def test_a_derivative_that_peaks_inside_the_box():
    problem = fr.Problem("-x", {"x": fr.Normal(mean=Interval(-3, -0.3), std=1), "unused": STANDARD})
    result = bounds(problem, sensitivities=True)
    assert_derivative(result, "x.std", (3 * stats.norm.pdf(3), stats.norm.pdf(1)), 0.025)
    assert result.d_pf_cases["x.std"][1]["x.mean"] == pytest.approx(-1, abs=0.15)
    assert result.d_pf_bounds["unused.mean"] == (0, 0)


@pytest.mark.parametrize("unit", [1, 1e-200, 1e200])
def test_a_derivative_from_the_middle_to_a_pf_near_one_in_any_unit(unit):
    problem = fr.Problem("x", {"x": fr.Normal(mean=Interval(-5 * unit, 3 * unit), std=unit)})
    result = bounds(problem, sensitivities=True, target_cov=0.05)
    assert np.multiply(result.d_pf_bounds["x.mean"], -unit) == pytest.approx(stats.norm.pdf([0, 5]), rel=0.2)
    assert result.converged


def test_a_budget_too_small_to_locate_the_derivatives_says_so():
    problem = black_box(fr.Problem("2 - x - v", {"x": fr.Uniform(0, Interval(1, 2)), "v": STANDARD}))
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = bounds(problem, sensitivities=True, max_calls=8000, target_cov=0.1)
    assert any("where the derivatives for 'x.lower', 'x.upper'" in str(each.message) for each in caught)
    assert not result.converged
    assert min(result.d_pf_bounds["v.mean"]) > 0


def test_a_correlation_is_honoured():
    marginals = {"r": fr.Normal(mean=Interval(4, 5), std=1), "s": fr.Normal(mean=0, std=Interval(0.2, 1.4))}
    result = bounds(fr.Problem("r - s", marginals, correlation=[("r", "s", 0.6)]))
    assert_covers(result, (tail(5 / 0.8), tail(4 / (1 + 1.96 - 1.68) ** 0.5)))


def test_the_ends_are_not_the_extremes_of_noise():
    # pf is the same for every value of these twelve parameters.
    marginals = {name: fr.Normal(mean=Interval(-0.5, 0.5), std=Interval(0.8, 1.2)) for name in "abcdef"}
    problem = fr.Problem("1 - v + 0*(a + b + c + d + e + f)", marginals | {"v": STANDARD})
    results = [bounds(problem, target_cov=0.05, rng=seed) for seed in range(5)]
    errors = [
        (pf - tail(1)) / error for r in results for pf, error in zip(r.pf_bounds, r.std_errors, strict=True)
    ]
    assert np.mean(np.square(errors)) < 2.5
    assert max(max(result.std_errors) for result in results) < 0.06 * tail(1)


def test_an_end_that_cannot_fail():
    problem = fr.Problem("1.5 - x", {"x": fr.Uniform(0, Interval(1, 2))})
    with pytest.warns(fr.ReliabilityWarning, match="lower bound: No failure was seen"):
        result = bounds(problem)
    assert result.pf_bounds[0] == 0
    assert_estimates(result.pf_bounds[1], result.std_errors[1], 0.25, 0.025)


def test_a_budget_is_kept_and_threads_change_nothing():
    problem = case("pbox_product")
    with pytest.warns(fr.ReliabilityWarning):
        short = bounds(black_box(problem), max_calls=3000, sensitivities=True)
    assert (short.converged, short.calls <= 3000) == (False, True)
    for side in ("lower", "upper"):
        assert any(f"{side} bound: The budget ran out" in text for text in short.warnings)
    one, two = (bounds(problem, target_cov=0.05, workers=n) for n in (1, 2))
    assert (one.pf_bounds, one.calls) == (two.pf_bounds, two.calls)


def test_a_precise_problem_has_one_value():
    result = bounds(fr.Problem("3 - x", {"x": fr.Normal(mean=Interval(0, 0), std=1)}))
    assert_covers(result, (tail(3), tail(3)))


def test_a_nan_is_an_error_and_mixed_kinds_are_refused():
    x = fr.Normal(mean=Interval(2, 6), std=1)
    with pytest.raises(fr.ModelError, match="NaN"):
        bounds(fr.Problem("3 - sqrt(x)", {"x": x}))
    with pytest.raises(fr.InputError, match="No method takes an interval variable, 'y', together with"):
        fr.analyze(fr.Problem("y - x", {"x": x, "y": Interval(8, 9)}))
