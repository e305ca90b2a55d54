"""Tasks on the user's executor, which are called off when nobody waits for them any more.

An Executor cancels only what has not started, and a solver may run for hours. So a task's flag looks for itself
whether the task is still wanted. The executor's workers are left as they are.
"""

import os
import secrets
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import Any

from fastrel.kernels._tape import Flag
from fastrel.runtime.executors import Outcome, Task, in_order, is_dask, reaching, task_flag
from fastrel.runtime.ranks import Dealer

_LOOK_SECONDS = 0.02  # between two looks, since a quick function asks at every point


def on_executor(
    executor: Executor,
    work: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    workers: int,
    may_be_slow: bool,
) -> Generator[Outcome, None, None]:
    """The outcomes `in_order`. Closing it, or an exception, also sets the `task_flag` of those that are running."""
    if is_dask(executor):
        with reaching(executor._client) as check:  # type: ignore[attr-defined]
            watched = partial(_on_dask, work) if may_be_slow else work
            yield from in_order(lambda task: executor.submit(watched, task), tasks, workers, check)
    elif may_be_slow and not isinstance(executor, Dealer):  # which tells its ranks itself
        with _recalling(executor, work) as submit:
            yield from in_order(submit, tasks, workers)
    else:
        yield from in_order(lambda task: executor.submit(work, task), tasks, workers)


class _Lookout(Flag):
    """A flag that sets itself, when it is asked, if `is_unwanted`."""

    def __init__(self, is_unwanted: Callable[[], bool]) -> None:
        self._is_unwanted, self._next_look = is_unwanted, 0.0

    def is_set(self) -> bool:
        if (now := time.monotonic()) >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if self._is_unwanted():
                self.set()
        return super().is_set()


def _while_wanted(
    work: Callable[[Task], Outcome], is_unwanted: Callable[[], bool], refusal: type[BaseException], task: Task
) -> Outcome:
    token = task_flag.set(flag := _Lookout(is_unwanted))
    try:
        outcome = work(task)
    finally:
        task_flag.reset(token)
    if Flag.is_set(flag):  # the outcome has gaps, and must reach nobody
        raise refusal
    return outcome


@contextmanager
def _recalling(
    executor: Executor, work: Callable[[Task], Outcome]
) -> Iterator[Callable[[Task], Future[Outcome]]]:
    """The sign is an empty file, which exists from the end of the block until the last task has stopped."""
    sign = ""
    with suppress(OSError):
        sign = os.path.join(tempfile.gettempdir(), f"fastrel-stop-{secrets.token_hex(8)}")
    watched = partial(_while_wanted, work, partial(os.path.exists, sign), CancelledError)
    unfinished: set[Future[Outcome]] = set()

    def submit(task: Task) -> Future[Outcome]:
        unfinished.add(future := executor.submit(watched, task))
        future.add_done_callback(unfinished.discard)
        return future

    def tidy(_: object) -> None:
        if all(future.done() for future in running):
            with suppress(OSError):
                os.remove(sign)

    try:
        yield submit
    finally:
        if running := unfinished.copy():
            with suppress(OSError), open(sign, "x"):
                pass
            for future in running:
                future.add_done_callback(tidy)


def _on_dask(work: Callable[[Task], Outcome], task: Task) -> Outcome:
    """A worker marks a task that its client cancelled or left. If it is wanted after all, it is run again."""
    distributed: Any = import_module("distributed")
    worker = distributed.get_worker()
    key = worker.get_current_task()

    def is_unwanted() -> bool:
        state = getattr(worker.state.tasks.get(key), "state", None)
        return state == "cancelled" or worker.status.name in ("closing", "closed")

    return _while_wanted(work, is_unwanted, distributed.Reschedule, task)
