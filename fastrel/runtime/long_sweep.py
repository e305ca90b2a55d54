"""The one sweep of a method that shards divide. A whole run takes its sums just as the shards do."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace

from fastrel.arrays import Floats
from fastrel.kernels.tape import Tally
from fastrel.runtime.first_shards import Replay
from fastrel.runtime.jobs import Sampling
from fastrel.runtime.shards import Shard, ShardDone
from fastrel.runtime.sharing import Plan, Sharing
from fastrel.runtime.totals import Summing, totals_of


def long_sweep(
    sharing: Sharing,
    job: Sampling,
    plan: Plan,
    owners: Sequence[Summing],
    note: Callable[[int], None] | None,
    expect: Callable[[int], None],
) -> Generator[tuple[range, tuple[Floats, Tally]], None, None]:
    """The outcomes of its tasks, which the `owners` must add to their sums as they come."""
    journal = sharing.journal
    own = journal.stretch(plan.stop, plan.piece) if isinstance(journal, Shard) else range(plan.stop)
    expect(len(own) * max(job.work.sift, 1))
    totals = totals_of(owners, own.start, plan.marks)
    if isinstance(journal, Replay):
        outcomes = journal.sweep(job, job.stream(sharing.shipper.places), plan.stop)
    else:
        marks = tuple(mark for mark in plan.marks if mark in own[1:])
        outcomes = sharing.outcomes(job, replace(plan, start=own.start, stop=own.stop, marks=marks))
    with closing(outcomes):
        for span, outcome in outcomes if own else ():
            yield span, outcome
            for total in totals:
                if span.stop % plan.piece == 0 or span.stop == own.stop or span.stop in total.marks:
                    total.take(span.stop)
    if isinstance(journal, Shard):
        journal.keep_sweep(plan.stop, own, totals)
        note = None
    for k, total in enumerate(totals):
        total.hand_back(None if k else note)
    if isinstance(journal, Shard):
        raise ShardDone
