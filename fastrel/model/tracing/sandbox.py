"""The replica in which a function is traced."""

import threading
from abc import ABCMeta
from collections import ChainMap, Counter, OrderedDict, UserDict, UserList, defaultdict, deque
from collections.abc import Callable, Iterator, MutableMapping
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import (
    BuiltinMethodType,
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, Protocol

import numpy as np

from fastrel.kernels.native import handles_exceptions, is_compiled
from fastrel.model.symbol import each_one
from fastrel.model.tracing import libraries
from fastrel.model.tracing.leftovers import Leftovers
from fastrel.model.tracing.replica import ATOMS, Replica
from fastrel.model.tracing.stand_ins import Effectful, Untraceable, guarded_path, stand_in
from fastrel.model.tracing.tracer import Tracer
from fastrel.model.tracing.watch import MISSING

RANDOM = "it draws random numbers"

_LARGEST_COPY = 2**20  # bytes; a larger array is shared, but cannot be written to
_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE, which marks a class that is written in C
_CONTAINERS = (defaultdict, OrderedDict, dict, list, deque, set, frozenset, tuple, SimpleNamespace)
# The first would run for a copy what is meant for the original, and the rest are made with a class.
_NOT_COPIED = {"__del__", "__init_subclass__", "__dict__", "__weakref__", "_abc_impl"}


class Sandbox(Replica):
    def __init__(self, tracer: Tracer) -> None:
        super().__init__()
        self._tracer = tracer
        self.leftovers = Leftovers(self.scopes)
        self.is_all_watched = True
        """Whether the `watches` would show any change to what the function has read."""
        self._generators: list[tuple[Any, object]] = []
        self._shared_generators = libraries.shared_generators()
        self._classes: dict[type, type] = {}  # the original of each copy

    @property
    def has_drawn(self) -> bool:
        """In code that was not copied."""
        if self._shared_generators != libraries.shared_generators():
            return True
        return any(libraries.state_of(each) != state for each, state in self._generators)

    def _copy(self, value: Any, name: str) -> Any:
        if isinstance(value, PurePath):  # it does nothing by being held, but its file may change
            self.is_all_watched = False
            return guarded_path(value, self._tracer)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, FunctionType) and not libraries.is_library(value):
            return self._own_function(value)
        if isinstance(value, type):
            return self._class(value) if _is_own_class(value) else self._shared(value, name)
        if type(value) is np.ndarray:
            return self._array(value, name)
        if (wrapper := self._wrapper(value, name)) is not MISSING:
            return wrapper
        if _is_copied_instance(value):
            return self._instance(value, name)
        return self._shared(value, name)

    def _module(self, module: ModuleType) -> Any:
        if libraries.is_random(module):
            return Untraceable(self._tracer, RANDOM)
        return self._view(module, module.__name__)

    def _own_function(self, function: FunctionType) -> Any:
        if handles_exceptions(function.__code__):
            self._tracer.watch_handlers()
        copy = self._function(function)
        self._fill(vars(function), vars(copy), function.__name__)
        for cell in copy.__closure__ or ():
            self.leftovers.watch(cell)
        return copy

    def _shared(self, value: Any, name: str) -> Any:
        if libraries.is_random(value):
            return Untraceable(self._tracer, RANDOM)
        if isinstance(value, Iterator):
            return Untraceable(
                self._tracer, f"it takes the next item of {name or 'an iterator'} at each call"
            )
        if isinstance(value, threading.local):
            return Untraceable(self._tracer, f"it keeps something in {name or 'a thread'}")
        if libraries.home(value) == "logging" and hasattr(type(value), "isEnabledFor"):
            return Effectful(value, self._tracer, name or "a logger")
        self.is_all_watched &= libraries.is_steady(value)
        if libraries.has_effects(value) and not _is_plain_data(value):
            self._tracer.note_effect(name or libraries.home(value))
        self._generators += [(each, libraries.state_of(each)) for each in libraries.generators_in(value)]
        return stand_in(value, self._tracer, self._classes)

    def _array(self, array: np.ndarray[Any, Any], name: str) -> Any:
        if array.nbytes > _LARGEST_COPY:
            self.is_all_watched = False
            view = array.view()
            view.flags.writeable = False
            return view
        self._watch(array, name)
        copy = self._keep(array, array.copy())
        for index in np.ndindex(array.shape) if array.dtype == object else ():
            copy[index] = self.copy(array[index], name)
        self.leftovers.watch(copy)
        return copy

    def _wrapper(self, value: Any, name: str) -> Any:
        """The same kind of wrapper about a copy, or MISSING if the value is none."""
        kind, copy = type(value), self.copy
        if kind in (MethodType, BuiltinMethodType) and not isinstance(value.__self__, ModuleType | None):
            if libraries.is_random(value):
                return MISSING
            owner = copy(value.__self__, name)
            is_own = kind is MethodType and not libraries.is_library(value.__func__)
            return MethodType(copy(value.__func__), owner) if is_own else getattr(owner, value.__name__)
        if kind is partial:
            return partial(copy(value.func), *copy(value.args), **copy(value.keywords))
        if kind is property:
            return property(copy(value.fget), copy(value.fset), copy(value.fdel))
        if kind in (staticmethod, classmethod):
            return kind(copy(value.__func__))
        if kind is cached_property:
            cached = cached_property(copy(value.func))
            cached.attrname = value.attrname
            return cached
        if kind is MappingProxyType:
            self._watch(value.values(), name)
            return MappingProxyType(copy(dict(value), name))
        if kind is np.vectorize and value.otypes in (None, "d") and not (value.signature or value.excluded):
            return partial(each_one, copy(value.pyfunc))
        if is_compiled(value):
            return copy(value.py_func)
        if hasattr(kind, "cache_info") and hasattr(value, "__wrapped__"):
            return self._memoised(value)
        return MISSING

    def _memoised(self, cached: Any) -> Callable[..., Any]:
        """A symbol cannot be a key, but what is kept for plain arguments may have been costly."""

        def call(*args: Any, **options: Any) -> Any:
            if all(isinstance(each, (*ATOMS, PurePath)) for each in (*args, *options.values())):
                self.is_all_watched = False
                return self.copy(cached(*args, **options))
            return self.copy(cached.__wrapped__)(*args, **options)

        return call

    def _class(self, original: type) -> type:
        """A twin, and no subclass, which the original would be told of."""
        bases = tuple(self._base(each) for each in original.__bases__)
        if id(original) in self._copies:  # a base refers to it
            return self.copy(original)  # type: ignore[no-any-return]
        members = vars(original)
        first = {key: members[key] for key in ("__module__", "__slots__", "__orig_bases__") if key in members}
        twin: type = self._keep(original, type(original)(original.__name__, bases, first))
        self._classes[twin] = original
        self._watch(members.values(), original.__name__)
        for key, each in list(members.items()):
            is_made = key in _NOT_COPIED or isinstance(each, MemberDescriptorType | GetSetDescriptorType)
            if not is_made and key not in first:
                is_code = callable(each) or isinstance(each, staticmethod | classmethod | property)
                is_bookkeeping = key.startswith("__") and not is_code
                setattr(twin, key, each if is_bookkeeping else self.copy(each, f"{original.__name__}.{key}"))
        self.leftovers.watch(twin)
        return twin

    def _base(self, base: type) -> Any:
        return self.copy(base) if _is_own_class(base) else base

    def _instance(self, value: Any, name: str) -> Any:
        kind = self._base(type(value))
        self.is_all_watched &= kind is not type(value) or libraries.is_library(
            kind
        )  # or its methods are shared
        base: Any = next((each for each in _CONTAINERS if isinstance(value, each)), object)
        name = name or kind.__name__
        try:
            if base in (tuple, frozenset):
                copy = base.__new__(kind, [self.copy(each, name) for each in base.__iter__(value)])
            else:
                copy = base.__new__(kind)
        except TypeError:  # it has a part in C
            return self._shared(value, name)
        if id(value) in self._copies:  # its class or an item refers to it
            return self.copy(value)
        self._keep(value, copy)
        if isinstance(value, defaultdict):
            copy.default_factory = self.copy(value.default_factory)
        if isinstance(value, dict):
            self._fill(value, copy, name, base)
        elif base in (list, deque, set):
            self._watch(value, name)
            items = [self.copy(each, name) for each in base.__iter__(value)]
            base.__init__(copy, items, *([value.maxlen] if base is deque else []))
            self.leftovers.watch(copy)
        if hasattr(value, "__dict__"):
            self._fill(vars(value), vars(copy), name)
        for ours, theirs in zip(kind.__mro__, type(value).__mro__, strict=True):
            for key, slot in vars(theirs).items() if "__slots__" in vars(theirs) else ():
                if isinstance(slot, MemberDescriptorType):
                    held = self.fetch(partial(getattr, value, key, MISSING), f"{name}.{key}")
                    if held is not MISSING:
                        vars(ours)[key].__set__(copy, held)
                    self.leftovers.watch_slot(copy, vars(ours)[key])
        return copy

    def _fill(
        self, original: dict[Any, Any], copy: MutableMapping[Any, Any], name: str, base: Any = dict
    ) -> None:
        self._watch(original, name)
        for key, each in list(base.items(original)):
            base.__setitem__(
                copy, self.copy(key), self.copy(each, f"{name}.{key}" if type(key) is str else name)
            )
        self.leftovers.watch(copy)


