"""P-boxes and fuzzy parameters with a known range of pf: how often a bound is silently wrong."""

import statistics
import time
from collections import Counter

import numpy as np
import pytest
from generated_bounds import generated
from support import black_box

import fastrel as fr

pytestmark = pytest.mark.filterwarnings("ignore::fastrel.ReliabilityWarning")

SEEDS = range(2002, 2023)  # those below 2000 are for development
OPTIONS = {"target_cov": 0.05, "workers": 1, "progress": False}


def of_pbox(case, given, seed):
    result = fr.pbox_bounds(given(case.problem(fr.Interval(-1, 1))), rng=seed, **OPTIONS)
    return result, result.pf_bounds, result.std_errors, [1.0]


def of_fuzzy(case, given, seed):
    result = fr.fuzzy_pf(given(case.problem(fr.Triangular(-1, 0, 1))), levels=[0, 0.5], rng=seed, **OPTIONS)
    errors = np.column_stack([result.lower_std_errors, result.upper_std_errors])
    return result, np.column_stack([result.lower, result.upper]), errors, [1.0, 0.5]


@pytest.mark.parametrize("label", ["formulas", "black boxes"])
@pytest.mark.parametrize("method", [of_pbox, of_fuzzy], ids=["pbox_bounds", "fuzzy_pf"])
def test_generated_bounds(figure, request, method, label):
    heading, tally, times, calls, ratios = (
        f"Generated bounds, {request.node.callspec.id}",
        Counter(),
        [],
        [],
        [],
    )
    for seed in SEEDS:
        case, start = generated(seed), time.process_time()
        result, found, errors, radii = method(
            case, black_box if label == "black boxes" else lambda each: each, seed
        )
        times.append(time.process_time() - start)
        calls.append(result.calls)
        found, errors, truth = map(np.ravel, (found, errors, [case.bounds(radius) for radius in radii]))
        ratios += (found / truth).tolist()
        outcome = "wrong" if (np.abs(found - truth) > np.maximum(5 * errors, 0.1 * truth)).any() else "right"
        outcome += ", with a warning" * bool(result.warnings)
        tally.update([outcome])
        if outcome != "right":
            figure(heading, f"{case.name}: {outcome}, {np.round(found / truth, 2)} {result.warning_codes}")
    figure(heading, f"of {len(SEEDS)}: {dict(tally)}; {min(ratios):.2f} to {max(ratios):.2f} of the truth")
    middle = f"median {statistics.median(times):.1f} s and {statistics.median(calls):,.0f} calls"
    figure(heading, f"{middle}; longest {max(times):.1f} s")
    assert not tally["wrong"]
