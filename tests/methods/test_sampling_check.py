"""The check by sampling that FORM and SORM make of their own pf."""

import math
import re

import pytest
from numba import njit
from scipy import stats
from support import REFERENCE, black_box, case, standard_problem

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")


def findings(result):
    return re.findall(
        r"A check by importance sampling finds (.*) (above|below) (\S+),", "\n".join(result.warnings)
    )


@pytest.mark.parametrize("method", [fr.form, fr.sorm])
@pytest.mark.parametrize("name", [name for name in REFERENCE if "survival" not in REFERENCE[name]])
def test_it_doubts_the_far_off_and_only_those(name, method):
    result, pf = method(case(name)), REFERENCE[name]["pf"]
    close = 0.5 <= result.pf / pf <= 2
    assert not (close and findings(result))
    # Within a tenth of the factor of two, the sample may be too short to tell.
    if not result.converged:
        assert math.isnan(result.pf)
        assert re.search("did not converge|does not apply", "\n".join(result.warnings))
    elif not 0.45 <= result.pf / pf <= 2.2:
        assert [found[:2] for found in findings(result)] == [("pf", "below" if result.pf > pf else "above")]


@pytest.mark.parametrize(
    ("method", "name"),
    [*((fr.form, name) for name in ("rp24", "rp31", "rp54", "rp63")), (fr.sorm, "rp24"), (fr.sorm, "rp31")],
)
def test_its_bound_lies_between_the_truth_and_the_approximation(method, name):
    result = method(case(name))
    ((quantity, direction, bound),) = findings(result)
    assert (quantity, direction) == ("pf", "below")
    assert REFERENCE[name]["pf"] <= float(bound) < result.pf
    assert result.converged


@pytest.mark.parametrize(("sign", "quantity"), [(1, "pf"), (-1, "1 - pf")])
@pytest.mark.parametrize(("bend", "direction"), [("+ 9*y**4", "below"), ("- 0.15*(y**2 + z**2)", "above")])
def test_either_way_on_either_side(sign, quantity, bend, direction):
    result = fr.form(standard_problem(f"{sign}*(3 - x {bend})", "x y z"))
    assert [found[:2] for found in findings(result)] == [(quantity, direction)]
    assert (result.beta, result.pf) == pytest.approx((3 * sign, stats.norm.sf(3 * sign)))


def test_a_compiled_function_is_checked():
    result = fr.form(standard_problem(njit(lambda x, y: 3 - x + 9 * y**4), "x y"))
    assert result.backend == "numba"
    assert findings(result)


def test_a_black_box_is_not_sampled():
    result = fr.form(black_box(standard_problem("3 - x + 9*y**4", "x y")))
    assert result.calls < 60
    assert not findings(result)


def test_an_underflow_is_no_disagreement():
    assert not fr.form(standard_problem("50 - x")).warnings


@pytest.mark.parametrize("sign", [1, -1])
def test_samples_without_a_value_count_for_neither_side(sign):
    assert not findings(fr.form(standard_problem(f"{sign}*(3 - x) + 0*sqrt(y + 0.1)*sqrt(0.1 - y)", "x y")))