def _is_own_class(kind: type) -> bool:
    """One with a metaclass, such as an Enum, cannot be made again without running its code."""
    is_plain = type(kind) in (type, ABCMeta, type(Protocol)) and not issubclass(kind, BaseException)
    is_python = "__module__" in vars(kind) and not kind.__flags__ & _IMMUTABLE
    inherits_cleanup = any("__del__" in vars(each) and libraries.is_library(each) for each in kind.__mro__)
    return is_plain and is_python and not inherits_cleanup and not libraries.is_library(kind)


def _is_copied_instance(value: Any) -> bool:
    """Even where its class cannot be copied, since the function may store a symbol in it."""
    kind = type(value)
    if kind in _CONTAINERS or _is_own_class(kind):
        return True
    is_data = not libraries.is_library(kind) or kind in (Counter, ChainMap, UserDict, UserList)
    is_python = hasattr(value, "__dict__") and not kind.__flags__ & _IMMUTABLE
    return is_data and is_python and not (isinstance(value, Enum | BaseException) or hasattr(kind, "__del__"))


def _is_plain_data(value: Any) -> bool:
    """Whether it is inert, or was shared only because its class could not be copied."""
    kind = value if isinstance(value, type) else type(value)
    return issubclass(kind, BaseException | tuple) or not (
        libraries.is_library(kind) or kind.__flags__ & _IMMUTABLE
    )
