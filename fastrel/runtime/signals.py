"""The signals by which a batch system says that a job's time is up."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

INTERRUPTED = 5
"""The exit status of a job that stopped with its checkpoint saved."""

TIME_IS_UP = tuple(getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name))

is_handled = ContextVar("is_handled", default=False)
"""Whether a caller already turns the first of them into `Interrupted`."""


class Interrupted(SystemExit):
    """Unless it is caught, the program ends with the status `INTERRUPTED`."""

    def __init__(self, code: int = INTERRUPTED) -> None:
        super().__init__(code)


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[..., object]) -> Iterator[None]:
    """Within the block, if this is the main thread: no other can handle signals."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, former in earlier.items():
            signal.signal(number, signal.SIG_DFL if former is None else former)


def interruptible() -> AbstractContextManager[None]:
    """Raise `Interrupted` at the first such signal. Later ones are ignored, lest they cut the save short."""

    def interrupt(*_: object) -> None:
        for number in TIME_IS_UP:
            signal.signal(number, signal.SIG_IGN)
        raise Interrupted

    return handling(() if is_handled.get() else TIME_IS_UP, interrupt)
