"""Distributions that a user defines, and the keywords that help() and type checkers see."""

import inspect
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT

import fastrel as fr
from fastrel.variables import DISTRIBUTIONS, Distribution, Imprecise
from fastrel.variables.parametric import Parameter, Parametric


class Rayleigh(Parametric, study_name="rayleigh"):
    support = 0.0, math.inf
    scale: Parameter = Parameter("positive")

    def dominating_density(self, members):
        return Rayleigh(scale=members.extent("scale")[1])

    def _mean_and_std(self):
        return self.scale * math.sqrt(math.pi / 2), self.scale * math.sqrt(2 - math.pi / 2)

    def _from_standard(self, u):
        return self.scale * np.sqrt(-2 * special.log_ndtr(-u))

    def _to_standard(self, x):
        return -special.ndtri_exp(-((x / self.scale) ** 2) / 2)

    def _log_pdf(self, x):
        return np.log(x / self.scale**2) - (x / self.scale) ** 2 / 2


class Load(fr.Normal):
    def __init__(self, mean, std=1):
        super().__init__(mean=mean, std=std)


class Graded(fr.Normal):
    def __init__(self, grade):
        super().__init__(mean=1.5 * grade, std=1)


class Doubled(fr.Normal):
    def __init__(self, mean, std):
        super().__init__(mean=mean, std=2 * std)


class Proportional(fr.Normal):
    def __init__(self, mean):
        super().__init__(mean=mean, cov=0.75)


class LogisticShape:
    """With the mean and std of the class that it is mixed into."""

    @property
    def frozen(self):
        return stats.logistic(self.mean, self.std * math.sqrt(3) / math.pi)

    def _from_standard(self, u):
        return self.mean + self.std * math.sqrt(3) / math.pi * (special.log_ndtr(u) - special.log_ndtr(-u))

    def _to_standard(self, x):
        return -special.ndtri_exp(self.frozen.logsf(x))

    def _log_pdf(self, x):
        return self.frozen.logpdf(x)


class Logistic(LogisticShape, fr.Normal):
    pass


class CoveredLogistic(Logistic):
    def dominating_density(self, members):
        return Logistic(**members.widened("mean", "std"))


def exceeding(dist, limit=4):
    return fr.Problem(f"{limit} - x", {"x": dist})


def logistic_tail(mean):
    return Logistic(mean=mean, std=1).frozen.sf(4)


FAMILIES = [
    (lambda scale: Rayleigh(scale=scale), lambda scale: math.exp(-8 / scale**2)),
    (lambda mean: Load(mean=mean), lambda mean: special.ndtr(mean - 4)),
    (lambda mean: CoveredLogistic(mean=mean, std=1), logistic_tail),
    (lambda mean: Doubled(mean=mean, std=0.5), lambda mean: special.ndtr(mean - 4)),
    (lambda mean: Proportional(mean=mean), lambda mean: special.ndtr((mean - 4) / (0.75 * mean))),
]


@pytest.mark.parametrize(("make", "pf"), FAMILIES)
def test_bounds_and_cuts_match_the_closed_form(make, pf):
    bounds = fr.pbox_bounds(exceeding(make(fr.Interval(0.9, 1.3))), rng=1, target_cov=0.01)
    assert bounds.pf_bounds == pytest.approx((pf(0.9), pf(1.3)), rel=0.04)
    fuzzy = fr.fuzzy_pf(exceeding(make(fr.Triangular(0.9, 1.1, 1.3))), levels=3, rng=1, target_cov=0.01)
    assert fuzzy.lower == pytest.approx([pf(0.9), pf(1.0), pf(1.1)], rel=0.04)
    assert fuzzy.upper == pytest.approx([pf(1.3), pf(1.2), pf(1.1)], rel=0.04)


@pytest.mark.parametrize(("make", "pf"), FAMILIES)
def test_sampling_and_form_match_the_closed_form(make, pf):
    problem = exceeding(make(1.2))
    assert fr.monte_carlo(problem, rng=1, target_cov=0.01).pf == pytest.approx(pf(1.2), rel=0.04)
    result = fr.form(problem)
    assert result.pf == pytest.approx(pf(1.2), rel=1e-6)
    assert next(iter(result.d_pf.values())) == pytest.approx((pf(1.20001) - pf(1.19999)) / 2e-5, rel=1e-5)


