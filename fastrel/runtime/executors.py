"""Running tasks on any `concurrent.futures.Executor`."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from fastrel.errors import InputError, shown
from fastrel.kernels._tape import Flag
from fastrel.kernels.workers import available_workers
from fastrel.runtime.threads import take_first

Outcome = TypeVar("Outcome")

task_flag: ContextVar[Flag] = ContextVar("task_flag")
"""Set by an executor that can cancel the tasks that are running."""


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


def size_of(executor: Any) -> int:
    """How many tasks it runs at once. There is no standard way to ask, so `workers` can say instead."""
    if is_dask(executor):
        return max(1, sum(executor._client.nthreads().values()))
    size = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return size if isinstance(size, int) else available_workers()


def in_order_on(
    executor: Executor, work: Callable[..., Outcome], tasks: Iterable[tuple[Any, ...]], workers: int
) -> Generator[Outcome, None, None]:
    """The outcomes of `work(*task)` in the order of the tasks, with few in flight. Closing it cancels those."""
    remaining = iter(tasks)
    flying: deque[Future[Outcome]] = deque()
    try:
        while True:
            flying.extend(
                executor.submit(work, *task) for task in islice(remaining, 3 * workers - len(flying))
            )
            if not flying:
                return
            yield take_first(flying)
    finally:
        for future in flying:
            future.cancel()
