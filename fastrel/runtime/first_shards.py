"""Merging shards of format 1. They hold every task of their run, so the method is run again and answered from them."""

from collections.abc import Generator, Iterable

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, Notice
from fastrel.kernels.tape import Tally
from fastrel.kernels.weights import Mixture
from fastrel.runtime.jobs import Sampling
from fastrel.runtime.journal import Subject, unpack
from fastrel.runtime.shards import Merge

Records = dict[tuple[str, int], tuple[int, bytes]]
"""By stream and start, the end and the outcome of a task, in the order in which they were run."""

_SAME_WEIGHT = 1e-5  # relative: far below the sampling error of as many samples as files can hold


class Replay(Merge):
    """Answers the long sweep from the shards' records, and never runs any of it.

    A sum of importance weights estimates the same probability whatever density it was drawn from, so the shards'
    sweep serves even if this run has found another density. The event must be the same, failure or survival. No
    shard records which it was, so the pilot run that chooses it must never change.
    """

    is_complete = True

    def __init__(self, subject: Subject, shards: Iterable[Records], advice: str) -> None:
        super().__init__(subject, advice)
        self._records: Records = {}
        self._lacks_density = False
        last, earlier = set[str](), set[str]()
        for records in shards:
            self._records |= records
            streams = list(dict.fromkeys(stream for stream, _ in records))
            last.update(streams[-1:])
            earlier.update(streams[:-1])
        # The long sweep is the last that a shard runs, unless none of its tasks fell to that shard.
        self._long_streams = last - earlier

    def find(self, stream: str, start: int, limit: int) -> tuple[int, bytes] | None:
        found = self._records.get((stream, start))
        return found if found and found[0] <= limit else None

    def add(self, stream: str, span: range, outcome: bytes) -> None:
        pass

    def sweep(
        self, job: Sampling, stream: str, stop: int
    ) -> Generator[tuple[range, tuple[Floats, Tally]], None, None]:
        start, density = 0, job.sampler.density
        if is_adopted := density and len(self._long_streams) == 1 and stream not in self._long_streams:
            (stream,) = self._long_streams
        while start < stop:
            found = self.find(stream, start, stop)
            outcome = found and job.decode(unpack(found[1]))
            if not (found and outcome and job.could_give(outcome)):
                raise InputError(f"No shard holds samples {start:,} onwards of this sweep. {self._advice}")
            if density and is_adopted and job.sampler.sift > 1:
                self._check_density(density, outcome[0])
            yield range(start, found[0]), outcome
            start = found[0]

    def notices(self) -> list[Notice]:
        text = (
            "The shards drew from another importance density than this release finds, so the derivatives for "
            "parameters that move an end of a support have a larger error than with their own release and CPU path."
        )
        return [Notice("derivative_error_uncertain", text)] if self._lacks_density else []

    def _check_density(self, density: Mixture, values: Floats) -> None:
        """The last rows are u and its log weight. g at a further point is weighed afresh from u and `density`."""
        u, log_weights = values[-1 - density.means.shape[1] : -1], values[-1]
        if not np.allclose(density.log_weights(u), log_weights, rtol=0, atol=_SAME_WEIGHT):
            u[:], self._lacks_density = np.nan, True
