"""`ura` with several ways to fail, with points that have no value, and short of calls."""

import math

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, assert_estimates, black_box, case

import fastrel as fr
from fastrel.algorithms.mixed import bounds, sampling

tail = stats.norm.sf
SAMPLED = {"estimator": "sampling", "target_cov": 0.1, "rng": 1}

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")


def mixed(limit_state, randoms="a b", intervals="y z", **options):
    variables = dict.fromkeys(randoms.split(), STANDARD)
    return fr.Problem(
        limit_state, variables | dict.fromkeys(intervals.split(), fr.Interval(-1, 1)), **options
    )


def assert_bound(result, end, truth):
    assert result.pf_bounds[end] == pytest.approx(truth, abs=4 * result.std_errors[end])
    assert result.std_errors[end] < 0.15 * truth


@pytest.fixture(params=["formula", "black box"])
def stated(request):
    return black_box if request.param == "black box" else lambda problem: problem


@pytest.mark.parametrize(
    ("limit_state", "options", "betas"),
    [
        ("min(3.5 - a, 4.5 - b - y - z)", {}, (2.5, 3.5)),
        ("min(3.5 - a, 30*(4.5 - b - y - z))", {}, (2.5, 3.5)),
        ("min(3.5 - a, 4.5 - b - y - z)", {"correlation": [("a", "b", 0.5)]}, (2.5, 3.5)),
        ("min(3.5 - a, 4.5 - b - y - z)", {"constraints": ["y + z <= 1.5"]}, (3, 3.5)),
        ("min(3.5 - a, 1.5 - b - y - z)", {}, (-0.5, 3.5)),
        ("min(3.5 - a, 5.5 - abs(b + y + 2*z))", {}, (2.5, 3.5)),
        ("min(3.5 - a + y, 3.8 - b + 0.1*z)", {}, (2.5, 3.9)),
        ("max(3 - a + 0.1*y, 0.2*(2 - a - y + z))", {}, (2.9, 4)),
        ("where(y + z > 1.9, 2 - b, 3.5 - a)", {}, (2, 3.5)),
        ("3.5 - a - where(b + y + z > 4.5, 20, 0)", {}, (2.5, 3.5)),
    ],
)
def test_a_mode_that_governs_only_in_a_corner(limit_state, options, betas, stated):
    result = fr.ura(stated(mixed(limit_state, **options)))
    assert result.beta_bounds == pytest.approx(betas, abs=2e-3)
    assert result.converged


def test_one_corner_among_thousands():
    names = [f"y{k}" for k in range(12)]
    problem = mixed(f"min(3.5 - a, 14.5 - b - {' - '.join(names)})", intervals=" ".join(names))
    assert fr.ura(black_box(problem)).beta_bounds == pytest.approx((2.5, 3.5), abs=1e-3)


def test_each_of_many_parts_has_its_own_corner():
    parts = [f"{5.5 if k == 27 else 6} - x{k} + {(-1) ** k}*y + z" for k in range(30)]
    result = fr.ura(mixed(fr.Series(*parts), " ".join(f"x{k}" for k in range(30))))
    assert result.beta_bounds == pytest.approx((3.5, 6.75), abs=1e-4)
    assert (result.worst_case, result.best_case) == ({"y": 1, "z": -1}, pytest.approx({"y": -0.25, "z": 1}))


def test_each_black_box_of_a_series_has_its_own_loop():
    parts = fr.BlackBox(lambda a: 3.5 - a), fr.BlackBox(lambda b, y, z: 4.5 - b - y - z)
    assert fr.ura(mixed(fr.Series(*parts)), starts=1).beta_bounds == pytest.approx((2.5, 3.5), abs=1e-3)


def test_the_indices_at_a_jump_are_those_of_its_edge_or_unknown():
    problem = mixed("where(b + y + z > 4.5, -1, 3.5 - a)")
    assert fr.ura(problem).d_pf_width["z.midpoint"] == pytest.approx(stats.norm.pdf(2.5), rel=1e-4)
    hidden = fr.ura(black_box(mixed("3.5 - a - where(b + y + z > 4.5, 20, 0)")))
    assert math.isnan(hidden.d_pf_width["z.midpoint"])
    assert "design_point_kink" in hidden.warning_codes


def test_a_best_case_that_a_jump_limits():
    result = fr.ura(mixed("where(b + 0.1*y + 0.1*z > 3.5, -1, 3.5 - a + y)"))
    assert (result.converged, result.beta_bounds) == (True, pytest.approx((2.5, 3.5 + 1 / 11), abs=1e-4))


@pytest.mark.parametrize("second", ["4.5 - b - y - z", "where(b + y + z > 4.5, -1, 9)"])
def test_sampling_a_mode_that_governs_only_in_a_corner(second, stated):
    result = fr.ura(stated(mixed(f"min(3.5 - a, {second})")), **SAMPLED)
    assert_bound(result, 0, tail(3.5))
    assert_bound(result, 1, tail(3.5) + tail(2.5))


@pytest.mark.parametrize("name", ["adhesive_joint", "cantilever_tube"])
def test_the_search_for_hidden_modes_adds_few_calls(name):
    result = fr.ura(black_box(case(name)))
    assert (result.calls < 270, result.warnings) == (True, ())


