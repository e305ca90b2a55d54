import itertools
import json
import math

import numba
import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, assert_estimates, black_box, case, moved, restated

import fastrel as fr

tail = stats.norm.sf

# Guo and Du's examples, by nested FORM: betas, worst case, best case, and some pairs of indices.
PAPER = {
    "adhesive_joint": (
        (4.057696, 5.364444),
        {"h": 0.0195, "dT": -131},
        {"h": 0.0205, "dT": -129},
        {
            "h.width": (5.081e-2, 2.530e-2),
            "dT.midpoint": (-1.871e-5, -9.398e-6),
            "L.mean": (-8.037e-3, -4.036e-3),
            "L.std": (2.722e-2, 1.369e-2),
        },
    ),
    "cantilever_tube": (
        (3.593592, 3.626461),
        {"theta1": 3.927, "theta2": 7.818},
        {"theta1": 10, "theta2": 15},
        {
            "theta1.width": (math.radians(1.034e-4), math.radians(-5.168e-5)),
            "theta2.midpoint": (math.radians(1.167e-4), math.radians(-5.837e-5)),
            "t.mean": (-5.821e-2, -4.886e-1),
            "L1.lower": (1.093e-3, 8.413e-3),
            "P.std": (5.135e-10, 5.666e-9),
        },
    ),
}
SIMULATED = {"adhesive_joint": (4.0743e-8, 2.4831e-5), "cantilever_tube": (1.5650e-4, 1.7750e-4)}


def mixed(limit_state, *constraints, randoms="u", **ends):
    variables = dict.fromkeys(randoms.split(), STANDARD) | {
        name: fr.Interval(*pair) for name, pair in ends.items()
    }
    return fr.Problem(limit_state, variables, constraints=constraints)


@pytest.fixture(params=["formula", "black box"])
def stated(request):
    return black_box if request.param == "black box" else lambda problem: problem


def doubted(problem, match, **options):
    with pytest.warns(fr.ReliabilityWarning) as caught:
        result = fr.ura(problem, **options)
    assert any(match in str(each.message) for each in caught), result.warnings
    return result


def assert_covers(result, expected, target=0.02):
    for pf, error, truth in zip(result.pf_bounds, result.std_errors, expected, strict=True):
        assert pf == pytest.approx(truth, abs=4 * error)
        assert error <= target * min(pf, 1 - pf)
    assert result.converged


@pytest.mark.parametrize("name", PAPER)
def test_the_paper_s_examples(name, stated):
    betas, worst, best, indices = PAPER[name]
    result = fr.ura(stated(case(name)))
    assert result.beta_bounds == pytest.approx(betas, abs=2e-6)
    assert result.pf_bounds == pytest.approx(tail(betas[::-1]), rel=1e-5)
    assert result.worst_case == pytest.approx(worst, rel=2e-3)
    assert (result.best_case, result.meanings) == (best, ("either", "either"))
    for key, expected in indices.items():
        assert (result.d_pf_width[key], result.d_pf_average[key]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("name", "most"), [("adhesive_joint", 190), ("cantilever_tube", 200)])
def test_one_start_on_a_black_box_takes_few_calls(name, most):
    """Restarts spend whatever budget there is, so the count says something only without them."""
    result = fr.ura(black_box(case(name)), starts=1, max_calls=10_000)
    assert result.beta_bounds == pytest.approx(PAPER[name][0], abs=2e-6)
    assert result.calls <= most


@pytest.mark.parametrize("name", SIMULATED)
def test_the_paper_s_examples_by_sampling(name):
    result = fr.ura(case(name), estimator="sampling", target_cov=0.02, rng=1)
    assert_covers(result, SIMULATED[name])
    assert result.proved


def test_the_joint_that_fails_at_its_means(stated):
    result = fr.ura(stated(restated(case("adhesive_joint"), L=fr.Normal(mean=1, std=0.01))))
    assert result.beta_bounds == pytest.approx((-3.781735, -2.302072), abs=2e-6)
    assert result.pf_bounds == pytest.approx((0.98933445, 0.99992213), abs=1e-7)
    assert result.d_pf_width["h.width"] == pytest.approx(15.436, rel=1e-3)


