"""Telling a user's code, which is copied, from libraries, which are shared; and what a library may do."""

import random
import sys
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

# These give the same for the same arguments, and do nothing else.
_STEADY = {
    *("abc", "bisect", "builtins", "cmath", "collections", "contextlib", "copy", "dataclasses", "enum"),
    *("functools", "heapq", "itertools", "math", "numba", "numbers", "numpy", "operator", "re"),
    *("statistics", "string", "types", "typing"),
}
# These change nothing outside either, but their objects may hold data that is not watched.
_HARMLESS = _STEADY | {"datetime", "decimal", "fastrel", "fractions", "pandas", "scipy"}
_LIBRARIES = _HARMLESS | sys.stdlib_module_names
_INPUT_AND_OUTPUT = {
    *("breakpoint", "input", "open", "print"),
    *("fromfile", "genfromtxt", "load", "loadtxt", "memmap", "save", "savetxt", "savez"),
}
_OF_CHANCE = ("random", "secrets", "uuid", "numpy.random", "scipy.stats._qmc", "scipy.stats.qmc")
_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_DEEPEST_GENERATOR = 2  # attributes down: that of a frozen distribution of SciPy's


def home(value: object) -> str:
    """The name of the module that a value, or else its type, comes from."""
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, FunctionType):  # a decorator copies __module__
        return str(value.__globals__.get("__name__"))
    owner = value if isinstance(value, type) or type(value) is type(len) else type(value)
    return str(owner.__module__).lstrip("_") if owner.__module__ != "__main__" else "__main__"


def is_library(value: object) -> bool:
    return _package(value) in _LIBRARIES


def is_steady(value: object) -> bool:
    """Whether it is code that will give tomorrow what it gives today."""
    is_code = isinstance(value, ModuleType | type | FunctionType) or _name(value)
    return bool(is_code) and _package(value) in _STEADY and not has_effects(value)


def has_effects(value: object) -> bool:
    """Whether using it may write, print or run something."""
    return _package(value) not in _HARMLESS or _name(value) in _INPUT_AND_OUTPUT


def is_random(value: object) -> bool:
    """Whether it is a generator of random numbers, or something of a library that draws them."""
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        return True
    return (
        any(f"{home(value)}.".startswith(f"{each}.") for each in _OF_CHANCE) or "rand" in _name(value).lower()
    )


def generators_in(value: object, depth: int = _DEEPEST_GENERATOR) -> Iterator[Any]:
    if isinstance(value, _GENERATORS):
        yield value
    elif depth and not isinstance(value, type | ModuleType):
        for each in list(getattr(value, "__dict__", {}).values()):
            yield from generators_in(each, depth - 1)


def state_of(generator: Any) -> object:
    """Something that changes with each draw. `generator` may also be the module `random` or `np.random`."""
    if hasattr(generator, "getstate"):
        return generator.getstate()
    bits = getattr(generator, "bit_generator", generator)
    state = generator.get_state(legacy=False) if hasattr(generator, "get_state") else bits.state
    inner = [each.tobytes() if isinstance(each, np.ndarray) else each for each in state.pop("state").values()]
    return [*inner, *map(str, state.values())]


def _package(value: object) -> str:
    return home(value).partition(".")[0]


def _name(value: object) -> str:
    return str(getattr(value, "__name__", "")) if callable(value) else ""
