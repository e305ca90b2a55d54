import json
import math
import pickle
import sqlite3
from contextlib import closing

import numba
import numpy as np
import pytest
from support import STANDARD, black_box, case, interval_problem, moved, restated

import fastrel as fr
from fastrel.runtime import jobs
from fastrel.runtime.checkpoint import FILE_NAME

# Closed-form optima of the examples of Xiao et al. 2013: L, U, the linearised and the infinity-norm index.
PAPER = {
    "cantilever_independent": (7.03, 24.43, 1.8391, 1.744621),
    "cantilever_constrained": (7.91, 24.43, 1.9759, 2.086864),
    "harmonic_independent": (107524.03, 628236.05, 1.1746, 2.317674),
    "harmonic_constrained": (107524.03, 573892.89, 1.1872, 2.317674),
}
D_ETA = {
    "cantilever_constrained": {
        "p1": (0.10434, -0.10434),
        "p2": (-0.32995, -0.85166),
        "b1": (-0.67591, -1.18603),
        "b2": (-0.31323, -0.51032),
        "m_cr": (0.12107, -0.23700),
    },
    "cantilever_independent": {
        "p1": (-0.27145, -0.43863),
        "p2": (-0.67862, -1.09658),
        "b1": (-0.69941, -1.10807),
        "b2": (-0.29223, -0.45013),
        "m_cr": (0.11494, -0.20782),
    },
    "harmonic_constrained": {
        "N_v": (-2.0405, -15.1212),
        "T_h": (0.00813, -0.00813),
        "K": (1.1912, -5.9437),
        "T": (-0.00154, -0.00154),
    },
    "harmonic_independent": {
        "N_v": (-1.8576, -13.2125),
        "T_h": (0.00308, -0.01119),
        "K": (-0.5382, -3.6350),
        "T": (-0.00041, -0.00230),
    },
}
UNIT = (-1, 1)


def doubted(problem, match, **options):
    with pytest.warns(fr.ReliabilityWarning, match=match):
        return fr.interval_index(problem, **options)


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("hidden", [False, True], ids=["formula", "black box"])
def test_the_paper_s_examples(name, hidden):
    lower, upper, linear, infinity_norm = PAPER[name]
    problem = black_box(case(name)) if hidden else case(name)
    result = fr.interval_index(problem, infinity_norm=True)
    assert result.g_bounds == pytest.approx((lower, upper), rel=1e-7)
    assert result.eta == pytest.approx((upper + lower) / (upper - lower), rel=1e-7)
    assert result.eta_infinity_norm == pytest.approx(infinity_norm, abs=1e-6)
    assert (result.verdict, result.proved, result.verdict_proved) == ("safe", not hidden, not hidden)
    assert result.g_enclosure == pytest.approx((-math.inf, math.inf) if hidden else (lower, upper), rel=2e-6)
    for variable, expected in D_ETA[name].items():
        found = result.d_eta[f"{variable}.midpoint"], result.d_eta[f"{variable}.radius"]
        assert found == pytest.approx(expected, rel=1e-4, abs=5e-6)
    planar = fr.interval_index(problem, estimator="linear")
    assert planar.eta == pytest.approx(linear, abs=5e-5)
    assert not planar.proved
    assert "not a bound" in repr(planar)


@pytest.mark.parametrize(
    ("name", "estimator", "printed"),
    [
        ("harmonic_constrained", "global", [1.4611, 1.4235, 1.3860, 1.3484, 1.3108, 1.2733]),
        ("harmonic_independent", "global", [1.4130, 1.3793, 1.3457, 1.3120, 1.2784, 1.2448]),
        ("harmonic_constrained", "linear", [1.1872, 1.1479, 1.1085, 1.0692, 1.0299, 0.9906]),
    ],
)
def test_the_drive_over_ten_to_fifteen_years(name, estimator, printed):
    etas = [fr.interval_index(restated(case(name), years=n), estimator=estimator).eta for n in range(10, 16)]
    assert etas == pytest.approx(printed, abs=5e-5)


