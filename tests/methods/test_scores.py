"""The derivatives of pf from `monte_carlo` and `importance_sampling`."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import STANDARD, assert_estimates, case

import fastrel as fr

LAWS = [
    fr.Normal(mean=-3, cov=0.3),
    fr.LogNormal(mean=2e-9, std=5e-10),
    fr.Gumbel(mean=1e9, std=2e8),
    fr.GumbelMin(location=1, scale=2),
    fr.Weibull(mean=5, std=1),
    fr.Gamma(shape=0.7, scale=2),
    fr.Exponential(3),
    fr.Uniform(1, 4),
    fr.Uniform(mean=10, std=1),
    fr.Beta(alpha=1, beta=4, lower=2, upper=5),
    fr.TruncatedNormal(mean=1, std=0.8, lower=0),
    fr.TruncatedNormal(location=0, scale=1, lower=-1, upper=1.5),
]


def exact_pf(law, centre, spread, level):
    """P(level - (x - centre)/spread - v < 0) for a standard normal v, by quadrature over x's own normal."""

    def integrand(u):
        return stats.norm.pdf(u) * stats.norm.sf(level - (law.from_standard(u) - centre) / spread)

    u = np.linspace(-9, 9, 1201)
    return integrate.simpson(integrand(u), x=u)


def assert_agrees_with_quadrature(law, method, level, samples):
    problem = fr.Problem(f"{level} - (x - {law.mean!r})/{law.std!r} - v", {"x": law, "v": STANDARD})
    result = method(problem, samples=samples, sensitivities=True, rng=1)
    for key, value in law.parameters.items():
        step = 1e-4 * fr.variables.sensitivity.natural_step(law, key)
        ahead, behind = (
            exact_pf(law.with_parameters(**{key: value + h}), law.mean, law.std, level) for h in (step, -step)
        )
        truth, error = (ahead - behind) / (2 * step), result.d_pf_std_errors[f"x.{key}"]
        assert result.d_pf[f"x.{key}"] == pytest.approx(truth, abs=4 * error), key
        assert error * step < 1e-5 * max(result.pf, abs(truth) * step * 1e4), key


@pytest.mark.parametrize("law", LAWS, ids=lambda law: repr(law)[:28])
@pytest.mark.parametrize(
    ("method", "level", "samples"),
    [(fr.monte_carlo, 1, 2e5), (fr.importance_sampling, 6.5, 1e5)],
    ids=["counting", "weighing"],
)
def test_every_law_against_quadrature(law, method, level, samples):
    assert_agrees_with_quadrature(law, method, level, samples)


def test_a_scipy_law_against_quadrature():
    law = fr.variables.as_distribution(stats.expon(loc=1, scale=2))
    assert_agrees_with_quadrature(law, fr.monte_carlo, 1, 2e5)


def test_the_errors_are_honest():
    truth = {"x1.mean": -5.865693e-4, "x2.std": 2.582055e-4, "x3.std": 2.292467e-5}
    problem = case("product")
    results = [fr.monte_carlo(problem, samples=2e5, sensitivities=True, rng=seed) for seed in range(40)]
    errors = np.array(
        [[(r.d_pf[key] - truth[key]) / r.d_pf_std_errors[key] for key in truth] for r in results]
    )
    assert np.abs(errors.mean(axis=0)).max() < 0.65
    assert 0.75 < errors.std() < 1.3


@pytest.mark.parametrize("level", [4, -4], ids=["pf near 0", "pf near 1"])
def test_correlated_lognormals(level):
    def problem(r=0.2, s=0.3):
        marginals = {"r": fr.LogNormal(mean=1, std=r), "s": fr.LogNormal(mean=1, std=s), "unused": STANDARD}
        return fr.Problem(f"log(r/s) + {level / 4}", marginals, correlation=[("r", "s", 0.5)])

    result, exact = (
        fr.importance_sampling(problem(), samples=1e5, sensitivities=True, rng=1),
        fr.form(problem()),
    )
    for key in ("r.mean", "r.std", "s.mean", "s.std"):
        assert_estimates(result.d_pf[key], result.d_pf_std_errors[key], exact.d_pf[key], 0.05, key)
    assert result.d_pf["unused.mean"] == result.d_pf["unused.std"] == 0


def test_the_samples_are_those_of_a_plain_run_for_any_number_of_threads():
    problem = fr.Problem("2.5 - x - v", {"x": fr.Uniform(0, 1), "v": STANDARD})
    plain = fr.monte_carlo(problem, samples=3e5, rng=2)
    one, three = (fr.monte_carlo(problem, samples=3e5, sensitivities=True, rng=2, workers=n) for n in (1, 3))
    assert (one.failures, one.d_pf, one.calls) == (plain.failures, three.d_pf, 3 * plain.calls)
    assert (plain.d_pf, "x.upper" in repr(one)) == ({}, True)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_errors_do_not_depend_on_the_unit(unit):
    def errors(unit):
        problem = fr.Problem(f"2*{unit} - x", {"x": fr.Normal(mean=0, std=unit)})
        result = fr.monte_carlo(problem, samples=1e4, sensitivities=True, rng=1)
        return [unit * error for error in result.d_pf_std_errors.values()]

    assert errors(unit) == pytest.approx(errors(1))


def test_an_end_with_an_infinite_density_is_refused():
    problem = fr.Problem("2 - x - v", {"x": fr.Beta(alpha=0.5, beta=3, lower=0, upper=1), "v": STANDARD})
    with pytest.warns(fr.ReliabilityWarning, match="'x.lower'.*density is infinite"):
        result = fr.monte_carlo(problem, samples=1e5, sensitivities=True, rng=1)
    assert [key for key, value in result.d_pf.items() if math.isnan(value)] == ["x.lower"]


def test_no_failure_leaves_the_derivatives_unknown():
    with pytest.warns(fr.ReliabilityWarning, match="No failure"):
        result = fr.monte_carlo(fr.Problem("9 - v", {"v": STANDARD}), samples=100, sensitivities=True, rng=1)
    assert result.d_pf_std_errors == {"v.mean": math.inf, "v.std": math.inf}
