"""What the command prints, and how it ends."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from enum import IntEnum
from typing import TextIO

from fastrel.errors import InputError, ModelError, printable
from fastrel.runtime import signals
from fastrel.runtime.executors import SchedulerLost
from fastrel.study.writing import OutputError


class Status(IntEnum):
    DONE = 0
    OUTPUT_FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    MODEL_FAILED = 4
    SAVED = signals.INTERRUPTED
    SCHEDULER_LOST = 6
    INTERRUPTED = 130  # 128 + SIGINT, as shells report it
    PIPE_CLOSED = 141  # 128 + SIGPIPE


FAILURES: dict[type[BaseException], Status] = {
    InputError: Status.BAD_INPUT,
    ModelError: Status.MODEL_FAILED,
    OutputError: Status.OUTPUT_FAILED,
    SchedulerLost: Status.SCHEDULER_LOST,
    KeyboardInterrupt: Status.INTERRUPTED,
}


_output: ContextVar[TextIO | None] = ContextVar("output")


@contextmanager
def reserved_output() -> Iterator[None]:
    """Only `say` reaches standard output. What a model prints goes to standard error, and so spoils no JSON."""
    token = _output.set(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _output.reset(token)


def status_of(failure: BaseException) -> Status:
    return next(status for kind, status in FAILURES.items() if isinstance(failure, kind))


def message_of(failure: BaseException) -> str:
    return str(failure) if isinstance(failure, Exception) else "interrupted."


def say(*lines: object) -> None:
    _write("\n".join(map(str, lines)), _output.get(sys.stdout))


def stop(status: Status, message: str) -> Status:
    with suppress(OutputError):
        _write(f"fastrel: {message}", sys.stderr)
    return status


def _write(text: str, stream: TextIO | None) -> None:
    """Write and flush, escaping control characters and whatever the stream cannot encode."""
    if stream is None:  # the process was started with it closed
        return
    encoding = stream.encoding or "utf-8"
    escaped = printable(text).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(escaped, file=stream, flush=True)
    except OSError as error:
        # Python flushes again as it exits, which would fail in the same way, and noisily.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise OutputError(f"cannot write the output: {error.strerror}.") from error
