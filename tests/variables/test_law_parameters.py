"""Stating a law: moments, native parameters, value semantics and bad input."""

import pickle
import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from fastrel.errors import InputError
from fastrel.variables import (
    DISTRIBUTIONS,
    Beta,
    Exponential,
    Gamma,
    Gumbel,
    GumbelMin,
    LogNormal,
    Normal,
    TruncatedNormal,
    Uniform,
    Weibull,
)

BY_COV = [Normal, LogNormal, Gumbel, GumbelMin, Weibull, Gamma, Uniform]


def integrated_moments(law):
    u = np.linspace(-14, 20, 6801)
    weights, offset = stats.norm.pdf(u) / 200, law.from_standard(u) - law.mean
    bias = weights @ offset
    return law.mean + bias, np.sqrt(weights @ (offset - bias) ** 2)


@pytest.mark.parametrize("family", BY_COV)
@pytest.mark.parametrize(("mean", "cov"), [(300, 0.1), (1e12, 1e-9), (1e-12, 1e-3), (1e-12, 50), (1e12, 2)])
def test_mean_and_cov_are_those_of_the_variable(family, mean, cov):
    law = family(mean=mean, cov=cov)
    assert (law.mean, law.std) == (mean, cov * mean)
    found_mean, found_std = integrated_moments(law)
    assert found_mean == pytest.approx(mean, rel=1e-11 * cov + 1e-15, abs=0)
    assert found_std == pytest.approx(cov * mean, rel=1e-11 + 1e-15 / cov, abs=0)


@pytest.mark.parametrize(
    "law",
    [
        LogNormal(log_mean=2, log_std=0.7),
        Gumbel(location=-5, scale=2),
        GumbelMin(location=-5, scale=2),
        Weibull(shape=1.7, scale=1e-12),
        Weibull(shape=40, scale=1e12),
        Gamma(shape=3, scale=7),
        Uniform(-1, 4),
        Exponential(4),
        Exponential(mean=1e12),
        Beta(alpha=2, beta=0.6, lower=-3, upper=9),
        Beta(mean=-2, cov=0.3, lower=-3, upper=9),
        Beta(mean=1e-12, cov=0.3),
        TruncatedNormal(location=0, scale=1, lower=40),
        TruncatedNormal(location=2, scale=1, lower=-1, upper=2.5),
        TruncatedNormal(mean=1e12, cov=0.99, lower=0),
        TruncatedNormal(mean=-1e-12, cov=0.5, upper=0),
        TruncatedNormal(mean=0.5, std=0.288, lower=0, upper=1),
        TruncatedNormal(mean=3, std=2),
    ],
    ids=repr,
)
def test_reported_moments_match_quadrature(law):
    assert integrated_moments(law) == pytest.approx((law.mean, law.std), rel=1e-11, abs=0)


@pytest.mark.parametrize("cov", [1e-9, 1e-4, 0.12, 0.13, 50])
def test_weibull_shape_to_full_precision(cov):
    with mp.workdps(60):
        power = 1 / mp.mpf(Weibull(mean=1, cov=cov).shape)
        found = mp.sqrt(mp.gamma(1 + 2 * power) / mp.gamma(1 + power) ** 2 - 1)
    assert float(found) == pytest.approx(cov, rel=1e-13, abs=0)


