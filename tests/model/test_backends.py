import functools
import math
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest
from scipy import special
from support import g_at, standard_problem

import fastrel as fr
from fastrel.model import backends
from fastrel.model.tracing.trace import NotTraced

VARIABLES = {
    "r": fr.LogNormal(mean=3e8, cov=0.2),
    "unused": fr.Uniform(0, 1),
    "s": fr.Gumbel(mean=2e-9, std=4e-10),
    "k": fr.Gamma(mean=1e17, cov=0.1),
}


def margin(r, s, k):
    return r - k * s


def branching(r, s, k):
    if r > 0:
        return r - k * s
    return -1.0


def iterating(r, s, k):
    while k > 1e30:
        k /= 2
    return r - k * s


def uncompilable(r, s, k):
    return r - k * s + 0 * special.erf(r)


@pytest.fixture
def untraced(monkeypatch):
    """As if every function iterated, so that short ones can test the compiler."""

    def refuse(*_):
        raise NotTraced("this is a test")

    monkeypatch.setattr(backends, "trace", refuse)


def arrays_only(r, s, k):
    g = np.zeros(len(r))
    g[:] = r - k * s
    return g


@pytest.mark.parametrize(
    ("limit_state", "backend"),
    [
        (margin, "cython"),
        (functools.partial(lambda a, k, s, r: r - a * k * s, 1), "cython"),
        (branching, "cython"),
        (iterating, "numba"),
        (numba.njit(margin), "numba"),
        (uncompilable, "python"),
        (arrays_only, "python"),
        (fr.BlackBox(margin), "python"),
        (fr.BlackBox(margin, vectorized=True), "python"),
        (fr.Series("r", fr.Parallel(fr.BlackBox(margin), "-k"), margin), "python"),
    ],
)
def test_every_backend_gives_the_formulas_count(limit_state, backend):
    wanted = fr.monte_carlo(fr.Problem("r - k*s", VARIABLES), samples=70_001, rng=5)
    problem = fr.Problem(limit_state, VARIABLES)
    for workers in (1, 3):
        result = fr.monte_carlo(problem, samples=70_001, rng=5, workers=workers)
        assert (result.backend, result.failures, result.calls) == (backend, wanted.failures, 70_001)


def accumulating(x, y):
    total = alias = x
    for k in range(4):
        total += y**k
    return total - alias


@pytest.mark.parametrize(
    "function",
    [
        accumulating,
        lambda x, y: np.where((x > 0) & (np.log(x) > -1) | ~(y != y) & (y >= 2), x, y),
        lambda x, y: np.clip(x, -1, None) + np.hypot(x, y) * np.sign(y) + np.ceil(x) - abs(y),
        lambda x, y: np.sqrt(np.array([1.0, 2.0]) * x**2 + 1) @ np.array([y, 3]),
        lambda x, y: np.arctan2(np.radians(x), np.log2(1 + np.square(y))) + np.expm1(x) - 2.5**y,
        lambda x, y: sum(np.maximum(x, k) for k in (0, 1)) + np.float32(0.5) * np.minimum(x, y),
    ],
)
def test_a_traced_function_keeps_its_meaning(function):
    problem = standard_problem(function, "x y")
    x, y = np.random.default_rng(0).normal(0, 2, (2, 300))
    with np.errstate(all="ignore"):
        wanted = [function(*point) for point in zip(x, y, strict=True)]
    assert problem.backend == "cython"
    np.testing.assert_allclose(g_at(problem, x=x, y=y), wanted, rtol=1e-13, atol=1e-13)


def swallowing(x):
    try:
        if x > 30:
            return -1.0
    except TypeError:
        pass
    return 1.0 + 0 * x


@pytest.mark.parametrize(
    "function",
    [
        swallowing,
        lambda x: x if isinstance(x, float) else -x,
        lambda x: special.erf(x),
        lambda x: max(x, 0.5),
        lambda x: x + (1 * (x > 30) & 2),
    ],
)
def test_a_trace_does_not_mislead(function):
    problem = standard_problem(function)
    assert list(g_at(problem, x=[0.2, 40])) == [function(0.2), function(40.0)]


def test_a_black_box_is_called_once_a_sample_and_only_from_this_thread():
    seen = []

    def box(x):
        seen.append((type(x), threading.current_thread()))
        return x

    black_box = fr.BlackBox(box)
    problem = standard_problem(fr.Series(black_box, black_box, lambda b: b + 1), define={"b": black_box})
    assert not seen
    assert fr.monte_carlo(problem, samples=1237, rng=1).calls == len(seen) == 1237
    assert set(seen) == {(float, threading.current_thread())}


def summing(x, terms, *, shift, scale=2.0):
    total = 0.0
    for k in range(terms):
        total += max(x, k)
    return scale * total + shift


@pytest.mark.usefixtures("untraced")
def test_arguments_are_matched_by_name():
    options = {"constants": {"terms": 3, "x": 99}, "define": {"shift": "y + terms"}}
    for limit_state, backend in [(summing, "numba"), (fr.BlackBox(summing), "python")]:
        problem = standard_problem(limit_state, "y x", **options)
        assert (problem.backend, g_at(problem, x=1.5, y=10)) == (backend, 2 * 5 + 13)
    assert g_at(standard_problem(lambda **v: v["x"] - v["y"], "x y"), x=5, y=2) == 3
    assert g_at(standard_problem(lambda *v: v[0] - v[1], "x y"), x=5, y=2) == 3
    assert g_at(standard_problem(lambda x, e=0.5: x + e), x=1) == 1.5
    micro = "\N{MICRO SIGN}"
    assert (
        g_at(standard_problem(eval(f"lambda x, *, {micro}=1: x - {micro}"), f"x {micro}"), x=5, **{micro: 2})
        == 3
    )
    with pytest.raises(fr.InputError, match=r"argument 'Load'.*Did you mean 'load'"):
        standard_problem(lambda Load: Load, "load")


