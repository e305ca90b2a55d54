"""A private copy of the code and data that a function reaches, made as it reaches them.

Names can be given other meanings in the copy, and the function can store what it likes there, while the user's
modules and objects stay as they are. What was copied is watched, so that a later change to it is noticed.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fastrel.model.tracing.watch import MISSING, Watch, contents

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, np.number, np.bool_)


class Replica:
    """A subclass says in `_copy` how each kind of value is copied."""

    def __init__(self) -> None:
        self.watches: list[Watch] = []
        """Of the originals."""
        self.scopes: list[tuple[dict[str, Any], dict[str, Any]]] = []
        """The names of each copied module: as they are, and as they were fetched."""
        self._namespaces: dict[int, Namespace] = {}
        self._copies: dict[int, tuple[Any, Any]] = {}  # holds each original, so that its id is not used again

    def copy(self, value: Any, name: str = "") -> Any:
        """`name` is the one by which the code came to it."""
        if isinstance(value, ATOMS):
            return value
        if id(value) not in self._copies:
            self._keep(value, self._copy(value, name))
        return self._copies[id(value)][1]

    def fetch(self, read: Callable[[], Any], name: str) -> Any:
        """A copy of what `read` gives, which is watched from now on."""
        self.watches.append(watch := Watch(lambda: [read()], name))
        return watch.seen[0] if watch.seen[0] is MISSING else self.copy(watch.seen[0], name)

    def _copy(self, value: Any, name: str) -> Any:
        raise NotImplementedError

    def _keep(self, original: Any, copy: Any) -> Any:
        """Before its contents are copied, since they may refer back to it."""
        self._copies[id(original)] = original, copy
        return copy

    def _watch(self, holder: Any, name: str) -> None:
        self.watches.append(Watch(partial(contents, holder), name))

    def _function(self, function: FunctionType, finish: Callable[[Any], Any] = lambda copy: copy) -> Any:
        """`finish` makes what stands for the function from its plain copy."""
        cells = function.__closure__ or ()
        new = [cell for cell in cells if id(cell) not in self._copies]
        for cell in new:
            self._keep(cell, CellType())
        if id(function.__globals__) not in self._namespaces:
            self._namespaces[id(function.__globals__)] = Namespace(self, function)
        namespace, closure = self._namespaces[id(function.__globals__)], tuple(map(self.copy, cells))
        copy = FunctionType(function.__code__, namespace, function.__name__, None, closure)
        self.watches.append(Watch(lambda: [function.__code__, function.__defaults__], function.__name__))
        copy.__defaults__ = function.__defaults__ and tuple(map(self.copy, function.__defaults__))
        if function.__kwdefaults__:
            copy.__kwdefaults__ = {key: self.copy(each, key) for key, each in function.__kwdefaults__.items()}
        finished = self._keep(function, finish(copy))
        for name, cell in zip(function.__code__.co_freevars, cells, strict=True):
            is_new = any(cell is each for each in new)
            if is_new and (held := self.fetch(partial(cell_contents, cell), name)) is not MISSING:
                self.copy(cell).cell_contents = held
        return finished

    def _view(self, holder: Any, name: str) -> ModuleType:
        """A module with copies of the holder's attributes, each made when it is first asked for."""
        view, fetched = ModuleType(name), dict[str, Any]()
        self.scopes.append((vars(view), fetched))

        def attribute(key: str) -> Any:
            if key.startswith("__"):
                return getattr(holder, key)
            value = self.fetch(lambda: self._attribute(holder, key), f"{name}.{key}")
            if value is MISSING:
                raise AttributeError(f"{name} has no attribute {key!r}")
            vars(view)[key] = fetched[key] = value
            return value

        view.__getattr__ = attribute  # type: ignore[method-assign]
        return view

    def _attribute(self, holder: Any, key: str) -> Any:
        return getattr(holder, key, MISSING)


class Namespace(dict[str, Any]):
    """The globals of copied functions, and their builtins too. A name is copied when it is first looked up."""

    def __init__(self, replica: Replica, function: Any) -> None:
        original, self._builtins = function.__globals__, function.__builtins__
        super().__init__(__name__=original.get("__name__", "?"), __builtins__=self, __import__=self._import)
        self._replica, self._original = replica, original
        self._fetched: dict[str, Any] = {}
        replica.scopes.append((self, self._fetched))

    def __missing__(self, name: str) -> Any:
        value = self._replica.fetch(lambda: self._original.get(name, self._builtins.get(name, MISSING)), name)
        if value is MISSING:
            raise KeyError(name)
        self[name] = self._fetched[name] = value
        return value

    def _import(
        self, name: str, _globals: Any = None, _locals: Any = None, names: Any = (), level: int = 0
    ) -> Any:
        return self._replica.copy(
            self._builtins["__import__"](name, self._original, None, names, level), name
        )


def cell_contents(cell: CellType) -> Any:
    with suppress(ValueError):  # not yet assigned
        return cell.cell_contents
    return MISSING