SMOOTH = {
    "interior": interval_problem("(x - 0.3*y)**2 + y + 2 + 0.2*x", x=UNIT, y=(1, 2)),
    "disc": interval_problem("4 + x*y + 2*x + z*y", "x**2 + y**2 <= z", x=(-3, 3), y=(-0.2, 3), z=(1, 2)),
    "equality": interval_problem("x*y + exp(z)", "x + 2*y + z == 2", x=(0.2, 1), y=(0.1, 1), z=(0, 0.7)),
    "chain": interval_problem("5 + 2*x - y*y", "0.5 <= x + y <= 1.3", x=(0, 1), y=(0.1, 1)),
    "only in a constraint": interval_problem("3 - x", "x <= cap", x=(0, 5), cap=(1, 2)),
    "crease": interval_problem("1 + 3*abs(x - y) + y + 0.5*x", x=(0, 3), y=(1, 2)),
    "unused": interval_problem("2 + x*x + x", x=(0, 1), y=(3, 4)),
    "drive": case("harmonic_constrained"),
    "system": case("parallel_two_modes"),
}


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("estimator", ["global", "linear"])
def test_the_derivatives_are_those_of_the_solved_problem(name, estimator):
    problem = SMOOTH[name]
    if (name, estimator) == ("crease", "linear"):
        problem = moved(problem, "x", midpoint=0.2)  # off the crease, where there is a gradient
    result = fr.interval_index(problem, estimator=estimator)
    assert len(result.d_eta) == 2 * len(problem.variables)
    for key, slope in result.d_eta.items():
        variable, parameter = key.split(".")
        step = 1e-4 * problem.variables[variable].width
        ahead, behind = (
            fr.interval_index(
                moved(problem, variable, **{parameter: h}), estimator=estimator, tolerance=1e-10
            ).eta
            for h in (step, -step)
        )
        assert slope * step == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=2e-9), key


def test_the_ranking_ignores_units():
    ranking = fr.interval_index(case("harmonic_constrained")).ranking
    assert list(ranking) == ["K", "T_h", "T", "N_v"]
    assert ranking["K"] == pytest.approx(-0.59437, abs=1e-5)
    scaled = interval_problem(
        "1e-9*(7.5e18/N_v*(T_h/(K*T*1e12))**3 - 87600)",
        "4*K*T_h <= T*1e12",
        T_h=(380, 420),
        N_v=(0.1e12, 0.12e12),
        K=(1.1, 1.3),
        T=(1800e-12, 2000e-12),
    )
    assert fr.interval_index(scaled).ranking == pytest.approx(ranking, rel=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        interval_problem("3 + x*x", x=UNIT),
        interval_problem("3 + x*y", x=UNIT, y=UNIT),
        interval_problem("3 - x - 2*y", "x + y <= 2", x=(0, 1), y=(0, 1)),
        interval_problem("1 + max(x, y)", x=(0, 1), y=(0, 2)),
        interval_problem(fr.Series("2 + x", "2 + y"), x=UNIT, y=UNIT),
        interval_problem("3 + min(x, 1)", x=(0, 1)),
        interval_problem("3 + x + where(x > 1, 1, 0)", x=(0, 1)),
        interval_problem("3 + c*x + y", c=(0, 0), x=UNIT, y=UNIT),
        black_box(interval_problem("3 + x*x", x=UNIT)),
        black_box(interval_problem("3 + x*y", "x*x <= 0.25", x=UNIT, y=UNIT)),
    ],
    ids=[
        "two ends",
        "two corners",
        "a constraint about to bind",
        "a corner of g",
        "two components",
        "a corner at an end",
        "a step past an end",
        "a constant",
        "two ends of a black box",
        "two corners of a black box",
    ],
)
def test_a_kink_is_a_warning(problem):
    doubted(problem, "kink")


