"""A short identity for a model, by which an evaluation log tells it from another."""

import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from functools import lru_cache, partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

FOLDER_PREFIX = "_study_folder_"
"""Starts the name of the package that stands for a folder of a study's Python files. The rest depends on its path."""

_DEEPEST = 24  # levels of nested data: beyond any model's own, and within the limit of recursion


def digest(description: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:24]


def file_digest(path: Path) -> str:
    status = path.stat()
    return _contents_digest(path, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _contents_digest(path: Path, *_stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def function_digest(function: object) -> str:
    """Of its code, the data that it refers to, and the functions of its own module that it uses."""
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    return digest(_Describer(getattr(inner, "__module__", None)).describe(function))


class _Describer:
    def __init__(self, module: str | None) -> None:
        self._module = module
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so that its id is not used again

    def describe(self, value: Any, depth: int = 0) -> object:
        if value is None or isinstance(value, int | float | complex | str | bytes | PurePath | range):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if depth > _DEEPEST:
            return None
        if isinstance(value, set | frozenset):  # whose order changes from one process to the next
            return sorted(json.dumps(_Describer(None).describe(each, depth + 1)) for each in value)
        if not isinstance(value, tuple):
            if id(value) in self._seen:
                return self._seen[id(value)][0]
            self._seen[id(value)] = len(self._seen), value
        return [self.describe(part, depth + 1) for part in self._parts(value, is_root=not depth)]

    def _parts(self, value: Any, is_root: bool) -> list[Any]:
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        is_own = is_root or getattr(value, "__module__", "") == self._module
        if is_own and isinstance(value, FunctionType):
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *_referred_to(value)]
        if is_own and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]
        if is_own and inspect.isclass(value):
            members = vars(value).items()
            own = [(name, each) for name, each in members if inspect.isfunction(each) or name[0] != "_"]
            return [*own, value.__bases__]
        is_record = isinstance(value, SimpleNamespace) or (is_dataclass(value) and not inspect.isclass(value))
        if (is_own or is_record) and hasattr(value, "__dict__"):
            return [type(value), vars(value)]
        name = getattr(value, "__name__", None)
        if inspect.ismodule(value) and value.__name__.startswith(FOLDER_PREFIX):
            name = value.__name__.partition(".")[2]
        return [name if isinstance(name, str) else type(value).__name__]


def _referred_to(function: FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        yield from (function.__globals__[name] for name in code.co_names if name in function.__globals__)
