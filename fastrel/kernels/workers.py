"""How many threads this process may keep busy: what the job was given, not what the node has."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def available_workers() -> int:
    """The CPUs of the affinity mask, or fewer under a cgroup quota or Slurm's allocation."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cpus, *(math.ceil(quota) for quota in cgroup_quotas(Path("/"))), *_slurm_cpus()])


def _slurm_cpus() -> list[int]:
    """This task's share, which not every site enforces with a mask or a cgroup."""
    per_task, tasks, on_node = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("CPUS_PER_TASK", "STEP_NUM_TASKS", "CPUS_ON_NODE")
    )
    share = per_task or (1 if tasks > 1 else on_node)  # srun gives each of several tasks one CPU by default
    return [share] if share else []


def cgroup_quotas(root: Path) -> Iterator[float]:
    """The CPU quota of each cgroup that holds this process, in version 1 or 2."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        path = PurePosixPath(group.lstrip("/"))
        for level in (path, *path.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            words = " ".join(_read(folder / name) for name in files).split()
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                quota, period = map(int, words)
                yield quota / period


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
