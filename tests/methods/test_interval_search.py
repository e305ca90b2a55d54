"""The search for extremes, on problems whose extremes are known."""

import math
import warnings

import numba
import numpy as np
import pytest
from support import g_tape

import fastrel as fr

NUMPY = {name: getattr(np, name) for name in ["pi", "sin", "cos", "log", "sqrt", "where"]}
ROOT_2 = math.sqrt(2)
CAP = math.acos(0.9995)
SHIFTS = np.random.default_rng(1).uniform(-2, 2, 50).round(3)
ROTATION = np.linalg.qr(np.random.default_rng(2).normal(size=(12, 12)))[0]
SHIFTED = [f"(x{k} - {SHIFTS[k]})" for k in range(12)]
ROTATED = ["(" + " + ".join(map("{}*{}".format, row.tolist(), SHIFTED)) + ")" for row in ROTATION]


def square(lower, upper):
    return dict.fromkeys("xy", fr.Interval(lower, upper))


def cube(size, lower, upper):
    return {f"x{k}": fr.Interval(lower, upper) for k in range(size)}


# name -> g, variables, constraints, least and greatest g
SMALL = {
    "linear": ("x + 2*y", square(0, 4), ["x + y <= 4", "y <= 3", "x + 2*y >= 2"], 2, 7),
    "circle": ("x + y", square(-2, 2), ["x**2 + y**2 == 1"], -ROOT_2, ROOT_2),
    "ring": ("x + y", square(-2, 2), ["1 <= x**2 + y**2 <= 2.25"], -1.5 * ROOT_2, 1.5 * ROOT_2),
    "two branches": ("x + 2*y", square(-3, 3), ["x*y == 4"], -22 / 3, 22 / 3),
    "two points": ("x + 3*y", square(-2, 2), ["x**2 + y**2 == 1", "x == y"], -2 * ROOT_2, 2 * ROOT_2),
    "islands": (
        "x + y",
        square(0, 20),
        ["sin(x) + sin(y) >= 1.999"],
        math.pi - 2 * CAP,
        9 * math.pi + 2 * CAP,
    ),
    "one point": ("1 + x + y", square(-1, 1), ["(x - 0.3)**2 + (y - 0.2)**2 <= 0"], 1.5, 1.5),
    "one corner": ("1 + x + y", square(0, 1), ["x + y >= 2"], 3, 3),
    "mixed units": (
        "1e12*x + 1e-12*y",
        {"x": fr.Interval(-2e-12, 2e-12), "y": fr.Interval(-2e12, 2e12)},
        ["(1e12*x)**2 + (1e-12*y)**2 <= 1"],
        -ROOT_2,
        ROOT_2,
    ),
    "tiny g": (
        "1e-12*(x + y)",
        square(-2, 2),
        ["1e12*(x**2 + y**2) == 1e12"],
        -1e-12 * ROOT_2,
        1e-12 * ROOT_2,
    ),
    "many decades": (
        "log(x) + log(y)**2",
        square(1e-12, 1e12),
        ["1/x <= 1"],
        0,
        math.log(1e12) * math.log(1e12 * math.e),
    ),
    "bound near zero": ("1/(1 + x) + 1e-12*y", square(0, 1e12), ["x >= 1"], 1e-12, 1.5),
    "kinks": ("abs(x - 0.3) + 2*abs(x + y - 0.5)", square(-1, 1), [], 0, 6.3),
    "jump": ("where(x > 0.3, x - 2, x) + y**2", square(-1, 1), [], -1.7, 1.3),
    "ridge": ("x*x - 2*x*y + y*y", square(-1, 1), [], 0, 4),
    "circle of optima": ("(x**2 + y**2 - 1)**2", square(-1, 2), [], 0, 49),
    "camel": (
        "(4 - 2.1*x**2 + x**4/3)*x**2 + x*y + (4*y**2 - 4)*y**2",
        square(-2, 2),
        [],
        -1.0316284535,
        836 / 15,
    ),
}

# name -> term k of a sum, and the interval of each variable
TERMS = {
    "Rastrigin": (lambda k: f"10 + (x - {SHIFTS[k]})**2 - 10*cos(2*pi*(x - {SHIFTS[k]}))", -5.12, 5.12),
    "Schwefel": (lambda k: "419 - x*sin(sqrt(abs(x)))", -500, 500),
    "Styblinski-Tang": (lambda k: "(x**4 - 16*x**2 + 5*x)/2", -5, 5),
    "Michalewicz": (lambda k: f"-sin(x)*(sin({k + 1}*x**2/pi)**2)**10", 0, math.pi),
}


def griewank(z):
    waves = "*".join(f"cos({each}/sqrt({k + 1}))" for k, each in enumerate(z))
    return f"1 + ({' + '.join(each + '**2' for each in z)})/4000 - {waves}", 600


