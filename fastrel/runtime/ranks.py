"""The exchange of tasks between MPI ranks.

On each rank one thread computes and another passes messages, so a rank hears that the run is over even in the middle
of a long task. The second polls and sleeps, since a blocking receive spins on the core that the first one needs.
"""

import _thread
import pickle
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any, TypeAlias

from fastrel.errors import ModelError, Notice, printable
from fastrel.kernels._tape import Flag
from fastrel.runtime.executors import task_flag

Attempt: TypeAlias = tuple[Any, BaseException | None]
"""A value and None, or None and an error."""

_TASK, _OUTCOME, _SIGNAL, _STOP = range(4)
_QUEUED = 2  # tasks for each rank, so that it has the next at hand while an outcome travels
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1e-4, 1e-2  # seconds: about the latency of a message, and no load on a core
_PAUSE_SHARE = 0.25  # of a quiet spell, which waiting then lengthens by that share at most
_GRACE_SECONDS = 3.0  # enough to end a solver; a Python function cannot be cut short, and is left behind


def attempt(work: Callable[[], object]) -> Attempt:
    try:
        return work(), None
    except BaseException as error:
        return None, error


def sealed(outcome: Attempt) -> bytes:
    """It never fails: what cannot travel becomes an error that can."""
    import cloudpickle

    try:
        message: bytes = cloudpickle.dumps(outcome)
        if outcome[1] is not None:
            pickle.loads(message)  # an exception with a constructor of its own may pickle and not unpickle
    except Exception as failure:
        error = outcome[1] or failure
        return pickle.dumps((None, ModelError(printable(f"{type(error).__name__}: {error}"))))
    return message


def opened(message: bytes) -> Attempt:
    outcome, error = attempt(partial(pickle.loads, message))
    return outcome or (None, error)


@contextmanager
def or_abort(comm: Any) -> Iterator[None]:
    """A rank that left the exchange alone would keep the others waiting for ever."""
    try:
        yield
    except BaseException:
        try:
            traceback.print_exc()
            sys.stderr.flush()
        finally:
            comm.Abort(1)


class Dealer(Executor):
    """Rank 0's executor. It gives each task to a rank with the fewest, and that may be rank 0."""

    def __init__(self, comm: Any, notices: tuple[Notice, ...]) -> None:
        self.num_workers: int = comm.size
        self.notices = notices
        self._comm, self._post = comm, _Post(comm)
        self._worker = _Worker(self._post.wake)
        self._waiting: deque[tuple[Future[Any], Any]] = deque()
        self._dealt: list[deque[Future[Any]]] = [deque() for _ in range(comm.size)]
        # The ranks with no task, with one, and so on. The last to join a group is the first to leave it.
        self._by_load: list[dict[int, None]] = [{} for _ in range(_QUEUED + 1)]
        self._by_load[0] = dict.fromkeys(reversed(range(comm.size)))
        self._is_over = False
        self._thread = Thread(target=self._run, name="fastrel_dealer", daemon=True)
        self._thread.start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        # Rank 0 gets a copy as well, so that it makes no difference where a task runs.
        self._waiting.append((future, pickle.dumps(partial(function, *arguments, **options))))
        self._post.wake()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Drops what is unfinished, and releases the other ranks."""
        self._is_over = True
        self._post.wake()
        self._thread.join()
        self._worker.stop()

    def _run(self) -> None:
        with or_abort(self._comm):
            while not self._is_over:
                self._deal()
                self._collect()
            self._dismiss()

    def _deal(self) -> None:
        while self._waiting and (free := next(filter(None, self._by_load[:_QUEUED]), None)):
            future, task = self._waiting.popleft()
            if future.set_running_or_notify_cancel():
                rank, _ = free.popitem()
                self._dealt[rank].append(future)
                self._by_load[len(self._dealt[rank])][rank] = None
                if rank:
                    self._post.send(rank, _TASK, task)
                else:
                    self._worker.add(task)

    def _collect(self) -> None:
        if self._worker.finished:
            self._settle(0, self._worker.finished.popleft())
        elif letter := self._post.receive():
            rank, kind, body = letter
            if kind == _SIGNAL:
                _thread.interrupt_main(body)
            else:
                self._settle(rank, opened(body))
        else:
            self._post.pause()

    def _settle(self, rank: int, outcome: Attempt) -> None:
        dealt, (value, error) = self._dealt[rank], outcome
        del self._by_load[len(dealt)][rank]
        future = dealt.popleft()
        self._by_load[len(dealt)][rank] = None
        if error is None:
            future.set_result(value)
        else:
            future.set_exception(error)

    def _dismiss(self) -> None:
        """Each rank's last message is its answer to this, so none is left on its way."""
        serving = set(range(1, self.num_workers))
        for rank in serving:
            self._post.send(rank, _STOP)
        while serving:
            if not (letter := self._post.receive()):
                self._post.pause()
            elif letter[1] == _STOP:
                serving.remove(letter[0])
        self._post.flush()


