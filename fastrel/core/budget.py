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

    @property
    def spent(self) -> int:
        return self._spent

    @property
    def left(self) -> int:
        return self._limit - self._spent

    def spend(self, calls: int) -> None:
        self._spent += calls

    @contextmanager
    def limited(self, calls: int | None) -> Iterator[None]:
        """So many more calls within the block; or with None, all that the whole budget has left."""
        outer = self._limit
        self._limit = self._total if calls is None else min(outer, self._spent + calls)
        try:
            yield
        finally:
            self._limit = outer
