"""FORM on models with few digits, against problems whose beta is known exactly."""

import math

import numpy as np
import pytest
from numba import njit
from scipy import stats
from support import standard_problem

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")


def printed(value, digits):
    return float(f"{value:.{digits}g}")


# Each takes the resistance as a function of the members a, the load s, and a last digit q.
ROUNDINGS = {
    "one part": lambda r, a, s, q: round(r(a) / q) * q - s,
    "the whole": lambda r, a, s, q: round((r(a) - s) / q) * q,
    "the load": lambda r, a, s, q: r(a) - round(s / q) * q,
    "five digits": lambda r, a, s, q: printed(r(a), 5) - s,
    "single precision": lambda r, a, s, q: float(np.float32(r(a))) - s,
    "inputs": lambda r, a, s, q: r(np.array([printed(each, 5) for each in a])) - s,
    "noise": lambda r, a, s, q: r(a) - s + q / 4 * math.sin(hash((*a.tolist(), s)) % 10007),
}


def generated(seed, rounding):
    """A sum of members, bent about the line to its design point; with its beta, and the std of its linear part."""
    rng = np.random.default_rng(seed)
    size, beta = rng.choice([2, 3, 5, 10]), rng.uniform(1.5, 5)
    means = 10 ** rng.uniform(0, 3) * rng.uniform(0.5, 1.5, size)
    stds = means * 10 ** rng.uniform(-1.7, -0.7, size)
    load_std = np.linalg.norm(stds) * rng.uniform(0.3, 2)
    std, across = math.hypot(*stds, load_std), rng.standard_normal(size)
    across -= (across @ stds) / (stds @ stds) * stds
    bend, digit = std * rng.uniform(-0.05, 0.3) / (across @ across), std * 10 ** rng.uniform(-7, -2.5)
    variables = {f"a{k}": fr.Normal(mean=means[k], std=stds[k]) for k in range(size)}
    variables["s"] = fr.Normal(mean=means.sum() - beta * std, std=load_std)

    def resistance(a):
        return a.sum() + bend * (across @ ((a - means) / stds)) ** 2

    def g(s, **others):
        return rounding(resistance, np.array([others[f"a{k}"] for k in range(size)]), s, digit)

    return g, variables, beta, std


@pytest.mark.parametrize("name", ROUNDINGS)
def test_generated_problems(name):
    for seed in range(20):
        g, variables, beta, _ = generated(seed, ROUNDINGS[name])
        result = fr.form(fr.Problem(fr.BlackBox(g), variables))
        assert result.beta == pytest.approx(beta, abs=0.02 if result.warnings else 2e-3), seed


def test_smooth_problems_keep_the_short_step():
    for seed in range(20):
        g, variables, beta, _ = generated(seed, lambda r, a, s, q: r(a) - s)
        result = fr.form(fr.Problem(fr.BlackBox(g), variables))
        assert (result.beta, result.warnings) == (pytest.approx(beta, abs=1e-5), ()), seed


@pytest.mark.parametrize("name", ROUNDINGS)
def test_the_bounds_of_a_mixed_problem(name):
    for seed in range(4):
        g, variables, beta, std = generated(seed, ROUNDINGS[name])
        box = fr.BlackBox(lambda s, y, z, g=g, std=std, **a: g(s - std * (y - z * z), **a))
        result = fr.ura(
            fr.Problem(box, variables | {"y": fr.Interval(-0.3, 0.3), "z": fr.Interval(-0.5, 0.7)})
        )
        assert result.beta_bounds == pytest.approx((beta - 0.79, beta + 0.3), abs=0.02), seed


@pytest.mark.parametrize("decimals", [3, 4, 5, 6])
def test_rounding_that_only_an_interval_meets(decimals):
    box = fr.BlackBox(lambda x, y: 3 - x - round(math.sin(y), decimals))
    result = fr.ura(fr.Problem(box, {"x": fr.Normal(mean=0, std=1), "y": fr.Interval(0.1, 0.8)}))
    ends = np.array([0.8, 0.1])
    assert result.beta_bounds == pytest.approx(3 - np.sin(ends), abs=2e-3)
    slopes = stats.norm.pdf(3 - np.sin(ends)) * np.cos(ends)
    assert result.d_pf_average["y.midpoint"] == pytest.approx(slopes.mean(), rel=0.05)
    assert result.warning_codes == ("noisy_model",)


PAIR = {"a": fr.Normal(mean=100, std=10), "b": fr.Normal(mean=100, std=10), "s": fr.Normal(mean=100, std=20)}
PAIR_BETA = 100 / 600**0.5


def pair(a, b, s):
    return round(a + b, 2) - s


@pytest.mark.parametrize(
    "stated", [fr.BlackBox, njit, lambda _: lambda a, b, s: np.floor(100 * (a + b)) / 100 - s]
)
@pytest.mark.parametrize("method", [fr.form, fr.sorm])
def test_each_backend(stated, method):
    result = method(fr.Problem(stated(pair), PAIR))
    assert (result.beta, result.warning_codes) == (pytest.approx(PAIR_BETA, abs=0.01), ("noisy_model",))


def test_a_step_that_was_given_and_misses_a_variable():
    assert fr.form(fr.Problem(fr.BlackBox(pair), PAIR), step=1e-5).beta == pytest.approx(PAIR_BETA, abs=0.01)


@pytest.mark.parametrize("system", [fr.Series, fr.Parallel])
def test_the_parts_of_a_system(system):
    modes = fr.form(fr.Problem(system(pair=fr.BlackBox(pair), load="160 - s"), PAIR)).modes
    assert (modes["pair"].beta, modes["load"].beta) == pytest.approx((PAIR_BETA, 3), abs=0.01)


def test_a_p_box():
    problem = fr.Problem(fr.BlackBox(pair), PAIR | {"s": fr.Normal(mean=fr.Interval(95, 105), std=20)})
    result = fr.pbox_bounds(problem, target_cov=0.05, rng=1)
    assert result.pf_bounds == pytest.approx(stats.norm.sf(np.array([105, 95]) / 600**0.5), rel=0.2)


@pytest.mark.parametrize(
    "g",
    [
        lambda x, y: 3 - x,
        lambda x, y: 3 - x - max(y - 1, 0) / 10,
        lambda x, y: 3 - x + abs(y),
        lambda x, y: 3 - x + 0.01 * (y > 0),
    ],
    ids=["idle", "branch", "kink", "jump"],
)
def test_what_is_not_rounding(g):
    assert "noisy_model" not in fr.form(standard_problem(fr.BlackBox(g), "x y")).warning_codes
