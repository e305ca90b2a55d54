"""The count of model calls, and its limit."""

from collections.abc import Iterator
from contextlib import contextmanager

UNLIMITED = 2**63


class BudgetSpent(Exception):
    """The next calls would pass the limit. It never leaves a method."""


class Budget:
    """The count only rises, and no limit exceeds the one that it was made with."""

    def __init__(self, limit: int = UNLIMITED) -> None:
        self._spent, self._limit, self._total = 0, limit, limit
        self._waived = 0

    @property
    def spent(self) -> int:
        return self._spent

    @property
    def left(self) -> int:
        return min(self._limit + self._waived, self._total) - self._spent

    def spend(self, calls: int) -> None:
        self._spent += calls

    @contextmanager
    def limited(self, calls: int | None) -> Iterator[None]:
        """So many more calls within the block; or with None, all that the whole budget has left."""
        outer = self._limit
        self._limit = self._total if calls is None else min(outer, self._spent - self._waived + calls)
        try:
            yield
        finally:
            self._limit = outer

    @contextmanager
    def off_the_top(self, calls: int) -> Iterator[None]:
        """So many calls from the whole budget, which the limits about the block do not count."""
        before = self._spent - self._waived
        try:
            with self.limited(None), self.limited(calls):
                yield
        finally:
            self._waived = self._spent - before
