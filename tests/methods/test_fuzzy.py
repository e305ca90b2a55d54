import itertools
import json
import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, assert_estimates, black_box, case

import fastrel as fr
from fastrel import GaussianFuzzy, Interval, Trapezoidal, Triangular
from fastrel.algorithms.fuzzy.areas import areas_between, value_nodes

tail = stats.norm.sf

# The examples of Cheng et al. 2014, by closed forms and quadrature: the cuts at 0, 0.5 and 1, and the main indices.
PAPER = {
    "fuzzy_means": ([0.5, 0.63816, 0.76025], [0.92135, 0.85558, 0.76025], [0.11842, 0.11842]),
    "fuzzy_stds": ([0.23975, 0.28580, 0.31868], [0.36184, 0.34308, 0.31868], [0.033466, 0.033466]),
    "fuzzy_ishigami": (
        [0.09556, 0.11574, 0.13886],
        [0.23912, 0.20656, 0.18883],
        [0.003151, 0.011027, 0.079483],
    ),
    "roof_truss": (
        [0.02328, 0.03660, 0.04634],
        [0.07365, 0.05672, 0.04634],
        [9.012e-3, 0.832e-3, 4.629e-3, 3.777e-3, 4.623e-3, 0.975e-3],
    ),
}


def cuts(problem, **options):
    return fr.fuzzy_pf(problem, **{"levels": 3, "target_cov": 0.02, "rng": 1, **options})


def importance(problem, **options):
    return fr.fuzzy_importance(problem, **{"target_cov": 0.04, "rng": 1, **options})


def assert_covers(result, lower, upper, target=0.02):
    found = zip(result.lower + result.upper, result.lower_std_errors + result.upper_std_errors, strict=True)
    for (pf, error), truth in zip(found, [*lower, *upper], strict=True):
        assert pf == pytest.approx(truth, abs=4 * error)
        assert error <= target * pf
    assert result.converged


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
def test_the_cuts_of_the_paper_s_examples(name, estimator):
    assert_covers(cuts(case(name), estimator=estimator, target_cov=0.03), *PAPER[name][:2], 0.03)


@pytest.mark.parametrize(
    ("name", "target"),
    [("fuzzy_means", 0.02), ("fuzzy_stds", 0.02), ("fuzzy_ishigami", 0.005), ("roof_truss", 0.01)],
)
def test_the_main_indices_of_the_paper_s_examples(name, target):
    """Each target is what the least index of its example needs to stand clear of its error."""
    problem = case(name)
    result = importance(problem, target_cov=target)
    keys = [f"{variable}.{key}" for variable, law in problem.variables.items() for key in law.uncertain]
    for key, truth in zip(keys, PAPER[name][2], strict=True):
        assert_estimates(result.main[key], result.std_errors[key], truth, 0.15, key)
    assert list(result.main.values()) == sorted(result.main.values(), reverse=True)


@pytest.mark.parametrize(
    ("estimator", "target", "share"), [("single_loop", 0.02, 0.1), ("nested", 0.04, 0.15)]
)
def test_pairs_and_a_tie(estimator, target, share):
    result = importance(case("fuzzy_stds"), pairs=True, estimator=estimator, target_cov=target)
    truth = {
        "x1.std": 0.033466,
        "x1.std,x2.std": 0.058523,
        "x1.std|x2.std": 0.028275,
        "x2.std|x1.std": 0.028275,
    }
    found = result.main | result.joint | result.conditional
    for key, index in truth.items():
        assert_estimates(found[key], result.std_errors[key], index, share, key)
    assert (len(result.ranking), "1 (tie)" in repr(result)) == (1, True)
    assert result.joint["x1.std,x2.std"] == pytest.approx(result.area)


def test_a_clear_lead_is_no_tie():
    marginals = {
        "a": fr.Normal(mean=Triangular(-1, 0, 1), std=1),
        "b": fr.Normal(mean=Triangular(-0.3, 0, 0.3), std=1),
    }
    assert importance(fr.Problem("2 - a - b", marginals)).ranking == (("a.mean",), ("b.mean",))


