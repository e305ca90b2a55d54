"""Running a command so that it, and whatever it starts, ends when it should."""

import atexit
import math
import os
import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fastrel.kernels._tape import Flag
from fastrel.model.external.solver import STDERR, STDOUT

_POLL_SECONDS = 0.05  # at most, so that a cancellation is soon seen
_FIRST_POLL_SECONDS, _POLL_GROWTH = 0.001, 1.2  # waiting adds about a fifth at most to a short run
_GRACE_SECONDS = 2.0  # to give back a licence, or to stop ranks on other nodes

_running: dict[int, set[int]] = {}
"""The process groups of each command that is under way."""


class Cancelled(Exception):
    """Nobody waits for the result any more."""


def run_command(
    command: list[str], folder: Path, environment: Mapping[str, str], timeout: float | None, cancelled: Flag
) -> int | None:
    """The exit status, which is negative for a signal; None if the time ran out. What it prints goes to `folder`."""
    deadline = time.monotonic() + (timeout or math.inf)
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
    groups = _running[process.pid] = {process.pid}
    try:
        pause = _FIRST_POLL_SECONDS
        while process.poll() is None:
            if cancelled.is_set():
                raise Cancelled
            if time.monotonic() > deadline:
                return None
            time.sleep(pause)
            pause = min(_POLL_GROWTH * pause, _POLL_SECONDS)
        return process.returncode
    finally:
        try:
            if process.poll() is None:
                groups |= _groups_under(process.pid)
                _send(groups, signal.SIGTERM)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_GRACE_SECONDS)
        finally:
            _send(groups, signal.SIGKILL)
            process.wait()
            del _running[process.pid]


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


@atexit.register
def _end_all() -> None:
    """After Ctrl-C, Python does not wait for the threads that watch the commands."""
    for leader, groups in _running.copy().items():
        _send(groups | _groups_under(leader), signal.SIGKILL)


os.register_at_fork(after_in_child=_running.clear)
