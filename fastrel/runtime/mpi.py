"""One call made by all the ranks of a communicator: rank 0 runs it, all do its tasks, and all get its outcome.

Nothing here imports mpi4py before the user has.
"""

import os
import re
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any, TypeVar

from fastrel.errors import InputError, Notice
from fastrel.kernels.cpu import cpu_path
from fastrel.runtime.ranks import Dealer, attempt, opened, or_abort, sealed, serve
from fastrel.runtime.signals import Interrupted, handling, is_handled, time_is_up

Outcome = TypeVar("Outcome")

# The innermost launcher first: `mpiexec` may run inside a step, and starts its own helpers by `srun`.
_JOB_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def is_communicator(executor: object) -> bool:
    return isinstance(executor, getattr(sys.modules.get("mpi4py.MPI"), "Comm", ()))


@contextmanager
def agreement(comm: Any) -> Iterator[None]:
    """Around steps that each rank takes alone. If any fails there, all raise the error of the first that did."""
    failure: BaseException | None = None
    try:
        yield
    except BaseException as error:
        failure = error
    failures = comm.gather(None if failure is None else (comm.rank, sealed((None, failure))))
    if first := comm.bcast(next(filter(None, failures or ()), None)):
        rank, message = first
        cause = failure if rank == comm.rank else opened(message)[1]
        assert cause is not None
        if rank and isinstance(cause, InputError):
            raise InputError(f"rank {rank}: {cause}") from None
        raise cause


def on_ranks(
    comm: Any, lead: Callable[[Executor], Outcome], *, saves: bool, subject: Callable[[], object]
) -> Outcome:
    """`saves` says that there is a checkpoint. `subject` describes the call, and must be alike on all ranks."""
    from mpi4py import MPI

    if comm == MPI.COMM_NULL or comm.Is_inter():
        raise InputError(
            "executor must be an intracommunicator that holds this rank, such as MPI.COMM_WORLD."
        )
    if comm == MPI.COMM_WORLD and comm.size == 1:
        refuse_unjoined_tasks()
    own = comm.Dup()  # so that the program's messages and ours cannot meet
    signals = _Signals(saves)
    try:
        with handling(signals.errors, signals.take):
            with agreement(own):
                if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
                    raise InputError("MPI must be started with the thread level 'serialized' or 'multiple'.")
                mine = subject(), cpu_path()
            everyone = own.gather(mine)
            with or_abort(own):
                if own.rank:
                    serve(own, signals.noted)
                    value, error = opened(own.bcast(None))
                else:
                    value, error = _lead(own, lead, everyone, signals)
    finally:
        own.Free()
    if error is not None:
        raise error
    outcome: Outcome = value
    return outcome


def refuse_unjoined_tasks() -> None:
    """In a world of one. MPI makes one of each task if it cannot speak to the launcher, and says nothing."""
    name = next((name for name in _JOB_SIZES if name in os.environ), None)
    if name and os.environ[name].isdecimal() and int(os.environ[name]) > 1 and not _is_in_job_shell():
        raise InputError(
            f"This is one of {os.environ[name]} tasks ({name}), but MPI sees no other, so each would do the whole "
            "study. Start them with `srun --mpi=pmi2` (MPICH, Intel MPI), `srun --mpi=pmix` (Open MPI), or the "
            "mpiexec of the library that mpi4py loads. For a study of its own in each task, leave out --mpi or "
            "`executor`."
        )


def _is_in_job_shell() -> bool:
    """Whether this runs from a shell that has the variables of a Slurm step, and no fellow tasks."""
    is_interactive = "SLURM_PTY_PORT" in os.environ and os.isatty(0)  # srun --pty
    # A batch script inherits the variables of the step that submitted it, but for its own list of tasks.
    tasks_here, step_tasks = os.environ.get("SLURM_GTIDS"), os.environ.get("SLURM_STEP_TASKS_PER_NODE", "1")
    is_batch = tasks_here == "0" and not re.match(r"1\b", step_tasks)
    return is_interactive or is_batch


def _lead(
    comm: Any, lead: Callable[[Executor], object], everyone: list[tuple[object, str]], signals: "_Signals"
) -> tuple[Any, BaseException | None]:
    subjects, paths = zip(*everyone, strict=True)
    text = (
        f"The ranks are on different CPU paths ({', '.join(sorted(set(paths)))}), so the last digits may change from "
        "run to run. Set FASTREL_CPU to a path that all of them have."
    )
    dealer = Dealer(comm, (Notice("mixed_cpu_paths", text),) if len(set(paths)) > 1 else ())

    def work() -> object:
        for rank, subject in enumerate(subjects):
            if subject != subjects[0]:
                raise InputError(
                    f"Rank {rank} has another problem, method or options than rank 0. The ranks of a communicator "
                    "share one call; for a study of its own on each rank, leave out `executor`."
                )
        with signals.raising():
            return lead(dealer)

    outcome = attempt(work)
    dealer.shutdown()
    if outcome[1] is None and signals.noted:  # too late for this call, but the program must not go on
        outcome = None, signals.error()
    comm.bcast(message := sealed(outcome))
    unsent = opened(message)[1]
    return outcome if outcome[1] is not None or unsent is None else (None, unsent)


class _Signals:
    """A signal that would raise an exception is only noted, except while rank 0 is in the call itself."""

    def __init__(self, saves: bool) -> None:
        self.noted: list[int] = []
        self._is_raising = False
        as_ctrl_c = (n for n in signal.valid_signals() if signal.getsignal(n) is signal.default_int_handler)
        self.errors: dict[int, type[BaseException]] = dict.fromkeys(as_ctrl_c, KeyboardInterrupt)
        self.errors |= dict.fromkeys(time_is_up() if saves else (), Interrupted)

    @contextmanager
    def raising(self) -> Iterator[None]:
        token = is_handled.set(Interrupted in self.errors.values())
        try:
            self._is_raising = True
            if error := self.error():
                self._is_raising = False
                raise error
            yield
        finally:
            self._is_raising = False
            is_handled.reset(token)

    def error(self) -> BaseException | None:
        return self.errors[self.noted[0]]() if self.noted else None

    def take(self, number: int, _frame: object) -> None:
        self.noted.append(number)
        if self._is_raising:
            self._is_raising = False
            raise self.errors[number]
