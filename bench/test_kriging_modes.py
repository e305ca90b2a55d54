"""Kriging on generated problems whose pf is exact, most with a way to fail that does not govern at the mean."""

import statistics
import time
from collections import Counter

import numpy as np
import pytest
from generated import Q, union
from scipy import stats
from threadpoolctl import threadpool_limits

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

SEEDS = range(100, 104)  # those below 100 are for development
SIZES = 3, 5, 8, 12


def mean_of(f, upper=12.0):
    """The integral of f against the standard normal density."""
    u = np.linspace(-12, upper, 48001)
    return float(np.trapezoid(f(u) * stats.norm.pdf(u), u))


class Draw:
    """The random parts of a problem. Its functions take a, b and c: normals along three orthogonal directions."""

    def __init__(self, kind, seed):
        self.rng = rng = np.random.default_rng([seed, *kind.encode()])
        self.size = SIZES[seed % len(SIZES)]
        self.axes = np.linalg.qr(rng.standard_normal((self.size, 3)))[0].T
        self.first = rng.uniform(3, 4.8)
        self.second, self.third = self.first + rng.uniform(-0.8, 0.3, 2)
        self.steep, self.steeper = np.exp(rng.uniform(0, np.log(30), 2))
        self.normals = {f"x{i}": fr.Normal(mean=0, std=1) for i in range(self.size)}

    def box(self, g):
        return fr.BlackBox(lambda *x: g(*self.axes @ np.array(x)), vectorized=True)

    def hidden(self, g):
        return fr.Problem(self.box(g), self.normals)

    def two_planes(self, a, b, _):
        return np.minimum(self.first - a, self.steep * (self.second - b))


def smooth(d):
    bend = d.rng.uniform(-0.08, 0.2)
    return d.hidden(lambda a, b, c: d.first - a + bend * b**2), mean_of(lambda b: Q(d.first + bend * b**2))


def two_planes(d):
    return d.hidden(d.two_planes), union(Q(d.first), Q(d.second))


def three_planes(d):
    problem = d.hidden(lambda a, b, c: np.minimum(d.two_planes(a, b, c), d.steeper * (d.third - c)))
    return problem, union(Q(d.first), Q(d.second), Q(d.third))


def oblique_planes(d):
    rho = d.rng.uniform(-0.9, 0.9)
    rest = (1 - rho**2) ** 0.5
    problem = d.hidden(lambda a, b, c: d.two_planes(a, rho * a + rest * b, c))
    return problem, Q(d.first) + mean_of(lambda a: Q((d.second - rho * a) / rest), upper=d.first)


def close_planes(d):
    """The second cuts a sliver off the safe side of the first, and is too steep to show anywhere else."""
    angle, second = np.radians(d.rng.uniform(5, 30)), d.first + d.rng.uniform(0, 0.3)
    cos, sin = np.cos(angle), np.sin(angle)
    problem = d.hidden(lambda a, b, c: np.minimum(d.first - a, 1000 * (second - cos * a - sin * b)))
    return problem, Q(d.first) + mean_of(lambda a: Q((second - cos * a) / sin), upper=d.first)


def knee(d):
    def margin(b):
        return d.first - (2 + d.steep) * np.maximum(b - d.second + 0.5, 0)

    return d.hidden(lambda a, b, c: margin(b) - a), mean_of(lambda b: Q(margin(b)))


def jump_pf(d):
    return Q(-d.second) * Q(d.first) + Q(d.second) * Q(d.first - 3 - d.steep)


def jump(d):
    return d.hidden(lambda a, b, c: d.first - a - (3 + d.steep) * (b > d.second)), jump_pf(d)


def switch_in_a_formula(d):
    define = {"a": d.box(lambda a, b, c: a), "b": d.box(lambda a, b, c: b)}
    formula = f"{d.first} - a - where(b > {d.second}, {3 + d.steep}, 0)"
    return fr.Problem(formula, d.normals, define=define), jump_pf(d)


def curved_modes(d):
    """Both bend along c, and so are independent given c."""
    one, other = d.rng.uniform(-0.05, 0.15, 2)
    problem = d.hidden(lambda a, b, c: d.two_planes(a - one * c**2, b + other * c**2, c))
    return problem, mean_of(lambda c: 1 - Q(-one * c**2 - d.first) * Q(other * c**2 - d.second))


def lognormal_modes(d):
    """Two products of powers of lognormals, each against a limit."""
    law = fr.LogNormal(mean=np.exp(0.02), cov=np.expm1(0.04) ** 0.5)  # its logarithm has mean 0 and std 0.2

    def g(*x):
        a, b, _ = np.exp(d.axes @ np.log(x))
        return np.minimum(np.exp(0.2 * d.first) - a, d.steep * (np.exp(0.2 * d.second) - b))

    problem = fr.Problem(fr.BlackBox(g, vectorized=True), dict.fromkeys(d.normals, law))
    return problem, union(Q(d.first), Q(d.second))


def series_of_boxes(d):
    system = fr.Series(d.box(d.two_planes), d.box(lambda a, b, c: 1e6 * (d.third - c)))
    return fr.Problem(system, d.normals), union(Q(d.first), Q(d.second), Q(d.third))


def parallel_of_boxes(d):
    system = fr.Parallel(d.box(d.two_planes), d.box(lambda a, b, c: d.third - 3 - c))
    return fr.Problem(system, d.normals), union(Q(d.first), Q(d.second)) * Q(d.third - 3)


def parallel_in_a_box(d):
    one, other = 0.6 * d.first, 0.6 * d.second
    return d.hidden(lambda a, b, c: np.maximum(one - a, d.steep * (other - b))), Q(one) * Q(other)


def no_value_far_out(d):
    problem = d.hidden(lambda a, b, c: np.where(c < d.first + 2.5, d.two_planes(a, b, c), np.nan))
    return problem, union(Q(d.first), Q(d.second))


KINDS = [
    smooth,
    two_planes,
    three_planes,
    oblique_planes,
    close_planes,
    knee,
    jump,
    switch_in_a_formula,
    curved_modes,
    lognormal_modes,
    series_of_boxes,
    parallel_of_boxes,
    parallel_in_a_box,
    no_value_far_out,
]


def trial(kind, seed):
    """The verdict, the result, its relative error, and the CPU time."""
    problem, truth = kind(Draw(kind.__name__, seed))
    started = time.process_time()
    with threadpool_limits(1):
        result = fr.failure_probability(problem, surrogate="kriging", rng=seed)
    is_off = abs(result.pf - truth) > max(5 * result.std_error, 0.1 * truth)
    verdict = "warned" if result.warnings else "silently wrong" if is_off else "right"
    seconds = time.process_time() - started
    return verdict if result.converged else "unconverged", result, result.pf / truth - 1, seconds


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_generated_problems(figure, kind):
    verdicts, results, errors, seconds = zip(*(trial(kind, seed) for seed in SEEDS), strict=True)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).items())
    figure(
        f"failure_probability by Kriging, in {SIZES} variables",
        f"{kind.__name__}: {counts}; calls {[result.calls for result in results]}; worst error "
        f"{max(map(abs, errors)):.1%}; median {statistics.median(seconds):.1f} s, longest {max(seconds):.0f} s",
    )
    assert "silently wrong" not in verdicts
