"""The one sweep of a method that shards divide. A whole run takes its sums just as the shards do."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace

from fastrel.arrays import Floats
from fastrel.kernels.tape import Tally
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
    shard = sharing.journal if isinstance(sharing.journal, Shard) else None
    own = shard.stretch(plan.stop, plan.piece) if shard else range(plan.stop)
    expect(len(own) * max(job.sampler.sift, 1))
    totals = totals_of(owners, own.start, plan.marks)
    marks = tuple(mark for mark in plan.marks if mark in own[1:])
    with closing(
        sharing.outcomes(job, replace(plan, start=own.start, stop=own.stop, marks=marks))
    ) as outcomes:
        for span, outcome in outcomes if own else ():
            yield span, outcome
            for total in totals:
                if span.stop % plan.piece == 0 or span.stop == own.stop or span.stop in total.marks:
                    total.take(span.stop)
    for k, total in enumerate(totals):
        total.hand_back(None if k or shard else note)
    if shard:
        shard.keep_sweep(plan.stop, own, totals)
        raise ShardDone