@pytest.mark.parametrize("seed", range(3))
def test_the_invariants_of_the_indices(seed):
    rng = np.random.default_rng(seed)
    low, high = np.sort(rng.uniform(0.8, 1.2, 2))
    marginals = {
        "a": fr.Normal(mean=Triangular(*np.sort(rng.uniform(-0.5, 0.5, 3))), std=Interval(low, high)),
        "b": fr.Normal(mean=GaussianFuzzy(0, rng.uniform(0.05, 0.2)), std=1),
        "idle": fr.Normal(mean=Trapezoidal(0, 1, 2, 3), std=1),
    }
    result = importance(
        fr.Problem(f"2 - a - {rng.uniform(0.2, 0.6)}*a*b - b", marginals), pairs=True, target_cov=0.1
    )
    main, conditional = result.main, result.conditional
    assert (len(result.joint), len(conditional)) == (6, 12)
    for pair, joint in result.joint.items():
        for i, j in itertools.permutations(pair.split(",")):
            assert abs(joint - main[j]) - 1e-12 <= conditional[f"{i}|{j}"] <= joint + main[j] + 1e-12
    assert main["idle.mean"] == conditional["idle.mean|a.std"] == 0
    assert result.joint["a.std,idle.mean"] == conditional["a.std|idle.mean"] == main["a.std"] > 0


def test_the_area_between_two_functions_is_that_of_their_curves():
    first, second = Triangular(0, 1, 3), Trapezoidal(0.5, 2, 2.5, 4)
    levels = (np.arange(4000) + 0.5) / 4000
    ends = [np.column_stack(number.cut(levels)) for number in (first, second)]
    gap, _ = integrate.quad(lambda x: abs(first.membership(x) - second.membership(x)), 0, 4, limit=200)
    assert areas_between(*ends, np.full(4000, 1 / 4000)) == pytest.approx(gap, rel=1e-5)
    values, weights = value_nodes(first, 4)
    assert values @ weights == pytest.approx(4 / 3)


def test_memberships_and_cuts_are_inverses():
    levels = np.linspace(0.02, 1, 9)
    for number in (Triangular(1, 2, 5), Trapezoidal(-3, -1, 0, 0.5), GaussianFuzzy(4, 0.1)):
        assert number.membership(np.array(number.cut(levels))) == pytest.approx(np.array([levels, levels]))
    assert pytest.approx(np.array([[3.7, 4.3]] * 2)) == np.array(GaussianFuzzy(4, 0.1).cut([0, 0.001])).T
    assert Triangular(1, 1, 2).membership([0.9, 1, 2.1]).tolist() == [0, 1, 0]


def test_cuts_nest_and_give_the_membership_function():
    result = fr.fuzzy_pf(case("fuzzy_ishigami"), target_cov=0.1, rng=1)
    assert result.levels == pytest.approx(np.linspace(0, 1, 21))
    assert (np.diff([*result.lower, *result.upper[::-1]]) >= 0).all()
    assert result.membership(
        [0, result.lower[5], sum(result.upper[-1:] + result.lower[-1:]) / 2, result.upper[8], 1]
    ) == pytest.approx([0, 0.25, 1, 0.4, 0])
    shuffled = cuts(case("fuzzy_stds"), levels=[0.5, 1, 0.2, 0.5])
    assert shuffled.lower[2] < shuffled.lower[0] == shuffled.lower[3] < shuffled.lower[1] == shuffled.upper[1]
    assert math.isnan(shuffled.membership(0.01))
    assert json.loads(json.dumps(shuffled.to_dict()))["worst_cases"][0] == {"x1.std": 3.5, "x2.std": 3.5}


@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
def test_cuts_from_1e_minus_8_to_1e_minus_2(estimator):
    marginals = {
        "a": fr.Normal(mean=Triangular(0, 1.5, 3), std=1),
        "b": fr.Normal(mean=Triangular(0, 1, 1.7), std=1),
    }
    result = cuts(fr.Problem("8 - a - b", marginals), estimator=estimator, target_cov=0.03)
    assert_covers(
        result, tail(np.array([8, 6.75, 5.5]) / 2**0.5), tail(np.array([3.3, 4.4, 5.5]) / 2**0.5), 0.03
    )


