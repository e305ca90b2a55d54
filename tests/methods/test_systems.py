"""Results for each part of a system, by FORM and by sampling."""

import math

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, assert_estimates, standard_problem

import fastrel as fr
from fastrel.cli import main

Q = stats.norm.sf
quiet = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

BRACED = fr.Series(sway="3.2 - x", braces=fr.Parallel(left="2 - y", right="1.5 - z"))
BRACED_PF = 1 - (1 - Q(3.2)) * (1 - Q(2) * Q(1.5))


def over_load(given):
    load = np.linspace(-10, 10, 4001)
    return np.trapezoid(given(load) * stats.norm.pdf(load), load)


def test_alpha_is_positive_for_a_resistance_and_points_away_from_the_design_point():
    result = fr.form(fr.Problem("r - s", {"r": fr.Normal(mean=35, std=3), "s": fr.Normal(mean=20, std=4)}))
    assert result.alpha == pytest.approx({"r": 0.6, "s": -0.8})
    assert result.design_point_u == pytest.approx({"r": -1.8, "s": 2.4})
    assert not result.modes
    assert result.system_pf == pytest.approx(result.pf)


@quiet
def test_alpha_keeps_its_sign_when_the_medians_fail():
    result = fr.form(fr.Problem("r - s", {"r": fr.Normal(mean=15, std=3), "s": fr.Normal(mean=20, std=4)}))
    assert result.alpha == pytest.approx({"r": 0.6, "s": -0.8})


@quiet
@pytest.mark.parametrize("wrap", [lambda function: function, fr.BlackBox])
@pytest.mark.parametrize(("system", "betas"), [(fr.Series, (3, 3.2, 4)), (fr.Parallel, (1, 1.5, 0.5))])
def test_form_gives_each_part_and_the_system_of_correlated_planes(system, betas, wrap):
    a, b, c = betas
    parts = {
        "a": wrap(lambda x, s: a + 0.6 * x - 0.8 * s),
        "b": wrap(lambda y, s: 100 * (b + 0.6 * y - 0.8 * s)),
        "c": wrap(lambda z, s: c + 0.6 * z - 0.8 * s),
    }
    result = fr.form(standard_problem(system(**parts), "x y z s"))
    assert [mode.beta for mode in result.modes.values()] == pytest.approx(betas, abs=1e-4)
    assert result.modes["b"].alpha == pytest.approx({"x": 0, "y": 0.6, "z": 0, "s": -0.8}, abs=1e-4)
    assert result.modes["b"].design_point["s"] == pytest.approx(0.8 * b, abs=1e-3)

    def given(load):
        each = Q((np.array(betas)[:, None] - 0.8 * load) / 0.6)
        return 1 - (1 - each).prod(axis=0) if system is fr.Series else each.prod(axis=0)

    assert_estimates(result.system_pf, result.system_pf_error, over_load(given), 0.006)


@quiet
def test_form_takes_nested_systems():
    result = fr.form(standard_problem(BRACED, "x y z"))
    betas = {name: mode.beta for name, mode in result.modes.items()}
    assert betas == pytest.approx({"sway": 3.2, "left": 2, "right": 1.5, "braces": 2.5}, abs=1e-5)
    assert_estimates(result.system_pf, result.system_pf_error, BRACED_PF, 0.006)


@quiet
def test_the_arguments_of_min_go_by_their_definitions():
    problem = standard_problem("min(bending, 4 - y)", "x y", define={"bending": "3 - x"})
    betas = {name: mode.beta for name, mode in fr.form(problem).modes.items()}
    assert betas == pytest.approx({"bending": 3, "branch 2": 4})


@quiet
@pytest.mark.parametrize(("second", "beta"), [("x - 2 - y", 10**0.5), ("0.1*x - y", 9.09**0.5), ("-y", 3)])
def test_form_finds_the_corner_of_a_parallel_system(second, beta):
    assert fr.form(standard_problem(fr.Parallel("3 - x", second), "x y")).beta == pytest.approx(
        beta, abs=1e-5
    )


def test_form_says_when_a_part_has_no_design_point():
    with pytest.warns(fr.ReliabilityWarning, match="never"):
        result = fr.form(standard_problem(fr.Series(a="3 - x", never="1 + y^2"), "x y"))
    assert math.isnan(result.modes["never"].beta)
    assert result.system_pf == pytest.approx(Q(3))


def test_form_says_when_its_design_point_is_on_a_thin_band():
    with pytest.warns(fr.ReliabilityWarning):
        result = fr.form(standard_problem("max(2 - x, x - 2.00001)"))
    assert "thin_region" in result.warning_codes


@quiet
def test_the_input_that_matters_is_not_taken_from_one_mode_of_several():
    problem = standard_problem(fr.Series("3 - x", "3.05 - y", "3.1 - y - 0.01*z"), "x y z")
    sampled, first_order = fr.analyze(problem, rng=1)
    assert first_order.importance["y"] == pytest.approx(0, abs=1e-6)
    assert first_order.system_importance["y"] > first_order.system_importance["x"] > 0.3
    for result in (sampled, first_order):
        assert all(name in str(result) for name in ("3 - x", "3.05 - y", "share"))