# A function of y on [0, 1] for each place of its least and of its greatest value. Those with both on the same end
# need a second interval z, whose sign decides whether y helps or harms.
SHAPES = {
    ("lower", "upper"): "y",
    ("upper", "lower"): "-y",
    ("inside", "upper"): "(y - 0.3)**2",
    ("inside", "lower"): "(y - 0.7)**2",
    ("lower", "inside"): "-(y - 0.7)**2",
    ("upper", "inside"): "-(y - 0.3)**2",
    ("inside", "inside"): "0.3*sin(6*y)",
    ("upper", "upper"): "0.3*(y + 1)*z",
    ("lower", "lower"): "0.3*(2 - y)*z",
}


def assert_indices_match_differences(problem, solve):
    """`solve` gives the bounds of pf for a problem near this one, by other means."""
    result = fr.ura(problem)
    assert {key.split(".")[0] for key in result.d_pf_width} == problem.variables.keys()
    for key in result.d_pf_width:
        name, parameter = key.split(".")
        variable = problem.variables[name]
        if isinstance(variable, fr.Interval):
            step = 1e-4 * variable.width
            change = {"width": ("radius", 0.5), "midpoint": ("midpoint", 1)}[parameter]
            others = [moved(problem, name, **{change[0]: change[1] * h}) for h in (step, -step)]
        else:
            step = 1e-4 * variable.std
            marginals = [
                variable.with_parameters(**{parameter: variable.parameters[parameter] + h})
                for h in (step, -step)
            ]
            others = [restated(problem, **{name: law}) for law in marginals]
        lower, upper = np.subtract(*(solve(other) for other in others)) / (2 * step)
        found = result.d_pf_width[key], result.d_pf_average[key]
        # The absolute part is for an index that is zero, and must not swallow one of 1e-56.
        expected, floor = (upper - lower, (upper + lower) / 2), min(1e-9, 1e-3 * (abs(lower) + abs(upper)))
        assert found == pytest.approx(expected, rel=1e-4, abs=floor or 1e-9), key
    assert all(slope >= 0 for key, slope in result.d_pf_width.items() if key.endswith(".width"))
    return result


@pytest.mark.parametrize("places", SHAPES, ids="-".join)
def test_the_indices_in_each_of_the_nine_cases(places):
    variables = {"s": fr.Gumbel(mean=1, std=0.4), "y": fr.Interval(0, 1)}
    variables |= {"z": fr.Interval(-1, 0.8)} if "z" in SHAPES[places] else {}

    def at_the_ends_and_stationary_points(problem):
        s, y, z = (problem.variables.get(name, fr.Interval(0, 0)) for name in "syz")
        y, z = np.meshgrid([y.lower, y.upper, 0.3, 0.7, math.pi / 12, math.pi / 4], [z.lower, z.upper])
        shifts = eval(SHAPES[places], {"y": y, "z": z, "sin": np.sin})
        scale = s.std * math.sqrt(6) / math.pi
        return stats.gumbel_r.sf(
            3 + np.array([shifts.max(), shifts.min()]), s.mean - np.euler_gamma * scale, scale
        )

    result = assert_indices_match_differences(
        fr.Problem(f"3 - s + {SHAPES[places]}", variables), at_the_ends_and_stationary_points
    )
    found = [
        {0: "lower", 1: "upper"}.get(each["y"], "inside") for each in (result.worst_case, result.best_case)
    ]
    assert tuple(found) == places


@pytest.mark.filterwarnings("ignore:A check by importance sampling")
def test_the_indices_under_a_constraint_and_a_correlation():
    variables = {
        "r": fr.LogNormal(mean=9, std=0.8),
        "s": fr.Uniform(1, 2),
        "a": fr.Interval(1, 3),
        "b": fr.Interval(0.5, 1.5),
    }
    problem = fr.Problem(
        "r - s*(a + b*b)", variables, constraints=["a + b <= 3.6"], correlation=[("r", "s", 0.3)]
    )

    def at_the_vertices(problem):
        r, s, a, b = (problem.variables[name] for name in "rsab")
        return [
            fr.form(
                fr.Problem(f"r - s*{load!r}", {"r": r, "s": s}, correlation=problem.correlation), starts=1
            ).pf
            for load in (a.lower + b.lower**2, 3.6 - b.upper + b.upper**2)
        ]

    result = assert_indices_match_differences(problem, at_the_vertices)
    assert result.worst_case == pytest.approx({"a": 2.1, "b": 1.5})


def test_constraints_with_an_infeasible_midpoint(stated):
    result = fr.ura(stated(mixed("3 - u + a + 2*b", "a*a + b*b == 0.2", a=(-1, 1), b=(-1, 1))))
    assert result.beta_bounds == pytest.approx((2, 4), abs=1e-4)
    assert result.worst_case == pytest.approx({"a": -0.2, "b": -0.4}, abs=5e-3)


