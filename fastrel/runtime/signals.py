"""The signals by which a batch system says that a job's time is up."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

INTERRUPTED = 5
"""The exit status of a job that stopped with its checkpoint saved."""


def _existing(*names: str) -> list[int]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


_STOPS = _existing("SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGHUP")

is_handled = ContextVar("is_handled", default=False)
"""Whether a caller already turns the first such signal into `Interrupted`."""


class Interrupted(SystemExit):
    """Unless it is caught, the program ends with the status `INTERRUPTED`."""

    def __init__(self, code: int = INTERRUPTED) -> None:
        super().__init__(code)


def time_is_up() -> list[int]:
    """LSF and Grid Engine also send SIGUSR2 and SIGXCPU. Those are left to a program that has a use for them."""
    unclaimed = signal.SIG_DFL, signal.default_int_handler
    others = [number for number in _existing("SIGUSR2", "SIGXCPU") if signal.getsignal(number) in unclaimed]
    return _existing("SIGTERM", "SIGUSR1") + others


def as_ctrl_c() -> AbstractContextManager[None]:
    """Raise KeyboardInterrupt at a signal that would otherwise end the process on the spot."""
    fatal = [number for number in _STOPS if signal.getsignal(number) == signal.SIG_DFL]
    return handling(fatal, signal.default_int_handler)


def undisturbed() -> AbstractContextManager[None]:
    """Around the last writes of a job that is stopping. SIGXCPU, for one, comes again every second."""
    return handling(_STOPS, lambda *_: None)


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
    numbers = [] if is_handled.get() else time_is_up()

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise Interrupted

    return handling(numbers, interrupt)