def test_sampling_gives_each_part_its_pf_and_its_share():
    problem = standard_problem(BRACED, "x y z")
    result = fr.failure_probability(problem, modes=True, rng=1)
    assert result.pf == fr.failure_probability(problem, rng=1).pf
    alone = {"sway": Q(3.2), "left": Q(2), "right": Q(1.5), "braces": Q(2) * Q(1.5)}
    with_system = alone | {
        "left": Q(2) * (1 - (1 - Q(1.5)) * (1 - Q(3.2))),
        "right": Q(1.5) * (1 - (1 - Q(2)) * (1 - Q(3.2))),
    }
    assert result.modes.keys() == alone.keys()
    for name, mode in result.modes.items():
        assert mode.converged
        assert_estimates(mode.pf, mode.std_error, alone[name], 0.012, name)
        assert_estimates(mode.share, mode.share_std_error, with_system[name] / BRACED_PF, 0.017, name)


def test_a_part_that_seldom_fails_is_estimated_as_well_as_the_rest():
    problem = standard_problem(fr.Series(near="2 - x", far=fr.BlackBox(lambda y: 7 - y)), "x y")
    mode = fr.failure_probability(problem, modes=True, rng=1).modes["far"]
    assert_estimates(mode.pf, mode.std_error, Q(7), 0.06)


def test_each_part_of_a_parallel_system_has_all_its_failures():
    result = fr.failure_probability(standard_problem(fr.Parallel("2 - x", "3 - y"), "x y"), modes=True, rng=1)
    assert [mode.share for mode in result.modes.values()] == [1, 1]
    assert_estimates(result.modes["2 - x"].pf, result.modes["2 - x"].std_error, Q(2), 0.012)


def test_a_part_keeps_the_correlations_of_its_variables():
    variables = dict.fromkeys("xyz", STANDARD)
    correlation = {("x", "y"): 0.5, ("y", "z"): -0.3}
    problem = fr.Problem(fr.Series(a="6 - x - y", b="4 - z"), variables, correlation=correlation)
    mode = fr.failure_probability(problem, modes=True, rng=1).modes["a"]
    assert_estimates(mode.pf, mode.std_error, Q(6 / 3**0.5), 0.012)


def test_the_parts_stay_within_the_budget():
    parts = {name: fr.BlackBox(lambda x, y, k=k: 3 - x - 0.1 * k * y) for k, name in enumerate("abcd")}
    with pytest.warns(fr.ReliabilityWarning):
        result = fr.failure_probability(
            standard_problem(fr.Series(**parts), "x y"), modes=True, target_cov=0.005, max_calls=20_000, rng=1
        )
    assert result.calls <= 20_000
    assert not any(mode.converged for mode in result.modes.values())
    assert sum("For the part" in text for text in result.warnings) <= 2


def test_a_part_without_a_value_does_not_cost_the_system_its_estimate():
    problem = standard_problem(fr.Series(a="2 - x", b="1 + sqrt(7 - y)"), "x y")
    with pytest.warns(fr.ReliabilityWarning, match="'b'"):
        result = fr.failure_probability(problem, modes=True, rng=1)
    assert_estimates(result.pf, result.std_error, Q(2), 0.012)
    assert math.isnan(result.modes["b"].pf)


@quiet
def test_named_parts_go_through_a_study_and_saved_results(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        [variables]
        x = { dist = "normal", mean = 0, std = 1 }
        y = { dist = "normal", mean = 0, std = 1 }
        [model.limit_state.series]
        sway = "2 - x"
        "beam <1>" = { parallel = ["1 - y", "1 - x"] }
        """
    )
    from_file = fr.load_study(tmp_path / "study.toml")
    results = fr.analyze(from_file.problem, rng=1)
    assert results[1].modes["beam <1>"].beta == pytest.approx(2**0.5)
    arguments = ["run", str(tmp_path / "study.toml"), "--seed", "1", "--output", str(tmp_path / "out.json")]
    main([*arguments, "--report", str(tmp_path / "report.html")])
    assert fr.load_results(tmp_path / "out.json")[0].modes == results[0].modes
    assert "beam &lt;1&gt;" in (page := (tmp_path / "report.html").read_text())
    assert "beam <1>" not in page


@quiet
def test_form_finds_the_tip_of_a_sharp_wedge():
    problem = standard_problem(fr.Parallel("y - 0.01*(x - 3)", "-y - 0.01*(x - 3)"), "x y")
    assert fr.form(problem).beta == pytest.approx(3, abs=1e-5)


@quiet
def test_form_finds_the_corner_of_curved_black_boxes():
    parts = lambda x: np.exp(2 - x) - 1, lambda y: np.exp(2 - y) - 1, lambda z: np.exp(2 - z) - 1
    result = fr.form(standard_problem(fr.Series(joint=fr.Parallel(*map(fr.BlackBox, parts))), "x y z"))
    assert result.beta == pytest.approx(12**0.5, abs=1e-3)
    assert list(result.modes) == ["joint.1", "joint.2", "joint.3", "joint"]
    assert_estimates(result.system_pf, result.system_pf_error, Q(2) ** 3, 0.006)


@quiet
def test_system_pf_has_a_design_point_that_only_the_whole_search_found():
    parts = fr.BlackBox(lambda x: 3 - abs(x - 0.01)), fr.BlackBox(lambda y: 6 - y)
    result = fr.form(standard_problem(fr.Series(*parts), "x y"))
    assert result.system_pf == pytest.approx(Q(2.99) + Q(3.01), rel=1e-3)


def test_form_says_when_the_planes_miss_the_design_point():
    with pytest.warns(fr.ReliabilityWarning, match="system_pf may be far off"):
        fr.form(standard_problem(fr.Parallel("3 - x", "1.5 - y - 0.05*x^4"), "x y"))


def test_a_constant_part_needs_no_samples():
    result = fr.failure_probability(standard_problem(fr.Series(a="2 - x", b="3")), modes=True, rng=1)
    assert (result.modes["b"].pf, result.modes["b"].share) == (0, 0)
    assert result.calls < 10**7