def test_bounds_on_both_sides_of_zero(stated):
    result = fr.ura(stated(mixed("y - u", y=(-1, 2))))
    assert result.beta_bounds == pytest.approx((-1, 2))
    assert result.d_pf_average["y.midpoint"] == pytest.approx(
        -(stats.norm.pdf(1) + stats.norm.pdf(2)) / 2, rel=1e-4
    )


@pytest.mark.filterwarnings("ignore:The (lower|upper) bound")
def test_a_local_rest_of_the_loop_is_escaped(stated):
    # From the midpoint the loop goes to y = 0 and u1 = 3, where y = 0 is the worst of all. But y = 1 has beta = 2.
    problem = mixed("3 - (1 - y**8)*(1 - 0.1*y)*u1 - 1.5*y**8*u2", randoms="u1 u2", y=(0, 1))
    result = fr.ura(stated(problem))
    assert (result.beta_bounds[0], result.worst_case) == (pytest.approx(2), {"y": 1})


@pytest.mark.filterwarnings("ignore:The (lower|upper) bound")
def test_a_narrow_dip_among_many_intervals_is_found():
    dip = "exp(-400*((a - 0.7)**2 + (b - 0.2)**2 + (c - 0.6)**2))"
    problem = mixed(f"3 - u1*(1 - {dip}) - 2*u2*{dip}", randoms="u1 u2", a=(0, 1), b=(0, 1), c=(0, 1))
    assert fr.ura(problem).beta_bounds[0] == pytest.approx(1.5)


ROTATING = mixed("3 - u1*cos(y) - u2*sin(y)", randoms="u1 u2", y=(-math.pi / 4, math.pi / 4))


@pytest.mark.parametrize("sign", [1, -1], ids=["beta > 0", "beta < 0"])
def test_a_kink_gives_the_bound_for_fixed_values_and_says_so(sign, stated):
    problem = fr.Problem(f"{sign}*({ROTATING.limit_state})", ROTATING.variables)
    result = doubted(stated(problem), f"The {'lower' if sign > 0 else 'upper'} bound has a kink")
    assert result.beta_bounds == pytest.approx((3 * sign, 3 * sign), abs=1e-4)
    assert result.meanings == ("fixed", "either")[::sign]
    assert "for fixed values only" in repr(result)


def test_sampling_gives_the_bounds_per_outcome():
    result = fr.ura(ROTATING, estimator="sampling", target_cov=0.02, rng=1)
    assert_covers(result, (tail(3) ** 2, tail(3) + math.exp(-4.5) / 4))
    assert any("other directions" in text for text in doubted(ROTATING, "kink").warnings)


def test_an_interior_best_case_at_a_kink():
    # beta(y) = 3 / |(1, y)| is greatest at y = 0, though g is linear in y.
    result = doubted(mixed("3 - u1 - y*u2", randoms="u1 u2", y=(-0.3, 1)), "lower bound has a kink")
    assert result.beta_bounds == pytest.approx((3 / 2**0.5, 3))
    assert result.best_case["y"] == pytest.approx(0, abs=1e-4)


@pytest.mark.filterwarnings("ignore:A check by importance sampling")
def test_a_surface_on_which_the_plain_loop_cycles(stated):
    variables = {"x1": fr.Normal(mean=10, std=5), "x2": fr.Normal(mean=9.9, std=5), "y": fr.Interval(10, 18)}
    result = fr.ura(stated(fr.Problem("x1**3 + x2**3 - y", variables)))
    best = fr.form(fr.Problem("x1**3 + x2**3 - 10", {name: variables[name] for name in ("x1", "x2")}))
    assert result.beta_bounds == pytest.approx((2.225988, best.beta), abs=1e-4)


def test_a_zero_gradient_and_two_design_points(stated):
    result = doubted(stated(mixed("y - u1*u2", randoms="u1 u2", y=(3, 4))), "several design points")
    assert result.beta_bounds == pytest.approx((6**0.5, 8**0.5), abs=1e-4)


def test_several_minima_in_one_interval(stated):
    y = np.linspace(0, 2, 200_001)
    betas = 3 + 0.5 * np.sin(9 * y) + 0.2 * y
    result = fr.ura(stated(mixed("3 - u + 0.5*sin(9*y) + 0.2*y", y=(0, 2))))
    assert result.beta_bounds == pytest.approx((betas.min(), betas.max()), abs=1e-5)