def guarded(x):
    if x > 3.9:
        raise ValueError("beyond the table")
    return 1.0


@pytest.mark.parametrize("limit_state", [guarded, numba.njit(guarded), fr.BlackBox(guarded)])
def test_an_exception_is_a_model_error_with_its_point(limit_state):
    problem = standard_problem(limit_state)
    with pytest.raises(
        fr.ModelError, match=r"raised ValueError \(beyond the table\) at x=(3\.9|[45]\.)"
    ) as caught:
        fr.monte_carlo(problem, rng=1, workers=2, on_nan="fail")
    assert isinstance(caught.value.__cause__, ValueError)


def forgetful(x):
    if x < 3.9:
        return 1.0
    return None


@pytest.mark.parametrize(
    "limit_state",
    [
        forgetful,
        lambda x: x > 3,
        fr.BlackBox(lambda x: "1.0"),
        fr.BlackBox(lambda x: [x, x]),
        fr.BlackBox(lambda x: x > 3, vectorized=True),
        fr.BlackBox(lambda x: x.min(), vectorized=True),
    ],
)
def test_a_result_that_is_not_a_number_is_a_model_error(limit_state):
    with pytest.raises(fr.ModelError, match="must return one number"):
        fr.monte_carlo(standard_problem(limit_state), rng=1)


def test_formulas_and_traced_functions_import_neither_numba_nor_scipy():
    script = (
        "import sys, fastrel as fr\n"
        "fr.monte_carlo(fr.Problem(lambda x: x - 1, {'x': fr.LogNormal(mean=2, std=1)}), samples=1000)\n"
        "sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-P", "-c", script], check=True)


def overwriting(x):
    m = 2**32
    if x > 30:
        m = m * m
    return m


def handling(x):
    try:
        return max(0.0, math.log(30 - x))
    except Exception:
        return -1.0


@pytest.mark.parametrize(
    ("function", "backend"),
    [
        (lambda x, n: 10**-n if x > 30 else 1.0, "numba"),
        (lambda x, n: pow(n, 50) if x > 30 else 1.0, "numba"),
        (lambda x, n: n * 10**10 * 10**10 if x > 30 else 1.0, "numba"),
        (lambda x, n: n << 70 if x > 30 else 1.0, "numba"),
        (lambda x: int(1e30 * x) if x > 30 else 1.0, "numba"),
        (lambda x, n: max(x, 10**-n), "python"),
        (overwriting, "numba"),
        (handling, "python"),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_compiling_keeps_pythons_value_where_no_probe_reaches(function, backend):
    problem = standard_problem(function, constants={"n": 3})
    wanted = function(*(40.0, 3)[: function.__code__.co_argcount])
    assert (problem.backend, g_at(problem, x=40)[0]) == (backend, float(wanted))


def unassigned(x):
    if x < 30:
        g = 1.0
    return g


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (unassigned, "UnboundLocalError"),
        (lambda x: max(1.0, math.sqrt(30 - x)), "ValueError"),
        (lambda x: min(1.0, math.exp(x * x)), "OverflowError"),
        (lambda x: 1.0 + 0 * int(np.sqrt(30 - x)), "ValueError"),
        (lambda x: True if x > 30 else 1.0, "must return one number"),
    ],
)
@pytest.mark.usefixtures("untraced")
def test_compiling_keeps_pythons_error_where_no_probe_reaches(function, message):
    problem = standard_problem(function)
    assert problem.backend == "numba"
    with pytest.raises(fr.ModelError, match=message):
        g_at(problem, x=[0, 40])


def varied(x, y):
    def square(z):
        return z**2

    weights = np.array([k * 0.5 for k in range(3)]) * x
    for k in range(3):
        last = weights[k]
        weights *= 2
    mantissa, _ = math.frexp(y)
    while y > 0.1:
        y = y * 0.5
    return last + square(y) + mantissa + round(x) + math.floor(y) + math.isnan(x) + (weights**2).sum()


def test_the_guards_leave_ordinary_code_compiled():
    problem = standard_problem(varied, "x y")
    assert problem.backend == "numba"
    np.testing.assert_allclose(g_at(problem, x=1.7, y=5), varied(1.7, 5.0), rtol=1e-14)


def test_a_sum_of_comparisons_is_not_silently_taken_for_an_or():
    with pytest.raises(fr.InputError, match=r"-0\.5 with Python's floats but 0\.5 with NumPy's"):
        standard_problem(lambda x, y: 1.5 - ((x > 0) + (y > 0)), "x y")
    assert g_at(standard_problem(lambda x, y: 1.5 - (1 * (x > 0) + (y > 0)), "x y"), x=1, y=1) == -0.5
    noise = np.random.default_rng(0)
    assert standard_problem(lambda x: x + noise.normal()).backend == "python"


@pytest.mark.parametrize(
    "function",
    [
        lambda x, *, y: max(x, 0) - 2 * y,
        lambda x, k=2, *, y, low=0: max(x, low) - k * y,
        lambda *, y, x, k=2: max(x, 0) - k * y,
    ],
)
@pytest.mark.usefixtures("untraced")
def test_keyword_only_arguments_are_compiled(function):
    problem = standard_problem(function, "x y")
    assert (problem.backend, g_at(problem, x=7, y=2)) == ("numba", 3)
