"""The replica that Numba compiles: helpers need no decorators in it, and objects are read as constants."""

import inspect
from functools import partial
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from fastrel.kernels.native import is_compiled, jitted, with_arguments
from fastrel.model.graph import Graph
from fastrel.model.tracing import libraries
from fastrel.model.tracing.replica import Replica
from fastrel.model.tracing.sandbox import RANDOM, Sandbox
from fastrel.model.tracing.tracer import Tracer
from fastrel.model.tracing.watch import MISSING

_PLAIN_MEMBERS = (FunctionType, staticmethod, classmethod, MemberDescriptorType)


class ForNumba(Replica):
    def __init__(self) -> None:
        super().__init__()
        self.refusal = ""
        """Kept here, since Numba wraps an exception in its own, or swallows it."""

    def callable(self, value: Any, is_helper: bool = False) -> Any:
        """As a jitted function."""
        if is_compiled(value):  # the user's own, which keeps Numba's rules
            return value
        if isinstance(value, FunctionType) and not libraries.is_library(value):
            if (
                "random" in value.__code__.co_names
            ):  # Numba has a generator of its own, which no seed would reach
                self._refuse(RANDOM)
            return self._function(value, partial(jitted, is_helper=is_helper))
        if isinstance(value, MethodType):
            return with_arguments(self.callable(value.__func__, is_helper), [self.copy(value.__self__)], {})
        if type(value) is partial:
            keywords = {key: self.copy(each, key) for key, each in value.keywords.items()}
            return with_arguments(self.callable(value.func, is_helper), self.copy(value.args), keywords)
        if libraries.is_library(value):
            self._refuse(f"it is code of {libraries.home(value)}")
        return self.callable(value.__call__, is_helper)

    def _copy(self, value: Any, name: str) -> Any:
        if libraries.is_random(value):
            self._refuse(RANDOM)
        if type(value) is np.ndarray:
            self._watch(value, name)
            return value.copy()
        if type(value) in (list, tuple):
            self._watch(value, name)
            return _alike([self.copy(each, name) for each in value])
        if type(value) is dict and all(
            type(key) is str and type(each) in (int, float) for key, each in value.items()
        ):
            self._watch(value, name)
            return np.array(tuple(value.values()), dtype=[(key, type(each)) for key, each in value.items()])[
                ()
            ]
        inner = (
            value.__func__
            if isinstance(value, MethodType)
            else value.func
            if type(value) is partial
            else value
        )
        is_record = type(value).__name__ == "SimpleNamespace"
        if isinstance(value, tuple) or (libraries.is_library(inner) and not is_record):
            return value
        if callable(value) and not isinstance(value, type) and name:  # and not the `self` of a method
            return self.callable(value, is_helper=True)
        return self._view(value, name or type(value).__name__)

    def _attribute(self, holder: Any, key: str) -> Any:
        if isinstance(holder, ModuleType):
            return getattr(holder, key, MISSING)
        member = inspect.getattr_static(holder, key, MISSING)
        if member is MISSING:
            return MISSING
        if isinstance(member, _PLAIN_MEMBERS) or not hasattr(member, "__get__") or is_compiled(member):
            return getattr(holder, key)
        # A property is read once, so it must be one that a trace would take for a constant.
        sandbox = Sandbox(Tracer(Graph()))
        getattr(sandbox.copy(holder), key)
        if sandbox.has_drawn or sandbox.leftovers.replace_with(None) is not False:
            self._refuse(f"its property {key} may change from call to call")
        return getattr(holder, key)

    def _refuse(self, reason: str) -> None:
        self.refusal = reason
        raise TypeError(reason)


def _alike(items: list[Any]) -> tuple[Any, ...]:
    """Numba can loop over a tuple, or index it, only if its items have one type."""
    are_mixed = {type(each) for each in items} == {int, float}
    return tuple(map(float, items) if are_mixed else items)