@pytest.mark.parametrize("hidden", [False, True], ids=["formula", "black box"])
@pytest.mark.parametrize(
    ("formula", "ends", "values", "slopes"),
    [
        ("9 + log(x)", (1e-6, 1), (9 + math.log(1e-6), 9), (1e6, 1)),
        ("-1/x", (1e-3, 1e5), (-1e3, -1e-5), (1e6, 1e-10)),
        ("-1/(x + 1e-9)", (0, 1), (-1e9, -1), (1e18, 1)),
    ],
)
def test_a_steep_end_is_no_kink_and_no_pole(formula, ends, values, slopes, hidden):
    problem = interval_problem(formula, x=ends)
    result = fr.interval_index(black_box(problem) if hidden else problem)
    (lower, upper), (d_lower, d_upper) = values, slopes
    expected = 2 * (upper * d_lower - lower * d_upper) / (upper - lower) ** 2
    assert result.d_eta["x.midpoint"] == pytest.approx(expected, rel=1e-3)


def test_rounding_and_components_that_move_together_are_no_kink():
    assert fr.interval_index(interval_problem("1e12 + x", x=UNIT)).d_eta["x.midpoint"] == pytest.approx(1)
    twins = interval_problem(fr.Series("2 + x", "4 + 2*x"), x=UNIT)
    assert fr.interval_index(twins).d_eta == {"x.midpoint": 1, "x.radius": -2}


def test_an_infinite_slope_spoils_only_its_own_derivatives():
    problem = interval_problem("9 + sqrt(x) + y", x=(0, 1), y=UNIT)
    d_eta = doubted(problem, "d_eta is in doubt").d_eta
    assert math.isnan(d_eta["x.midpoint"])
    assert d_eta["y.midpoint"] == pytest.approx(2 / 3)
    doubted(black_box(problem), "derivatives for 'x' are in doubt")


@pytest.mark.filterwarnings("ignore:eta has a kink")
def test_linearising_at_a_corner_is_a_warning():
    problem = interval_problem("9 + abs(x) + y", x=UNIT, y=UNIT)
    for each in (problem, black_box(problem)):
        doubted(each, "corner or a step at the midpoints", estimator="linear")


def test_a_sign_that_is_only_rounding_is_undecided():
    result = fr.interval_index(interval_problem("x + y - 0.3", x=(0.1, 1), y=(0.2, 1)))
    assert result.verdict == "undecided"


WILD = interval_problem("0.5 + sin(exp(z))", z=(0, 80))


@pytest.mark.parametrize(
    ("problem", "bounds"),
    [
        (WILD, (-0.5, 1.5)),
        (interval_problem("0.5 + sin(exp(z)) + y", "y + z <= 70", z=(0, 80), y=(0, 0.1)), (-0.5, 1.6)),
        (
            interval_problem("1 - 2e11/e*(1 + abs(sin(2*atan2(y, x))))", e=(2e11, 4e11), x=(-2, -1), y=UNIT),
            (-1, 0.5),
        ),
    ],
    ids=["noise at one end", "the same under a constraint", "a branch cut beside a large number"],
)
@pytest.mark.filterwarnings("ignore:d_eta is in doubt", "ignore:eta has a kink")
def test_the_rounding_at_one_point_excuses_no_gap_elsewhere(problem, bounds):
    result = fr.interval_index(problem, max_boxes=20000)
    assert result.g_bounds == pytest.approx(bounds, abs=1e-5)
    assert result.proved