def test_twenty_intervals(stated):
    centres = np.linspace(0.1, 0.9, 20)
    terms = " + ".join(f"0.2*(y{k} - {centre})**2" for k, centre in enumerate(centres))
    result = fr.ura(stated(mixed(f"3 - u + {terms}", **{f"y{k}": (0, 1) for k in range(20)})))
    greatest = 3 + 0.2 * np.sum(np.maximum(centres, 1 - centres) ** 2)
    assert result.beta_bounds == pytest.approx((3, greatest), abs=1e-4)


def test_a_series_system_hidden_in_a_black_box():
    problem = black_box(mixed("min(3 + y - u1, 4 - y - u2)", randoms="u1 u2", y=(0, 1.5)))
    assert doubted(problem, "lower bound has a kink").beta_bounds == pytest.approx((2.5, 3.5), abs=1e-3)
    assert doubted(problem, "budget ran out while", max_calls=250).calls <= 250


@pytest.mark.parametrize("lower", [0, -2], ids=["at an end", "inside"])
def test_a_value_at_which_the_random_variable_has_no_effect(lower, stated):
    result = doubted(stated(mixed("3 - y*u", y=(lower, 1))), "Failure may be impossible")
    assert result.beta_bounds == pytest.approx((3 / max(1, -lower), math.nan), nan_ok=True)
    assert not result.converged


def test_no_value_deep_in_the_failure_region_does_no_harm(stated):
    assert fr.ura(stated(mixed("log(5 - u - y)", y=(0, 2)))).beta_bounds == pytest.approx((2, 4), abs=1e-4)


@pytest.mark.parametrize("options", [{}, {"estimator": "sampling", "target_cov": 0.3, "rng": 1}])
def test_a_black_box_with_no_value_in_part_of_an_interval(options):
    problem = mixed(fr.BlackBox(lambda u, y: 1 - u + y if y > 0.2 else math.nan), y=(0, 1))
    assert doubted(problem, "The model has no value at y=0.0", **options).best_case == {"y": 1}


def test_a_series_system_whose_parts_take_turns():
    problem = mixed(fr.Series("1e9*(3 + y - u1)", "1e-6*(4 - y - u2)"), randoms="u1 u2", y=(0, 1.5))
    result = doubted(problem, "several design points")
    assert result.beta_bounds == pytest.approx((2.5, 3.5), abs=1e-4)
    assert result.best_case["y"] == pytest.approx(0.5, abs=1e-4)
    assert result.d_pf_width["y.width"] == pytest.approx(stats.norm.pdf(2.5) / 2, rel=1e-4)


def test_the_corner_of_a_parallel_system():
    result = doubted(
        mixed(fr.Parallel("y - u1", "2 - u2"), randoms="u1 u2", y=(1, 2)), "corner of a parallel"
    )
    betas = np.hypot([1, 2], 2)
    assert result.beta_bounds == pytest.approx(betas, abs=1e-4)
    slopes = -stats.norm.pdf(betas) * [1, 2] / betas
    assert result.d_pf_average["y.midpoint"] == pytest.approx(slopes.mean(), rel=1e-2)


def test_a_best_case_that_cannot_fail():
    problem = fr.Problem("y - x", {"x": fr.Uniform(0, 1), "y": fr.Interval(0.9, 1.2)})
    result = doubted(problem, "Failure may be impossible")
    assert (result.converged, result.pf_bounds[1]) == (False, pytest.approx(0.1))
    assert math.isnan(result.pf_bounds[0])
    sampled = doubted(problem, "No failure was seen", estimator="sampling", rng=1, max_calls=1e5)
    assert sampled.pf_bounds[0] == 0
    assert_estimates(sampled.pf_bounds[1], sampled.std_errors[1], 0.1, 0.02)


def test_sampling_far_in_the_tail_with_an_optimum_that_follows_the_outcome():
    # min over y is at y = u2/2 within the interval, and max at the farther end.
    problem = mixed("6.4 - u1 + 0.5*(y*y - y*u2)", randoms="u1 u2", y=(-1, 1))

    def exact(extreme):
        def density(v):
            shift = extreme(0.5 * (y * y - y * v) for y in (-1, 1, np.clip(v / 2, -1, 1)))
            return stats.norm.pdf(v) * tail(6.4 + shift)

        return integrate.quad(density, -10, 10, points=[-2, 0, 2], epsabs=0)[0]

    assert_covers(fr.ura(problem, estimator="sampling", target_cov=0.02, rng=1), (exact(max), exact(min)))
    assert exact(max) < 1e-11


