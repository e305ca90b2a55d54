import os
import sys

import numpy as np
import pytest
from support import standard_problem

import fastrel as fr
from fastrel.kernels import workers
from fastrel.runtime import progress
from fastrel.runtime.executors import on_threads


@pytest.mark.parametrize(
    ("files", "quotas"),
    [
        ({}, []),
        ({"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000\n"}, []),
        (
            {
                "proc/self/cgroup": "0::/job/step\n",
                "sys/fs/cgroup/job/step/cpu.max": "800000 100000\n",
                "sys/fs/cgroup/job/cpu.max": "150000 100000\n",
            },
            [8, 1.5],
        ),
        (
            {
                "proc/self/cgroup": "5:memory:/job\n4:cpu,cpuacct:/job\n",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "-1\n",
                "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "300000\n",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
            },
            [3],
        ),
    ],
)
def test_cgroup_quotas(tmp_path, files, quotas):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(workers.cgroup_quotas(tmp_path)) == quotas


@pytest.mark.parametrize(("quotas", "expected"), [([], 6), ([2.5, 4], 3), ([0.1], 1), ([64], 6)])
def test_workers_follow_the_mask_and_the_quota(monkeypatch, quotas, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(workers, "cgroup_quotas", lambda _: quotas)
    assert workers.available_workers() == expected


def test_tasks_come_back_in_order_and_few_are_in_flight():
    tasks = iter(range(10**9))
    outcomes = on_threads(lambda task, _: task**2, tasks, workers=2)
    assert [next(outcomes) for _ in range(50)] == [k**2 for k in range(50)]
    outcomes.close()
    assert next(tasks) < 60


@pytest.mark.parametrize(
    ("terminal", "wanted", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_bar_shows_on_a_terminal_and_is_wiped(capsys, monkeypatch, terminal, wanted, shown):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    fr.monte_carlo(standard_problem("x"), rng=1, progress=wanted)
    out, err = capsys.readouterr()
    assert not out
    assert ("monte_carlo [" in err and err.endswith(" \r")) if shown else not err


def test_the_seed_of_a_very_long_seed_sequence_repeats_the_run():
    problem = standard_problem("x")
    first = fr.monte_carlo(problem, rng=np.random.SeedSequence(2**300))
    assert fr.monte_carlo(problem, rng=first.seed).failures == first.failures
