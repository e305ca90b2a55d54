"""A share of one long run of samples, for a job array; and the run that puts the shares together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import InputError, Notice
from fastrel.kernels.tape import Tally
from fastrel.kernels.weights import Mixture
from fastrel.runtime.jobs import Sampling
from fastrel.runtime.journal import Journal, Subject, unpack

Records = dict[tuple[str, int], tuple[int, bytes]]
"""By stream and start, the end and the outcome of a task, in the order in which they were run."""

SEARCH_VERSION = 2
"""Of the search for an importance density, which a merge repeats."""

_SAME_WEIGHT = 1e-5  # relative: far below the sampling error of as many samples as files can hold


class ShardDone(Exception):
    """The shard has run its tasks, and the method can go no further without the others'."""


@dataclass
class _InMemory(Journal):
    is_complete = True

    records: Records = field(default_factory=dict, kw_only=True)

    def find(self, stream: str, start: int, limit: int) -> tuple[int, bytes] | None:
        found = self.records.get((stream, start))
        return found if found and found[0] <= limit else None

    def add(self, stream: str, span: range, outcome: bytes) -> None:
        self.records[stream, span.start] = span.stop, outcome


@dataclass
class Shard(_InMemory):
    """Of a method's long sweep it runs every `count`-th task, from number `index`, which counts from 0."""

    index: int
    count: int
    subject: Subject | None = None

    def open(self, subject: Subject, fresh_seed: int) -> int:
        if subject.seed is None:
            raise InputError("Shards need a seed, so that they are all parts of one run.")
        self.subject = subject
        return subject.seed


class Merged(_InMemory):
    """Answers the long sweep from the shards' records, and never runs any of it.

    A sum of importance weights estimates the same probability whatever density it was drawn from, so the shards'
    sweep serves even if this run has found another density. The event must be the same, failure or survival. No
    shard records which it was, so the pilot run that chooses it must never change.
    """

    def __init__(
        self, subject: Subject, shards: Iterable[Records], search_version: int = SEARCH_VERSION
    ) -> None:
        super().__init__()
        self.search_version = search_version
        self._subject, self._lacks_density = subject, False
        last, earlier = set[str](), set[str]()
        for records in shards:
            self.records |= records
            streams = list(dict.fromkeys(stream for stream, _ in records))
            last.update(streams[-1:])
            earlier.update(streams[:-1])
        # The long sweep is the last that a shard runs, unless none of its tasks fell to that shard.
        self._long_streams = last - earlier

    def open(self, subject: Subject, fresh_seed: int) -> int:
        if subject != self._subject or subject.seed is None:
            raise InputError("The shards are of another problem, method, seed or options than this run.")
        return subject.seed

    def sweep(
        self, job: Sampling, stream: str, start: int, stop: int
    ) -> Iterator[tuple[range, tuple[Floats, Tally]]]:
        density = job.sampler.density
        if is_adopted := density and len(self._long_streams) == 1 and stream not in self._long_streams:
            (stream,) = self._long_streams
        while start < stop:
            found = self.find(stream, start, stop)
            outcome = found and job.decode(unpack(found[1]))
            if not (found and outcome and job.could_give(outcome)):
                raise InputError(
                    f"No shard holds samples {start:,} onwards. They may have been made by another release of "
                    "fastrel, or on another kind of processor."
                )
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
