"""Telling a user's code, which is copied, from libraries, which are shared; and what a library may do."""

import os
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
_STANDARD = os.path.dirname(os.__file__)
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
    wraps_own = isinstance(value, FunctionType) and not is_library(getattr(value, "__wrapped__", value))
    return bool(is_code) and not wraps_own and _package(value) in _STEADY and not has_effects(value)


def shared_generators() -> list[object]:
    """The states of those that any code can draw from."""
    return [state_of(random), state_of(np.random)]


def has_effects(value: object) -> bool:
    """Whether using it may write, print or run something."""
    return _package(value) not in _HARMLESS or _name(value) in _INPUT_AND_OUTPUT


def is_random(value: object) -> bool:
    """Whether it is a generator of random numbers, or something of a library that draws them."""
    if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        return True
    is_of_chance = any(f"{home(value)}.".startswith(f"{each}.") for each in _OF_CHANCE)
    return is_library(getattr(value, "__func__", value)) and (is_of_chance or "rand" in _name(value).lower())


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
    """Empty for a user's module that has the name of a standard one, such as wave.py."""
    name = home(value).partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None) if name in sys.stdlib_module_names else None
    return "" if file and not file.startswith((sys.base_prefix, sys.base_exec_prefix, _STANDARD)) else name


def _name(value: object) -> str:
    return str(getattr(value, "__name__", "")) if callable(value) else ""
