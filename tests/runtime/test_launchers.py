"""What a launcher's variables mean to a rank and to its solvers. bench/slurm.py does the like under Slurm."""

import json
import os
import sys

import pytest
from jobs import FASTREL, ranks
from support import study_path

import fastrel as fr
from fastrel.model.external.launcher import without_launcher
from fastrel.runtime.mpi import refuse_unjoined_tasks


def variables(text):
    return dict(each.split("=", 1) for each in text.split())


BATCH = variables("SLURM_JOB_ID=7 SLURM_NTASKS=3 SLURM_PROCID=0 SLURM_LOCALID=0 SLURM_GTIDS=0")
STEP = BATCH | variables(
    "SLURM_STEP_ID=0 SLURM_STEP_NUM_TASKS=3 SLURM_STEP_TASKS_PER_NODE=3 SLURM_GTIDS=0,1,2"
)
TERMINAL = STEP | {"SLURM_PTY_PORT": "45645"}

UNJOINED = {
    "srun": STEP,
    "a task on each node": STEP | variables("SLURM_GTIDS=0 SLURM_STEP_TASKS_PER_NODE=1(x3)"),
    "srun from an interactive shell": TERMINAL,
    "Hydra": {"PMI_SIZE": "3"},
    "Open MPI": {"OMPI_COMM_WORLD_SIZE": "3"},
    "mpiexec in a step of one task": {"PMI_SIZE": "3", "SLURM_STEP_NUM_TASKS": "1"},
}
ALONE = {
    "no launcher": {},
    "a batch script": BATCH,
    "a batch script that a step submitted": STEP | BATCH,
    "the same with many tasks": STEP | BATCH | {"SLURM_STEP_TASKS_PER_NODE": "16(x2)"},
    "a step of one task": STEP | {"SLURM_STEP_NUM_TASKS": "1"},
    "Hydra's one rank in a step": STEP | {"PMI_SIZE": "1"},
    "Open MPI's one rank in a step": STEP | {"PMI_SIZE": "3", "OMPI_COMM_WORLD_SIZE": "1"},
    "no number": {"PMI_SIZE": ""},
}

COMMUNICATORS = """
from mpi4py import MPI
import fastrel as fr

problem, world = fr.Problem("3 - x", {"x": fr.Normal(mean=0, std=1)}), MPI.COMM_WORLD
for comm in (world, MPI.COMM_SELF, world.Split(world.rank)):
    try:
        print(round(fr.form(problem, executor=comm).beta))
    except fr.InputError:
        print("refused")
"""


@pytest.mark.parametrize("name", UNJOINED)
def test_a_world_of_one_among_several_tasks_is_refused(name, monkeypatch):
    monkeypatch.setattr(os, "environ", UNJOINED[name])
    monkeypatch.setattr(os, "isatty", lambda _: False)
    with pytest.raises(fr.InputError, match=r"one of 3 tasks.*srun --mpi=pmi2"):
        refuse_unjoined_tasks()


@pytest.mark.parametrize("name", ALONE)
def test_a_process_that_was_started_alone_is_not_refused(name, monkeypatch):
    monkeypatch.setattr(os, "environ", ALONE[name])
    refuse_unjoined_tasks()


def test_the_shell_of_an_interactive_job_is_not_refused(monkeypatch):
    monkeypatch.setattr(os, "environ", TERMINAL)
    monkeypatch.setattr(os, "isatty", lambda _: True)
    refuse_unjoined_tasks()


def test_the_command_refuses_before_any_work(site, tmp_path):
    flags = "--mpi", "--output", tmp_path / "out.json", "--checkpoint", tmp_path / "saved"
    status, out, err = site.run(*FASTREL, "run", study_path("product"), *flags, **STEP)
    assert (status, out, "srun --mpi=pmi2" in err, list(tmp_path.iterdir())) == (2, "", True, [])


def test_a_program_is_refused_only_for_the_whole_world(site):
    status, out, err = site.run(sys.executable, "-c", COMMUNICATORS, **STEP)
    assert (status, out.split()) == (0, ["refused", "3", "3"]), err


