import math

import numba
import numpy as np
import pytest
from support import black_box, case, interval_problem

import fastrel as fr

UNIT = (-1, 1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cantilever_independent", [0.042617, 0.073378, 0.029756, 0.032812, 0.821438]),
        ("cantilever_constrained", [0.024409, 0.023369, 0.024628, 0.034391, 0.893204]),
        ("harmonic_constrained", [0.082202, 0.000647, 0.818597, 0.098553]),
        ("parallel_two_modes", [0.954131, 0.045869]),
    ],
)
def test_the_papers_examples(name, expected):
    result = fr.interval_importance(case(name))
    assert list(result.importance.values()) == pytest.approx(expected, abs=1e-6)
    assert (result.proved, result.points) == (True, 101)


@pytest.mark.parametrize("points", [2, 11, 101])
def test_a_plane_has_a_closed_form(points):
    effects = {"x": 2, "y": 0.5, "z": 3}
    problem = interval_problem(
        "9 + 2*x - y + 3e6*z", x=UNIT, y=(0, 1), z=(0, 2e-6), unused=UNIT, point=(1, 1)
    )
    expected = {name: (a / (5.5 - a)) ** 2 * (points + 1) / (3 * (points - 1)) for name, a in effects.items()}
    result = fr.interval_importance(problem, points=points)
    assert result.variances == pytest.approx(expected | {"unused": 0, "point": 0})
    x = np.linspace(-1, 1, points)
    assert result.curves["x"].values == pytest.approx(x)
    assert result.curves["x"].eta == pytest.approx((11.5 + 2 * x) / 3.5)


def test_the_rule_for_systems_holds_on_every_slice():
    parallel = case("parallel_two_modes")
    series = fr.Problem(fr.Series("g1", "g2"), parallel.variables, define=parallel.define)
    assert fr.interval_importance(series).importance["x1"] == pytest.approx(0.9520, abs=5e-5)
    # On a slice of x the first part is constant and safe, and so leaves the index to the second.
    result = fr.interval_importance(
        interval_problem(fr.Series("5 + x", "4 + x + y"), x=UNIT, y=UNIT), points=3
    )
    assert (result.curves["x"].eta, result.dropped) == ((3, 4, 5), {"x": 0, "y": 0})


def test_empty_slices_and_single_points_are_dropped():
    problem = interval_problem("5 + x + 2*y", "x + y <= 1", x=(0, 2), y=(0, 0.5))
    with pytest.warns(fr.ReliabilityWarning, match="depends on the grid"):
        result = fr.interval_importance(problem, points=9)
    room = np.array([0.5, 0.5, 0.5, 0.25])
    assert result.curves["x"].eta[:4] == pytest.approx((5 + np.arange(4) / 4 + room) / room)
    assert result.curves["x"].eta[4] == math.inf
    assert np.isnan(result.curves["x"].eta[5:]).all()
    assert result.dropped == {"x": 5, "y": 0}
    assert result.variances["x"] == pytest.approx(np.var(result.curves["x"].eta[:4]))


@pytest.mark.filterwarnings("ignore:The variance for")
def test_a_slice_that_only_touches_a_curved_constraint_is_dropped():
    result = fr.interval_importance(
        interval_problem("3 + x + y", "x*x + y*y <= 1", x=UNIT, y=UNIT), points=21
    )
    x = np.linspace(-1, 1, 21)[1:-1]
    assert result.dropped == {"x": 2, "y": 2}
    assert result.variances["x"] == pytest.approx(np.var((3 + x) / np.sqrt(1 - x * x)), rel=1e-5)


@pytest.mark.parametrize(("points", "variance"), [(100, 3321), (101, 985), (1000, 38325)])
def test_a_variance_that_diverges_is_a_warning(points, variance):
    with pytest.warns(fr.ReliabilityWarning, match="variance for 'x' depends on the grid"):
        result = fr.interval_importance(interval_problem("2 + x*y", x=UNIT, y=(1, 2)), points=points)
    assert result.variances["x"] == pytest.approx(variance, abs=0.5)


@pytest.mark.parametrize(
    "problem",
    [interval_problem("2 + x", x=UNIT), interval_problem("x*y", x=(1, 2), y=(1, 3))],
    ids=["one variable", "no variance"],
)
def test_an_undefined_importance_is_a_warning(problem):
    with pytest.warns(fr.ReliabilityWarning, match="importance is undefined"):
        importance = fr.interval_importance(problem).importance
    assert importance == pytest.approx(dict.fromkeys(problem.variables, math.nan), nan_ok=True)


@pytest.mark.filterwarnings("ignore:The variance for 'x' depends on the grid")
def test_a_variance_from_a_few_slices_is_a_warning():
    problem = interval_problem("exp(x) + y", "x <= 2", x=(0, 100), y=UNIT)
    with pytest.warns(fr.ReliabilityWarning, match="'x' rests on only 3 of its 101 slices"):
        result = fr.interval_importance(problem)
    assert result.variances["x"] == pytest.approx(np.var(np.exp([0, 1, 2])))
    with pytest.warns(fr.ReliabilityWarning, match="slices of 'x', no point is feasible"):
        fr.interval_importance(interval_problem("5 + x + y + z", "x == 0.123", x=UNIT, y=UNIT, z=UNIT))


@pytest.mark.filterwarnings("ignore:The variance for 'x' depends on the grid")
def test_a_slice_of_a_black_box_that_varies_only_by_rounding_is_a_warning():
    noisy = fr.BlackBox(lambda x, y: 3 + ((x * y + 1e4) - 1e4) / y + (x > 0) * y)
    with pytest.warns(fr.ReliabilityWarning, match="'x' may reflect only rounding"):
        fr.interval_importance(interval_problem(noisy, x=UNIT, y=(1, 2)), points=11)


def test_searched_models_agree_with_the_proof():
    def g(x, y, z):
        return 6 + np.sin(3 * x + y) * np.cos(4 * y * z) + x * z + np.sin(5 * z)

    ends = {"x": (-1, 2), "y": (0, 2), "z": (-1, 1.5)}
    proved = fr.interval_importance(interval_problem(g, **ends), points=21)
    assert proved.proved
    for problem in (interval_problem(numba.njit(g), **ends), black_box(interval_problem(g, **ends))):
        searched = fr.interval_importance(problem, points=21)
        assert not searched.proved
        for name in ends:
            assert searched.curves[name].eta == pytest.approx(proved.curves[name].eta, rel=1e-5)


def test_the_number_of_threads_changes_nothing():
    problem = interval_problem("9 + sin(7*x*y)*cos(5*y*z + x) + x*z + y", x=(-2, 3), y=(-2, 2), z=(-1, 2))
    one, three = (fr.interval_importance(problem, points=31, workers=n) for n in (1, 3))
    assert (one.curves, one.calls) == (three.curves, three.calls)


def test_analyze_runs_both():
    index, importance = fr.analyze(case("cantilever_constrained"))
    assert (index.method, importance.method, index.eta) == (
        "interval_index",
        "interval_importance",
        importance.eta,
    )
    assert "m_cr" in repr(importance).splitlines()[4]
    assert len(fr.analyze(interval_problem("2 + x", x=UNIT))) == 1
    with pytest.raises(fr.InputError, match="target_cov has no use"):
        fr.analyze(case("cantilever_constrained"), target_cov=0.01)
