"""Running a command so that it, and whatever it starts, ends when it should."""

import errno
import math
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from fastrel.kernels._tape import Flag
from fastrel.model.external.solver import STDERR, STDOUT

_POLL_SECONDS = 0.05  # at most, so that a cancellation is soon seen
_FIRST_POLL_SECONDS, _POLL_GROWTH = 0.001, 1.2  # waiting adds about a fifth at most to a short run
_GRACE_SECONDS = 2.0  # to give back a licence, or to stop ranks on other nodes
_ECHO_SECONDS = 1.0  # for a signal that ended a command to reach this process too

# It reads process groups until its input closes, which is at the death of this process, however that comes.
_WATCHDOG = f"""
trap '' HUP INT TERM USR1 USR2 XCPU
groups=
while read -r group; do groups="$groups -$group"; done
kill -s TERM -- $groups
sleep {_GRACE_SECONDS:g}
kill -s KILL -- $groups
"""


class Cancelled(Exception):
    """Nobody waits for the result any more."""


def run_command(
    command: list[str], folder: Path, environment: Mapping[str, str], timeout: float | None, cancelled: Flag
) -> int | None:
    """The exit status, which is negative for a signal; None if the time ran out. What it prints goes to `folder`."""
    if not hasattr(os, "killpg"):
        raise OSError(errno.ENOSYS, "a Solver needs a POSIX system")
    with _watchdog() as watch:
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        groups = {process.pid}
        try:
            watch(groups)
            _wait(lambda: process.poll() is not None, timeout or math.inf, cancelled)
            if process.returncode and _is_stop_signal(process.returncode):
                # A batch system signals every process of a job. That is an interruption, and no fault of the solver.
                _wait(lambda: False, _ECHO_SECONDS, cancelled)
            return process.returncode
        finally:
            try:
                if process.poll() is None:
                    groups |= _groups_under(process.pid)
                    watch(groups)
                    _send(groups, signal.SIGTERM)
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(_GRACE_SECONDS)
            finally:
                _send(groups, signal.SIGKILL)
                process.wait()


def _wait(is_over: Callable[[], bool], seconds: float, cancelled: Flag) -> None:
    deadline, pause = time.monotonic() + seconds, _FIRST_POLL_SECONDS
    while not is_over():
        if cancelled.is_set():
            raise Cancelled
        if time.monotonic() > deadline:
            return
        time.sleep(pause)
        pause = min(_POLL_GROWTH * pause, _POLL_SECONDS)


def _is_stop_signal(status: int) -> bool:
    """A shell reports its child's signal as 128 plus the number."""
    stops = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2
    return -status in stops or status - 128 in stops


@contextmanager
def _watchdog() -> Iterator[Callable[[set[int]], None]]:
    """A shell that ends the groups it is told of, if this process dies within the block."""
    try:
        shell = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    except FileNotFoundError:  # as in a minimal container
        shell = None

    def watch(groups: set[int]) -> None:
        if shell and shell.stdin:
            with suppress(BrokenPipeError):
                shell.stdin.write(b"".join(b"%d\n" % group for group in groups))

    try:
        yield watch
    finally:
        if shell:
            with shell:
                shell.kill()


def _groups_under(leader: int) -> set[int]:
    """The groups of a session and of its descendants: launchers such as mpirun give each child its own."""
    table = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError):
            parent, group, session = map(int, (entry / "stat").read_bytes().rpartition(b")")[2].split()[1:4])
            table[int(entry.name)] = parent, group, session
    family: set[int] = set()
    fresh = {pid for pid, (_, _, session) in table.items() if session == leader}
    while fresh:
        family |= fresh
        fresh = {pid for pid, (parent, _, _) in table.items() if parent in fresh} - family
    return {table[pid][1] for pid in family}


def _send(groups: set[int], number: int) -> None:
    for group in tuple(groups):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)
