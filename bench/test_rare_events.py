"""Rare events: speed to a set error, and how often the stated interval holds the truth."""

import warnings

import numpy as np
import pytest
from peer import openturns_form_and_sampling
from support import PUBLIC, REFERENCE, black_box
from support import case as problem

import fastrel as fr

TARGET = 0.002
SEEDS = range(200)


@pytest.mark.parametrize("contender", ["fastrel", "OpenTURNS"])
@pytest.mark.parametrize("case", ["product", "tube", "rp8", "rp14", "rp107"])
@pytest.mark.parametrize("lap", range(2))
def test_rare_speed(race, lap, case, contender):
    model = problem(case)

    def ours():
        return fr.failure_probability(model, target_cov=TARGET, rng=1, workers=1).pf

    estimate = ours if contender == "fastrel" else openturns_form_and_sampling(model, TARGET, 2**12)
    pf = race("pf to 0.2 %, one thread", case, contender, estimate, rounds=2)
    assert pf == pytest.approx(REFERENCE[case]["pf"], rel=5 * TARGET)


@pytest.mark.parametrize("case", PUBLIC)
def test_coverage(figure, case):
    model, pf = problem(case), REFERENCE[case]["pf"]
    results = [fr.failure_probability(model, rng=seed, workers=1) for seed in SEEDS]
    share = sum(r.confidence_interval[0] <= pf <= r.confidence_interval[1] for r in results) / len(SEEDS)
    worst = max(abs(result.pf / pf - 1) for result in results)
    figure("Coverage of the 95 % interval, 200 seeds", f"{case:20} {share:.1%}, worst error {worst:.1%}")
    assert share >= 0.9
    assert max(result.cov for result in results) <= 0.01  # a wide enough interval always covers
    assert worst < 0.05


@pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")
@pytest.mark.parametrize("samples", [1000, 10_000])
@pytest.mark.parametrize("case", ["rp8", "rp22", "rp107", "four_branch"])
def test_coverage_of_subset_simulation(figure, case, samples):
    model, pf = problem(case), REFERENCE[case]["pf"]
    results = [fr.subset_simulation(model, samples=samples, rng=seed, workers=1) for seed in SEEDS]
    lower, upper = np.array([result.confidence_interval for result in results]).T
    share, width = np.mean((lower <= pf) & (pf <= upper)), np.median(np.log(upper / lower))
    ratio = width / (2 * 1.96 * np.std(np.log([result.pf for result in results])))
    figure(
        "Subset simulation's 95 % interval, 200 seeds",
        f"{case:12} {samples:6} {share:.1%}, width {ratio:.2f}",
    )
    assert share >= 0.9
    assert ratio < 2  # of the width that the scatter of the estimates calls for


@pytest.mark.parametrize(
    ("label", "solve", "least"),
    [
        ("failure_probability", lambda model: fr.failure_probability(model, rng=1), 26),
        ("the same on a black box", lambda model: fr.failure_probability(black_box(model), rng=1), 22),
        ("subset_simulation", lambda model: fr.subset_simulation(model, rng=1), 22),
        ("sorm", fr.sorm, 10),
        ("form", fr.form, 8),
    ],
)
def test_public_score(figure, label, solve, least):
    """`least` is how many must be within 10 %. At a target of 5 %, one in twenty is not."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fr.ReliabilityWarning)
        results = {case: solve(problem(case)) for case in PUBLIC}
    ratios = {case: result.pf / REFERENCE[case]["pf"] for case, result in results.items()}
    close = sum(abs(ratio - 1) <= 0.1 for ratio in ratios.values())
    silent = [case for case, ratio in ratios.items() if not (0.5 <= ratio <= 2 or results[case].warnings)]
    calls = sorted(result.calls for result in results.values())[len(PUBLIC) // 2]
    figure(
        f"The {len(PUBLIC)} public problems",
        f"{label:24} within 10 %: {close}; median calls {calls:,}; silently off by over 2x: {silent}",
    )
    assert not silent
    assert close >= least  # or else a warning on every problem would pass
