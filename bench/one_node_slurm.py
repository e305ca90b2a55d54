"""A Slurm of one node, with its configuration, key and state in one folder."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

CPUS = 4  # as Slurm counts them; they need not exist
PROGRAMS = "unshare", "ip", "munged", "slurmctld", "slurmd", "sbatch"
_INSIDE = "FASTREL_BENCH_ISOLATED"

_CONFIGURATION = """\
ClusterName=bench
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10  # a requeued job waits this long
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs={cpus}
PartitionName=all Nodes=ALL Default=YES
"""


def isolate():
    """Start this program again with a network and a process table of its own.

    The network has only loopback, since `srun` listens on every interface whatever the configuration says. The
    kernel ends all the processes in the table with this one, even if it is killed.
    """
    if os.environ.pop(_INSIDE, None):
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        # Slurm resolves no address on a host that has none but 127.0.0.1.
        subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
        return
    if os.geteuid() or not all(map(shutil.which, PROGRAMS)):
        sys.exit("This needs root, and Debian's packages slurm-wlm, munge and iproute2.")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("SLURM", "SBATCH"))}
    own = "unshare", "--net", "--pid", "--mount-proc", "--kill-child"
    # The shell is process 1, and reaps the orphans.
    os.execvpe(
        own[0], [*own, "sh", "-c", '"$@"; exit', "sh", sys.executable, *sys.argv], kept | {_INSIDE: "1"}
    )


@contextmanager
def running(folder):
    """Within the block, Slurm's commands speak to this cluster."""
    for name in ("state", "spool"):
        (folder / name).mkdir(parents=True)
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    host = socket.gethostname().partition(".")[0]
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, host=host, cpus=CPUS))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    with ExitStack() as daemons:
        # Without --force, munged wants a socket that every user can reach.
        munged = "munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files
        daemons.enter_context(_daemon(folder, *munged))
        wait_for((folder / "munge.socket").exists, "munged")
        daemons.enter_context(_daemon(folder, "slurmctld", "-D"))
        daemons.enter_context(_daemon(folder, "slurmd", "-D"))
        wait_for(lambda: said("sinfo", "--noheader", "--format=%T") == "idle", "an idle node")
        yield


@contextmanager
def _daemon(folder, *command):
    with (
        (folder / f"{command[0]}.log").open("w") as log,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.terminate()


def said(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.5)
