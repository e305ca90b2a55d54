"""What a job may expect of its guest."""

import os
import re
import sys
from types import SimpleNamespace

import pytest
from support import standard_problem
from threadpoolctl import threadpool_info, threadpool_limits

import fastrel as fr
from fastrel.kernels import workers
from fastrel.runtime import progress


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"CPUS_PER_TASK": "4", "CPUS_ON_NODE": "16", "STEP_NUM_TASKS": "4"}, 4),
        ({"CPUS_ON_NODE": "16"}, 16),
        ({"CPUS_ON_NODE": "16", "STEP_NUM_TASKS": "16"}, 1),
        ({"CPUS_PER_TASK": "128"}, 64),
        ({"CPUS_PER_TASK": "many", "CPUS_ON_NODE": "0"}, 64),
    ],
)
def test_workers_follow_slurm(variables, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", {f"SLURM_{name}": value for name, value in variables.items()})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(workers, "cgroup_quotas", lambda _: [])
    assert workers.available_workers() == expected


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.parametrize(
    ("variables", "expected"), [({"OMP_NUM_THREADS": "8"}, 1), ({"MKL_NUM_THREADS": "2"}, 2)]
)
def test_blas_has_one_thread_during_a_run_unless_it_is_told(variables, expected, monkeypatch):
    seen = set()
    problem = standard_problem(fr.BlackBox(lambda x: seen.update(blas_threads()) or x, vectorized=True))
    with threadpool_limits(3, "blas"):
        monkeypatch.setattr(os, "environ", variables)
        fr.monte_carlo(problem, samples=100, rng=1)
        assert (seen, blas_threads()) == ({expected}, {3})


def test_a_log_gets_few_whole_lines(capsys, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: second)
    monkeypatch.setattr(progress, "time", clock)
    second = 0
    shown = progress.Progress("monte_carlo", None)
    for second in range(1, 2000):
        shown.update(second, 2000)
    shown.clear()
    lines = capsys.readouterr().err.split("\n")
    assert lines[0] == "fastrel: monte_carlo: 30 calls in 30 s, 2% done, 33 min left"
    assert [float(re.search(r"(\S+) calls", line)[1]) for line in lines[:-1]] == [
        30,
        60,
        120,
        240,
        480,
        960,
        1560,
    ]


def test_a_run_writes_nothing_at_home_or_in_the_package(site, tmp_path):
    """Permissions do not bind root, so this looks for the writes themselves."""
    code = (
        "import fastrel as fr, numba, sys\n"
        "g = numba.njit(lambda x: 1 - x)\n"
        "print(fr.analyze(fr.Problem(g, {'x': fr.Normal(mean=0, std=1)}), rng=1)[0].backend, fr.__file__)\n"
        "print({'mpi4py', 'distributed'} & sys.modules.keys())"
    )
    before = set(site.folder.rglob("*"))
    status, out, err = site.run(sys.executable, "-B", "-c", code, HOME=str(tmp_path))
    assert (status, err, out.split()) == (0, "", ["numba", str(site.folder / "fastrel/__init__.py"), "set()"])
    assert (list(tmp_path.iterdir()), set(site.folder.rglob("*"))) == ([], before)
