"""Failure counting: one thread against one thread, then threads, memory and start-up."""

import math
import os
import subprocess
import sys
from functools import cache

import numba
import numpy as np
import pytest
from baselines import CHUNK, MODELS, numba_counter, numpy_counter
from peer import openturns_counter
from support import REFERENCE, study_path
from support import case as problem

import fastrel as fr

SAMPLES = {"fastrel": 2**24, "NumPy": 2**21, "Numba loop": 2**21, "OpenTURNS": 2**19}
LAPS = range(3)
PER_SAMPLE = ("ns a sample", 1e9)


def fastrel_counter(model, workers=1):
    return lambda samples: fr.monte_carlo(model, samples=samples, rng=1, workers=workers).failures


@cache
def counter(case, contender):
    return {
        "fastrel": lambda: fastrel_counter(problem(case)),
        "NumPy": lambda: numpy_counter(case),
        "Numba loop": lambda: numba_counter(case),
        "OpenTURNS": lambda: openturns_counter(problem(case), CHUNK),
    }[contender]()


def assert_plausible(failures, samples, case):
    expected = REFERENCE[case]["pf"] * samples
    assert abs(failures - expected) < 5 * math.sqrt(expected)


@pytest.mark.parametrize("contender", SAMPLES)
@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("lap", LAPS)
def test_one_thread(race, lap, case, contender):
    count, samples = counter(case, contender), SAMPLES[contender]
    failures = race(
        "Counting, one thread", case, contender, lambda: count(samples), work=samples, unit=PER_SAMPLE
    )
    assert_plausible(failures, samples, case)


@pytest.mark.parametrize("workers", [2, 1])
@pytest.mark.parametrize("case", MODELS)
@pytest.mark.parametrize("lap", LAPS)
def test_threads(race, lap, case, workers):
    count, samples = fastrel_counter(problem(case), workers), 2**26
    name = ["one thread", "two threads"][workers - 1]
    failures = race("Counting on threads", case, name, lambda: count(samples), work=samples, unit=PER_SAMPLE)
    assert_plausible(failures, samples, case)


def ishigami(x1, x2, x3):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def scalar_ishigami(x1, x2, x3):
    return math.sin(x1) + 7 * math.sin(x2) ** 2 + 0.1 * x3**4 * math.sin(x1)


FORMS = {
    "formula": (problem("ishigami").limit_state, "cython", 2**24),
    "traced function": (ishigami, "cython", 2**24),
    "Numba": (numba.njit(scalar_ishigami), "numba", 2**22),
    "vectorised black box": (fr.BlackBox(ishigami, vectorized=True), "python", 2**20),
    "scalar black box": (fr.BlackBox(scalar_ishigami), "python", 2**17),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lap", LAPS)
def test_backends(race, lap, form):
    limit_state, backend, samples = FORMS[form]
    model = fr.Problem(limit_state, problem("ishigami").variables)
    count = fastrel_counter(model)
    failures = race(
        "Ways to state a model", "ishigami", form, lambda: count(samples), work=samples, unit=PER_SAMPLE
    )
    assert model.backend == backend
    assert_plausible(failures, samples, "ishigami")


def command(samples):
    options = ["--method", "monte_carlo", "--set", f"samples={samples}", "--seed", "1"]
    return [sys.executable, "-m", "fastrel", "run", study_path("product"), *options]


def test_whole_process(benchmark, figure):
    benchmark.pedantic(subprocess.run, [command(10**6)], {"check": True, "capture_output": True}, rounds=7)
    figure("A whole process, product with 1e6 samples", f"{benchmark.stats.stats.median:.2f} s (median)")


@pytest.mark.parametrize("samples", [10**7, 10**10])
def test_peak_memory(figure, samples):
    # The child reports its own high-water mark; that of wait4 would include this process's, from the fork.
    script = "import sys; from fastrel.cli import main; main(sys.argv[1:]); print(open('/proc/self/status').read())"
    if not os.path.exists("/proc/self/status"):
        pytest.skip("needs Linux")
    done = subprocess.run(
        [sys.executable, "-c", script, *command(samples)[3:]], capture_output=True, text=True
    )
    assert f"of {samples:,} samples" in done.stdout
    kilobytes = int(done.stdout.split("VmHWM:")[1].split()[0])
    figure("Peak memory of a whole process, product", f"{samples:.0e} samples: {kilobytes / 1024:.1f} MiB")