def test_values_that_are_only_rounding_prove_nothing():
    with pytest.warns(fr.ReliabilityWarning):
        result = fr.interval_index(interval_problem("(x + 1e16) - 1e16 - 0.5", x=(0, 3)))
    assert not result.proved
    assert result.g_enclosure[0] <= -0.5 < 2.5 <= result.g_enclosure[1]


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
def test_a_stored_proof_that_rested_on_a_guess_is_made_again(tmp_path, monkeypatch):
    def as_first_released(job, found):
        """It stopped at the centre, whose noise seemed to cover the whole range."""
        values = np.full((1, 2), 0.5 + math.sin(math.exp(40)))
        return values, np.array([[-0.5, 1.5]]), np.full((1, 2, 1), 40.0), np.array([8.0]), np.array([2, 2])

    with monkeypatch.context() as patch:
        patch.setattr(jobs.Searching, "encode", as_first_released)
        fr.interval_index(WILD, checkpoint=tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as file, file:  # the first search alone
        file.execute("DELETE FROM tasks WHERE rowid > 1")
    result = fr.interval_index(WILD, checkpoint=tmp_path)
    assert result.g_bounds == pytest.approx((-0.5, 1.5), abs=1e-5)
    assert "checkpoint_unused" in result.warning_codes


def test_a_black_box_that_varies_only_by_rounding_is_a_warning():
    with pytest.warns(fr.ReliabilityWarning) as caught:
        fr.interval_index(interval_problem(fr.BlackBox(lambda x: (x + 1e6) - 1e6 - x + 1), x=UNIT))
    assert any("only rounding errors" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "verdict", "eta"),
    [("x + 3", "safe", 3), ("x + 1", "undecided", 1), ("x - 0.5", "undecided", -0.5), ("x - 3", "fails", -3)],
)
def test_the_verdict(formula, verdict, eta):
    result = fr.interval_index(interval_problem(formula, x=UNIT), infinity_norm=True)
    assert (result.verdict, result.verdict_proved, result.eta) == (verdict, True, eta)
    assert result.eta_infinity_norm == pytest.approx(eta, rel=1e-8)
    assert f"{verdict} (proved)" in repr(result)
    assert (result.worst_case, result.best_case) == ({"x": -1}, {"x": 1})


def test_the_infinity_norm_index_ignores_how_g_is_written():
    drive = case("harmonic_independent")
    for formula, eta in [("log(life/87600)", 2.232), ("1 - 87600/life", 4.375)]:
        result = fr.interval_index(
            fr.Problem(formula, drive.variables, define=drive.define), infinity_norm=True
        )
        assert result.eta == pytest.approx(eta, abs=5e-4)
        assert result.eta_infinity_norm == pytest.approx(2.317674, abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (interval_problem("1 + x*x", x=(0, 1)), math.inf),
        (interval_problem("3 - x", "x <= 2.5", x=UNIT), math.inf),
        (interval_problem("x", x=UNIT), 0),
        (interval_problem("max(3 - x, 0)", x=UNIT), 3),
        (interval_problem("x - 0.2", "x >= 0.5", x=UNIT), math.inf),
        (interval_problem("1e7 - x", x=UNIT), 1e7),
        (interval_problem("exp(-x)", x=(1, 3)), math.inf),
        (interval_problem("1/x - 0.1", x=(1, 3)), 2),
        (interval_problem("100 + y + 1/(x - 0.3)", x=(1, 3), y=(0, 1e-3)), 1.7),
        (interval_problem("x + 1", "sqrt(x) <= 5", x=(1, 3)), math.inf),
    ],
    ids=[
        "never",
        "never feasibly",
        "at once",
        "a plateau",
        "an infeasible midpoint that fails",
        "far away",
        "underflow",
        "across a pole",
        "across a narrow pole",
        "beyond a constraint's domain",
    ],
)
def test_the_infinity_norm_index_at_its_limits(problem, expected):
    assert fr.interval_index(problem, infinity_norm=True).eta_infinity_norm == pytest.approx(
        expected, rel=1e-8
    )


def test_systems_follow_the_rule_and_name_the_governing_component():
    result = fr.interval_index(case("parallel_two_modes"), infinity_norm=True)
    assert (result.governing, result.eta) == ("g2", pytest.approx(13.25 / 5.25))
    assert [each.g_bounds for each in result.components.values()] == [(2.25, 6), (4, 9.25)]
    assert result.eta_infinity_norm == pytest.approx(2.350889, abs=1e-6)

    def buckling(y):
        return 2.5 - y

    nested = fr.Series("5 + x", fr.Parallel("x", buckling, lambda x: x + 2))
    result = fr.interval_index(interval_problem(nested, x=UNIT, y=UNIT))
    etas = {label: each.eta for label, each in result.components.items()}
    assert etas == {"5 + x": 5, "x": 0, "buckling": 2.5, "part 2.3": 2}
    assert (result.governing, result.eta, result.d_eta["y.midpoint"]) == ("buckling", 2.5, -1)
    assert json.loads(json.dumps(result.to_dict()))["components"]["x"]["g_bounds"] == [-1, 1]


