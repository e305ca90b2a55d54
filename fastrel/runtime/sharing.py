"""Where a run's tasks go: to this thread, to others, or to an executor; and which are already in its journal."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import Any, Protocol

from fastrel.blas import limited_blas
from fastrel.kernels._tape import Flag
from fastrel.kernels.tape import Function, Occasion
from fastrel.runtime.executors import is_dask, on_threads, task_flag
from fastrel.runtime.jobs import Job, Outcome, Sampling
from fastrel.runtime.journal import Journal, pack, unpack
from fastrel.runtime.kept_calls import KeptCalls
from fastrel.runtime.recall import on_executor
from fastrel.runtime.shards import Shard

# An outcome that is larger than this for its time is nearly as quick to compute as to write.
_STORED_BYTES, _STORED_BYTES_A_SECOND = 1024, 2**21
_TASK_SECONDS = 0.5  # what a kill may cost each worker of a slow model
_MOST_GROWTH = 16  # of a task over the one that was timed, whose points may have been quick ones


@dataclass(frozen=True)
class Plan:
    """How to cut the items from `start` to `stop` into tasks.

    Tasks end at multiples of `size`, a power of two if they may be shortened. An executor gets `bundle` at a time.
    """

    start: int
    stop: int
    size: int
    workers: int
    is_threaded: bool
    is_brief: bool = False
    """Not worth sending anywhere, or recording."""
    may_shorten: bool = False
    """The outcome does not depend on where the tasks end, and their cost is not known."""
    is_precious: bool = False
    """Recorded however large the outcome."""
    bundle: int = 1
    piece: int = 1
    """Sums are taken, and shards end, at multiples of this power of two. It does not depend on the workers."""
    marks: tuple[int, ...] = ()
    """Tasks also end at each of these, which rise."""

    def limit_after(self, position: int) -> int:
        following = bisect_right(self.marks, position)
        return self.marks[following] if following < len(self.marks) else self.stop


class Shipper(Protocol):
    """Sends work to other processes. `places` numbers the functions that can go with it."""

    places: dict[Function, int]

    def shipment(self, work: object) -> Any: ...


@dataclass(frozen=True)
class Sharing:
    """It is common to a run and its branches. A tape that calls fastrel's own Python code stays in this process."""

    shipper: Shipper
    workers: int
    executor: Executor | None = None
    journal: Journal | None = None
    is_check: bool = False
    """See `Occasion`."""

    @property
    def threads(self) -> int:
        """For work that stays in this process, whose other cores may belong to an executor's workers."""
        return 1 if self.executor else self.workers

    @property
    def shards(self) -> int:
        return self.journal.count if isinstance(self.journal, Shard) else 1

    @property
    def kept(self) -> KeptCalls | None:
        return self.journal.calls if self.journal else None

    def local(self, threads: int) -> "Sharing":
        return Sharing(self.shipper, threads)

    def outcomes(self, job: Job[Outcome], plan: Plan) -> Generator[tuple[range, Outcome], None, None]:
        """In order."""
        journal, places = self.journal, self.shipper.places
        is_known = all(each in places for each in job.tape.callouts)
        is_portable = is_known and not plan.is_brief
        is_named = isinstance(job, Sampling) and job.name  # it may be there from a slower backend
        may_fail = any(getattr(each.python, "may_fail", False) for each in job.tape.callouts)
        if (
            journal
            and not (may_fail and journal.calls)
            and (is_portable or (is_known and is_named and not journal.is_complete))
        ):
            yield from self._journalled(job, plan, journal)
        else:
            if journal:
                journal.note_unrecorded()
            with closing(self._computed(job, plan, _spans(plan), is_portable)) as computed:
                yield from ((span, outcome) for span, outcome, _ in computed)

    def _journalled(self, job: Job[Outcome], plan: Plan, journal: Journal) -> Iterator[tuple[range, Outcome]]:
        stream = job.stream(self.shipper.places)
        # So that a slow model loses little when it is killed, its tasks start short and grow while they stay brief.
        size = 1 if plan.may_shorten and not journal.is_complete else plan.size
        recorded: deque[range] = deque()

        def unrecorded() -> Iterator[range]:
            position = plan.start
            while position < plan.stop:
                edge = min(position - position % size + size, limit := plan.limit_after(position))
                found = journal.find(stream, position, plan.stop if journal.is_complete else limit)
                span = range(position, found[0] if found else edge)
                if found:
                    recorded.append(span)
                else:
                    yield span
                position = span.stop

        def replayed(before: int) -> Iterator[tuple[range, Outcome]]:
            while recorded and recorded[0].start < before:
                span = recorded.popleft()
                found = journal.find(stream, span.start, span.stop)
                assert found
                yield span, job.decode(unpack(found[1]))

        with closing(self._computed(job, plan, unrecorded(), not plan.is_brief)) as computed:
            for span, outcome, seconds in computed:
                yield from replayed(span.start)
                arrays = job.encode(outcome)
                worth_storing = _STORED_BYTES + _STORED_BYTES_A_SECOND * seconds
                if plan.is_precious or journal.is_complete or sum(a.nbytes for a in arrays) <= worth_storing:
                    journal.add(stream, span, pack(arrays))
                longest = min(plan.size, _MOST_GROWTH * len(span))
                while size < longest and 2 * size * seconds < _TASK_SECONDS * len(span):
                    size *= 2
                yield span, outcome
        yield from replayed(plan.stop)

    def _computed(
        self, job: Job[Outcome], plan: Plan, spans: Iterable[range], is_portable: bool
    ) -> Generator[tuple[range, Outcome, float], None, None]:
        tasks = ((span, job.arguments(span)) for span in spans)
        kept = self.kept if job.tape.callouts else None
        occasion = partial(Occasion, kept=kept, is_check=self.is_check)
        if self.executor and is_portable:
            shipment = self.shipper.shipment(job.work)
            if is_dask(self.executor):  # which would bury the reason why a model cannot be sent
                _ = shipment.packed
            work = partial(_run_bundle, shipment, occasion)
            bundles = iter(lambda: list(islice(tasks, plan.bundle)), [])
            outcomes = on_executor(self.executor, work, bundles, plan.workers, bool(job.tape.callouts))
            with closing(outcomes):
                for finished, unwritten in outcomes:
                    if kept:
                        kept.write(unwritten)
                    yield from finished
        elif plan.is_threaded:
            yield from on_threads(
                lambda task, flag: _timed(job.work, *task, occasion(flag)), tasks, self.threads
            )
        else:
            yield from (_timed(job.work, *task, occasion(Flag())) for task in tasks)


def _spans(plan: Plan) -> Iterator[range]:
    for start, stop in pairwise((plan.start, *plan.marks, plan.stop)):
        for edge in range(start - start % plan.size, stop, plan.size):
            yield range(max(edge, start), min(edge + plan.size, stop))


def _timed(
    work: Any, span: range, arguments: tuple[Any, ...], occasion: Occasion
) -> tuple[range, Any, float]:
    started = time.perf_counter()
    return span, work(*arguments, occasion), time.perf_counter() - started


def _run_bundle(
    work: Any, occasion_of: Callable[[Flag], Occasion], tasks: list[tuple[range, tuple[Any, ...]]]
) -> tuple[list[tuple[range, Any, float]], list[tuple[str, bytes]]]:
    occasion = occasion_of(task_flag.get(Flag()))
    with limited_blas():
        finished = [_timed(work, *task, occasion) for task in tasks]
    return finished, occasion.kept.take_unwritten() if occasion.kept else []