def test_another_density_inherits_no_closed_form():
    dist = Logistic(mean=0, std=1)
    assert (dist.draw_kind, dist.is_normal, dist.sufficient_statistics(np.ones(1))) == (None, False, [])
    assert dist.slope(3) == pytest.approx(stats.norm.pdf(3) / dist.frozen.pdf(dist.from_standard(3)))
    with pytest.raises(fr.InputError, match="stated as Normal"):
        fr.hyperplane(exceeding(dist))
    assert (Load.draw_kind, Load.is_normal) == ("normal", True)


def test_a_family_without_a_dominating_density_is_told_to_state_one():
    with pytest.raises(fr.InputError, match=r"Logistic .* dominating_density\(self, members\)"):
        fr.pbox_bounds(exceeding(Logistic(mean=fr.Interval(0, 1), std=1)))


def test_a_constructor_of_its_own_works_but_cannot_hide_a_range():
    assert fr.form(exceeding(Graded(1))).beta == pytest.approx(2.5)
    with pytest.raises(fr.InputError, match="passes on unchanged"):
        Graded(grade=fr.Interval(1, 2))
    assert isinstance(Load(mean=fr.Interval(1, 2)), Imprecise)


def test_a_range_cannot_move_another_parameter_unseen():
    class Derived(fr.Normal):
        def __init__(self, mean):
            super().__init__(mean=mean, std=mean / 2)

    with pytest.raises(fr.InputError, match="derives no other"):
        Derived(mean=fr.Interval(1, 2))


@pytest.mark.parametrize("dist", [Doubled(1, 0.5), Proportional(1), Graded(2)], ids=repr)
def test_a_copy_does_not_apply_its_constructor_twice(dist):
    assert pickle.loads(pickle.dumps(dist)) == dist.with_parameters() == dist


def test_a_new_family_is_a_checked_value():
    assert pickle.loads(pickle.dumps(Rayleigh(scale=2))) == Rayleigh(scale=2)
    with pytest.raises(fr.InputError, match="Rayleigh's scale must be positive"):
        Rayleigh(scale=0)


def test_study_names_are_those_of_the_exported_classes_alone():
    class Mine(fr.Normal, study_name="normal"):
        pass

    exported = [
        each for each in vars(fr).values() if inspect.isclass(each) and issubclass(each, Distribution)
    ]
    assert set(DISTRIBUTIONS.values()) == set(exported)
    assert (DISTRIBUTIONS["normal"], Load.study_name) == (fr.Normal, None)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (fr.Normal, "(*, mean=..., std=..., cov=...)"),
        (fr.Exponential, "(rate=..., *, mean=...)"),
        (fr.Uniform, "(lower=..., upper=..., *, mean=..., std=..., cov=...)"),
        (fr.Beta, "(*, mean=..., std=..., cov=..., alpha=..., beta=..., lower=0.0, upper=1.0)"),
        (Rayleigh, "(*, scale=...)"),
        (Load, "(mean, std=1)"),
    ],
)
def test_signatures_show_the_keywords(family, expected):
    assert str(inspect.signature(family)).replace("Ellipsis", "...") == expected


def test_a_type_checker_knows_the_keywords(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "use.py"
    script.write_text(
        "import fastrel as fr\n"
        "fr.Normal(mean=1, std=fr.Interval(1, 2))\n"
        "fr.Uniform(0, fr.Triangular(1, 2, 3)), fr.Exponential(2), fr.Exponential(mean=2)\n"
        "total: float = fr.Weibull(mean=1, cov=0.1).shape + fr.Beta(alpha=1, beta=2, upper=3).std\n"
        "fr.Normal(mean=1, sdt=1)  # type: ignore[call-arg]\n"
        "fr.Normal(1, 2)  # type: ignore[call-arg]\n"
        "fr.Exponential(mean=1, std=1)  # type: ignore[call-arg]\n"
        "fr.Gamma(shape='1', scale=1)  # type: ignore[arg-type]\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", script], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
