"""Black boxes that take batches: what they return, whether they mix their points, and their errors far out."""

import inspect
import math

import numpy as np
import pytest
from scipy.interpolate import interp1d
from support import EVERY_METHOD, R_AND_S, STANDARD, assert_estimates, g_at, on_r_and_s, standard_problem

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
PF = math.erfc(3 / math.sqrt(2.5)) / 2


def batched(function, **options):
    return fr.BlackBox(function, vectorized=True, **options)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("pack", [list, tuple, np.array])
def test_a_list_of_one_is_g(pack, vectorized):
    problem = standard_problem(fr.BlackBox(lambda x: pack([2 - x]), vectorized))
    assert [g_at(problem, x=x).tolist() for x in (1, [1, 5, 3])] == [[1], [1, -3, -1]]


MIXING = {
    "max": lambda r, s: r - np.max([s, 0.5 * s]),
    "min": lambda r, s: np.min(r) - s,
    "mean": lambda r, s: r - s.mean(),
    "cumsum": lambda r, s: r - np.cumsum(s),
    "sort": lambda r, s: np.sort(r) - s,
    "sorted g": lambda r, s: np.sort(r - s),
    "reversed": lambda r, s: r - s[::-1],
    "norm": lambda r, s: r - np.linalg.norm([s, s]),
    "any": lambda r, s: r - s * (2 if (s > 2.8).any() else 1),
    "one value": lambda r, s: np.full(len(r), np.min(r - s)),
    "offset": lambda r, s: 1e7 + r - s.max(),
    "not for one point": lambda r, s: r - s + np.gradient(s),
    "rows for variables": lambda r, s: (lambda x: x[0] - x[1])(np.column_stack([r, s])),
}


@pytest.mark.parametrize("name", MIXING)
def test_mixing_is_refused(name):
    for seed in range(10):
        with pytest.raises(fr.ModelError, match="vectorized"):
            fr.monte_carlo(fr.Problem(batched(MIXING[name]), R_AND_S), samples=4000, rng=seed)


@pytest.mark.parametrize("mixing", ["max", "min"])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_every_method_refuses_mixing(name, mixing):
    with pytest.raises(fr.ModelError, match="mixes its points"):
        on_r_and_s(name, batched(MIXING[mixing]))


def test_mixing_is_found_beside_a_noisy_output_and_stays_refused():
    noise = np.random.default_rng(0)
    box = batched(lambda r, s: (r + noise.normal(size=len(r)), s - s.mean()))
    problem = fr.Problem("a - b", R_AND_S, define={("a", "b"): box})
    for samples in (1000, 1):
        with pytest.raises(fr.ModelError, match=r"mixes its points.*'b' is"):
            fr.monte_carlo(problem, samples=samples, rng=1, workers=2)


def iterated(s):
    z = np.zeros_like(s)
    while np.abs(step := (s - z) / 2).max() > 1e-3:
        z += step
    return z


SOUND = {
    "noisy": lambda s, rng: s + rng.normal(size=len(s)),
    "rarely noisy": lambda s, rng: s + 5 * (rng.random(len(s)) < 0.01),
    "a coin": lambda s, rng: s + (rng.random(len(s)) < 0.5),
    "a draw for the batch": lambda s, rng: s + rng.integers(2),
    "seeded within": lambda s, _: s + np.random.default_rng(0).normal(size=len(s)),
    "single precision": lambda s, _: np.tile(s[:, None], 64).astype("f") @ np.full(64, 1 / 64, "f"),
    "a shared tolerance": lambda s, _: iterated(s),
    "overwrites its input": lambda s, _: np.multiply(s, 2, out=s),
    "constant": lambda s, _: 0 * s,
}


@pytest.mark.parametrize("name", SOUND)
def test_noise_and_rounding_are_not_mixing(name):
    rng = np.random.default_rng(0)
    for seed in range(30):
        problem = fr.Problem(batched(lambda r, s: r - SOUND[name](s, rng)), R_AND_S)
        fr.monte_carlo(problem, samples=4000, rng=seed)
    fr.form(fr.Problem(problem.limit_state, R_AND_S))