KEPT = BATCH | variables("""
    PATH=/bin SLURM_JOB_NODELIST=n[1-2] SLURM_MPI_TYPE=pmi2 SLURM_PMIX_DIRECT_CONN=false PMI_MMAP_SYNC_WAIT_TIME=300
    PMIX_MCA_gds=hash OMPI_MCA_btl=self,vader OMPI_MCA_orte_tmpdir_base=/scratch OMPI_MCA_btl_tcp_sndbuf=0
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_COMM_WORLD_LOCAL_RANK=1 MPI_LOCALRANKID=1 HYDRA_LAUNCHER=fork MPIR_CVAR_NOLOCAL=1
    I_MPI_FABRICS=shm I_MPI_PIN_DOMAIN=omp I_MPI_HYDRA_BOOTSTRAP=ssh I_MPI_PMI_LIBRARY=/lib/libpmi2.so
""")


@pytest.mark.parametrize(
    "launcher",
    [
        "PMI_FD=5 PMI_RANK=1 PMI_SIZE=2 HYDI_CONTROL_FD=7 MPI_LOCALNRANKS=2",
        "PMI_PORT=n1:4000 PMI_ID=1 HYDRA_BSTRAP_UPSTREAM_FD=7 I_MPI_HYDRA_UUID=3c I_MPI_PIN_MAPPING=1:0",
        "PMIX_NAMESPACE=18 PMIX_RANK=1 PMIX_SERVER_URI41=tcp4 PMIX_GDS_MODULE=hash OMPI_UNIVERSE_SIZE=2",
        "OMPI_COMM_WORLD_SIZE=2 OMPI_MCA_ess=^singleton OMPI_MCA_pmix=^isolated OMPI_MCA_orte_hnp_uri=tcp",
        "SLURM_STEP_ID=0 SLURM_STEPID=0 SLURM_SRUN_COMM_PORT=4000 SLURM_CPU_BIND=mask_cpu:0x1",
    ],
)
def test_the_launchers_variables_go_and_the_users_stay(launcher):
    assert without_launcher(KEPT | variables(launcher)) == KEPT


def test_without_a_launcher_every_variable_is_the_users():
    own = KEPT | variables("SLURM_CPU_BIND=none OMPI_MCA_pmix=isolated")
    assert without_launcher(own) == own


def test_a_solvers_own_environment_is_kept(monkeypatch):
    monkeypatch.setenv("PMI_RANK", "5")
    monkeypatch.setenv("PMI_SIZE", "6")
    command = ["sh", "-c", "echo $((${PMI_RANK:-0} + PMI_SIZE))", "{{x}}"]
    solver = fr.Solver(command, environment={"PMI_SIZE": "2"})
    problem = fr.Problem("y - x", {"x": fr.Normal(mean=0, std=1)}, define={"y": solver})
    assert fr.form(problem).beta == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("size", [1, 2], ids=["alone", "by its own mpiexec"])
def test_a_solver_that_is_linked_with_mpi_has_its_own_world(size, site, tmp_path):
    program = "from mpi4py.MPI import COMM_WORLD as world; world.rank or print(world.size)"
    command = [*map(str, ranks(size) if size > 1 else ()), sys.executable, "-c", program, "{{x}}"]
    (tmp_path / "study.toml").write_text(
        '[variables]\nx = { dist = "normal", mean = 0, std = 1 }\n'
        f'[solver]\nname = "y"\ncommand = {json.dumps(command)}\n'
        f'[model]\nlimit_state = "abs(y - {size}) - 0.5"\n'
    )
    flags = "--mpi", "--allow-commands", "--json", "--method=monte_carlo", "--set=samples=2", "--seed=1"
    _, out, err = site.run(*ranks(2), *FASTREL, "run", tmp_path / "study.toml", *flags)
    assert [result["failures"] for result in json.loads(out)["results"]] == [2], err
