"""Reading what a user's function returns."""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fastrel.arrays import Floats
from fastrel.errors import shown


class Misshapen(Exception):
    """A function did not return its numbers. The message says what it returned instead."""


def items_of(result: Any, outputs: Sequence[str]) -> list[Any]:
    """One item for each output of a call at one point, or just one if there are no `outputs`. None is converted."""
    items = _by_name(result, outputs) if outputs else [result]
    if items is None:
        if isinstance(result, np.ndarray) and result.size == max(result.shape, default=1):
            result = list(np.asanyarray(result).flat)
        items = list(result) if isinstance(result, list | tuple) else [result]
        if len(items) != len(outputs):
            raise Misshapen(shown(result))
    return list(map(_unwrapped, items))


def number_of(item: Any) -> float:
    if isinstance(item, numbers.Complex | Decimal) and not isinstance(item, bool):
        return float(item.real) if item.imag == 0 else math.nan  # Python's (-1.0)**0.5 is complex
    raise Misshapen(shown(item))


def rows_of(result: Any, outputs: Sequence[str], count: int) -> Floats:
    """A row for each output of a call at `count` points. If there are as many outputs, it may be misread."""
    items = _by_name(result, outputs) if outputs else None
    if items is None and isinstance(result, list | tuple) and len(result) == max(len(outputs), 1):
        items = list(result)
    if items is None and outputs:
        table = _array(result)
        if table.ndim == 1 and 1 in (count, len(outputs)) and table.size == count * len(outputs):
            table = table.reshape(-1, count)
        if table.shape not in ((len(outputs), count), (count, len(outputs))):
            raise Misshapen(f"an array of shape {table.shape}")
        items = list(table if len(table) == len(outputs) else table.T)
    rows = [_row(item, count, is_item=True) for item in items] if items else [_row(result, count)]
    return np.array(rows, dtype=np.float64)


def _by_name(result: Any, outputs: Sequence[str]) -> list[Any] | None:
    """From a dict or its like, or a named tuple, which may have other entries too. None if it goes by position."""
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        # Its own names may differ from the outputs', unless one that they share is in another place.
        places = {name: k for k, name in enumerate(outputs)}
        is_in_order = all(places.get(name, k) == k for k, name in enumerate(result._fields))
        if is_in_order and len(result) == len(outputs):
            return None
        result = dict(zip(result._fields, result, strict=True))
    if not hasattr(type(result), "keys"):
        return None
    for name in (name for name in outputs if name not in result):
        raise Misshapen(f"no {shown(name)}, but {shown(list(result.keys()), 200)},")
    return [result[name] for name in outputs]


def _unwrapped(item: Any) -> Any:
    while isinstance(item, list | tuple | np.ndarray):
        if (item.size if isinstance(item, np.ndarray) else len(item)) != 1:
            raise Misshapen(shown(item))
        if np.ma.is_masked(item):
            return math.nan
        item = item.flat[0] if isinstance(item, np.ndarray) else item[0]
    return item


def _array(result: Any) -> Any:
    try:
        return np.asarray(np.ma.filled(result, np.nan) if np.ma.is_masked(result) else result)
    except (ValueError, TypeError):  # as when it is ragged
        raise Misshapen(shown(result)) from None


def _row(item: Any, count: int, is_item: bool = False) -> Floats:
    """A bare number is what a reduction over the batch gives, so only as an item of one point's is it taken."""
    values = _array(item)
    fits = values.shape in ((count,), (count, 1), (1, count)) or (is_item and values.size == count == 1)
    if not fits or values.dtype.kind not in "fiuc":
        raise Misshapen(f"an array of shape {values.shape} and type {values.dtype}")
    real = np.where(values.imag == 0, values.real, np.nan) if values.dtype.kind == "c" else values
    return np.asarray(real).reshape(count)