def test_a_negative_mean_with_cov_gives_a_positive_std():
    assert Normal(mean=-10, cov=0.2).std == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(1, 2), r"keywords only, got \(1, 2\)"),
        (lambda: Normal(), "from nothing. Give mean and std, or mean and cov"),
        (lambda: Normal(mean=1), "from mean=1"),
        (lambda: Normal(mean=1, std=1, cov=1), "cannot be made from"),
        (lambda: Normal(mean=1, sdt=1), "no parameter 'sdt'. Did you mean 'std'"),
        (lambda: Normal(mean=1, self=1), "no parameter 'self'"),
        (lambda: Normal(mean=1, std=0), "std must be positive, got 0"),
        (lambda: Normal(mean=1, cov=-0.1), "cov must be positive, got -0.1"),
        (lambda: Normal(mean=0, cov=0.1), "mean other than 0"),
        (lambda: Normal(mean=np.nan, std=1), "mean must be a number, got nan"),
        (lambda: Normal(mean=np.inf, std=1), "mean must be finite"),
        (lambda: Normal(mean=True, std=1), "must be a number, got True"),
        (lambda: Normal(mean="1", std=1), "must be a number, got '1'"),
        (lambda: Normal(mean=1e300, cov=1e300), "beyond double precision"),
        (lambda: LogNormal(mean=-1, std=1), "mean must be positive, got -1"),
        (lambda: LogNormal(mean=1, log_std=1), "cannot be made from"),
        (lambda: LogNormal(log_mean=1000, log_std=1), "beyond double precision"),
        (lambda: Weibull(mean=0, std=1), "mean must be positive"),
        (lambda: Weibull(mean=1, cov=1e-200), "beyond double precision"),
        (lambda: Gamma(shape=-1, scale=1), "shape must be positive"),
        (lambda: Uniform(2, 1), "lower must be less than its upper"),
        (lambda: Uniform(0, np.inf), "upper must be finite"),
        (lambda: Uniform(0, 1, 2), "only lower and upper by position"),
        (lambda: Uniform(0, lower=1), "both by position and by keyword"),
        (lambda: Exponential(mean=-2), "mean must be positive"),
        (lambda: Beta(mean=2, std=0.1), "mean must lie between 0.0 and 1.0"),
        (lambda: Beta(mean=0.5, std=0.5), "std must be less than 0.5"),
        (lambda: TruncatedNormal(mean=1, std=1.01, lower=0), "location and scale"),
        (lambda: TruncatedNormal(mean=0.5, std=0.29, lower=0, upper=1), "location and scale"),
        (lambda: TruncatedNormal(location=0, scale=1, lower=np.inf), "lower must be less"),
        (lambda: Normal(mean=1, cov=1).with_parameters(std=2), "cannot be made from"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_parameters_keep_the_stated_form():
    law = LogNormal(cov=0.1, mean=300)
    law.parameters["mean"] = 0
    assert law.parameters == {"mean": 300, "cov": 0.1}
    assert law.with_parameters(mean=600).std == 60
    assert repr(law) == "LogNormal(mean=300, cov=0.1; std=30)"
    cut = TruncatedNormal(location=0, scale=1, lower=1, upper=np.inf)
    assert cut.parameters == {"location": 0, "scale": 1, "lower": 1}


def typical(family):
    if ("mean", "std") in family._forms:
        return {"mean": 0.5, "std": 0.1}
    return {key: 0.5 + k for k, key in enumerate(family._forms[0])}


@pytest.mark.parametrize("family", DISTRIBUTIONS.values())
def test_laws_are_values(family):
    given = typical(family)
    law = family(**given)
    assert len({law, family(**given), pickle.loads(pickle.dumps(law))}) == 1
    assert law != law.with_parameters(**{next(iter(given)): 0.6})
    assert (law == Normal(mean=0.5, std=0.1)) == (family is Normal)
    with pytest.raises(AttributeError, match="cannot be changed"):
        law.scale = 3


def test_slow_modules_are_not_imported():
    stated = {name: typical(family) for name, family in DISTRIBUTIONS.items()}
    script = f"""
import sys
from fastrel.variables import DISTRIBUTIONS, as_distribution
from fastrel.variables.table import tabulate
assert not {{"scipy.stats", "scipy.optimize", "scipy.integrate", "numba"}} & set(sys.modules)
for name, given in {stated}.items():
    tabulate(as_distribution(DISTRIBUTIONS[name](**given)))
assert "scipy.stats" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
