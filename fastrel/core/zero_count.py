"""Counting the samples at which a costly g is exactly zero, beside those at which it fails.

The job keeps the tasks and the key of the plain count, and so reads all that the plain count has stored.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.tape import Occasion, Tally, Tape
from fastrel.runtime.jobs import Sampler, Sampling
from fastrel.runtime.journal import Arrays

WATCHED = 2**18
"""Only so many first samples are looked at, since keeping g can double the time of a quick vectorised function."""


class TallyWithZeros(Tally):
    zeros = 0


class ZeroCounter(NamedTuple):
    """`with_g` is the tape of the `plain` sampler, with g for a further, last output."""

    plain: Sampler
    with_g: Tape

    def __call__(self, span: range, inputs: Floats | None, occasion: Occasion) -> tuple[Floats, Tally]:
        if span.start >= WATCHED:
            return self.plain(span, inputs, occasion)
        values, tally = self.plain._replace(tape=self.with_g, sift=0)(span, inputs, occasion)
        zeros = int(np.count_nonzero(values[-1, : WATCHED - span.start] == 0))
        return self.plain.sifted(values[:-1].copy()), _with_zeros(tally, zeros)


@dataclass(frozen=True)
class ZeroCounting(Sampling):
    with_g: Tape

    @property
    def work(self) -> ZeroCounter:
        return ZeroCounter(self.sampler, self.with_g)

    def encode(self, outcome: tuple[Floats, Tally]) -> Arrays:
        zeros = zeros_in(outcome[1])
        return *super().encode(outcome), *([np.array([zeros], dtype=np.int64)] if zeros else [])

    def decode(self, arrays: Arrays) -> tuple[Floats, Tally]:
        values, tally = super().decode(arrays[:3])
        return values, _with_zeros(tally, sum(each.item() for each in arrays[3:]))


def zeros_in(tally: Tally) -> int:
    return tally.zeros if isinstance(tally, TallyWithZeros) else 0


def _with_zeros(tally: Tally, zeros: int) -> Tally:
    extended = TallyWithZeros(*tally)
    extended.zeros = zeros
    return extended
