"""NumPy's functions in terms of the graph's operations. Each rule takes a `Recorder`, and then the operands."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from fastrel.model.graph import UFUNCS

LONGEST_TABLE = 100  # rows for np.interp: every piece is worked out for every sample, and is a failure mode


def _plain(op: str) -> Callable[..., Any]:
    return lambda recorder, *operands: recorder.apply(op, *operands)


def _logic(rule: Callable[..., Any]) -> Callable[..., Any]:
    return lambda recorder, *operands: rule(*map(recorder.truth, operands)).as_truth()


def _bitwise(rule: Callable[..., Any]) -> Callable[..., Any]:
    """The same as the logical operation only on truth values: 1 & 2 is 0."""

    def apply(recorder: Any, *operands: Any) -> Any:
        if not all(getattr(x, "is_truth", isinstance(x, bool | np.bool_)) for x in operands):
            recorder.refuse("it takes the bits of a number")
        return _logic(rule)(recorder, *operands)

    return apply


def _clip(recorder: Any, x: Any, lower: Any, upper: Any) -> Any:
    x = x if lower is None else recorder.apply("max", x, lower)
    return x if upper is None else recorder.apply("min", x, upper)


def _where(recorder: Any, condition: Any, a: Any, b: Any) -> Any:
    return recorder.apply("where", recorder.truth(condition), a, b)


RULES: dict[Any, Callable[..., Any]] = {
    **{ufunc: _plain(op) for op, ufunc in UFUNCS.items()},
    np.fabs: _plain("abs"),
    np.float_power: _plain("pow"),
    np.positive: lambda r, x: x,
    np.conjugate: lambda r, x: x,
    np.square: lambda r, x: x * x,
    np.reciprocal: lambda r, x: r.apply("div", 1, x),
    np.exp2: lambda r, x: r.apply("pow", 2, x),
    np.log2: lambda r, x: np.log(x) / math.log(2),
    np.ceil: lambda r, x: -np.floor(-x),
    np.trunc: lambda r, x: np.sign(x) * np.floor(abs(x)),
    np.sign: lambda r, x: r.apply("less", 0, x) - r.apply("less", x, 0),
    np.isnan: lambda r, x: ~r.test("equal", x, x),
    np.isinf: lambda r, x: r.test("equal", abs(x), math.inf),
    np.isfinite: lambda r, x: r.test("equal", x * 0, 0),
    **dict.fromkeys([np.radians, np.deg2rad], lambda r, x: x * (math.pi / 180)),
    **dict.fromkeys([np.degrees, np.rad2deg], lambda r, x: x * (180 / math.pi)),
    np.less: lambda r, a, b: r.test("less", a, b),
    np.less_equal: lambda r, a, b: r.test("less_equal", a, b),
    np.greater: lambda r, a, b: r.test("less", b, a),
    np.greater_equal: lambda r, a, b: r.test("less_equal", b, a),
    np.equal: lambda r, a, b: r.test("equal", a, b),
    np.not_equal: lambda r, a, b: ~r.test("equal", a, b),
    np.logical_and: _logic(np.minimum),
    np.logical_or: _logic(np.maximum),
    np.logical_not: _logic(lambda a: 1 - a),
    np.bitwise_and: _bitwise(np.minimum),
    np.bitwise_or: _bitwise(np.maximum),
    np.invert: _bitwise(lambda a: 1 - a),
}

Elementwise = tuple[Callable[..., Any], Sequence[Any]]
"""A function of numbers, and the arrays over which it is broadcast."""


def _clipped(recorder: Any, a: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Elementwise:
    if ends.keys() - {"min", "max"}:
        recorder.refuse("it uses a form of clip that the graph does not have")
    return partial(_clip, recorder), (a, ends.get("min", a_min), ends.get("max", a_max))


def _selected(recorder: Any, condlist: Any, choicelist: Any, default: Any = 0) -> Elementwise:
    def select(otherwise: Any, *cases: Any) -> Any:
        for k in reversed(range(0, len(cases), 2)):
            otherwise = _where(recorder, cases[k], cases[k + 1], otherwise)
        return otherwise

    return select, (default, *(each for pair in zip(condlist, choicelist, strict=True) for each in pair))


def _interpolated(
    recorder: Any, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Elementwise:
    knots, values = [float(each) for each in xp], list(fp)
    if len(knots) > LONGEST_TABLE:
        recorder.refuse(f"it has a table of more than {LONGEST_TABLE} rows")
    if period is not None or not all(a <= b for a, b in pairwise(knots)) or not np.isfinite(knots).all():
        recorder.refuse("it has a table that is periodic, or does not rise")
    rows = list(zip(knots, values, strict=True))

    def interpolate(x: Any) -> Any:
        pieces = [(-math.inf, values[0] if left is None else left)]
        pieces += [
            (x0, (y1 - y0) / (x1 - x0) * (x - x0) + y0) for (x0, y0), (x1, y1) in pairwise(rows) if x0 < x1
        ]
        within = _piecewise(recorder, x, [*pieces, rows[-1]])
        return (
            within
            if right is None
            else recorder.apply("where", recorder.apply("less", knots[-1], x), right, within)
        )

    return interpolate, (x,)


def _piecewise(recorder: Any, x: Any, pieces: Sequence[tuple[float, Any]]) -> Any:
    """Each piece holds from its start. By bisection, so that a failure mode has few conditions."""
    if len(pieces) == 1:
        return pieces[0][1]
    middle = len(pieces) // 2
    below, above = (_piecewise(recorder, x, half) for half in (pieces[:middle], pieces[middle:]))
    return recorder.apply("where", recorder.apply("less", x, pieces[middle][0]), below, above)


FUNCTION_RULES: dict[Any, Callable[..., Elementwise]] = {
    np.where: lambda r, condition, a, b: (partial(_where, r), (condition, a, b)),
    np.zeros_like: lambda r, a: (lambda _: 0.0, (a,)),
    np.ones_like: lambda r, a: (lambda _: 1.0, (a,)),
    np.full_like: lambda r, a, fill_value: (lambda _, value: value * 1.0, (a, fill_value)),
    np.clip: _clipped,
    np.select: _selected,
    np.interp: _interpolated,
}
