"""How many threads this process may keep busy: what the job was given, not what the node has."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def available_workers() -> int:
    """The CPUs of the affinity mask, or fewer under a cgroup quota or a batch system's allocation."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Not every site enforces an allocation with a mask or a cgroup.
    allocated = _slurm_cpus() or _lsf_cpus() or _grid_engine_cpus() or _pbs_cpus() or cpus
    return min(cpus, allocated, *(math.ceil(quota) for quota in cgroup_quotas(Path("/"))))


def _slurm_cpus() -> int:
    is_shared = _stated("SLURM_STEP_NUM_TASKS") > 1  # srun gives each of several tasks one CPU by default
    return _stated("SLURM_CPUS_PER_TASK") or (1 if is_shared else _stated("SLURM_CPUS_ON_NODE"))


def _lsf_cpus() -> int:
    words = os.environ.get("LSB_MCPU_HOSTS", "").split()
    return _slots_here(list(zip(words[::2], words[1::2], strict=False))) or _stated("LSB_DJOB_NUMPROC")


def _grid_engine_cpus() -> int:
    lines = _read(Path(name)).splitlines() if (name := os.environ.get("PE_HOSTFILE")) else []
    return _slots_here([(row[0], row[1]) for row in map(str.split, lines) if row[1:]]) or _stated("NSLOTS")


def _pbs_cpus() -> int:
    return _stated("NCPUS") or _stated("PBS_NUM_PPN")


def _slots_here(hosts: list[tuple[str, str]]) -> int:
    """This host's part of a job's slots. If it goes by another name, it is the first: there the job's script runs."""
    if not hosts:
        return 0
    from socket import gethostname  # which is slow to import

    slots: Counter[str] = Counter()
    for host, count in hosts:
        slots[_short(host)] += _count(count)
    return slots[_short(gethostname())] or slots[_short(hosts[0][0])]


def _short(host: str) -> str:
    return host.partition(".")[0].lower()


def _stated(variable: str) -> int:
    return _count(os.environ.get(variable, ""))


def _count(text: str) -> int:
    return int(text) if text.isdecimal() else 0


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
