"""The Numba kernel that lets a tape call a scalar Python function without the GIL."""

import dis
import inspect
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from fastrel.kernels.numba_guards import pipeline

# The sources that are made here hold only our own names and a function's parameter names, never a user's text.
_LOOP = """
def loop(arguments, out, first, last):
    {columns}
    for i in range(first, last):
        {packing}
        try:
            result = function({call})
            if {is_misshapen}:
                return i
            {stores}
        except Exception:
            return i
    return last
"""


class Shape(NamedTuple):
    """A result that is a sequence of `length` items, or with 0 a mapping, and the key of each output in it."""

    length: int
    keys: Sequence[int | str]


def jitted(function: Any, is_helper: bool) -> Any:
    """It is compiled when it is first needed."""
    import numba

    if handles_exceptions(function.__code__):
        raise TypeError("compiled code raises fewer exceptions, so a handler would change its meaning")
    # NumPy's rules, as for a formula: 1/0 is infinite. A bad index must raise, not read stray memory.
    options = {"error_model": "numpy", "boundscheck": True, "pipeline_class": pipeline(is_helper)}
    return numba.njit(_without_keyword_only(function), **options)


def with_arguments(function: Any, args: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
    """What `functools.partial` would make of a compiled function."""
    import numba

    namespace = {"fastrel_function": function} | {f"fastrel_{k}": each for k, each in enumerate(args)}
    signature = inspect.signature(partial(function.py_func, *args), follow_wrapped=False)
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in signature.parameters.values()):
        raise TypeError("a method or a partial function has starred parameters")
    names = list(signature.parameters)
    given = [*(f"fastrel_{k}" for k in range(len(args))), *names]
    exec(f"def bound({', '.join(names)}): return fastrel_function({', '.join(given)})", namespace)
    defaults = [keywords.get(name, each.default) for name, each in signature.parameters.items()]
    namespace["bound"].__defaults__ = _from_first_default(defaults)
    return numba.njit(namespace["bound"], error_model="numpy")


def compile_loop(
    function: Any,
    slots: Sequence[tuple[str | None, int | float | None]],
    packed: int = 0,
    shape: Shape | None = None,
) -> Any:
    """Compile a loop over a jitted function to the `native_function` of kernels/tape.h; see its `address`.

    Each slot is an argument: its keyword, or None to pass it by position, and its fixed value, or None to take the
    next column of the tape, or else a vector of the `packed` first ones. Without a `shape` it returns a number.
    Raises whatever Numba raises for code that it cannot compile.
    """
    import numba
    from numba import types

    namespace: dict[str, Any] = {"function": function, "empty": np.empty}
    arity, given = 0, []
    for position, (keyword, value) in enumerate(slots):
        namespace[f"fixed{position}"] = value
        given.append(
            (keyword, f"fixed{position}" if value is not None else "x" if packed else f"column{arity}[i]")
        )
        arity += (packed or 1) * (value is None)
    keys = shape.keys if shape else []
    namespace |= {f"key{k}": key for k, key in enumerate(keys)}
    targets = [f"column{arity + k}" for k in range(len(keys))] if len(keys) > 1 else ["out"]
    columns = [f"column{k} = arguments[{k}]" for k in range(arity + len(keys) * (len(keys) > 1))]
    source = _LOOP.format(
        columns="; ".join([*columns, f"x = empty({packed})" if packed else "pass"]),
        packing="; ".join(f"x[{k}] = column{k}[i]" for k in range(packed)) or "pass",
        call=", ".join(_bound(function, given, namespace)),
        is_misshapen=f"len(result) != {shape.length}" if shape and shape.length else "False",
        stores="; ".join(f"{out}[i] = result" + f"[key{k}]" * bool(shape) for k, out in enumerate(targets)),
    )
    exec(source, namespace)

    doubles = types.CPointer(types.float64)
    c_signature = types.int64(types.CPointer(doubles), doubles, types.int64, types.int64)
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
        return numba.cfunc(c_signature, error_model="numpy")(namespace["loop"])


def is_compiled(function: object) -> bool:
    """Whether `function` is the result of `@njit`, found out without importing Numba."""
    return type(function).__module__.startswith("numba.") and hasattr(function, "py_func")


@lru_cache(maxsize=1024)
def handles_exceptions(code: CodeType) -> bool:
    """Whether it has a `try` or a `with`."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    steps = dis.get_instructions(code)
    return any(step.opname == "PUSH_EXC_INFO" for step in steps) or any(map(handles_exceptions, inner))


def _bound(function: Any, given: Sequence[tuple[str | None, str]], namespace: dict[str, Any]) -> list[str]:
    """Numba often fails to bind keywords and defaults, so all that can go by position do."""
    signature = inspect.signature(function.py_func, follow_wrapped=False)
    named = {key: text for key, text in given if key}
    bound = signature.bind(*(text for key, text in given if not key), **named)
    for name, parameter in signature.parameters.items():
        if name not in bound.arguments and parameter.default is not parameter.empty:
            namespace[f"default_{name}"] = parameter.default
            bound.arguments[name] = f"default_{name}"
    by_position = not function.py_func.__code__.co_kwonlyargcount
    return [*bound.args, *(text if by_position else f"{key}={text}" for key, text in bound.kwargs.items())]


def _without_keyword_only(function: Any) -> Any:
    """A copy whose keyword-only parameters are ordinary ones."""
    code = function.__code__
    extra = code.co_kwonlyargcount
    if not extra or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        return function
    defaults = _from_first_default([each.default for each in inspect.signature(function).parameters.values()])
    code = code.replace(co_argcount=code.co_argcount + extra, co_kwonlyargcount=0)
    return FunctionType(code, function.__globals__, None, defaults, function.__closure__)


def _from_first_default(defaults: Sequence[Any]) -> tuple[Any, ...]:
    """As `__defaults__`, which can have no gaps. A parameter in one is always given."""
    first = next((k for k, each in enumerate(defaults) if each is not inspect.Parameter.empty), len(defaults))
    return tuple(None if each is inspect.Parameter.empty else each for each in defaults[first:])