def test_sampling_with_a_region_for_each_corner():
    problem = mixed("7 - a*u1 - b*u2 - c*u3 - u4", randoms="u1 u2 u3 u4", a=(-1, 1), b=(-1, 1), c=(-1, 1))
    sizes = np.abs(np.random.default_rng(0).standard_normal((3, 2 * 10**6))).sum(axis=0)
    result = fr.ura(problem, estimator="sampling", target_cov=0.03, rng=1, workers=1)
    assert_covers(result, (tail(7 + sizes).mean(), tail(7 - sizes).mean()), 0.03)


@pytest.mark.parametrize(
    "wrap", [numba.njit, lambda g: fr.BlackBox(g, vectorized=True)], ids=["numba", "black box"]
)
def test_sampling_a_searched_model_with_several_optima(wrap):
    def g(u, y):
        return 1 - u + 0.5 * np.sin(9 * y) + 0.2 * y

    shifts = [g(0, y) for y in np.linspace(0, 2, 200_001)]
    result = fr.ura(mixed(wrap(g), y=(0, 2)), estimator="sampling", target_cov=0.1, rng=1)
    assert_covers(result, (tail(max(shifts)), tail(min(shifts))), 0.1)
    assert not result.proved


def test_sampling_takes_a_greatest_g_of_zero_as_safe():
    problem = mixed("where(abs(y - 0.9) < 0.02, max(1 - u, 0), 1 - u)", y=(0, 1))
    with pytest.warns(fr.ReliabilityWarning, match="No failure was seen"):
        result = fr.ura(problem, estimator="sampling", target_cov=0.05, rng=1, max_calls=1e5)
    assert result.pf_bounds[0] == 0
    assert_estimates(result.pf_bounds[1], result.std_errors[1], tail(1), 0.06)


def test_sampling_under_a_constraint_with_pf_near_one():
    problem = mixed("-3 - u + a + b", "a + b <= 0.5", a=(0, 1), b=(-0.2, 1))
    assert_covers(fr.ura(problem, estimator="sampling", target_cov=0.02, rng=1), (tail(-2.5), tail(-3.2)))


def test_sampling_ignores_the_number_of_threads_and_counts_every_call():
    calls = itertools.count()

    def g(u, y):
        next(calls)
        return 0.5 - u + y

    problem = mixed("3 - u1 + 0.3*(y*y - y*u2)", randoms="u1 u2", y=(-1, 1))
    one, two = (fr.ura(problem, estimator="sampling", target_cov=0.1, rng=3, workers=n) for n in (1, 2))
    assert (one.pf_bounds, one.calls) == (two.pf_bounds, two.calls)
    counted = fr.ura(mixed(fr.BlackBox(g), y=(0, 1)), estimator="sampling", target_cov=0.2, rng=1)
    assert counted.calls + fr.ura(mixed(fr.BlackBox(g), y=(0, 1))).calls == next(calls)


def test_the_ranking_ignores_units_and_the_table_names_the_types():
    def tolerances(unit):
        variables = {
            "s": fr.Normal(mean=unit, std=unit),
            "a": fr.Interval(0, 0.2 * unit),
            "b": fr.Interval(0, 0.6),
        }
        return fr.ura(fr.Problem(f"4 + (a - s)/{unit} + b", variables))

    plain, scaled = tolerances(1), tolerances(1e-9)
    assert scaled.ranking_width == pytest.approx(plain.ranking_width, rel=1e-6)
    assert plain.ranking_width["b.width"] == pytest.approx(3 * plain.ranking_width["a.width"])
    rows = [
        line.split()
        for line in repr(plain).splitlines()
        if ".width" in line or ".mid" in line or "s.std" in line
    ]
    assert [(row[0], row[1], row[4]) for row in rows[::2]] == [
        ("b.width", "I", "II"),
        ("b.midpoint", "III", "IV"),
        ("s.std", "V", "VI"),
    ]
    assert json.loads(json.dumps(plain.to_dict()))["meanings"] == ["either", "either"]