def rastrigin(z):
    return " + ".join(f"10 + {each}**2 - 10*cos(2*pi*{each})" for each in z), 5.12


def index(problem, **options):
    with warnings.catch_warnings():
        # Many of these problems have kinks or open proofs.
        warnings.simplefilter("ignore", fr.ReliabilityWarning)
        return fr.interval_index(problem, **options)


def hidden(problem, constraints=()):
    code = compile(problem.limit_state, "g", "eval")
    box = fr.BlackBox(lambda **x: eval(code, NUMPY, x), vectorized=True)
    return fr.Problem(box, problem.variables, constraints=constraints)


def assert_found(result, least, greatest):
    assert result.g_bounds == pytest.approx((least, greatest), rel=0, abs=1e-6 * (greatest - least or 1))


def separate_sum(name, size):
    """The problem, and its extremes from a grid over each term that is refined about the best point."""
    term, lower, upper = TERMS[name]
    extremes = np.zeros(2)
    for k in range(size):
        tape = g_tape(fr.Problem(term(k), {"x": fr.Interval(lower, upper)}))
        coarse, step = np.linspace(lower, upper, 20001, retstep=True)
        for side, sign in enumerate([1, -1]):
            centre = coarse[np.argmin(sign * tape(coarse[None])[0])]
            fine = np.clip(centre + np.linspace(-step, step, 2001), lower, upper)
            extremes[side] += sign * np.min(sign * tape(fine[None]))
    text = " + ".join(f"({term(k).replace('x', f'x{k}')})" for k in range(size))
    return fr.Problem(text, cube(size, lower, upper)), extremes


@pytest.mark.parametrize("name", SMALL)
def test_formula_is_proved(name):
    g, variables, constraints, least, greatest = SMALL[name]
    result = index(fr.Problem(g, variables, constraints=constraints))
    assert result.proved
    assert_found(result, least, greatest)


# A black box gets too few starts to be sure of visiting all nine islands.
@pytest.mark.parametrize("name", [name for name in SMALL if name != "islands"])
def test_black_box_is_found(name):
    g, variables, constraints, least, greatest = SMALL[name]
    starts = 1 if name in ("many decades", "one point") else None  # these two take the most calls
    result = index(hidden(fr.Problem(g, variables), constraints), starts=starts)
    assert not result.proved
    assert_found(result, least, greatest)


@pytest.mark.parametrize("size", [2, 12])
def test_narrow_well_is_proved(size):
    g = f"1 - 2*exp(-1e8*({' + '.join(each + '**2' for each in SHIFTED[:size])}))"
    result = index(fr.Problem(g, cube(size, -3, 3)))
    assert result.proved
    assert_found(result, -1, 1)


@pytest.mark.parametrize(("name", "size"), [("Michalewicz", 50), ("Schwefel", 12), ("Styblinski-Tang", 12)])
def test_sum_of_multimodal_terms_is_proved(name, size):
    problem, extremes = separate_sum(name, size)
    result = index(problem)
    assert result.proved
    assert_found(result, *extremes)


def test_sweep_of_a_sum_is_proved_and_solves_each_term_on_its_own_slices():
    problem, _ = separate_sum("Rastrigin", 12)
    result = fr.interval_importance(problem, workers=1)
    assert result.proved
    assert result.calls < 30 * 12 * 101


def test_black_box_sum_is_found():
    problem, extremes = separate_sum("Rastrigin", 12)
    assert_found(index(hidden(problem)), *extremes)


def test_numba_function_is_found():
    @numba.njit
    def g(x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11):
        total = 0.0
        for x in (x0, x1, x2, x3, x4, x5, x6, x7, x8, x9, x10, x11):
            total += 419 - x * math.sin(math.sqrt(abs(x)))
        return total

    problem, extremes = separate_sum("Schwefel", 12)
    result = index(fr.Problem(g, problem.variables))
    assert not result.proved
    assert_found(result, *extremes)


@pytest.mark.parametrize("model", [griewank, rastrigin])
def test_least_of_a_rotated_model_is_found_past_the_cap(model):
    g, reach = model(ROTATED)
    result = index(fr.Problem(g, cube(12, -reach, reach)), max_boxes=100)
    assert not result.proved
    assert result.g_enclosure[0] <= 0 <= result.g_bounds[0] + 1e-12 < 1e-6


def test_indefinite_quadratic_is_found_past_the_cap():
    weights = np.triu(np.random.default_rng(3).normal(size=(12, 12)), 1).round(2)
    g = " + ".join(f"{weights[i, j]}*x{i}*x{j}" for i, j in np.argwhere(weights))
    corners = np.reshape(np.meshgrid(*[[-1, 1]] * 12), (12, -1))
    values = np.sum(corners * (weights @ corners), axis=0)
    result = index(fr.Problem(g, cube(12, -1, 1)), max_boxes=100)
    assert not result.proved
    assert_found(result, values.min(), values.max())
