import json
import tomllib
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import ROOT, STANDARD, black_box, case, standard_problem

import fastrel as fr

PAPER = tomllib.loads((ROOT / "tests/cases/printed_planes.toml").read_text())
VAGUE = fr.Normal(mean=fr.Interval(1, 2), std=fr.Interval(1, 2))


def printed_plane(name):
    return fr.Problem(PAPER[name]["plane"], case(f"pbox_{name}").variables)


def coefficients(result):
    return [result.plane.intercept, *result.plane.slopes.values()]


@pytest.mark.parametrize("name", ["product", "drive", "beam"])
def test_the_examples_give_the_planes_of_an_independent_program(name):
    result = fr.hyperplane(case(f"pbox_{name}"), samples=PAPER[name]["samples"], rng=1)
    mean, scatter = np.transpose(PAPER[name]["refitted"])
    assert (np.abs(coefficients(result) - mean) < 4 * scatter).all()
    assert result.fits
    assert result.calls == result.samples == PAPER[name]["samples"]


def test_a_linear_model_is_fitted_exactly():
    result = fr.hyperplane(case("pbox_wrench"), samples=1000, rng=1)
    assert coefficients(result) == pytest.approx([207.577, -1.041, 16.03, -0.62], rel=1e-12)
    assert result.r_squared == pytest.approx(1)
    assert str(result.plane) == "207.577 - 1.041*length + 16.03*width - 0.62*load"


@pytest.mark.parametrize("name", PAPER)
def test_the_published_variant_gives_every_printed_digit(name):
    with pytest.warns(fr.ReliabilityWarning, match="not bounds"):
        result = fr.hyperplane(printed_plane(name), samples=10**5, variant="published", rng=1)
    assert result.d_pf_bounds.keys() == PAPER[name]["printed"].keys()
    for key, printed in PAPER[name]["printed"].items():
        for end, digits in zip(result.d_pf_bounds[key], map(Decimal, map(repr, printed)), strict=True):
            assert Decimal(end).quantize(digits) == digits, key
    assert "as published, not bounds" in str(result)


@pytest.mark.parametrize("name", PAPER)
def test_the_exact_range_of_pf_on_the_printed_planes(name):
    result = fr.hyperplane(printed_plane(name), samples=10**5, rng=1)
    assert result.pf_bounds == pytest.approx(PAPER[name]["pf_on_plane"], rel=1e-8)


def linear_truth(intercept, slopes, correlation, by_cov):
    """pf (k = 0) or its derivative for parameter k, at rows of (mean, std or cov) for each variable in turn."""

    def beta(points):
        mean, spread = points[..., 0::2], points[..., 1::2]
        terms = slopes * np.where(by_cov, spread * mean * np.sign(mean.real), spread)
        return (intercept + mean @ slopes) / np.sqrt((terms @ correlation * terms).sum(axis=-1))

    def truth(k, points):
        if k == 0:
            return special.ndtr(-beta(points))
        stepped = beta(points + 1e-30j * (np.arange(points.shape[-1]) == k - 1))
        return -np.exp(-(stepped.real**2) / 2) / np.sqrt(2 * np.pi) * stepped.imag / 1e-30

    return truth