def test_an_optimum_inside_the_cut_and_one_that_changes_sides():
    problem = fr.Problem("3 - abs(x)", {"x": fr.Normal(mean=Triangular(-1.2, 0.4, 0.9), std=1)})
    lower, upper = ([tail(3 - m) + tail(3 + m) for m in means] for means in ([0, 0, 0.4], [1.2, 0.65, 0.4]))
    assert_covers(cuts(problem), lower, upper)
    assert_covers(cuts(black_box(problem), target_cov=0.05), lower, upper, 0.05)


def test_held_values_that_change_which_corner_is_extreme():
    marginals = {
        "a": fr.Normal(mean=Triangular(-1, 0, 1), std=1),
        "b": fr.Normal(mean=Triangular(-0.5, 0, 0.5), std=1),
    }
    result = importance(fr.Problem("3 - abs(a + b)", marginals), target_cov=0.02)

    def ends(middle, reach):
        shifts = np.array([np.maximum(abs(middle) - reach, 0), abs(middle) + reach])
        return np.moveaxis(tail((3 - shifts) / 2**0.5) + tail((3 + shifts) / 2**0.5), 0, -1)

    t, share = np.linspace(-1, 1, 401)[:, None], (np.arange(400) + 0.5) / 400
    for key, own, other in [("a.mean", 1, 0.5), ("b.mean", 0.5, 1)]:
        areas = areas_between(ends(0, 1.5 * share), ends(own * t, other * share), np.full(400, 1 / 400))
        truth = np.average(areas, weights=1 - abs(t[:, 0]))
        assert_estimates(result.main[key], result.std_errors[key], truth, 0.05, key)


def test_pf_near_one_keeps_its_digits():
    result = cuts(fr.Problem("-x", {"x": fr.Normal(mean=Triangular(3, 3.5, 4), std=1)}))
    assert 1 - np.array(result.lower) == pytest.approx(tail([3, 3.25, 3.5]), rel=0.08)
    assert 1 - np.array(result.upper) == pytest.approx(tail([4, 3.75, 3.5]), rel=0.08)


def test_a_moving_support_beside_an_interval_and_a_gumbel():
    marginals = {
        "x": fr.Uniform(0, Triangular(1, 2, 3)),
        "v": fr.Gumbel(location=Interval(0, 0.2), scale=0.5),
    }

    def pf(upper, location):
        return integrate.quad(lambda x: stats.gumbel_r.sf(4 - x, location, 0.5) / upper, 0, upper)[0]

    result = cuts(fr.Problem("4 - x - v", marginals), target_cov=0.04)
    assert_covers(result, [pf(b, 0) for b in (1, 1.5, 2)], [pf(b, 0.2) for b in (3, 2.5, 2)], 0.04)


def test_an_end_with_no_failure_is_unresolved():
    problem = fr.Problem("1.5 - x", {"x": fr.Uniform(0, Triangular(1, 2, 3))})
    with pytest.warns(
        fr.ReliabilityWarning, match="No failure was seen at an end of the cuts at level 0 and"
    ):
        result = cuts(problem, levels=[0, 1])
    assert (result.lower[0], result.lower_std_errors[0]) == (0, math.inf)
    assert not result.converged
    assert result.upper == pytest.approx((0.5, 0.25), rel=0.08)


def test_indices_are_unknown_if_no_failure_is_ever_seen():
    with pytest.warns(fr.ReliabilityWarning, match="No failure was seen"):
        result = importance(fr.Problem("1 + x*x", {"x": fr.Normal(mean=Triangular(0, 1, 2), std=1)}))
    assert (result.std_errors, result.converged) == ({"x.mean": math.inf}, False)


