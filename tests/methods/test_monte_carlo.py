import dataclasses
import json
import math
import re
import signal
import subprocess
import sys
import time
import tracemalloc

import numba
import numpy as np
import pytest
from scipy import stats
from support import REFERENCE, STANDARD, assert_estimates, case, doubts_of, standard_problem

import fastrel as fr
from fastrel.numerics.binomial import clopper_pearson


@pytest.mark.parametrize("name", [name for name, values in REFERENCE.items() if 1e-5 < values["pf"] < 0.999])
def test_reference_cases(each_path, name):
    result = fr.monte_carlo(case(name), samples=2e6, rng=1)
    assert stats.binomtest(result.failures, 2_000_000, REFERENCE[name]["pf"]).pvalue > 1e-5


def test_the_count_ignores_workers_and_unused_variables():
    problem = case("tube")
    padded = fr.Problem(
        problem.limit_state,
        {"first": STANDARD, **problem.variables},
        constants=problem.constants,
        define={"idle": "first", **problem.define},
    )
    runs = [(problem, 1), (problem, 2), (problem, 7), (padded, 2)]
    assert len({fr.monte_carlo(p, samples=3_000_001, rng=3, workers=w).failures for p, w in runs}) == 1


@pytest.mark.usefixtures("no_repeats")
def test_a_longer_run_extends_a_shorter_one():
    def samples_of(size):
        seen = []
        box = fr.BlackBox(lambda x: seen.append(x) or x, vectorized=True)
        fr.monte_carlo(standard_problem(box), samples=size, rng=1)
        return np.concatenate(seen)

    np.testing.assert_array_equal(samples_of(100_000)[:777], samples_of(777))


@pytest.mark.parametrize(
    "rng", [None, 7, np.int64(7), 2**100, np.random.SeedSequence(7).spawn(1)[0], np.random.default_rng(7)]
)
def test_the_recorded_seed_repeats_the_run(rng):
    problem = standard_problem("x")
    first = fr.monte_carlo(problem, rng=rng)
    assert fr.monte_carlo(problem, rng=first.seed).failures == first.failures


def test_spawned_sequences_and_a_used_generator_give_new_seeds():
    generator = np.random.default_rng(1)
    sources = [generator, generator, *np.random.SeedSequence(1).spawn(2), np.random.SeedSequence(1), None]
    assert len({fr.monte_carlo(standard_problem("x"), samples=999, rng=rng).seed for rng in sources}) == 6


@pytest.mark.parametrize(
    ("failures", "samples"), [(0, 10), (1, 10), (7, 10), (10, 10), (3, 10**12), (10**7, 10**10)]
)
def test_the_interval_leaves_two_and_a_half_per_cent_each_side(failures, samples):
    lower, upper = clopper_pearson(failures, samples)
    assert stats.binom.sf(failures - 1, samples, lower) == pytest.approx(0.025 if failures else 1, rel=1e-6)
    assert stats.binom.cdf(failures, samples, upper) == pytest.approx(
        0.025 if failures < samples else 1, rel=1e-6
    )


@pytest.mark.parametrize("samples", [10**9, 10**12, 10**15])
@pytest.mark.parametrize("failures", [10, 1000, 1001])
def test_the_interval_of_a_rare_event_is_poissons(failures, samples):
    poisson = stats.gamma.ppf([0.025, 0.975], [failures, failures + 1]) / samples
    assert clopper_pearson(failures, samples) == pytest.approx(tuple(poisson), rel=1e-6, abs=0)