def test_the_parallel_rule_says_when_it_is_too_cautious():
    result = doubted(
        interval_problem(fr.Parallel("0.5 + x", "0.4 - x"), x=UNIT), "the system is safe at every"
    )
    assert (result.eta, result.verdict) == (0.5, "undecided")


def test_past_the_cap_both_ranges_are_given():
    problem = interval_problem("9 + sin(7*x*y)*cos(5*y*z + x) + x*z - z*y", x=(-2, 3), y=(-2, 2), z=(-1, 2))
    full, capped = fr.interval_index(problem), doubted(problem, "not proved", max_boxes=3)
    assert (full.proved, capped.proved, capped.converged) == (True, False, True)
    assert capped.g_bounds == pytest.approx(full.g_bounds, rel=1e-6)
    assert capped.g_enclosure[0] <= full.g_bounds[0] < full.g_bounds[1] <= capped.g_enclosure[1]
    assert np.ptp(full.g_enclosure) < np.ptp(capped.g_enclosure) < 3 * np.ptp(full.g_bounds)
    assert "guaranteed within" in repr(capped)


def test_a_compiled_function_is_searched_and_never_proved():
    @numba.njit
    def g(x, y):
        return 2 + x * y if x > 0 else 2 + 3 * x

    result = fr.interval_index(interval_problem(g, x=UNIT, y=(1, 2)))
    assert (result.backend, result.g_bounds, result.proved) == ("numba", (-1, 4), False)
    assert "undecided (searched, not proved)" in repr(result)


def test_every_call_of_a_black_box_is_counted_and_within_the_intervals():
    seen = []

    def g(x, y):
        seen.append((x, y))
        return 3 + x * y + y

    result = fr.interval_index(interval_problem(fr.BlackBox(g), x=(0, 1), y=(1, 2)))
    assert result.calls == len(seen)
    assert np.min(seen, axis=0).tolist() == [0, 1]
    assert np.max(seen, axis=0).tolist() == [1, 2]


def test_an_interval_of_zero_width_is_a_constant():
    result = fr.interval_index(interval_problem("c*c + x", c=(2, 2), x=UNIT))
    assert (result.eta, result.d_eta["c.midpoint"], result.d_eta["c.radius"]) == (4, 4, -16)
    problem = fr.Problem("c - x", {"c": fr.Interval(2, 2), "x": STANDARD, "unused": fr.Interval(0, 1)})
    assert fr.form(problem).beta == pytest.approx(2)
    plain = fr.Problem("2 - x", {"x": STANDARD})
    assert fr.monte_carlo(problem, samples=1e5, rng=1).pf == fr.monte_carlo(plain, samples=1e5, rng=1).pf


