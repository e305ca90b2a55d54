"""Hard problems with a known pf: how often an estimate is silently wrong, and what systems cost."""

import statistics
import time
from collections import Counter
from functools import cache

import numpy as np
import pytest
from generated import generated, hidden, links
from support import PUBLIC, REFERENCE, black_box, case

import fastrel as fr
from fastrel.algorithms.form.search import DesignPointSearch
from fastrel.algorithms.sampling import choosing, cover, regions
from fastrel.algorithms.sampling.importance_density import ImportanceDensity
from fastrel.algorithms.sampling.strays import FollowUp

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

SEEDS = range(1000, 1250)  # those below 1000 are for development
SLOW = 20  # seconds


def timed(problem, **options):
    start = time.process_time()
    result = fr.failure_probability(problem, workers=1, progress=False, **options)
    return result, time.process_time() - start


def verdict(result, pf):
    is_wrong = abs(result.pf - pf) > max(5 * result.std_error, 0.1 * pf)
    if not result.converged:
        return "unconverged"
    if result.warnings:
        return "wrong, with a warning" if is_wrong else "right, with a warning"
    return "silently wrong" if is_wrong else "right"


@pytest.mark.parametrize(("label", "given"), [("formulas", lambda problem: problem), ("black boxes", hidden)])
def test_generated_problems(figure, label, given):
    heading, tally, times, calls = f"Generated problems, as {label}", Counter(), [], []
    for seed in SEEDS:
        name, problem, pf = generated(seed)
        result, seconds = timed(given(problem), rng=seed)
        lower, upper = result.confidence_interval
        outcome = verdict(result, pf)
        tally.update([outcome])
        tally["converged in time"] += result.converged and seconds < SLOW
        tally["in the 95 % interval"] += lower <= pf <= upper
        times.append(seconds)
        calls.append(result.calls)
        if outcome != "right" or seconds >= SLOW:
            codes = ", ".join(result.warning_codes)
            figure(heading, f"{name}: {outcome}, {result.pf / pf:.3f} of pf, {seconds:.1f} s {codes}")
    figure(heading, f"of {len(SEEDS)}: " + "; ".join(f"{count} {what}" for what, count in tally.items()))
    middle = f"median {statistics.median(times):.2f} s and {statistics.median(calls):,.0f} calls"
    figure(heading, f"{middle}; longest {max(times):.1f} s")
    assert not tally["silently wrong"]
    assert tally["converged in time"] >= 0.95 * len(SEEDS)


@pytest.mark.parametrize("count", [75, 150, 300, 600, 1200])
def test_links_with_a_common_load(figure, count):
    times = []
    for seed in range(5):
        problem, pf = links(np.random.default_rng(seed), fr.Series, count)
        result, seconds = timed(problem, rng=seed)
        times.append(seconds)
        assert verdict(result, pf) == "right"
    figure(
        "A series of links with a common load, five of each length",
        f"{count:5} links: median {statistics.median(times):.2f} s, longest {max(times):.2f} s",
    )


def test_calls_on_the_public_problems(figure):
    results = [
        (timed(black_box(case(name)), target_cov=0.1, rng=seed)[0], REFERENCE[name]["pf"])
        for name in PUBLIC
        for seed in range(100, 110)
    ]
    tally = Counter(verdict(*each) for each in results)
    calls = statistics.median(result.calls for result, _ in results)
    figure("The public problems as black boxes, target_cov=0.1", f"median {calls:,.0f} calls; {dict(tally)}")
    assert not tally["silently wrong"]


def nothing(*_):
    return []


follow = FollowUp.follow


def follow_once(self, points):
    if follow(self, points):
        self.is_finished = True


WITHOUT = {
    "nothing": (),
    "the scatter": (ImportanceDensity, "_scatter", lambda self, _: self.chains.scatter(1).pick(slice(0))),
    "a fresh scatter": (FollowUp, "follow", follow_once),
    "the levels": (ImportanceDensity, "_follow_levels", nothing),
    "the levels' strays": (FollowUp, "_look_at_failure_samples", nothing),
    "looking about the design point": (DesignPointSearch, "look_around", nothing),
    "narrowing to a band": (FollowUp, "_look_at_design_points", nothing),
    "HL-RF from strays": (FollowUp, "_by_hlrf", nothing),
    "descent from strays": (FollowUp, "_by_descent", nothing),
    "the test for far strays": (cover.Cover, "is_stray", cover.Cover.is_heavy),
    "cross-entropy updates": (cover, "_UPDATES", 0),
    "growing a squeezed fit": (cover, "_is_squeezed", nothing),
    "denoising a fit": (regions, "_denoised", lambda values, _: values),
    "refitting at an outlier": (choosing, "_REFITS", 0),
}


@cache
def small_cases():
    cases = [(seed, each) for seed in range(150) if len((each := generated(seed)).problem.variables) <= 100]
    return [(seed, given, each.pf) for seed, each in cases for given in (each.problem, hidden(each.problem))]


@pytest.mark.parametrize("heuristic", WITHOUT)
def test_what_a_heuristic_earns(figure, monkeypatch, heuristic):
    if WITHOUT[heuristic]:
        monkeypatch.setattr(*WITHOUT[heuristic])
    options = {"target_cov": 0.05, "max_calls": 10**6}
    results = [(timed(problem, rng=seed, **options)[0], pf) for seed, problem, pf in small_cases()]
    tally = Counter(verdict(*each) for each in results)
    calls = statistics.geometric_mean(result.calls for result, _ in results)
    figure("Development problems without one heuristic", f"{heuristic:32} {calls:7,.0f} calls; {dict(tally)}")
