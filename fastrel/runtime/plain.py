"""Values as strict JSON, and from that back to the values, by their annotations."""

import base64
import math
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels.weights import Mixture

_DOUBLE = "<f8"
_annotations = cache(get_type_hints)


def plain(value: Any) -> Any:
    """No bit of a number is lost. JSON has none for the infinities and NaN, which become "inf", "-inf" and "nan"."""
    if isinstance(value, np.ndarray):
        data = base64.b64encode(zlib.compress(value.astype(_DOUBLE).tobytes()))
        return {"shape": list(value.shape), "data": data.decode()}
    if isinstance(value, Mixture):
        value = value.contents
    elif isinstance(value, np.generic):
        value = value.item()
    elif is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def rebuilt(kind: Any, stored: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        present = next(each for each in arguments if each is not NoneType)
        return None if stored is None else rebuilt(present, stored)
    if kind == Floats:
        data = zlib.decompress(base64.b64decode(stored["data"]))
        return np.frombuffer(data, _DOUBLE).astype(np.float64).reshape(stored["shape"])
    if kind is Mixture:
        return Mixture(*(rebuilt(Floats, each) for each in stored))
    if isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_asdict")):
        return kind(**{name: rebuilt(_annotations(kind)[name], value) for name, value in stored.items()})
    if origin is tuple:
        kinds = [arguments[0]] * len(stored) if arguments[-1] is Ellipsis else arguments
        return tuple(rebuilt(*pair) for pair in zip(kinds, stored, strict=True))
    if origin in (Mapping, dict):
        return {key: rebuilt(arguments[1], value) for key, value in stored.items()}
    return float(stored) if kind is float else stored