def test_analyze_runs_both_and_remarks_on_the_tube():
    with pytest.warns(fr.ReliabilityWarning, match="FORM and sampling disagree on the (lower|upper) bound"):
        sampled, first_order = fr.analyze(case("cantilever_tube"), rng=1)
    assert (sampled.estimator, sampled.warnings, first_order.estimator) == ("sampling", (), "form")
    assert [result.warnings for result in fr.analyze(mixed("3 - u + y", y=(0, 1)), rng=1)] == [(), ()]


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: fr.ura(case("product")), "uses no interval variable. Use failure_probability"),
        (lambda: fr.ura(case("parallel_two_modes")), "uses no random variable. Use interval_index"),
        (lambda: fr.form(ROTATING), "'y' is an interval. Use ura"),
        (lambda: fr.ura(ROTATING, estimator="sorm"), '"form" or "sampling"'),
        (lambda: fr.ura(ROTATING, target_cov=0.1), "target_cov is for"),
        (lambda: fr.ura(mixed("3 - u + y", "y >= 2", y=(0, 1))), "infeasible"),
        (lambda: fr.ura(mixed("3 - u + sqrt(y - 0.001)", y=(0, 1))), "square root of a negative"),
    ],
)
def test_bad_input(run, message):
    with pytest.raises(fr.InputError, match=message):
        run()


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
# Seeds 1 and 14 have their greatest beta on a long, nearly level crease.
@pytest.mark.parametrize(
    ("seed", "start"), [(0, 0), (1, 0), (2, 0), (4, 0), (14, 0), (14, 2), (14, 4), (14, 6)]
)
def test_random_series_systems_against_a_grid(seed, start):
    rng = np.random.default_rng(seed)
    planes = [
        (rng.uniform(2.5, 4), *rng.normal(size=3) / 2, *rng.uniform(0, 6, 2)) for _ in range(1 + seed % 3)
    ]
    parts = [
        f"{c} + {a}*sin(3*y + {p}) + {b}*z*y - u1*cos({q} + {k}*z) - u2*sin({q} + {k}*z)*(1 + y/3)"
        for c, a, b, k, p, q in planes
    ]
    y, z = np.meshgrid(np.linspace(0, 2, 801), np.linspace(-1, 1, 801))
    betas = np.min(
        [
            (c + a * np.sin(3 * y + p) + b * z * y)
            / np.hypot(np.cos(q + k * z), np.sin(q + k * z) * (1 + y / 3))
            for c, a, b, k, p, q in planes
        ],
        axis=0,
    )
    result = fr.ura(mixed(fr.Series(*parts), randoms="u1 u2", y=(0, 2), z=(-1, 1)), rng=start)
    assert result.beta_bounds == pytest.approx((betas.min(), betas.max()), abs=2e-3)
    assert result.beta_bounds[1] > betas.max() - 1e-5  # a grid can only fall short of a maximum


def test_the_parts_of_a_black_box_series_all_limit_its_best_case():
    first = fr.BlackBox(lambda u1, a, b, c, d: 3.0 - 0.4 * a - 0.3 * b - 0.4 * c + 0.3 * d - u1)
    second = fr.BlackBox(lambda u2, a, b, c, d: 3.1 + 0.4 * a + 0.1 * b - 0.5 * c - 0.4 * d - u2)
    problem = mixed(fr.Series(first, second), randoms="u1 u2", **dict.fromkeys("abcd", (-1, 1)))
    with pytest.warns(fr.ReliabilityWarning):  # of two design points on the crease
        result = fr.ura(problem)
    # The linear programme for the greatest of the lesser part gives 3.65.
    assert result.beta_bounds == pytest.approx((1.6, 3.65), abs=2e-3)


@pytest.mark.parametrize("is_hidden", [False, True])
@pytest.mark.parametrize(("steepness", "tilt"), [(3, 0.1), (10, 0.3)])
def test_a_crease_of_a_black_box_in_the_intervals_is_followed(steepness, tilt, is_hidden):
    def part(sign):
        def g(u, a, b, c):
            return 3 - tilt * c + sign * steepness * (0.49 - (a - 0.2) ** 2 - b**2 - (c - 0.1) ** 2) - u

        return g

    one, other = part(1), part(-1)
    hidden = fr.BlackBox(lambda u, a, b, c: max(one(u, a, b, c), other(u, a, b, c)))
    model = hidden if is_hidden else fr.Parallel(fr.BlackBox(one), fr.BlackBox(other))
    result = fr.ura(mixed(model, randoms="u", **dict.fromkeys("abc", (-1, 1))))
    # beta is least on the sphere where the parts meet, at its top: c = 0.8.
    assert result.beta_bounds[0] == pytest.approx(3 - 0.8 * tilt, abs=2e-3)
