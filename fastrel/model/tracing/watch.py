"""Noticing that a container, an attribute or an array no longer holds what it did."""

import operator
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

MISSING: Any = object()


class Watch:
    """Of the list that `read` gives. `label` names it for the user."""

    def __init__(self, read: Callable[[], list[Any]], label: str = "") -> None:
        self.read, self.label = read, label
        self.seen = read()

    def has_changed(self, is_same: Callable[[Any, Any], bool] | None = None) -> bool:
        now = self.read()
        if len(now) != len(self.seen):
            return True
        if all(map(operator.is_, now, self.seen)):
            return False
        return not all(same(a, b) or (is_same and is_same(a, b)) for a, b in zip(now, self.seen, strict=True))


def same(a: object, b: object) -> bool:
    return a is b or (type(a) is type(b) and isinstance(a, int | float | str | bytes) and a == b)


def contents(holder: Any) -> list[Any]:
    """One level of it."""
    if isinstance(holder, np.ndarray):
        return [str(holder.shape), zlib.crc32(holder.tobytes())]
    return [*dict.keys(holder), *dict.values(holder)] if isinstance(holder, dict) else list(holder)