@pytest.mark.parametrize("name", ["monte_carlo", "form", "ura", "pbox_bounds"])
def test_mixing_that_only_a_later_batch_shows_is_refused(name):
    with pytest.raises(fr.ModelError, match="mixes its points"):
        on_r_and_s(name, batched(lambda r, s: r - s - (r > 7.5).any()))


def test_the_check_repeats_a_few_points_and_adds_none():
    seen = []
    problem = fr.Problem(batched(lambda r, s: seen.extend(r) or r - s), R_AND_S)
    assert not seen
    result = fr.monte_carlo(problem, samples=3000, rng=1)
    assert len(set(seen)) == result.calls == 3000 < len(seen) <= 3008  # two for each of four batches
    assert result.failures == fr.monte_carlo(fr.Problem("r - s", R_AND_S), samples=3000, rng=1).failures
    seen.clear()
    assert fr.monte_carlo(problem, samples=3000, rng=1, workers=3).calls == len(seen)  # none reaches farther


def test_a_refused_batch_is_not_logged(tmp_path):
    with pytest.raises(fr.ModelError, match="mixes its points"):
        on_r_and_s("monte_carlo", batched(MIXING["max"], log=tmp_path / "log"), workers=2)
    assert '"value"' not in (tmp_path / "log").read_text()


def test_a_logged_run_is_repeated_without_a_call(tmp_path):
    seen = []
    box = batched(lambda r, s: seen.extend(r) or r - s, log=tmp_path / "log", revision="1")
    for points in (5000, 0):
        seen.clear()
        on_r_and_s("monte_carlo", box)
        assert len(set(seen)) == points


def within(lower, upper, error):
    def g(r, s):
        if np.any((r < lower) | (r > upper)):
            raise error("beyond the table")
        return r - s

    return g


def as_nan(lower, upper):
    def g(r, s):
        return np.where((r < lower) | (r > upper), np.nan, r - s)

    return g


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_an_error_far_out_is_a_point_without_a_value(name):
    raising, quiet = (on_r_and_s(name, batched(g)) for g in (within(-3, 13, IndexError), as_nan(-3, 13)))
    assert raising.converged
    assert raising.to_dict() | {"seconds": 0} == quiet.to_dict() | {"seconds": 0}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("error", [ValueError, KeyError, AssertionError, RuntimeError, TimeoutError])
def test_a_table_may_raise_what_it_likes(error, vectorized):
    result = on_r_and_s("failure_probability", fr.BlackBox(within(-0.5, 10.5, error), vectorized))
    assert_estimates(result.pf, result.std_error, PF, 0.12)


def test_a_definition_is_far_out_by_its_own_spread():
    define = {"margin": "r - s", "g": batched(lambda margin: within(-5, 11, IndexError)(margin, 0))}
    result = on_r_and_s("failure_probability", "g", define)
    assert_estimates(result.pf, result.std_error, PF, 0.12)
    define["g"] = batched(lambda margin: within(0.5, 11, IndexError)(margin, 0))
    with pytest.raises(fr.ModelError, match="IndexError"):
        on_r_and_s("form", "g", define)


def test_a_point_is_far_out_by_all_its_inputs_together():
    """At the end of the table, each of the inputs is less than two standard deviations out."""
    box = batched(lambda *x: within(-6, math.inf, IndexError)(3 - sum(x) / 5, 0))
    problem = fr.Problem(box, {f"x{k}": STANDARD for k in range(25)})
    result = fr.failure_probability(problem, target_cov=0.1, rng=1)
    assert_estimates(result.pf, result.std_error, math.erfc(3 / math.sqrt(2)) / 2, 0.12)


def test_a_model_may_refuse_what_the_one_before_it_gave_up_on():
    def second(margin):
        assert not np.isnan(margin).any()
        return margin

    result = on_r_and_s("failure_probability", batched(second), {"margin": batched(within(-3, 13, KeyError))})
    assert_estimates(result.pf, result.std_error, PF, 0.12)


