"""Running tasks on any `concurrent.futures.Executor`; or on threads, in a way that Ctrl-C can end at once."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from fastrel.errors import InputError, ModelError, SolverError, shown
from fastrel.kernels._tape import Flag
from fastrel.kernels.workers import available_workers

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_IN_FLIGHT = 3  # tasks for each worker, so that a slow one at the front leaves no worker idle
_POLL_SECONDS = 0.1  # a wait without a time-out misses a signal that reached another thread
_GRACE_SECONDS = 0.3  # after Ctrl-C: long enough for a kernel to see its flag

task_flag: ContextVar[Flag] = ContextVar("task_flag")
"""Set by an executor that can cancel the tasks that are running."""


class SchedulerLost(BrokenExecutor, CancelledError):
    """Dask itself reports it as the cancelling of tasks."""


def as_executor(stated: Any) -> Executor:
    # By default Dask hashes each task and lets equal ones share a result, so one run could cancel another's.
    if hasattr(stated, "get_executor"):
        stated = stated.get_executor(pure=False)
    elif is_dask(stated):
        stated = stated._client.get_executor(**getattr(stated, "_kwargs", {}) | {"pure": False})
    if not isinstance(stated, Executor):
        raise InputError(
            "executor must be a concurrent.futures.Executor, a Dask client or an MPI communicator, "
            f"got {shown(stated)}."
        )
    return stated


def is_dask(executor: object) -> bool:
    return hasattr(getattr(executor, "_client", None), "get_executor")


@contextmanager
def reaching(client: Any) -> Iterator[Callable[[], None]]:
    """Gives one error for the many ways in which Dask fails without its scheduler, and a check that raises it."""
    place = f" at {client.scheduler.address}" if client.scheduler else ""
    lost = SchedulerLost(
        f"The connection to the Dask scheduler{place} was lost or closed, or it cancelled the tasks. "
        "With a checkpoint, the run can be resumed on another."
    )

    def check() -> None:
        if client.status != "running":
            raise lost

    try:
        check()
        yield check
    except (InputError, ModelError, SchedulerLost):
        raise
    except Exception as error:
        if isinstance(error, CancelledError) or client.status != "running":
            raise lost from error
        raise


def size_of(executor: Any) -> int:
    """How many tasks it runs at once. There is no standard way to ask, so `workers` can say instead."""
    if is_dask(executor):
        with reaching(executor._client):
            return max(1, sum(executor._client.nthreads().values()))
    size = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return size if isinstance(size, int) else available_workers()


def in_order(
    submit: Callable[[Task], Future[Outcome]],
    tasks: Iterable[Task],
    workers: int,
    check: Callable[[], None] = lambda: None,
) -> Generator[Outcome, None, None]:
    """The outcomes in the order of the tasks, with few in flight. Closing it cancels those. `check` may end a wait."""
    remaining = iter(tasks)
    flying: deque[Future[Outcome]] = deque()
    try:
        while True:
            flying.extend(map(submit, islice(remaining, _IN_FLIGHT * workers - len(flying))))
            if not flying:
                return
            while not wait([flying[0]], timeout=_POLL_SECONDS).done:
                check()
                for future in flying:  # a solver's failure must not wait for slow runs ahead of it
                    if future.done() and isinstance(future.exception(), SolverError):
                        future.result()
            yield flying.popleft().result()
    finally:
        for future in reversed(flying):  # or one that waits would start in place of one that was stopped
            future.cancel()


def on_threads(
    work: Callable[[Task, Flag], Outcome], tasks: Iterable[Task], workers: int
) -> Iterator[Outcome]:
    """The outcomes `in_order`.

    The calling thread only waits, so it sees signals. Closing the generator, or an exception, sets the flag
    that `work` is given and waits for the threads to notice. Ctrl-C waits only briefly, since a call of the
    user's function cannot be cut short and may never return; such a call is left to a daemon thread.
    """
    cancelled, deadline = Flag(), math.inf
    waiting: SimpleQueue[tuple[Task, Future[Outcome]] | None] = SimpleQueue()
    threads: list[Thread] = []

    def serve() -> None:
        while (job := waiting.get()) and not cancelled.is_set() and job[1].set_running_or_notify_cancel():
            task, future = job
            try:
                future.set_result(work(task, cancelled))
            except BaseException as error:
                future.set_exception(error)

    def submit(task: Task) -> Future[Outcome]:
        waiting.put((task, future := Future[Outcome]()))
        if len(threads) < workers:
            threads.append(Thread(target=serve, name=f"fastrel_{len(threads)}", daemon=True))
            threads[-1].start()
        return future

    try:
        yield from in_order(submit, tasks, workers)
    except (KeyboardInterrupt, SystemExit):
        deadline = time.monotonic() + _GRACE_SECONDS
        raise
    finally:
        cancelled.set()
        for _ in threads:
            waiting.put(None)
        for thread in threads:
            while thread.is_alive() and time.monotonic() < deadline:
                thread.join(_POLL_SECONDS)
