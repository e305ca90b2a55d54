"""How an estimate settled as the samples came in."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastrel.kernels._tape import CHUNK_SAMPLES

Step = tuple[int, float, float]
"""The samples so far, the probability, and its standard error."""

_SHORT_RUN = 4 * CHUNK_SAMPLES  # the edges of its chunks are too few for a curve
_GROWTH = 1.1  # of the samples between kept steps: closer ones look the same on a log axis


@dataclass(frozen=True)
class History:
    """`pf` and its standard error after each number of `samples`. `is_count` says that no sample was weighted."""

    samples: tuple[int, ...] = ()
    pf: tuple[float, ...] = ()
    std_errors: tuple[float, ...] = ()
    is_count: bool = False


def history_of(steps: Sequence[Step], side: int = 1, is_count: bool = False) -> History:
    """With a `side` of -1 the steps are of survival. Of steps that crowd together, the last is kept."""
    kept: list[Step] = []
    for samples, probability, error in reversed(steps):
        if not kept or samples * _GROWTH <= kept[-1][0]:
            kept.append((samples, probability if side > 0 else 1 - probability, error))
    counts, pf, errors = zip(*kept[::-1], strict=True) if kept else ((), (), ())
    return History(counts, pf, errors, is_count)


def marks_between(start: int, stop: int) -> tuple[int, ...]:
    """Where tasks are made to end, whatever the workers, so that the estimate can be noted there.

    There are four to each doubling, on the edges of chunks, since a task that starts within a chunk must draw
    its way there. Only a short run also has some within the first.
    """
    marks = [2**k for k in range(6, 16) if 2**k >= stop / 64] if start == 0 and stop < _SHORT_RUN else []
    chunks = 1
    while chunks * CHUNK_SAMPLES < stop:
        marks.append(chunks * CHUNK_SAMPLES)
        chunks += 1 << max(chunks.bit_length() - 3, 0)
    return tuple(mark for mark in marks if start < mark < stop)
