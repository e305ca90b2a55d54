"""The expression graph: every distinct subexpression once, simplified as it is added.

No simplification may hide a NaN or an infinity, so x*0 and x - x stay as they are.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from fastrel.errors import InputError
from fastrel.kernels.tape import Function

MAX_NODES = 2_000_000  # bounds the memory that a model can take
_LARGEST_PRODUCT = 16  # higher powers would gather more rounding error than pow has


def _comparison(test: Callable[[float, float], bool]) -> Callable[[float, float], float]:
    return lambda a, b: math.nan if math.isnan(a) or math.isnan(b) else float(test(a, b))


# fmt: off
UFUNCS: dict[str, np.ufunc] = {
    "neg": np.negative, "abs": np.absolute, "sqrt": np.sqrt, "add": np.add, "sub": np.subtract,
    "mul": np.multiply, "div": np.divide, "min": np.minimum, "max": np.maximum, "pow": np.power,
    "exp": np.exp, "log": np.log, "log10": np.log10, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asin": np.arcsin, "acos": np.arccos,
    "atan": np.arctan, "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "expm1": np.expm1,
    "log1p": np.log1p, "cbrt": np.cbrt, "floor": np.floor, "atan2": np.arctan2, "hypot": np.hypot,
}
# fmt: on
COMPARISONS = {
    "less": _comparison(lambda a, b: a < b),
    "less_equal": _comparison(lambda a, b: a <= b),
    "equal": _comparison(lambda a, b: a == b),
}
_FOLDS: dict[str, Callable[..., Any]] = {
    **UFUNCS,
    **COMPARISONS,
    "zero_if_nan": lambda a: 0.0 if math.isnan(a) else a,
}


class Node(NamedTuple):
    """`op` is an operation of the tape, or "constant". `item` is a value, a row, a stream or a function.

    A "call" of a function with several outputs is read only by "result" nodes, whose `item` numbers the output.
    """

    op: str
    args: tuple[int, ...] = ()
    item: Any = None


def depth_first(nodes: Mapping[int, Node], roots: Sequence[int], rank: Callable[[int], int]) -> Iterator[int]:
    """Each node straight after its arguments, of which that of the highest `rank` comes first."""
    seen, pending = set(), [(root, False) for root in reversed(roots)]
    while pending:
        index, is_ready = pending.pop()
        if is_ready:
            yield index
        elif index not in seen:
            seen.add(index)
            pending += [(index, True), *((arg, False) for arg in sorted(nodes[index].args, key=rank))]


class Graph:
    """Nodes are named by their index, and each comes after its arguments."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[Hashable, int] = {}

    def copy(self) -> "Graph":
        """A graph with the same nodes, which can grow without changing this one."""
        other = Graph()
        other.nodes, other._known = self.nodes.copy(), self._known.copy()
        return other

    def constant(self, value: float) -> int:
        # Keyed by its text, since 0.0 == -0.0 and nan != nan.
        return self._intern(float(value).hex(), Node("constant", (), float(value)))

    def input(self, row: int) -> int:
        return self.apply("input", item=row)

    def value(self, node: int) -> float | None:
        """The value of a constant node."""
        op, _, item = self.nodes[node]
        return item if op == "constant" else None

    def apply(self, op: str, *args: int, item: Hashable = None) -> int:
        values = [self.value(arg) for arg in args]
        if op in _FOLDS and None not in values:
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[op](*values))
        simpler = self._simplify(op, args, values)
        if simpler is not None:
            return simpler
        if op in ("add", "mul", "equal"):
            args = tuple(sorted(args))
        node = Node(op, args, item)
        return self._intern(node, node)

    def join(self, op: str, nodes: Iterable[int]) -> int:
        """Apply an operation of two arguments along `nodes`, from the left."""
        return reduce(partial(self.apply, op), nodes)

    def call(self, function: Function, args: Iterable[int]) -> list[int]:
        """The node of each output. A tape calls the function once for a point, however many of them it reads."""
        call = self.apply("call", *args, item=function)
        if function.outputs == 1:
            return [call]
        return [self.apply("result", call, item=k) for k in range(function.outputs)]

    def calls(self, roots: Iterable[int]) -> list[Node]:
        """The calls of functions that the roots depend on."""
        return [self.nodes[index] for index in self.needed_by(roots) if self.nodes[index].op == "call"]

    def needed_by(self, roots: Iterable[int]) -> list[int]:
        """The roots and all that they depend on, arguments first."""
        needed, pending = set(), list(roots)
        while pending:
            node = pending.pop()
            if node not in needed:
                needed.add(node)
                pending.extend(self.nodes[node].args)
        return sorted(needed)

    def rows_read(self, roots: Iterable[int]) -> list[int]:
        """The rows of the inputs that the roots depend on, in order."""
        nodes = (self.nodes[index] for index in self.needed_by(roots))
        return sorted(node.item for node in nodes if node.op == "input")

    def adopt(self, source: "Graph", roots: Sequence[int], inputs: Callable[[int], int]) -> list[int]:
        """Copy `roots` from another graph, with the node `inputs(row)` in place of each of its inputs."""
        copies: dict[int, int] = {}
        for node in source.needed_by(roots):
            op, args, item = source.nodes[node]
            if op == "constant":
                copies[node] = self.constant(item)
            elif op == "input":
                copies[node] = inputs(item)
            else:
                copies[node] = self.apply(op, *(copies[arg] for arg in args), item=item)
        return [copies[root] for root in roots]

    def _intern(self, key: Hashable, node: Node) -> int:
        index = self._known.setdefault(key, len(self.nodes))
        if index == len(self.nodes):
            if index >= MAX_NODES:
                raise InputError(f"The model is too large: it has more than {MAX_NODES:,} operations.")
            self.nodes.append(node)
        return index

    def _simplify(self, op: str, args: Sequence[int], values: Sequence[float | None]) -> int | None:
        match op, values:
            case ("add" | "sub", [_, 0]) | ("mul" | "div", [_, 1]):
                return args[0]
            case ("add", [0, _]) | ("mul", [1, _]):
                return args[1]
            case "div", [_, float(divisor)] if abs(math.frexp(divisor)[0]) == 0.5 and abs(divisor) > 1e-300:
                return self.apply("mul", args[0], self.constant(1 / divisor))  # exact for a power of two
            case ("mul_or_zero", [_, float(factor)] | [float(factor), _]) if math.isfinite(factor):
                return self.apply("mul", *args) if factor else self.constant(0)
            case "neg", _ if self.nodes[args[0]].op == "neg":
                return self.nodes[args[0]].args[0]
            case "min" | "max", _ if args[0] == args[1]:
                return args[0]
            case "where", [float(condition), _, _]:
                return args[0 if math.isnan(condition) else 1 if condition else 2]
            case "pow", [_, 0.5]:
                return self.apply("sqrt", args[0])
            case "pow", [_, float(exponent)] if exponent.is_integer() and abs(exponent) <= _LARGEST_PRODUCT:
                return self._whole_power(args[0], int(exponent))
        return None

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.apply("div", self.constant(1), self._whole_power(base, -exponent))
        if exponent < 2:
            return base if exponent else self.constant(1)
        if exponent % 2:
            return self.apply("mul", self._whole_power(base, exponent - 1), base)
        half = self._whole_power(base, exponent // 2)
        return self.apply("mul", half, half)
