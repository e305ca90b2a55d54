"""Where `fastrel run` does its work: in this process, under MPI, or on a Dask cluster."""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from typing import Any

from fastrel.cli.terminal import Status
from fastrel.core.options import Runner
from fastrel.errors import InputError, ModelError, printable, shown
from fastrel.model.fingerprint import digest
from fastrel.runtime import mpi
from fastrel.runtime.executors import SchedulerLost
from fastrel.study import Study
from fastrel.study.saved import contents_of


class Engine:
    """Only the leader writes any output."""

    is_leader = True

    def __init__(self, executor: Any = None) -> None:
        self._executor = executor

    def agreement(self) -> AbstractContextManager[None]:
        """Around the steps that each process takes alone, so that if one fails there, all do."""
        return nullcontext()

    def run(self, work: Callable[[Runner], Status], study: Study, saves: bool) -> Status:
        return work(self._executor)


class _Ranks(Engine):
    """The whole command is one shared call, so that a failure to write between two analyses reaches all ranks."""

    def __init__(self, world: Any) -> None:
        self._world, self.is_leader = world, world.rank == 0

    def agreement(self) -> AbstractContextManager[None]:
        return mpi.agreement(self._world)

    def run(self, work: Callable[[Runner], Status], study: Study, saves: bool) -> Status:
        return mpi.on_ranks(self._world, work, saves=saves, subject=lambda: digest(contents_of(study)))


@contextmanager
def engine_for(arguments: argparse.Namespace) -> Iterator[Engine]:
    if arguments.mpi:
        yield _Ranks(_extra("mpi4py.MPI", "mpi").COMM_WORLD)
    elif arguments.dask is not None:
        distributed = _extra("distributed", "dask")
        try:
            client = distributed.Client(arguments.dask, set_as_default=False)
        except (OSError, ValueError) as error:
            address, reason = shown(arguments.dask), printable(str(error))
            raise InputError(f"--dask: no scheduler answers at {address}: {reason}") from None
        with client:
            try:
                yield Engine(client)
            except SchedulerLost:  # closing the client would log tracebacks of its attempts to reconnect
                logging.getLogger("distributed.client").disabled = True
                raise
            except distributed.KilledWorker as error:
                raise ModelError(f"--dask: {printable(str(error))}") from None
    else:
        yield Engine()


def _extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"--{extra} needs a further package: pip install 'fastrel[{extra}]'.") from None
    except RuntimeError as error:  # mpi4py finds no MPI library
        raise InputError(f"--{extra}: {printable(str(error))}") from None
