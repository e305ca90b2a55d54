"""SORM on paraboloids, where its formulas have closed forms and the truth is one integral."""

import math

import numpy as np
import pytest
from numba import njit
from scipy import integrate, stats
from support import REFERENCE, black_box, case, standard_problem

import fastrel as fr


def paraboloid(x, y, z):
    """At distance 3 with curvatures -0.1 and 0.2, turned so that no axis is special."""
    a, b, c = (x + 2 * y + 2 * z) / 3, (2 * x + y - 2 * z) / 3, (2 * x - 2 * y + z) / 3
    return 7 * (3 - a + 0.1 * b**2 - 0.05 * c**2)


@pytest.mark.parametrize(
    ("wrap", "backend"), [(lambda g: g, "cython"), (njit, "numba"), (fr.BlackBox, "python")]
)
def test_the_three_formulas(wrap, backend):
    result = fr.sorm(standard_problem(wrap(paraboloid), "x y z"))
    curvatures, tail, density = np.array([-0.1, 0.2]), stats.norm.sf(3), stats.norm.pdf(3)

    def root(scale):
        return np.prod((1 + scale * curvatures) ** -0.5).real

    tvedt = tail * root(3) + (3 * tail - density) * (root(3) - root(4) + 4 * (root(3) - root(3 + 1j)))
    assert result.backend == backend
    assert result.curvatures == pytest.approx(curvatures, rel=1e-5)
    assert (result.beta_form, result.pf_form) == pytest.approx((3, tail))
    assert result.pf_breitung == pytest.approx(tail * root(3), rel=1e-5)
    assert result.pf_hohenbichler == pytest.approx(tail * root(density / tail), rel=1e-5)
    assert result.pf_tvedt == pytest.approx(tvedt, rel=1e-5)
    assert (result.formula, result.pf) == ("tvedt", result.pf_tvedt)
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))


@pytest.mark.parametrize("sign", [1, -1])
def test_it_is_close_to_the_truth_on_either_side(sign):
    result = fr.sorm(standard_problem(f"{sign}*(3 - x + 0.1*y**2)", "x y"))
    beyond = integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.sf(3 + 0.1 * y**2), -9, 9)[0]
    assert (result.pf if sign > 0 else 1 - result.pf) == pytest.approx(beyond, rel=5e-3)
    assert result.beta == pytest.approx(sign * stats.norm.isf(beyond), abs=2e-3)
    assert result.curvatures == pytest.approx([0.2])
    # Moving the mean of x moves the paraboloid and keeps its curvature.
    slope = integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.pdf(3 + 0.1 * y**2), -9, 9)[0]
    assert result.d_pf["x.mean"] == pytest.approx(sign * slope, rel=0.03)


@pytest.mark.parametrize("name", ["product", "tube", "rp8"])
def test_the_curvature_of_the_laws_counts(name):
    result = fr.sorm(case(name))
    assert result.pf == pytest.approx(REFERENCE[name]["pf"], rel=0.01)
    assert f"{result.pf_breitung:.3e}" in str(result)


@pytest.mark.parametrize("g", ["3 - x", fr.BlackBox(lambda x: 3 - x)])
def test_one_variable_has_no_curvature(g):
    result = fr.sorm(standard_problem(g))
    assert result.curvatures == ()
    assert result.pf == pytest.approx(stats.norm.sf(3))


def test_a_probability_that_underflows_keeps_its_beta():
    result = fr.sorm(standard_problem("50 - x + 0.01*y**2", "x y"))
    assert result.beta == pytest.approx(50 + math.log(2) / 2 / 50, abs=1e-4)


def test_the_next_formula_stands_in_for_one_that_does_not_apply():
    with pytest.warns(fr.ReliabilityWarning, match=r"does not apply \(Tvedt's\)"):
        result = fr.sorm(standard_problem("3 - x - 0.14*y**2", "x y"))
    assert math.isnan(result.pf_tvedt)
    assert (result.formula, result.pf) == ("hohenbichler", result.pf_hohenbichler)


def test_formulas_that_disagree_are_reported():
    with pytest.warns(fr.ReliabilityWarning, match="differ by a factor"):
        fr.sorm(standard_problem("0.5 - x + y**2", "x y"))


@pytest.mark.parametrize(
    ("g", "doubt", "beta_form"),
    [
        ("9 - x**2 - y**2", "too curved", 3),
        (fr.Parallel("3 - x", "4 - y"), "no curvature", 5),
        ("3 - x + abs(y)", "no curvature", 3),
        ("1 + x**2", "did not converge", math.nan),
    ],
)
def test_where_no_formula_applies_there_is_no_number(g, doubt, beta_form):
    with pytest.warns(fr.ReliabilityWarning) as issued:
        result = fr.sorm(standard_problem(g, "x y"))
    assert any(doubt in str(warning.message) for warning in issued)
    assert (result.converged, result.formula) == (False, "none")
    assert len(result.d_pf) == 4
    assert np.isnan([result.pf, result.beta, result.pf_breitung, *result.d_pf.values()]).all()
    assert result.beta_form == pytest.approx(beta_form, nan_ok=True)
    assert "does not apply" in str(result)


def test_too_many_variables_are_refused_before_any_call():
    problem = standard_problem(
        fr.BlackBox(lambda **x: pytest.fail("called")), " ".join(f"x{k}" for k in range(2001))
    )
    with pytest.raises(fr.InputError, match="at most 2,000"):
        fr.sorm(problem)


@pytest.mark.parametrize(
    "g", ["4 - y + max(x, 0)", "where(x > 0, 6 - y, 4 - y)", "where(x > 0, 4.01 - y, 4 - y)"]
)
def test_differences_across_a_kink_or_a_jump_are_no_curvature(g):
    with pytest.warns(fr.ReliabilityWarning, match="no curvature"):
        result = fr.sorm(black_box(standard_problem(g, "x y")))
    assert math.isnan(result.pf)
    assert result.beta_form == pytest.approx(4, abs=1e-4)


def test_a_sharp_but_smooth_bend_keeps_its_curvature():
    assert fr.sorm(black_box(standard_problem("4 - y + 2*x**2", "x y"))).curvatures == pytest.approx([4])
