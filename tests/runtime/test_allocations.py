"""The default number of workers under batch systems other than Slurm."""

import os
import socket

import pytest

from fastrel.kernels import workers

HOST_FILE = "n1.site 2 all.q@n1 UNDEFINED\nn2.site 4 all.q@n2 UNDEFINED\nn2.site 1 long.q@n2 UNDEFINED\n\n"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"NCPUS": "4"}, 4),
        ({"PBS_NUM_PPN": "4", "PBS_NP": "16"}, 4),
        ({"LSB_DJOB_NUMPROC": "4"}, 4),
        ({"LSB_DJOB_NUMPROC": "12", "LSB_MCPU_HOSTS": "n1 8 n2 4 "}, 4),
        ({"LSB_DJOB_NUMPROC": "12", "LSB_MCPU_HOSTS": "n2-ib 8 n3-ib 4"}, 8),
        ({"NSLOTS": "4"}, 4),
        ({"NSLOTS": "7", "PE_HOSTFILE": "hosts"}, 5),
        ({"NSLOTS": "7", "PE_HOSTFILE": "absent"}, 7),
        ({"NSLOTS": "128"}, 64),
        ({"NCPUS": "1", "SLURM_CPUS_PER_TASK": "8"}, 8),
        ({"NCPUS": "0", "NSLOTS": "many", "LSB_MCPU_HOSTS": "n2 some n3"}, 64),
    ],
)
def test_workers_are_the_slots_on_this_host(variables, expected, tmp_path, monkeypatch):
    (tmp_path / "hosts").write_text(HOST_FILE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(socket, "gethostname", lambda: "N2.cluster")
    monkeypatch.setattr(workers, "cgroup_quotas", lambda _: [])
    assert workers.available_workers() == expected