def serve(comm: Any, signals: list[int]) -> None:
    """Do rank 0's tasks until it says to stop. It hears of the first of the `signals`, and acts for all."""
    post = _Post(comm)
    worker, has_told = _Worker(post.wake), False
    while True:
        if signals and not has_told:
            post.send(0, _SIGNAL, signals[0])
            has_told = True
        if worker.finished:
            post.send(0, _OUTCOME, sealed(worker.finished.popleft()))
        elif not (letter := post.receive()):
            post.pause()
        elif letter[1] == _TASK:
            worker.add(letter[2])
        else:
            break
    post.send(0, _STOP)
    post.flush()
    worker.stop()


class _Worker:
    """The thread that computes. Its outcomes are in the order of its tasks."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.finished: deque[Attempt] = deque()
        self._tasks: SimpleQueue[bytes | None] = SimpleQueue()
        self._wake, self._cancelled = wake, Flag()
        self._thread = Thread(target=self._run, name="fastrel_rank", daemon=True)
        self._thread.start()

    def add(self, task: bytes) -> None:
        self._tasks.put(task)

    def stop(self) -> None:
        self._cancelled.set()
        self._tasks.put(None)
        self._thread.join(_GRACE_SECONDS)

    def _run(self) -> None:
        task_flag.set(self._cancelled)
        while (task := self._tasks.get()) and not self._cancelled.is_set():
            self.finished.append(attempt(lambda: pickle.loads(task)()))
            self._wake()


class _Post:
    """Messages that never block, so two ranks cannot wait for each other."""

    def __init__(self, comm: Any) -> None:
        self._comm, self._woken = comm, Event()
        self._sending: deque[Any] = deque()
        self._receiving: deque[Any] = deque()
        self._last_active = time.monotonic()

    def send(self, rank: int, kind: int, body: object = None) -> None:
        self._sending.append(self._comm.isend((self._comm.rank, kind, body), rank))
        self._last_active = time.monotonic()

    def receive(self) -> tuple[int, int, Any] | None:
        """The sender, the kind and the body of the next message, if all of it has come."""
        while self._sending and self._sending[0].Test():
            self._sending.popleft()
        # A probe may only fetch a message, for the next one to find.
        while message := self._comm.improbe() or self._comm.improbe():
            self._receiving.append(message.irecv())
        letter: tuple[int, int, Any] | None = self._receiving[0].test()[1] if self._receiving else None
        if letter:
            self._receiving.popleft()
            self._last_active = time.monotonic()
        return letter

    def wake(self) -> None:
        self._woken.set()

    def pause(self) -> None:
        """For a share of the time since the last message, so that brief tasks are not kept waiting."""
        quiet = 0 if self._receiving else time.monotonic() - self._last_active
        self._woken.wait(min(max(quiet * _PAUSE_SHARE, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        self._woken.clear()

    def flush(self) -> None:
        while self._sending:
            self._sending.popleft().Wait()