@pytest.mark.parametrize(
    ("problem", "eta"),
    [
        (interval_problem("x", x=(2, 2)), math.inf),
        (interval_problem("-3", x=UNIT), -math.inf),
        (interval_problem("x - x", x=UNIT), math.nan),
        (interval_problem("0.1*x + 0.2*x - 0.3*x + 1", x=UNIT), math.inf),
        (interval_problem("x*x + y*y", "x*x + y*y == 0.5", x=UNIT, y=UNIT), math.inf),
        (interval_problem("2 + y", "x*x + y*y <= 1", x=(1, 2), y=UNIT), math.inf),
    ],
    ids=["a point", "a constant", "zero", "within rounding", "along a constraint", "one feasible point"],
)
def test_a_range_of_zero(problem, eta):
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = fr.interval_index(problem, max_boxes=2000)
    assert any("eta is" in str(each.message) for each in caught)
    assert result.eta == pytest.approx(eta, nan_ok=True)
    assert [math.isnan(slope) for slope in result.d_eta.values()] == [True] * 2 * len(problem.variables)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sqrt(x + y)", "undefined.*square root of a negative number at x="),
        ("sqrt(abs(x - 0.3217) - 1e-7)", "square root of a negative"),
        ("log(y - 0.5)", "logarithm of a negative"),
        ("log(y)", "logarithm of zero at .*y=0.0"),
        ("y + 1/(x - 0.3)", "unbounded.*division by zero at x=0.3"),
        ("1/(x*x - 0.5)**2", "division by zero"),
        ("tan(2*x)", "tangent of a right angle"),
        ("asin(x + y)", "arcsine"),
        ("sqrt(exp(40*y) - 2)", "square root of a negative"),
        ("sqrt(1e10*y - 1)", "square root of a negative"),
        ("(y - 1)**(x + 2)", "undefined.*(fractional power|gives nan)"),
        ("x**1.5", "fractional power"),
        ("y**-0.5", "negative power of zero"),
        ("exp(1000*x)", "unbounded.*gives inf"),
        ("where(x > 0.2, 1/(x - 0.2), 0)", "unbounded"),
        ("where(x < 0.5, sqrt(x), 0)", "square root"),
        ("1 + min(5, (x + 1)/y)", "undefined.*x=-1.0, y=0.0"),
        ("1 + atan(y/abs(x))", "undefined.*x=-?0.0, y=0.0"),
        ("min(3, exp(800*x) - exp(800*y))", "infinity minus infinity"),
        ("tanh(exp(800*x)*exp(-800*y))", "zero times infinity"),
    ],
)
def test_a_formula_without_a_finite_value_names_the_cause(formula, message):
    with pytest.raises(fr.InputError, match=message):
        fr.interval_index(interval_problem(formula, x=UNIT, y=(0, 1)), max_boxes=5000)


@pytest.mark.parametrize(
    ("problem", "bounds"),
    [
        (interval_problem("where(x > 0, sqrt(x), x/2)", x=UNIT), (-0.5, 1)),
        (interval_problem("sqrt(1 - x*x - y*y) + 1", "x*x + y*y <= 1", x=(-2, 2), y=(-2, 2)), (1, 2)),
        (interval_problem("sqrt(0.3 - x - y)", x=(0, 0.1), y=(0, 0.2)), (0, 0.3**0.5)),
        (interval_problem("1/(x*x - x + 1)", x=(0, 2)), (1 / 3, 4 / 3)),
        (interval_problem("1/(x - y)", "x >= y + 0.5", x=(0, 1), y=(0, 1)), (1, 2)),
        (interval_problem("exp(-1/x)", x=(0, 1)), (0, 1 / math.e)),
        (interval_problem("sqrt(b*b - 4*a*c)", "b*b >= 4*a*c", a=(1, 2), b=(2, 4), c=(0.5, 3)), (0, 14**0.5)),
        (interval_problem("1/x", "x >= 1", x=(0, 1e13)), (0, 1)),
        (interval_problem("x", "log(1 - sqrt(x)) <= 1", "sqrt(x) <= 0.5", "x >= 0", x=(-1, 4)), (0, 0.25)),
    ],
    ids=[
        "guarded",
        "constrained",
        "rounding",
        "repeated variable",
        "pole cut off",
        "tamed pole",
        "a discriminant",
        "pole cut off from a wide box",
        "constraints that guard each other",
    ],
)
@pytest.mark.filterwarnings("ignore:d_eta is in doubt", "ignore:eta has a kink")
def test_a_hazard_that_is_never_met_is_no_fault(problem, bounds):
    result = fr.interval_index(problem)
    assert result.g_bounds == pytest.approx(bounds, abs=1e-6)
    assert result.proved


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: math.sqrt(x), "raised ValueError .* at x=-"),
        (lambda x: math.nan if x > 0.5 else x, "undefined.*gives nan at x="),
        (lambda x: 1 / (x - 0.3217), "unbounded"),
        (lambda x: 1 / (x - 0.3217) ** 2, "unbounded"),
        (lambda x: 1e9 + 1 / (x - 0.3217), "unbounded"),
        (lambda x: math.log(abs(x - 0.3217)), "unbounded"),
    ],
)
def test_a_black_box_without_a_finite_value(function, message):
    with pytest.raises(fr.ModelError, match=message):
        fr.interval_index(interval_problem(fr.BlackBox(function), x=UNIT))