def test_a_small_budget_still_gives_honest_cuts():
    with pytest.warns(fr.ReliabilityWarning):
        result = cuts(case("fuzzy_stds"), max_calls=2000, target_cov=0.01)
    assert set(result.warning_codes) == {"short_search", "budget_spent"}
    lower, upper, _ = PAPER["fuzzy_stds"]
    errors = np.array(result.lower_std_errors + result.upper_std_errors)
    assert (np.abs(np.subtract(result.lower + result.upper, lower + upper)) < 4 * errors).all()
    assert errors.max() < 0.04


def test_a_normal_stated_by_its_cov():
    x = fr.Normal(mean=Triangular(-1.2, -1, -0.9), cov=Triangular(0.3, 0.4, 0.5))
    lower, upper = tail([1.1 / 0.27, 1.05 / 0.3325, 2.5]), tail([0.8 / 0.6, 0.9 / 0.495, 2.5])
    assert_covers(cuts(fr.Problem("2 + x", {"x": x})), lower, upper)


def test_the_index_of_a_law_outside_the_kernel():
    result = importance(fr.Problem("2 - x", {"x": fr.Gumbel(location=Triangular(-0.5, 0, 0.5), scale=1)}))
    # With its only parameter held, pf is crisp, and so the index is the whole area.
    area, _ = integrate.quad(lambda r: np.ptp(stats.gumbel_r.sf([2 - r / 2, 2 + r / 2])), 0, 1)
    assert result.main["x.location"] == pytest.approx(area, abs=4 * result.std_errors["x.location"])
    assert result.std_errors["x.location"] < 0.1 * area


@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
@pytest.mark.parametrize("method", [fr.fuzzy_pf, fr.fuzzy_importance])
def test_a_budget_is_kept(method, estimator):
    budget = 2000 if estimator == "single_loop" else 50_000
    problem = fr.Problem("1 - x", {"x": fr.Normal(mean=0, std=Triangular(1, 2, 3))})
    with pytest.warns(fr.ReliabilityWarning):
        result = method(problem, estimator=estimator, max_calls=budget, rng=1)
    assert any("Not every end" in text and "max_calls" in text for text in result.warnings)
    assert (result.converged, result.calls <= budget) == (False, True)


def test_analyze_gives_the_cuts_and_the_main_indices_whatever_the_threads(capsys):
    one, two = (
        fr.analyze(case("fuzzy_means"), target_cov=0.05, rng=1, workers=n, progress=True) for n in (1, 2)
    )
    assert [result.method for result in one] == ["fuzzy_pf", "fuzzy_importance"]
    assert (one[0].lower, one[1].main, one[1].joint) == (two[0].lower, two[1].main, {})
    assert "fuzzy_importance [" in capsys.readouterr().err


def test_a_problem_with_nothing_uncertain_has_one_value():
    assert_covers(cuts(fr.Problem("2 - x", {"x": STANDARD})), [tail(2)] * 3, [tail(2)] * 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: fr.Normal(mean=20000, std=GaussianFuzzy(1400, 700)),
            "std must be positive.*reach std = -700",
        ),
        (lambda: fr.LogNormal(mean=Triangular(0, 1, 2), std=1), "reach mean = 0"),
        (lambda: Triangular(1, 3, 2), r"Triangular\(1, 3, 2\) must not decrease"),
        (lambda: GaussianFuzzy(1, -1), "cannot be negative"),
        (lambda: fr.Problem("x", {"x": Triangular(1, 2, 3)}), "parameter of a distribution"),
        (lambda: fr.pbox_bounds(case("fuzzy_stds")), "'x1' has a fuzzy parameter. Use fuzzy_pf"),
        (lambda: fr.fuzzy_importance(case("product")), "needs a fuzzy or interval parameter"),
        (lambda: fr.fuzzy_pf(case("fuzzy_stds"), levels=[0, 1.5]), "numbers from 0 to 1"),
        (lambda: fr.fuzzy_pf(case("fuzzy_stds"), levels=0.5), "number of levels"),
        (lambda: fr.fuzzy_pf(case("fuzzy_stds"), estimator="double"), '"single_loop" or "nested"'),
        (
            lambda: fr.fuzzy_pf(case("fuzzy_stds"), estimator="nested", max_calls=1000),
            "too few for the nested",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fr.InputError, match=message):
        make()
