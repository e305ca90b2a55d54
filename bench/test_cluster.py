"""Batch jobs: MPI ranks, the cost of checkpoints, and the cost of dealing out a task."""

import json
import sys
import time

import pytest
from jobs import FASTREL, Site, ranks
from support import case, study_path

import fastrel as fr
from fastrel.kernels.workers import available_workers
from fastrel.runtime import checkpoint, planning, sharing

LONG_SECONDS = 8
LAPS = 2
CORES = 10_000
HEADING = "Batch jobs (tube)"

# Rank 0 computes nothing here but trifles, so its processor time is that of dealing, its own share of tasks included.
DEALING = """
import sys, time
from mpi4py import MPI
import fastrel as fr
from fastrel.core import run
from fastrel.runtime.sharing import Plan

tasks, problem = 4000, fr.load_study(sys.argv[1]).problem
run.plan_samples = lambda _, start, stop, *__: Plan(start, stop, 1, workers=2, is_threaded=True)
for _ in range(2):
    started = time.process_time()
    fr.monte_carlo(problem, samples=tasks, rng=1, executor=MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    print((time.process_time() - started) / tasks)
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def rate():
    """Samples a second on one thread."""
    result = count(2**25)
    return result.samples / result.seconds


def count(samples, **options):
    return fr.monte_carlo(case("tube"), samples=int(samples), rng=1, **{"workers": 1, **options})


def test_two_ranks_against_one(site, rate, figure):
    flags = "--mpi", "--json", "--method=monte_carlo", "--seed=1", f"--set=samples={int(LONG_SECONDS * rate)}"
    runs, jobs, failures = {1: [], 2: []}, {1: [], 2: []}, set()
    for size in [1, 2] * LAPS:
        started = time.perf_counter()
        status, out, err = site.run(*ranks(size), *FASTREL, "run", study_path("tube"), *flags)
        jobs[size].append(time.perf_counter() - started)
        assert status == 0, err
        (result,) = json.loads(out)["results"]
        runs[size].append(result["seconds"])
        failures.add(result["failures"])
    assert len(failures) == 1
    for name, times in {"the run": runs, "with start-up": jobs}.items():
        one, two = min(times[1]), min(times[2])
        figure(HEADING, f"MPI, {name}: one rank {one:.2f} s, two ranks {two:.2f} s ({one / two:.2f}x)")


def test_the_cost_of_checkpoints(rate, tmp_path, figure):
    """With every core at work, so that the saving has no idle one to run on."""
    samples = LONG_SECONDS * rate * available_workers()
    laps = [
        (count(samples, workers=None), count(samples, workers=None, checkpoint=tmp_path / str(lap)))
        for lap in range(LAPS)
    ]
    assert len({result.failures for lap in laps for result in lap}) == 1
    plain, saved = (min(result.seconds for result in results) for results in zip(*laps, strict=True))
    size = (tmp_path / "0" / checkpoint.FILE_NAME).stat().st_size
    figure(
        HEADING, f"checkpoint: {saved:.2f} s against {plain:.2f} s ({saved / plain - 1:+.1%}), {size:,} bytes"
    )


def test_the_time_spent_in_a_checkpoint(rate, tmp_path, monkeypatch, figure):
    """The difference of two long runs is within a shared machine's noise, so this times the saving itself."""
    spent = []

    def timed(function):
        def call(*arguments):
            started = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                spent.append(time.perf_counter() - started)

        return call

    for name in ("open", "find", "add", "close"):
        monkeypatch.setattr(checkpoint.Checkpoint, name, timed(getattr(checkpoint.Checkpoint, name)))
    monkeypatch.setattr(sharing, "pack", timed(sharing.pack))
    result = count(LONG_SECONDS * rate * available_workers(), workers=None, checkpoint=tmp_path)
    figure(HEADING, f"time inside the checkpoint: {sum(spent) / result.seconds:.2%} of the run")
    assert 0 < sum(spent) < result.seconds


def test_the_cost_of_a_task_and_an_estimate_of_scaling(site, rate, monkeypatch, figure):
    status, out, err = site.run(*ranks(2), sys.executable, "-c", DEALING, study_path("tube"))
    assert status == 0, err
    cost, plans = float(out), []

    def plan_for_many(sampler, start, stop, backend, *rest):
        plans.append(planning.plan_samples(sampler, 0, int(600 * rate * CORES), backend, CORES))
        return planning.plan_samples(sampler, start, stop, backend, *rest)

    monkeypatch.setattr("fastrel.core.run.plan_samples", plan_for_many)
    count(10**6)
    task = plans[0].size * plans[0].bundle / rate
    # The dealer also handles each part of a bundle, which cannot cost more than a whole task does.
    least, most = (min(CORES, task / (cost * parts)) for parts in (plans[0].bundle, 1))
    figure(HEADING, f"dealing out one task takes {cost * 1e6:.0f} µs of rank 0's processor")
    figure(
        HEADING,
        f"ESTIMATE, not measured: in ten minutes on {CORES:,} cores a task lasts {task:.1f} s and has "
        f"{plans[0].bundle} parts, so rank 0 could keep {least:,.0f} to {most:,.0f} cores busy; this leaves out the "
        "network, start-up, checkpoints and the wait for the last tasks",
    )
