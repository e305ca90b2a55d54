"""A model that Python runs, as a tape calls it: a checkpoint keeps each of its calls, and spares it next time."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.tape import Function, Occasion
from fastrel.model.external.evaluations import EvaluationLog

Call = Callable[[Floats, Occasion], Floats]

_LONGEST_GROUP = 256  # of a cheap function's points that are timed together


@dataclass(frozen=True, eq=False)
class Callee:
    """`call` may answer from the model's own `log`, and `afresh` never does."""

    place: str
    names: Sequence[str]
    call: Call
    afresh: Call
    outputs: int
    is_vectorized: bool = False
    log: Callable[[], EvaluationLog | None] = lambda: None
    fixed: Mapping[str, float] = field(default_factory=dict)
    """The constants among the inputs, as the log has them."""
    revision: str | None = None
    """The user's word that the model is the same, which stands in for a check."""
    identity: Callable[[], str] = str
    """The revision that an error offers, by which its stored work is taken as it is."""
    may_fail: bool = False
    """Whether NaN stands for a failed run, whose cause may pass. Those are kept apart, and only in single calls."""

    @property
    def of_failures(self) -> str:
        return f"failed {self.place}"

    @property
    def is_limit_state(self) -> bool:
        """Or a part of one. A definition's place is its name, in quotes."""
        return self.place[0].isalpha()

    def function(self, batch: int) -> Function:
        return Function(self, len(self.names), batch=batch, outputs=self.outputs)

    def __call__(self, points: Floats, occasion: Occasion) -> Floats:
        if occasion.is_check or occasion.kept is None:
            return (self.afresh if occasion.is_check else self.call)(points, occasion)
        record, values = occasion.kept.of(self.place), np.full((self.outputs, points.shape[1]), np.nan)
        is_known = record.find(points, values)
        if self.may_fail:
            is_known |= occasion.kept.of(self.of_failures).find(points, values)
        if not is_known.any():
            return self._recorded(points, occasion, record)
        values[:, ~is_known] = self._recorded(points[:, ~is_known], occasion, record)
        return values

    def _recorded(self, points: Floats, occasion: Occasion, record: Any) -> Floats:
        values, start, size = np.full((self.outputs, points.shape[1]), np.nan), 0, 1
        while start < points.shape[1] and not occasion.cancelled.is_set():
            size = points.shape[1] if self.is_vectorized else 1 if record.is_costly or self.may_fail else size
            started = time.perf_counter()
            found = np.reshape(self.call(points[:, start : start + size], occasion), (self.outputs, -1))
            columns = slice(start, start + found.shape[1])  # fewer, if it was cancelled
            seconds, given, values[:, columns] = time.perf_counter() - started, points[:, columns], found
            is_cancelled = occasion.cancelled.is_set()
            if self.may_fail and not is_cancelled and np.isnan(found).any():
                occasion.kept.of(self.of_failures).add(given, found, math.inf)
            if (
                self.may_fail or occasion.forgiving or is_cancelled
            ):  # a NaN may stand for an error, or for no call
                given, found = (each[:, ~np.isnan(found).any(axis=0)] for each in (given, found))
            if found.size:
                record.add(given, found, seconds)
            start, size = start + size, min(4 * size, _LONGEST_GROUP)
        return values
