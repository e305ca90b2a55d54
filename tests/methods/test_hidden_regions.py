"""Ways to fail that do not govern at the mean, and regions that one Gaussian fits badly."""

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, assert_estimates, black_box

import fastrel as fr

Q = stats.norm.sf
GRID = np.linspace(-12, 12, 96001)


def turned(g, count, size):
    """g is in y0, y1, ..., which are orthonormal directions among `size` variables."""
    rows = np.linalg.qr(np.random.default_rng(size).standard_normal((size, count)))[0].T.tolist()
    define = {f"y{k}": " + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for k, row in enumerate(rows)}
    return fr.Problem(g, {f"x{j}": STANDARD for j in range(size)}, define=define)


def mean_of(values, density=stats.norm.pdf):
    return np.trapezoid(values * density(GRID), GRID)


def either(a, b):
    return a + b - a * b


def needle(sides):
    squares = " + ".join(f"y{k + 1}^2" for k in range(sides))
    return f"3 - y0 + 4*({squares})", sides + 1, sides + 1, mean_of(Q(3 + 4 * GRID**2), stats.chi(sides).pdf)


PROBLEMS = {
    "steep plane": ("min(5 - y0, 40*(4.1 - y1))", 2, 40, either(Q(5), Q(4.1))),
    "switch": ("5.2 - y0 - where(y1 > 4.4, 30, 0)", 2, 60, either(Q(5.2), Q(4.4))),
    "two-sided switch": ("5 - y0 - where(abs(y1) > 4.2, 30, 0)", 2, 12, either(Q(5), 2 * Q(4.2))),
    "knee": ("5 - y0 - 15*max(y1 - 4, 0)", 2, 30, mean_of(Q(5 - 15 * np.maximum(GRID - 4, 0)))),
    "corner": ("min(4.8 - y0, 8*(2.1 - min(y1, y2, y3)))", 4, 15, either(Q(4.8), Q(2.1) ** 3)),
    "band": ("max(2 - y0, y0 - 2.0005)", 1, 6, Q(2) - Q(2.0005)),
    "needle": needle(4),
}


@pytest.mark.parametrize("given", [lambda problem: problem, black_box], ids=["formula", "black box"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_region_is_found(name, given):
    *statement, pf = PROBLEMS[name]
    result = fr.failure_probability(given(turned(*statement)), target_cov=0.05, rng=1)
    assert_estimates(result.pf, result.std_error, pf, 0.06)
    assert result.calls < 10**6


@pytest.mark.parametrize("seed", range(4))
def test_the_fit_of_a_needle_is_not_trusted_while_it_grows(seed):
    g, count, _, pf = needle(9)
    problem = black_box(fr.Problem(g, {f"y{k}": STANDARD for k in range(count)}))
    result = fr.failure_probability(problem, rng=seed)
    assert_estimates(result.pf, result.std_error, pf, 0.06)


def test_every_link_of_a_long_series_counts():
    count = 300
    links = fr.Series(*(f"5.2 + 0.8*r{k} - 0.6*s" for k in range(count)))
    problem = fr.Problem(links, dict.fromkeys([*(f"r{k}" for k in range(count)), "s"], STANDARD))
    result = fr.failure_probability(problem, target_cov=0.03, rng=1)
    pf = mean_of(-np.expm1(count * stats.norm.logcdf((5.2 - 0.6 * GRID) / 0.8)))
    assert_estimates(result.pf, result.std_error, pf, 0.035)


def test_a_long_series_in_one_black_box_is_not_cut_down_to_the_links_that_were_found():
    count = 150
    model = fr.BlackBox(lambda *x: 4.5 - np.max(x, axis=0), vectorized=True)
    problem = fr.Problem(model, {f"x{k}": STANDARD for k in range(count)})
    with pytest.warns(fr.ReliabilityWarning, match="more places"):
        result = fr.failure_probability(problem, target_cov=0.1, rng=1)
    assert_estimates(result.pf, result.std_error, 1 - (1 - Q(4.5)) ** count, 0.13)


def test_a_plane_takes_few_calls():
    problem = black_box(turned("3.5 - y0", 1, 4))
    assert fr.failure_probability(problem, target_cov=0.1, rng=1).calls < 5000


@pytest.mark.parametrize("seed", range(3))
def test_a_corner_of_many_faces_is_entered(seed):
    def face(name):
        return lambda **x: 0.67 - x[name]

    faces = (fr.BlackBox(face(f"x{k}"), vectorized=True) for k in range(1, 11))
    model = fr.Series(
        fr.BlackBox(lambda x0: np.exp(-x0) - np.exp(-5.5), vectorized=True), fr.Parallel(*faces)
    )
    result = fr.failure_probability(fr.Problem(model, {f"x{k}": STANDARD for k in range(11)}), rng=seed)
    assert_estimates(result.pf, result.std_error, either(Q(5.5), Q(0.67) ** 10), 0.06)


@pytest.mark.parametrize(
    "drop", ["where(d < 1, 50 + sqrt(1 - d), 0)", "1e12*max(1 - d, 0)^2", "1e6*sqrt(max(1 - d, 0))"]
)
def test_a_branch_that_misleads_where_it_is_not_in_use(drop):
    define = {"d": " + ".join(f"(x{k} - 1)^2" for k in range(1, 11))}
    problem = fr.Problem(f"5.5 - x0 - {drop}", {f"x{k}": STANDARD for k in range(11)}, define=define)
    result = fr.failure_probability(problem, target_cov=0.03, rng=1)
    assert_estimates(result.pf, result.std_error, either(Q(5.5), stats.ncx2.cdf(1, 10, 10)), 0.035)