def test_a_search_that_stops_at_a_cap_says_so(monkeypatch):
    monkeypatch.setattr(bounds, "_MOST_HIDDEN", 1)
    assert "many_design_points" in fr.ura(black_box(mixed("min(3.5 - a, 4.5 - b - y - z)"))).warning_codes


@pytest.mark.parametrize(("reach", "codes"), [(7, ()), (4.8, ("scatter_refused",))])
def test_a_model_that_refuses_far_points_is_still_bounded(reach, codes):
    def g(a, b, y):
        if abs(b) > reach:
            raise RuntimeError("no convergence")
        return 3 - a + y

    result = fr.ura(mixed(fr.BlackBox(g), intervals="y"))
    assert (result.beta_bounds, result.warning_codes) == (pytest.approx((2, 4)), codes)


# It has a value at the medians for every y, but at y = 0 for only 62.5 % of a.
WITH_A_GAP = fr.Problem(
    "3 + 0.2*y + 0.01*sqrt(a - 2.5*exp(-4*y^2)) - b",
    {"a": fr.Uniform(1, 5), "b": STANDARD, "y": fr.Interval(-2, 2)},
)


def test_sampling_refuses_or_counts_a_gap_at_any_y(stated):
    with pytest.raises(fr.ModelError, match=r"NaN at a=.*y=.*on_nan"):
        fr.ura(stated(WITH_A_GAP), **SAMPLED)
    result = fr.ura(stated(WITH_A_GAP), on_nan="fail", **SAMPLED)
    assert_bound(result, 1, 0.375 + 0.625 * tail(2.62))
    assert "nan_counted" in result.warning_codes


def test_first_order_bounds_cannot_count_a_gap(stated):
    # The gap holds under a tenth of a scatter, which the default budget misses one time in ten or so.
    assert fr.ura(stated(WITH_A_GAP), max_calls=1000).warning_codes == ("nan_left_out",)
    result = fr.ura(stated(WITH_A_GAP), max_calls=1000, on_nan="fail")
    assert (result.converged, np.isnan(result.pf_bounds).tolist()) == (False, [False, True])


def test_on_nan_in_analyze_and_in_a_study(tmp_path):
    assert_bound(fr.analyze(WITH_A_GAP, target_cov=0.1, on_nan="fail", rng=1)[0], 1, 0.378)
    (tmp_path / "study.toml").write_text(
        '[variables]\na = { dist = "normal", mean = 0, std = 1 }\ny = { interval = [-1, 1] }\n'
        '[model]\nlimit_state = "1 + sqrt(a + 2 + y)"\n'
        '[[analysis]]\nmethod = "ura"\nestimator = "sampling"\ntarget_cov = 0.1\non_nan = "fail"\nseed = 1\n'
    )
    (result,) = fr.load_study(tmp_path / "study.toml").run()
    assert_bound(result, 1, tail(1))


@pytest.mark.parametrize("budget", [3e3, 1e4, 3e4])
def test_starved_bounds_keep_their_places_and_blame_a_spent_budget(budget):
    result = fr.ura(mixed("4 - a + y", "a", "y"), **SAMPLED | {"target_cov": 0.002}, max_calls=budget)
    assert result.pf_bounds[0] <= result.pf_bounds[1]
    for (least, most), truth in zip(result.confidence_intervals, tail([5, 3]), strict=True):
        assert least / 2 <= truth <= 2 * most
    assert not result.converged
    assert result.calls > budget / 2


def test_the_limit_on_samples_is_not_called_a_budget(monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_SAMPLES", 20_000)
    result = fr.ura(mixed("4 - a + y", "a", "y"), **SAMPLED | {"target_cov": 0.002})
    assert "sample_limit" in result.warning_codes
    assert "budget_spent" not in result.warning_codes


TWO_AND_TWO = dict.fromkeys("ab", fr.Normal(mean=0, std=1)) | dict.fromkeys(["y0", "y1"], fr.Interval(-1, 1))


@pytest.mark.parametrize("seed", [0, 1, 10])
def test_a_pass_or_fail_part_is_followed_wherever_it_is_first_met(seed):
    verdict = fr.BlackBox(lambda b, y0, y1: np.where(b + y0 + y1 > 4.5, -1.0, 1.0), vectorized=True)
    problem = fr.Problem(fr.Series(fr.BlackBox(lambda a: 3.5 - a, vectorized=True), verdict), TWO_AND_TWO)
    result = fr.ura(problem, estimator="sampling", target_cov=0.1, rng=seed)
    assert_estimates(result.pf_bounds[1], result.std_errors[1], stats.norm.sf([3.5, 2.5]).sum(), 0.14)


@pytest.mark.parametrize("seed", range(3))
def test_a_black_box_without_a_value_in_one_corner(seed):
    model = fr.BlackBox(lambda a, b, y0, y1: np.where(b + y0 + y1 > 5, np.nan, 4 - a), vectorized=True)
    problem = fr.Problem(model, TWO_AND_TWO)
    with pytest.warns(fr.ReliabilityWarning, match="no value"):
        result = fr.ura(problem, estimator="sampling", on_nan="fail", target_cov=0.1, rng=seed)
    assert_estimates(result.pf_bounds[1], result.std_errors[1], stats.norm.sf([4, 3]).sum(), 0.14)
    with pytest.warns(fr.ReliabilityWarning, match="no value"):
        fr.ura(problem, rng=seed)
