"""What a traced function leaves behind for its next call. Its graph holds only if its value does not depend on that."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import CellType
from typing import Any, NamedTuple

from fastrel.model.tracing.replica import cell_contents
from fastrel.model.tracing.watch import MISSING, Watch, contents, same


class _Place(NamedTuple):
    read: Callable[[], Mapping[Any, Any]]
    write: Callable[[Any, Any], None]
    seen: dict[Any, Any]


class Leftovers:
    """Watches the copies of the places in which the function can store something. See `Replica.scopes`."""

    def __init__(self, scopes: Sequence[tuple[dict[str, Any], dict[str, Any]]]) -> None:
        self._scopes = scopes
        self._places: dict[object, _Place] = {}
        self._sequences: list[tuple[Any, Watch]] = []

    def watch(self, holder: Any) -> None:
        if isinstance(holder, CellType):
            self._add(id(holder), lambda: {"cell_contents": cell_contents(holder)}, partial(setattr, holder))
        elif isinstance(holder, type):
            self._add(id(holder), partial(_stated, vars(holder)), partial(setattr, holder))
        elif isinstance(holder, dict):
            self._add(id(holder), lambda: dict(dict.items(holder)), partial(dict.__setitem__, holder))
        else:
            self._sequences.append((holder, Watch(partial(contents, holder))))

    def watch_slot(self, holder: Any, slot: Any) -> None:
        def read() -> dict[str, Any]:
            return {"": getattr(holder, slot.__name__, MISSING)}

        self._add((id(holder), slot), read, lambda _, value: slot.__set__(holder, value))

    def replace_with(self, unknown: object) -> bool | None:
        """Put `unknown` wherever the function has stored something, and say whether it had. None if that cannot be."""
        found = False
        scopes = [_Place(partial(_stated, now), now.__setitem__, seen) for now, seen in self._scopes]
        for read, write, seen in (*scopes, *self._places.values()):
            now = read()
            if _stated(seen).keys() - now.keys():
                return None
            for key, value in now.items():
                if not same(value, seen.get(key, MISSING)):
                    write(key, unknown)
                    seen[key], found = unknown, True
        for holder, watch in self._sequences:
            if not watch.has_changed():
                continue
            if not isinstance(holder, list | deque) or len(holder) < len(watch.seen):
                return None
            for k, value in enumerate(list(holder)):
                if k >= len(watch.seen) or not same(value, watch.seen[k]):
                    holder[k] = unknown
            watch.seen, found = watch.read(), True
        return found

    def _add(
        self, key: object, read: Callable[[], Mapping[Any, Any]], write: Callable[[Any, Any], None]
    ) -> None:
        self._places.setdefault(key, _Place(read, write, dict(read())))


def _stated(names: Mapping[Any, Any]) -> dict[Any, Any]:
    """Without Python's own entries, such as its register of warnings."""
    return {key: each for key, each in names.items() if not (isinstance(key, str) and key.startswith("__"))}