def test_a_solver_may_fail_far_out_but_not_near(tmp_path):
    def solver(lower):
        script = f'BEGIN {{ if ({{{{r}}}} < {lower}) exit 1; printf "%.12f", {{{{r}}}} - ({{{{s}}}}) }}'
        return fr.Solver(["awk", script], folder=tmp_path)

    result = on_r_and_s("ura", solver(-0.5))
    assert (result.beta_bounds, result.warning_codes) == (pytest.approx((2, 4), abs=1e-4), ("solver_digits",))
    assert not list(tmp_path.iterdir())
    with pytest.raises(fr.ModelError, match="exit status was 1"):
        on_r_and_s("form", solver(3))


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_an_error_everywhere_is_reported_with_a_point(name):
    with pytest.raises(fr.ModelError, match=r"raised KeyError .* at r=") as caught:
        on_r_and_s(name, batched(within(math.inf, math.inf, KeyError)))
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.parametrize("name", EVERY_METHOD)
def test_an_error_where_it_matters_is_reported_with_its_point(name):
    """Even if points without a value are to count as failures."""
    options = {"on_nan": "fail"} if "on_nan" in inspect.signature(EVERY_METHOD[name][0]).parameters else {}
    with pytest.raises(fr.ModelError, match=r"raised RuntimeError \(beyond the table\) at r=[0-4]"):
        on_r_and_s(name, batched(within(4.5, math.inf, RuntimeError)), **options)


@pytest.mark.parametrize("name", ["failure_probability", "subset_simulation", "kriging", "pbox_bounds"])
def test_an_error_far_out_is_reported_if_failure_is_as_far(name):
    model = batched(lambda r, s: within(-0.5, math.inf, RuntimeError)(r, s) + 5)
    with pytest.raises(fr.ModelError, match=r"raised RuntimeError \(beyond the table\) at r=-"):
        on_r_and_s(name, model)


def test_an_error_at_a_far_probe_is_not_taken_for_a_way_to_fail():
    def g(*x):
        assert min(x) > -6
        return 3 - sum(x) / 2

    problem = fr.Problem(fr.BlackBox(g), {f"x{k}": STANDARD for k in range(4)})
    result = fr.failure_probability(problem, surrogate="kriging", on_nan="fail", max_calls=100, rng=1)
    assert (result.converged, result.warning_codes) == (True, ())
    assert_estimates(result.pf, result.std_error, math.erfc(3 / math.sqrt(2)) / 2, 0.03)


def test_a_function_of_one_point_is_not_taken_for_vectorised():
    with pytest.raises(fr.ModelError, match="leave out vectorized=True"):
        on_r_and_s("subset_simulation", batched(lambda r, s: r - s if s > 0 else r))


def test_far_points_cost_few_calls_and_are_not_logged(tmp_path):
    table, sizes = interp1d([-12, 22], [-12, 22]), []
    box = batched(lambda r, s: sizes.append(len(r)) or table(r) - s, log=tmp_path / "log", revision="1")
    result = on_r_and_s("failure_probability", box)
    assert_estimates(result.pf, result.std_error, PF, 0.12)
    assert sum(sizes) < 2 * result.calls
    assert "nan" not in (tmp_path / "log").read_text()


@pytest.mark.parametrize("method", [fr.monte_carlo, fr.failure_probability, fr.subset_simulation, fr.form])
def test_batches_stay_large_with_many_variables(method):
    sizes = []
    box = batched(lambda *x: sizes.append(len(x[0])) or 3 - sum(x) / 20)
    options = {} if method is fr.form else {"target_cov": 0.3}
    method(fr.Problem(box, {f"x{k}": STANDARD for k in range(400)}), rng=1, **options)
    assert sum(sizes) / len(sizes) > 20


@pytest.mark.parametrize("seed", range(8))
def test_mixing_that_only_a_rare_sample_sets_off_is_refused(seed):
    box = fr.BlackBox(lambda x, y: 4 - x - y * (1.5 if (y > 4).any() else 1), vectorized=True)
    with pytest.raises(fr.ModelError, match="mixes its points"):
        fr.monte_carlo(fr.Problem(box, dict.fromkeys("xy", fr.Normal(mean=0, std=1))), samples=1e6, rng=seed)


def test_slight_noise_does_not_hide_mixing():
    rng = np.random.default_rng(0)
    box = fr.BlackBox(
        lambda x, y: 6 - x - np.max([y, 0 * y]) + 0.03 * rng.normal(size=len(x)), vectorized=True
    )
    with pytest.raises(fr.ModelError, match="mixes its points"):
        fr.monte_carlo(fr.Problem(box, dict.fromkeys("xy", fr.Normal(mean=0, std=1))), samples=1e5, rng=1)
