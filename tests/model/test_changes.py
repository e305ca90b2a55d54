"""`Problem.evaluate` and `Problem.replace`."""

import math

import numpy as np
import pytest
from scipy import stats
from support import R_AND_S

import fastrel as fr

MODELS = {
    "formula": "area*r - s",
    "function": lambda r, s, area: area * r - s,
    "black box": fr.BlackBox(lambda r, s, area: area * r - s),
    "vectorized": fr.BlackBox(lambda r, s, area: area * r - s, vectorized=True),
    "system": fr.Series("area*r - s", "100"),
}
TIE = fr.Problem("area*r - s", R_AND_S, constants={"area": 1})


@pytest.mark.parametrize("name", MODELS)
def test_values_broadcast_and_the_rest_are_means(name):
    problem = fr.Problem(MODELS[name], R_AND_S, constants={"area": 1})
    assert problem.evaluate() == 3
    assert type(problem.evaluate(r=4)) is float
    assert problem.evaluate(r=[[2], [4]], s=[0, 1, 2]).tolist() == [[2, 1, 0], [4, 3, 2]]
    assert problem.evaluate(area=[2, 3, 2], s=[1, 2, 3]).tolist() == [9, 13, 7]
    assert problem.evaluate(r=[]).shape == (0,)


def test_each_kind_of_variable_has_a_nominal_value():
    variables = {
        "self": fr.LogNormal(mean=1000, cov=0.5),
        "b": fr.Interval(100, 300),
        "c": fr.Gumbel(mean=fr.Interval(20, 40), std=3),
        "d": fr.Normal(mean=fr.Triangular(1, 4, 5), std=1),
        "unused": stats.cauchy(),
    }
    problem = fr.Problem("self + b + c + d", variables)
    assert problem.evaluate() == pytest.approx(1234)
    assert problem.evaluate(self=0, unused=[1, 2]) == pytest.approx([234, 234])


def test_a_variable_without_a_mean_needs_a_value():
    problem = fr.Problem("x", {"x": stats.cauchy()})
    assert problem.evaluate(x=2) == 2
    with pytest.raises(fr.InputError, match="no finite mean"):
        problem.evaluate()


def test_an_error_of_the_model_is_raised():
    problem = fr.Problem(fr.BlackBox(lambda r: math.sqrt(r)), R_AND_S)
    with pytest.raises(fr.ModelError, match=r"r=-1\.0"):
        problem.evaluate(r=-1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"R": 1}, "Did you mean 'r'"),
        ({"e": 1}, "no variable or constant 'e'"),
        ({"margin": 1}, "is a definition"),
        ({"r": "5"}, "'r'"),
        ({"r": True}, "'r'"),
        ({"r": None}, "'r'"),
    ],
)
@pytest.mark.parametrize("method", ["evaluate", "replace"])
def test_what_is_no_input_or_no_value_is_refused(method, values, message):
    problem = fr.Problem("margin", R_AND_S, define={"margin": "r - s"})
    with pytest.raises(fr.InputError, match=message):
        getattr(problem, method)(**values)


def test_shapes_that_do_not_broadcast_are_named():
    with pytest.raises(fr.InputError, match=r"r \(2,\), s \(3,\)"):
        TIE.evaluate(r=[1, 2], s=np.ones(3))


def test_replace_keeps_all_else():
    stated = {"constants": {"area": 1}, "define": {"force": "area*r"}, "correlation": [("r", "s", 0.5)]}
    problem = fr.Problem("force - s", R_AND_S, **stated)
    changed = problem.replace(area=2, s=fr.Normal(mean=4, std=1))
    assert fr.form(changed).beta == pytest.approx(6 / math.sqrt(4 + 1 - 2))
    assert fr.form(problem).beta == pytest.approx(3 / math.sqrt(1 + 0.25 - 0.5))
    assert fr.monte_carlo(TIE.replace(r=R_AND_S["r"]), samples=1e4, rng=1).failures == (
        fr.monte_carlo(TIE, samples=1e4, rng=1).failures
    )
    tied = fr.Problem("a + b", dict.fromkeys("ab", fr.Interval(0, 1)), constraints=["a + b <= 3"])
    assert fr.interval_index(tied.replace(a=fr.Interval(1, 5))).g_bounds == pytest.approx((1, 3))


def test_a_variable_is_fixed_and_a_constant_is_freed():
    assert fr.form(TIE.replace(s=1)).beta == pytest.approx(4)
    freed = TIE.replace(r=5, area=fr.Normal(mean=1, std=0.24))
    assert (list(freed.variables), dict(freed.constants)) == (["s", "area"], {"r": 5})
    assert fr.form(freed).beta == pytest.approx(3 / 1.3)


def test_a_correlated_variable_is_not_fixed():
    with pytest.raises(fr.InputError, match="correlated"):
        fr.Problem("r - s", R_AND_S, correlation=[("r", "s", 0.5)]).replace(s=2)


@pytest.mark.parametrize("change", [{"s": 2}, {"c": fr.Normal(mean=1, std=1)}])
def test_a_function_of_all_the_variables_is_not_given_others(change):
    problem = fr.Problem(lambda *x: 9 - sum(x), R_AND_S, constants={"c": 1})
    with pytest.raises(fr.InputError, match="without naming them"):
        problem.replace(**change)
