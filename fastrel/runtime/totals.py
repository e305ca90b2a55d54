"""Sums over a long sweep that round alike whether one process takes them, or many that each take a stretch.

The sweep is cut into pieces, and their sums are added pairwise, as the leaves of one binary tree. So any stretch of
pieces comes to a few subtrees, however long it is.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, Protocol, Self


class Sums(Protocol):
    """Plain data, which is never changed in place. Shards store it by the names of its fields."""

    def merged(self, other: Self, /) -> Self:
        """With those of the samples that follow."""


class Summing(Protocol):
    """What keeps sums of the samples of a sweep. They can be taken from it, and others put in their place."""

    sums: Any

    @property
    def meaning(self) -> str:
        """Differs whenever sums of the same problem cannot be merged. Shards store it."""


class Part(NamedTuple):
    start: int
    stop: int
    sums: Any


class Total:
    """The sums of `owner`, which has taken no samples yet. No part reaches across one of the `marks`."""

    def __init__(self, owner: Summing, start: int, marks: Collection[int] = ()) -> None:
        self.owner, self.marks = owner, frozenset(marks)
        self.parts: list[Part] = []
        self._empty: Sums = owner.sums
        self._reached = start

    def take(self, stop: int) -> None:
        """Take from the owner the sums of a piece that ends here."""
        self.add(Part(self._reached, stop, self.owner.sums))
        self.owner.sums = self._empty

    def add(self, part: Part) -> None:
        while self.parts and part.start not in self.marks and _is_subtree(self.parts[-1].start, part.stop):
            before = self.parts.pop()
            part = Part(before.start, part.stop, before.sums.merged(part.sums))
        self.parts.append(part)
        self._reached = part.stop

    def hand_back(self, note: Callable[[int], None] | None = None) -> None:
        """Give the owner all the sums. `note` is called while it has those up to each mark, and at the end."""
        sums = self._empty
        for part in self.parts:
            self.owner.sums = sums = sums.merged(part.sums)
            if note and (part.stop in self.marks or part.stop == self._reached):
                note(part.stop)


def totals_of(owners: Sequence[Summing], start: int, marks: Collection[int]) -> list[Total]:
    """Only the first owner keeps a history."""
    first, *others = owners
    return [Total(first, start, marks), *(Total(each, start) for each in others)]


def _is_subtree(start: int, stop: int) -> bool:
    return (stop - start).bit_count() == 1 and start % (stop - start) == 0