def searched_minimum(function, cloud, ends):
    values = function(cloud)
    scale, steps = np.abs(values).max(), 1e-6 * np.eye(len(ends))

    def with_gradient(point):
        near = function(np.vstack([point, point + steps, point - steps])) / scale
        return near[0], np.subtract(*near[1:].reshape(2, -1)) / 2e-6

    options = {"ftol": 1e-15, "maxiter": 300}
    return scale * min(
        optimize.minimize(with_gradient, start, method="SLSQP", jac=True, bounds=ends, options=options).fun
        for start in cloud[np.argsort(values)[:2]]
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_ranges_are_those_of_a_numerical_search(seed):
    """The boxes are wide, and beta takes either sign, so that extremes fall inside them."""
    rng = np.random.default_rng(seed)
    slopes = rng.choice([-1, 1], 4) * rng.uniform(0.2, 1.5, 4) * [1, 1, 0.3, 0.3]
    centres = np.column_stack([rng.uniform(0.5, 2, 4) * rng.choice([-1, 1], 4), rng.uniform(0.5, 1.5, 4)])
    radii = np.abs(centres) * rng.uniform(0, 0.9, (4, 2)) * [rng.choice([0.1, 1.5]), 1]
    radii[2, 1] = radii[3] = 0  # c and d are correlated, and d is stated with cov
    ends = np.column_stack([(centres - radii).ravel(), (centres + radii).ravel()])
    intercept = rng.uniform(-3, 2) - slopes @ centres[:, 0]
    correlation = np.eye(4)
    correlation[2, 3] = correlation[3, 2] = rng.uniform(-0.9, 0.9)

    stated = [fr.Interval(*pair) for pair in ends]
    variables = {name: fr.Normal(mean=stated[2 * j], std=stated[2 * j + 1]) for j, name in enumerate("abc")}
    variables["d"] = fr.Normal(mean=centres[3, 0], cov=centres[3, 1])
    formula = " + ".join([str(intercept), *(f"{a}*{x}" for a, x in zip(slopes, "abcd", strict=True))])
    result = fr.hyperplane(fr.Problem(formula, variables, correlation=correlation), samples=10**5, rng=1)

    truth = linear_truth(intercept, slopes, correlation, np.arange(4) == 3)
    at_midpoints = [truth(k, centres.ravel()) for k in range(9)]
    assert [result.pf, *result.d_pf.values()] == pytest.approx(at_midpoints, rel=1e-9)
    assert list(result.d_pf)[-3:] == ["c.std", "d.mean", "d.cov"]
    cloud = ends[:, 0] + np.ptp(ends, axis=1) * rng.uniform(-0.3, 1.3, (600, 8)).clip(0, 1)
    assert list(result.d_pf_bounds) == list(result.d_pf)
    for k, bounds in enumerate([result.pf_bounds, *result.d_pf_bounds.values()]):
        found = [s * searched_minimum(lambda p, s=s, k=k: s * truth(k, p), cloud, ends) for s in (1, -1)]
        assert bounds == pytest.approx(found, abs=1e-7 * np.abs(found).max()), k


@pytest.mark.usefixtures("no_repeats")
def test_the_fit_is_that_of_the_stored_failures_from_one_round_of_calls():
    seen = []

    def g(x, y):
        seen.append(np.column_stack([x, y, x * y - 1e3]))
        return seen[-1][:, 2]

    variables = {"x": fr.Normal(mean=1e6, std=2e5), "y": fr.Normal(mean=0.0015, std=0.0002)}
    result = fr.hyperplane(fr.Problem(fr.BlackBox(g, vectorized=True), variables), samples=10**5, rng=1)
    rows = np.vstack(seen)
    assert len(seen) > 1
    assert len(rows) == result.calls == 10**5
    rows = rows[rows[:, 2] < 0]
    weights = np.exp(1 - rows[:, 2] / rows[:, 2].min())
    stored = fr.kernels.weighted_least_squares(rows[:, :2], rows[:, 2], weights)
    assert coefficients(result) == pytest.approx(stored, rel=1e-12, abs=0)


def test_memory_does_not_grow_with_the_failures():
    problem = standard_problem("x + y - 2", "x y")
    tracemalloc.start()
    result = fr.hyperplane(problem, samples=3e6, rng=1, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < result.failures * 3 * 8 / 4


@pytest.mark.parametrize("disguise", [lambda problem: problem, black_box], ids=["formula", "black box"])
def test_workers_change_nothing_and_the_samples_are_those_of_monte_carlo(disguise):
    problem = disguise(case("product"))
    one, three = (fr.hyperplane(problem, samples=5e5, rng=2, workers=n).to_dict() for n in (1, 3))
    assert one | {"seconds": 0} == three | {"seconds": 0}
    assert one["failures"] == fr.monte_carlo(problem, samples=5e5, rng=2).failures


def test_known_parameters_give_the_derivatives_of_form_and_ranges_of_no_width():
    variables = {"r": fr.Normal(mean=-5, cov=0.2), "s": fr.Normal(mean=-8, std=1.5), "idle": fr.Uniform(0, 1)}
    problem = fr.Problem("r - s", variables, correlation=[("r", "s", 0.3), ("s", "idle", 0.4)])
    result = fr.hyperplane(problem, samples=10**5, rng=1)
    assert result.d_pf == pytest.approx(fr.form(problem, rng=1).d_pf, rel=1e-6)
    assert result.plane.slopes == pytest.approx({"r": 1, "s": -1, "idle": 0})
    assert len(result.d_pf) == 6
    for key, slope in result.d_pf.items():
        assert result.d_pf_bounds[key] == pytest.approx((slope, slope), rel=1e-12)
    assert "range" not in str(result)


def test_a_variable_that_g_does_not_take_may_be_anything():
    idle = {"a": fr.Gumbel(mean=fr.Interval(1, 2), cov=0.1), "b": fr.Interval(0, 1)}
    with_idle, without = (
        fr.hyperplane(fr.Problem("x", more | {"x": VAGUE}), samples=10**4, rng=1) for more in (idle, {})
    )
    assert with_idle.d_pf_bounds == without.d_pf_bounds | {"a.mean": (0, 0), "a.cov": (0, 0)}


def test_an_interval_of_no_width_is_a_constant():
    result = fr.hyperplane(fr.Problem("x - c", {"x": VAGUE, "c": fr.Interval(1, 1)}), samples=1000, rng=1)
    assert coefficients(result) == pytest.approx([-1, 1])
    assert result.pf_bounds == pytest.approx((special.ndtr(-1), 0.5))


@pytest.mark.parametrize(
    ("limit_state", "fault"),
    [
        ("2.5 - abs(x)", "it gives pf = 1, and the count 0.01"),
        ("min(3 - x, 3 - y)", "it gives pf"),
        ("exp(x) - 10", "it gives 1 - pf"),
        ("where(x > 0, -abs(x + 9*sin(50*y)**20*x), 1)", "explains only"),
    ],
)
def test_a_plane_that_does_not_fit_is_flagged(limit_state, fault):
    with pytest.warns(fr.ReliabilityWarning, match=f"does not fit: .*{fault}.*pbox_bounds"):
        result = fr.hyperplane(standard_problem(limit_state, "x y"), samples=10**5, rng=1)
    assert not result.fits
    assert "DOES NOT FIT" in str(result)


def test_few_failures_and_no_survivors_are_doubted():
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = fr.hyperplane(standard_problem("x - 30"), samples=8, rng=1)
    assert "All 8 samples failed" in str(caught[0].message)
    assert "only 8 failures" in str(caught[1].message)
    assert result.beta == pytest.approx(-30)


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_failures_without_a_finite_g_are_counted_but_not_fitted(value):
    problem = standard_problem(fr.BlackBox(lambda x: np.where(x > 2, value, 1 - x), vectorized=True))
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = fr.hyperplane(problem, samples=10**4, on_nan="fail", rng=1)
    assert "fit leaves out" in str(caught[-1].message)
    assert coefficients(result) == pytest.approx([1, -1])
    assert result.failures == fr.monte_carlo(standard_problem("1 - x"), samples=10**4, rng=1).failures
    assert bool(result.nan_count) == np.isnan(value)


def test_nan_raises_by_default():
    with pytest.raises(fr.ModelError, match="NaN at x="):
        fr.hyperplane(standard_problem("sqrt(x) - 1"), rng=1)


@pytest.mark.parametrize(
    ("limit_state", "x", "options", "message"),
    [
        ("9 - x", STANDARD, {}, "at least 2 failures, and 0 of 1,000 .*importance_sampling"),
        ("x + y - 99", STANDARD, {"samples": 2}, "at least 3 failures, and 2 of 2"),
        ("where(x > 1, -1, 1)", STANDARD, {}, "same value at every failed sample"),
        ("x", STANDARD, {"variant": "paper"}, '"exact" or "published"'),
        ("x", STANDARD, {"samples": 0}, "samples must be"),
        ("x", fr.Gumbel(mean=fr.Interval(1, 2), std=1), {}, r"'x' is Gumbel\(mean=Interval.*pbox_bounds"),
        ("x", stats.norm(), {}, "stated as Normal"),
        ("x + y", fr.Interval(0, 1), {}, "Use ura"),
        ("x", fr.Normal(mean=fr.Interval(1, 2), cov=1), {}, "State its std"),
        ("x", fr.Normal(mean=1, cov=1), {"variant": "published"}, "stated with cov"),
    ],
)
def test_refusals_say_what_to_do(limit_state, x, options, message):
    with pytest.raises(fr.InputError, match=message):
        fr.hyperplane(
            fr.Problem(limit_state, {"x": x, "y": STANDARD}), **{"samples": 1000, "rng": 1} | options
        )


@pytest.mark.parametrize(
    ("x", "correlation", "variant", "message"),
    [
        (VAGUE, 0.5, "exact", "known std for a correlated variable"),
        (STANDARD, 0.5, "published", "'x' is correlated"),
        (STANDARD, 1 - 2e-12, "exact", "do not determine a plane"),
    ],
)
def test_refused_correlations(x, correlation, variant, message):
    problem = fr.Problem("x + y", {"x": x, "y": STANDARD}, correlation=[("x", "y", correlation)])
    with pytest.raises(fr.InputError, match=message):
        fr.hyperplane(problem, samples=1000, variant=variant, rng=1)


def test_too_many_variables_are_refused_before_any_sampling():
    problem = standard_problem(fr.BlackBox(lambda **x: 1 / 0), " ".join(f"x{k}" for k in range(1001)))
    with pytest.raises(fr.InputError, match="up to 1,000 variables"):
        fr.hyperplane(problem)


def test_a_study_can_name_it_and_the_result_is_plain_data(tmp_path):
    path = tmp_path / "wrench.toml"
    analysis = '[[analysis]]\nmethod = "hyperplane"\nsamples = 1e4\nseed = 1\n'
    path.write_text((ROOT / "fastrel/examples/pbox_wrench.toml").read_text() + analysis)
    (result,) = fr.load_study(path).run()
    assert json.loads(json.dumps(result.to_dict()))["plane"]["slopes"]["width"] == pytest.approx(16.03)
    assert "1.845e-01 to 3.268e-01 (on the plane)" in str(result)