def test_the_interval_matches_scipy():
    for samples in (1, 2, 5, 30, 1000, 10**6):
        for failures in {0, 1, samples // 7, samples // 2, samples - 1, samples}:
            wanted = stats.binomtest(failures, samples).proportion_ci()
            assert clopper_pearson(failures, samples) == pytest.approx(tuple(wanted), rel=1e-9, abs=2e-12)


def test_a_target_is_reached_without_waste_and_the_interval_covers():
    problem, truth = standard_problem("2 - x"), stats.norm.sf(2)
    results = [fr.monte_carlo(problem, target_cov=0.05, rng=seed) for seed in range(300)]
    assert all(result.converged and result.cov <= 0.05 for result in results)
    assert np.mean([r.samples for r in results]) < 1.05 * (1 - truth) / truth / 0.05**2
    assert np.mean([r.confidence_interval[0] < truth < r.confidence_interval[1] for r in results]) > 0.91
    assert fr.monte_carlo(problem, target_cov=0.05, rng=0, workers=5).samples == results[0].samples


def test_a_spent_budget_keeps_its_estimate_and_says_so():
    with pytest.warns(fr.ReliabilityWarning, match="budget ran out at 10,000 model calls") as caught:
        result = fr.monte_carlo(standard_problem("2 - x"), target_cov=0.001, samples=1e4, rng=1)
    assert not result.converged
    assert_estimates(result.pf, result.std_error, stats.norm.sf(2), 0.075)
    assert caught[0].filename == __file__
    assert "NOT CONVERGED" in str(result)


@pytest.mark.parametrize("formula", ["1 + x**2", "0*x", "3"])
def test_no_failure_still_gives_an_upper_limit(formula):
    with pytest.warns(fr.ReliabilityWarning, match="No failure was seen"):
        result = fr.monte_carlo(standard_problem(formula), samples=1000, rng=1)
    assert (result.pf, result.beta, len(doubts_of(result))) == (0, math.inf, 1)
    assert result.confidence_interval == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_certain_failure():
    with pytest.warns(fr.ReliabilityWarning, match="check the sign"):
        result = fr.monte_carlo(standard_problem("-1 - x**2"), target_cov=0.01, rng=1)
    assert (result.pf, result.beta, result.converged) == (1, -math.inf, True)
    assert result.confidence_interval[0] > 0.99


def test_nan_is_an_error_or_a_counted_failure_on_every_backend():
    forms = ["sqrt(x + 3)", numba.njit(lambda x: math.sqrt(x + 3)), fr.BlackBox(lambda x: (x + 3) ** 0.5)]
    messages, counts = set(), set()
    for workers, form in enumerate(forms, start=1):
        problem = standard_problem(form)
        with pytest.raises(fr.ModelError, match="returned NaN") as caught:
            fr.monte_carlo(problem, samples=100_000, rng=1, workers=workers)
        messages.add(str(caught.value))
        with pytest.warns(fr.ReliabilityWarning, match="counted as failures"):
            result = fr.monte_carlo(problem, samples=100_000, rng=1, on_nan="fail")
        counts |= {result.failures, result.nan_count}
    (message,), (count,) = messages, counts
    assert float(re.search(r"x=(\S+)\. ", message)[1]) < -3
    assert count == pytest.approx(135, abs=50)


@pytest.mark.parametrize(
    "options",
    [
        *({"samples": bad} for bad in (0, -1, 1.5, "many", True, math.inf, math.nan, 1e30)),
        *({"target_cov": bad} for bad in (0, 5, -0.1, "1%")),
        *({"workers": bad} for bad in (0, -1, 2.5, 10**6)),
        *({"rng": bad} for bad in (-1, 1.5, "seed", np.random.RandomState(0))),
        {"on_nan": "ignore"},
        {"progress": "yes"},
    ],
    ids=lambda options: str(options).split(" at 0x")[0],
)
def test_bad_options_are_named(options):
    with pytest.raises(fr.InputError, match=next(iter(options))):
        fr.monte_carlo(standard_problem("x"), **options)


def test_the_result_is_frozen_prints_and_converts():
    result = fr.monte_carlo(case("r_s"), samples=1e5, rng=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0
    assert json.loads(json.dumps(result.to_dict())) == result.to_dict()
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    assert f"{result.failures:,} of 100,000 samples" in str(result)


def test_memory_does_not_grow_with_the_samples():
    problem = standard_problem("x")
    tracemalloc.start()
    fr.monte_carlo(problem, samples=2e8, rng=1, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


ENDLESS = """
import math, signal, sys, time, fastrel as fr
signal.signal(signal.SIGINT, signal.default_int_handler)

def slow(x):
    for k in range(200_000):
        x = math.sin(x) + 1e-9 * k
    return x

def stuck(x):
    while x > 4.8:
        x = 5 + math.sin(x) ** 2
    return x

problem = fr.Problem({}, {{"x": fr.Normal(mean=0, std=1)}})
try:
    print(flush=True)
    fr.monte_carlo(problem, samples=1e17, workers={})
except KeyboardInterrupt:
    sys.exit(42)
"""


@pytest.mark.parametrize(
    ("model", "workers"),
    [
        ("'x'", 1),
        ("slow", 2),
        ("fr.BlackBox(slow)", 1),
        ("fr.BlackBox(slow)", 2),
        ("stuck", 2),
        ("fr.BlackBox(lambda x: time.sleep(100))", 2),
    ],
)
def test_ctrl_c_ends_a_run(model, workers):
    with subprocess.Popen(
        [sys.executable, "-P", "-c", ENDLESS.format(model, workers)], stdout=subprocess.PIPE
    ) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.wait(timeout=20) == 42
        finally:
            child.kill()
