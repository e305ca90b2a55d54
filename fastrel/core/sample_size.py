"""Sampling until a target is met: how far the samples fall short, and how many to take next."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from fastrel.arrays import Floats
from fastrel.core.run import Run

_FEWEST_EFFECTIVE = 50  # below this, the error of an estimate is itself a guess


class Extensible(Protocol):
    samples: int

    def extend_to(self, samples: int) -> None: ...


class Growth(NamedTuple):
    """The factor for the next number of samples, between `least` and `most`, as the error goes with 1 / sqrt(n).

    The error is itself noisy, and a `margin` on the forecast spares most further rounds.
    """

    margin: float
    least: float
    most: float

    def factor(self, cov: float, target: float) -> float:
        return min(max(self.margin * min(cov / target, self.most) ** 2, self.least), self.most)


def shortfalls(cov: Floats, effective: Floats, target: float) -> Floats:
    """By what factor each estimate lacks samples, both to meet the target and for its error to be believed."""
    return np.maximum((cov / target) ** 2, min(_FEWEST_EFFECTIVE, target**-2) / np.maximum(effective, 1e-9))


def sample_until(
    run: Run, sampler: Extensible, size: float, most: int, next_size: Callable[[], float | None]
) -> bool:
    """Extend to `size`, and on to each `next_size` until that is None. Say whether it was, within `most` samples.

    The sizes follow from the samples alone, so the workers cannot change where it stops.
    """
    while sampler.samples < most:
        run.expect(int(min(size, most)) - sampler.samples)
        sampler.extend_to(int(min(size, most)))
        if (following := next_size()) is None:
            return True
        size = following
    return False
