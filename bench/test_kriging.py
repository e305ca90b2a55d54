"""Adaptive Kriging: calls and errors over ten seeds, and the Kriging model against scikit-learn's."""

import statistics
import time
import warnings

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from support import REFERENCE, black_box, interval_problem
from support import case as problem
from threadpoolctl import threadpool_limits

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

SEEDS = range(10)
PAPER = {"cantilever_independent": "107 calls, 6e-4", "parallel_two_modes": "34 and 33 calls, 4e-4"}
NON_MONOTONE = {
    "wave": interval_problem("3 + sin(3*x)*cos(2*y) + 0.3*x", x=(-1, 2), y=(0, 2)),
    "dip": interval_problem("2 + x + y/2 - 2.5*exp(-20*((x - 0.4)**2 + (y + 0.3)**2))", x=(-1, 1), y=(-1, 1)),
    "saddle": interval_problem("5 + (x - 0.3)**2 - sin(2*y) + x*z/2", x=(-1, 1), y=(-1, 1), z=(0, 1)),
}


def summary(results, errors):
    calls = [result.calls for result in results]
    return (
        f"{statistics.median(calls):g} calls ({min(calls)} to {max(calls)}), worst error {max(errors):.1e}, "
        f"{sum(result.converged for result in results)} of {len(results)} converged"
    )


def test_against_scikit_learn(figure):
    rng = np.random.default_rng(0)
    x, pool = rng.uniform(-1, 1, (5, 100)), rng.uniform(-1, 1, (5, 200_000))
    y, truth = (np.sin(a + b) + c * d + np.exp(e / 2) for a, b, c, d, e in (x, pool))
    theirs = GaussianProcessRegressor(ConstantKernel() * RBF(np.ones(5)), normalize_y=True)

    def seconds(work):
        times = []
        for _ in range(3):
            started = time.process_time()
            work()
            times.append(time.process_time() - started)
        return min(times)

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        ours = fr.Kriging(dict(zip("abcde", x, strict=True)), y)
        tasks = {
            "fit": (lambda: fr.Kriging(dict(zip("abcde", x, strict=True)), y), lambda: theirs.fit(x.T, y)),
            "mean": (lambda: ours(*pool), lambda: theirs.predict(pool.T)),
            "mean and std": (lambda: ours.predict(*pool), lambda: theirs.predict(pool.T, return_std=True)),
        }
        heading = "Kriging on 100 points in 5 dimensions, at 200,000 others: fastrel, scikit-learn (CPU time)"
        for name, pair in tasks.items():
            figure(heading, f"{name}: " + ", ".join(f"{1e3 * seconds(work):.0f} ms" for work in pair))
    errors = [np.std(mean - truth) for mean in (ours(*pool), theirs.predict(pool.T))]
    figure(heading, f"root mean square error: {errors[0]:.1e}, {errors[1]:.1e}")
    assert errors[0] <= errors[1]


@pytest.mark.parametrize(
    ("case", "variant"),
    [
        *((case, variant) for case in PAPER for variant in ("targeted", "published")),
        ("harmonic_independent", "targeted"),
        ("saddle", "targeted"),
    ],
)
def test_importance(figure, case, variant):
    model = NON_MONOTONE.get(case) or problem(case)
    truth = fr.interval_importance(model).importance
    results = [fr.interval_importance(model, surrogate="kriging", variant=variant, rng=s) for s in SEEDS]
    errors = [max(abs(result.importance[name] - truth[name]) for name in truth) for result in results]
    paper = f"; the paper: {PAPER[case]}" if case in PAPER else ""
    figure("interval_importance by Kriging", f"{case}, {variant}: {summary(results, errors)}{paper}")
    assert max(errors) < 5e-3
    assert all(result.converged for result in results)


@pytest.mark.parametrize("case", ["cantilever_independent", "wave", "dip"])
def test_index(figure, case):
    model = NON_MONOTONE.get(case) or problem(case)
    truth = fr.interval_index(model).g_bounds
    results = [fr.interval_index(model, surrogate="kriging", rng=seed) for seed in SEEDS]
    errors = [np.abs(np.subtract(result.g_bounds, truth)).max() / np.ptp(truth) for result in results]
    missed = sum(error > 0.01 for error in errors)
    figure("interval_index by Kriging", f"{case}: {summary(results, errors)}, {missed} missed an extreme")
    assert max(errors) < 1e-3
    assert all(result.converged for result in results)


@pytest.mark.parametrize("case", ["rp22", "rp53", "four_branch"])
def test_probability(figure, case):
    model, truth = black_box(problem(case)), REFERENCE[case]["pf"]
    results = [fr.failure_probability(model, surrogate="kriging", rng=seed) for seed in SEEDS]
    errors = [abs(result.pf / truth - 1) for result in results]
    held = sum(lower <= truth <= upper for lower, upper in (each.confidence_interval for each in results))
    figure("failure_probability by Kriging", f"{case}: {summary(results, errors)}, {held} intervals held pf")
    assert max(errors) < 0.06
    assert all(result.converged for result in results)
