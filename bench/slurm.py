"""Run the Slurm scripts of docs/clusters.md on a Slurm of one node, and compare each result with an unbatched run.

Usage, as root: python bench/slurm.py [CHECK...]

It needs Debian's slurm-wlm, munge and iproute2, and mpi4py with MPICH. It checks the fastrel that this Python has.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

from one_node_slurm import isolate, running, said, wait_for

ROOT = Path(__file__).resolve().parent.parent
RUN = "fastrel run study.toml --seed 1"
REQUEUED_SECONDS = 45  # of work. Slurm looks at its limits every 30 s, so the signal comes after 10 to 40 s.

STUDY = """
[variables]
r = {{ dist = "lognormal", mean = 300, std = 30 }}
s = {{ dist = "gumbel", mean = 150, std = 20 }}

[model]
limit_state = "r - s"

[[analysis]]
method = "monte_carlo"
samples = {samples}
"""

SOLVER_STUDY = """
[variables]
x = {{ dist = "normal", mean = 0, std = 1 }}

[solver]
name = "y"
command = {command}
timeout = 30

[model]
limit_state = "abs(y - {size}) - 0.5"  # fails if the solver's world has this size

[[analysis]]
method = "monte_carlo"
samples = 4
"""


def mpi_job():
    (script,) = manual("An MPI job", {"--ntasks=256": "--ntasks=3"})
    write_study(1e8)
    assert submit(script) == 0
    return same_as_unbatched()


def job_array():
    sizes = {"1-100": "1-4", "/100": "/4", "--cpus-per-task=8": "--cpus-per-task=2", "1e13": "1e8"}
    array, submission = manual("A job array", sizes)
    write_study(1e8)
    Path("array.sh").write_text(array)
    said("bash", "-e", "-c", submission)
    wait_for_the_queue()
    assert len(list(Path().glob("shard-*.json"))) == 4
    return same_as_unbatched()


def requeue():
    sizes = {"--cpus-per-task=32": "--cpus-per-task=1", "04:00:00": "00:02:00", "USR1@120": "USR1@80"}
    (script,) = manual("Requeue on time-out", sizes)
    write_study(int(REQUEUED_SECONDS * samples_a_second()))
    Path("job.sh").write_text(script)
    job = said("sbatch", "--parsable", "job.sh")
    wait_for_the_queue()
    record = dict(re.findall(r"(\w+)=(\S*)", said("scontrol", "show", "job", job)))
    assert (record["JobState"], record["ExitCode"]) == ("COMPLETED", "0:0"), record
    assert logs().count("checkpoint saved") == int(record["Restarts"]) > 0, record
    return f"{same_as_unbatched()}; requeued {record['Restarts']}x"


def unjoined_tasks():
    write_study(1e6)
    program = "import fastrel as fr; from mpi4py import MPI; fr.load_study('study.toml').run(executor=MPI.COMM_WORLD)"
    assert submit(batch(f"srun --mpi=none {RUN} --mpi --output results.json")) == 2
    assert submit(batch(f"srun --mpi=none {shlex.join([sys.executable, '-c', program])}")) == 1
    assert logs().count("srun --mpi=pmi2") == 6
    assert not Path("results.json").exists()
    return "refused in each task, by the command and in Python"


def other_starts():
    """None of these may be taken for unjoined tasks."""
    write_study(1e6)
    run = f"{RUN} --mpi --output results.json"
    Path("inner.sh").write_text(batch(run, tasks=2))
    starts = [
        batch(run),
        batch(f"srun --ntasks=1 {run}"),
        batch(f"mpiexec -n 1 {run}"),
        batch(f"mpiexec {run}"),
        batch("srun sh -c '[ $SLURM_PROCID != 0 ] || sbatch --wait inner.sh'", tasks=2),
    ]
    for script in starts:
        assert submit(script) == 0, script
        same_as_unbatched()
        Path("results.json").unlink()
    return f"{len(starts)} ways to start, none refused"


def mpi_solvers():
    solver = [
        sys.executable,
        "-c",
        "from mpi4py.MPI import COMM_WORLD as w; w.rank or print(w.size)",
        "{{x}}",
    ]
    launchers = {"": 1, "mpiexec -launcher fork -n 2": 2, "srun --overlap --mpi=pmi2 -n 2": 2}
    for launcher, size in launchers.items():
        command = json.dumps([*launcher.split(), *solver])
        Path("study.toml").write_text(SOLVER_STUDY.format(command=command, size=size))
        script = batch(f"srun --mpi=pmi2 {RUN} --mpi --allow-commands --output results.json", tasks=2)
        assert submit(script) == 0, launcher
        assert results(Path("results.json").read_text())[0]["failures"] == 4, launcher
    return "a solver has a world of its own: alone, by mpiexec and by srun"


def manual(heading, sizes):
    """The shell blocks under a heading, with smaller sizes."""
    section = (ROOT / "docs/clusters.md").read_text().partition(f"\n### {heading}\n")[2].partition("\n##")[0]
    for large, small in sizes.items():
        assert large in section, f"{heading!r} no longer has {large!r}."
        section = section.replace(large, small)
    return re.findall(r"^```sh\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


def write_study(samples):
    Path("study.toml").write_text(STUDY.format(samples=int(samples)))


def samples_a_second():
    """By the processor's time, so that on a busy machine the work lasts longer and never less."""
    import fastrel as fr

    write_study(1e8)
    study, started = fr.load_study("study.toml"), time.process_time()
    return fr.monte_carlo(study.problem, samples=1e8, workers=1).samples / (time.process_time() - started)


def batch(line, tasks=3):
    return f"#!/bin/bash\n#SBATCH --ntasks={tasks} --time=00:02:00\n{line}\n"


def submit(script):
    """The job's exit status."""
    return subprocess.run(["sbatch", "--wait"], input=script, text=True, stdout=subprocess.DEVNULL).returncode


def wait_for_the_queue():
    wait_for(lambda: not said("squeue", "--noheader"), "the jobs to end", seconds=900)


def logs():
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def results(text):
    return [result | {"seconds": None} for result in json.loads(text)["results"]]


def same_as_unbatched():
    (batched,) = results(Path("results.json").read_text())
    (unbatched,) = results(said(*RUN.split(), "--json"))
    assert batched == unbatched, (batched, unbatched)
    return f"{batched['failures']:,} failures in {batched['samples']:,} samples, as unbatched"


CHECKS = {
    each.__name__: each for each in (mpi_job, job_array, requeue, unjoined_tasks, other_starts, mpi_solvers)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(CHECKS)}; by default all")
    names = parser.parse_args().checks or list(CHECKS)
    if unknown := set(names) - set(CHECKS):
        parser.error(f"no such check: {', '.join(sorted(unknown))}")
    os.environ["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    isolate()
    folder = Path(tempfile.mkdtemp(prefix="fastrel-slurm-"))
    print(f"{said('slurmd', '-V')}, in {folder}, which is kept if a check fails", flush=True)
    with running(folder / "cluster"):
        for name in names:
            (folder / name).mkdir()
            with chdir(folder / name):
                started = time.monotonic()
                print(f"ok  {name}: {CHECKS[name]()} ({time.monotonic() - started:.0f} s)", flush=True)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
