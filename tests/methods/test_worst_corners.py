"""Each way to fail has its own worst corner, for p-boxes and for fuzzy parameters."""

import numpy as np
import pytest
from scipy import stats
from support import STANDARD, assert_estimates, black_box

import fastrel as fr
from fastrel import Interval, Triangular
from fastrel.algorithms.parametric import multiple_importance
from fastrel.model.problem import model_of

tail = stats.norm.sf
NAMES = [f"x{k}" for k in range(10)]
TOTAL = " + ".join(NAMES)
WIDE, FUZZY = Interval(-1, 1), Triangular(-1, 0, 1)


def problem_of(limit_state, mean, names=NAMES):
    return fr.Problem(limit_state, dict.fromkeys(names, fr.Normal(mean=mean, std=1)) | {"z": STANDARD})


def stack(mean, long=17.9, loose=3.9):
    """Too long at one corner of the means, and too loose at the opposite one."""
    return problem_of(fr.Series(f"{long} - ({TOTAL})", f"{loose} + 0.08*({TOTAL}) - z"), mean)


def stack_pf(total, long=17.9, loose=3.9):
    """The two modes all but exclude each other."""
    return tail((long - total) / 10**0.5) + tail((loose + 0.08 * total) / 1.064**0.5)


def in_boxes(mean):
    parts = (
        fr.BlackBox(lambda **x: 17.9 - sum(map(x.get, NAMES)), vectorized=True),
        fr.BlackBox(lambda **x: 3.9 + 0.08 * sum(map(x.get, NAMES)) - x["z"], vectorized=True),
    )
    return problem_of(fr.Series(*parts), mean)


def assert_upper(problem, truth):
    result = fr.pbox_bounds(problem, target_cov=0.05, rng=1)
    assert_estimates(result.pf_bounds[1], result.std_errors[1], truth, 0.07)
    assert result.converged


@pytest.mark.parametrize(
    "make", [stack, in_boxes, lambda mean: black_box(stack(mean))], ids=["formulas", "boxes", "one box"]
)
def test_two_modes_with_opposite_corners(make):
    assert_upper(make(WIDE), stack_pf(10))


def test_a_rare_mode_beside_a_common_one():
    problem = problem_of(fr.Series(f"11.5 - ({TOTAL})", f"1.6 + 0.02*({TOTAL}) - z"), WIDE)
    assert_upper(problem, 1 - (1 - tail(1.5 / 10**0.5)) * (1 - tail(1.8)))


def test_more_modes_than_there_can_be_proposals():
    """Fifty tangents of a circle, and one far plane that has the worst corner."""
    angles = np.linspace(0, 2 * np.pi, 50, endpoint=False).tolist()
    parts = [f"6 - ({np.cos(a)})*x0 - ({np.sin(a)})*z" for a in angles]
    assert_upper(problem_of(fr.Series(*parts, f"17.9 - ({TOTAL})"), WIDE), tail(7.9 / 10**0.5))


def test_links_that_are_all_at_their_worst_together():
    names = [f"x{k}" for k in range(16)]
    result = fr.pbox_bounds(
        problem_of(fr.Series(*(f"5 - {x}" for x in names)), WIDE, names), target_cov=0.05, rng=1
    )
    for pf, error, beta in zip(result.pf_bounds, result.std_errors, (6, 4), strict=True):
        assert_estimates(pf, error, 16 * tail(beta), 0.07)


@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
def test_the_mode_that_governs_changes_with_the_level(estimator):
    result = fr.fuzzy_pf(stack(FUZZY), levels=3, target_cov=0.05, estimator=estimator, rng=1)
    for pf, error, total in zip(result.upper, result.upper_std_errors, (10, -5, 0), strict=True):
        assert_estimates(pf, error, stack_pf(total), 0.07)
    assert result.converged


@pytest.mark.parametrize("estimator", ["single_loop", "nested"])
def test_a_thin_band_that_moves_with_the_parameters(estimator):
    variables = {"a": fr.Normal(mean=Triangular(-0.5, 0, 0.5), std=1), "b": STANDARD}
    result = fr.fuzzy_pf(
        fr.Problem("abs(a + b - 3) - 1e-5", variables), levels=2, target_cov=0.05, estimator=estimator, rng=1
    )
    least, most = 2e-5 * stats.norm.pdf(3, [-0.5, 0.5], 2**0.5)
    assert_estimates(result.lower[0], result.lower_std_errors[0], least, 0.07)
    assert_estimates(result.upper[0], result.upper_std_errors[0], most, 0.07)


@pytest.mark.parametrize("end", [202, 200.2])
def test_ends_that_move_until_failure_is_all_but_impossible(end):
    variables = {"r": fr.Uniform(Interval(190, 200), 300), "s": fr.Uniform(100, Interval(end, 230))}
    result = fr.pbox_bounds(black_box(fr.Problem("r - s", variables)), rng=1)
    assert_estimates(result.pf_bounds[0], result.std_errors[0], (end - 200) ** 2 / 200 / (end - 100), 0.07)
    assert (result.converged, result.calls < 200_000) == (True, True)


@pytest.mark.parametrize(("method", "mean"), [(fr.pbox_bounds, WIDE), (fr.fuzzy_pf, FUZZY)])
def test_a_cap_warns_and_blames_no_budget(method, mean, monkeypatch):
    monkeypatch.setattr(multiple_importance, "_MOST_VALUES", 2**14)
    with pytest.warns(fr.ReliabilityWarning):
        result = method(problem_of("4 - x0 - z", mean, ["x0"]), rng=1)
    assert (result.converged, set(result.warning_codes)) == (False, {"search_unsettled"})
    assert "max_calls" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    "options", [None, {}, {"estimator": "nested"}], ids=["p-box", "single loop", "nested"]
)
def test_too_many_modes_is_a_warning(options):
    names = [f"v{k}" for k in range(24)]
    variables = dict.fromkeys(names, STANDARD) | {
        "x": fr.Normal(mean=WIDE if options is None else FUZZY, std=1)
    }
    problem = fr.Problem(f"24 - x - ({' + '.join(f'abs({name})' for name in names)})", variables)
    assert not model_of(problem).has_all_modes
    method, options = (fr.pbox_bounds, {}) if options is None else (fr.fuzzy_pf, options | {"levels": 2})
    with pytest.warns(fr.ReliabilityWarning):
        result = method(problem, target_cov=0.2, rng=1, **options)
    assert "too_many_modes" in result.warning_codes


@pytest.mark.parametrize("max_calls", [20_000, 40_000])
def test_a_modest_budget_that_is_enough_is_not_blamed(max_calls):
    variables = {"z": fr.Normal(mean=0, std=1), "x": fr.Normal(mean=fr.Triangular(-1, 0, 1), std=1)}
    problem = fr.Problem(fr.BlackBox(lambda z, x: 3.5 - z - x, vectorized=True), variables)
    result = fr.fuzzy_pf(problem, levels=2, max_calls=max_calls, rng=1)
    assert not result.warnings
    assert result.calls <= max_calls
    assert result.upper[0] == pytest.approx(stats.norm.sf(2.5 / 2**0.5), rel=0.2)