@pytest.mark.parametrize(
    "root", ["sqrt(x)", fr.BlackBox(lambda x: math.sqrt(x))], ids=["formula", "black box"]
)
def test_an_undefined_constraint_is_named(root):
    with pytest.raises(fr.InputError, match=r"The constraint 'root <= 0\.5' is undefined.* at x=-"):
        fr.interval_index(interval_problem("2 + x", "root <= 0.5", define={"root": root}, x=UNIT))


@pytest.mark.parametrize(("formula", "upper", "eta"), [("x**8", 100, 257 / 255), ("x", 1e7, 3)])
@pytest.mark.filterwarnings("ignore:eta has a kink")
def test_a_small_feasible_part_of_a_wide_box_has_its_range(formula, upper, eta):
    assert fr.interval_index(interval_problem(formula, "1 <= x <= 2", x=(0, upper))).eta == pytest.approx(eta)


def test_infeasible_constraints_are_named():
    problem = interval_problem("x + y", "x + y >= 1.5", "x <= 0.9", "x - y >= 0.8", x=UNIT, y=UNIT)
    with pytest.raises(fr.InputError, match=r"are infeasible.* 'x \+ y >= 1.5' and 'x - y >= 0.8' together"):
        fr.interval_index(problem)
    with pytest.raises(fr.InputError, match="seem infeasible"):
        fr.interval_importance(black_box(problem))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fr.Interval(2, 1), "lower end, 2.0, is above its upper end, 1.0"),
        (lambda: fr.Interval(0, math.inf), "upper end must be finite"),
        (lambda: fr.Problem("x", {"x": (0, 1)}), r"Interval\(lower, upper\)"),
        (lambda: interval_problem("x", "x < 1", x=UNIT), "must compare two sides with <="),
        (lambda: interval_problem("x", "x - 1", x=UNIT), "must compare"),
        (lambda: interval_problem("x", "1 <= 2", x=UNIT), "no variable"),
        (lambda: interval_problem("x", "z <= 2", x=UNIT), "constraint 1.*unknown name 'z'"),
        (lambda: interval_problem("x", lambda x: x, x=UNIT), "list of formulas"),
        (
            lambda: fr.Problem("x", {"x": STANDARD, "y": fr.Interval(0, 1)}, correlation=[("x", "y", 0.5)]),
            "'y' is an interval",
        ),
        (lambda: fr.interval_index(case("product")), "'x1' is a random variable. Use failure_probability"),
        (lambda: fr.monte_carlo(case("parallel_two_modes")), "'x1' is an interval. Use interval_index"),
        (lambda: fr.interval_index(case("parallel_two_modes"), estimator="form"), '"global" or "linear"'),
        (lambda: fr.interval_index(case("parallel_two_modes"), tolerance=0), "tolerance"),
        (
            lambda: fr.interval_index(interval_problem("sqrt(x*x - 1)", x=UNIT), estimator="linear"),
            "linearised",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(fr.InputError, match=message):
        make()


def test_a_constraint_can_use_a_function_and_survives_pickling():
    problem = interval_problem("3 - x - y", "load <= 1", define={"load": total}, x=UNIT, y=UNIT)
    result = fr.interval_index(pickle.loads(pickle.dumps(problem)))
    assert result.g_bounds == pytest.approx((3 - 2**0.5, 3 + 2**0.5))


def total(x, y):
    return np.hypot(x, y)


def test_a_black_box_that_is_infinite_beyond_a_constraint_has_one_sided_derivatives():
    variables, limit = {"a": fr.Interval(0, 1), "b": fr.Interval(0, 0.6)}, ["a + b <= 1"]
    box = fr.BlackBox(lambda a, b: 3 - a - 2 * b if a + b <= 1 + 1e-7 else -float("inf"))
    exact = fr.interval_index(fr.Problem("3 - a - 2*b", variables, constraints=limit)).d_eta
    assert fr.interval_index(fr.Problem(box, variables, constraints=limit)).d_eta == pytest.approx(exact)
