"""A tape: straight-line code over registers that each hold a block of samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastrel.arrays import Floats
from fastrel.kernels._tape import OPERATIONS, Flag, Machine, Pass
from fastrel.kernels.cpu import cpu_path
from fastrel.kernels.weights import Mixture, WeightSum

Key = tuple[int, int]
"""The 128 bits that fix every random stream of a pass."""

OPCODES = {name.lower(): code for code, name in enumerate(OPERATIONS)}
_NO_ARRAY = np.empty((1, 1))

COSTLY = 5e-4
"""Seconds for a call, from which a checkpoint keeps it. A cheaper one is repeated sooner than a large file is read."""

_CACHED_VALUES = 2048  # half of a level-1 data cache; the ziggurat tables need most of the rest
_BATCH_VALUES = 2**23  # 64 MB for each thread, however long a batch a function would like
_LEAST_BLOCK, _USUAL_BLOCKS = 64, (256, 512)  # samples: a shorter block pays too much for each instruction


class Instruction(NamedTuple):
    """See kernels/operations.h. An operand k >= 0 is register k, and k < 0 is constant ~k."""

    op: str
    out: int = 0
    operands: tuple[int, ...] = ()
    item: int = 0


class Occasion(NamedTuple):
    """What a Python function on a tape is told beside its points.

    It may return early once `cancelled` is set. If `forgiving`, the points may be far from any that the user
    had in mind, and a domain error, or any error at a point far out, is to be returned as NaN.
    """

    cancelled: Flag
    forgiving: bool = False
    kept: Any = None
    """Where a checkpoint keeps single calls: the `KeptCalls` of runtime/kept_calls.py."""
    is_check: bool = False
    """Whether stored values are being checked, so that none may be used."""


@dataclass(frozen=True, eq=False)
class Function:
    """Code that a tape calls out to.

    `python` maps an (arity, n) array to n values, or with several `outputs` to a row of them for each. `native`, if
    not 0, is the address of the same as a `native_function` of kernels/tape.h, which `owner` keeps alive.
    """

    python: Callable[[Floats, Occasion], Floats]
    arity: int
    native: int = 0
    owner: object = None
    batch: int = 0  # how many points it would like at a time, if that matters to it
    outputs: int = 1
    wraps_native: bool = False  # `python` only hands the points on to compiled code

    @property
    def is_compiled(self) -> bool:
        return bool(self.native) or self.wraps_native


class Lookup(NamedTuple):
    """Piecewise polynomials for a function of u, and the index of the exact function that backs them."""

    breaks: Floats
    coefficients: Floats
    support: tuple[float, float]
    function: int


class Tally(NamedTuple):
    """What one pass counted: values below zero, NaNs, the sample of the first NaN, and weights."""

    failures: int
    undefined: int
    first_undefined: int
    weights: tuple[WeightSum, ...]


class Tape:
    """Immutable, and so safe to run from several threads at once."""

    def __init__(
        self,
        code: Sequence[Instruction],
        constants: Sequence[float],
        tables: Sequence[Lookup],
        functions: Sequence[Function],
    ) -> None:
        def extent(*ops: str) -> int:
            return 1 + max((step.item for step in code if step.op in ops), default=-1)

        self.code = tuple(code)
        # This also keeps compiled code alive.
        self._parts = self.code, tuple(constants), tuple(tables), tuple(functions)
        of_tables = {table.function for table in tables}
        self.callouts = tuple(each for number, each in enumerate(functions) if number not in of_tables)
        """The functions that it calls, apart from those behind its tables."""
        self.inputs, self.outputs = extent("input"), extent("output")
        registers = 1 + max(step.out for step in code)
        self._streams = extent("draw_uniform", "draw_normal", "draw_exponential")
        self._weighted = any(step.op == "mixture" for step in code)
        self.block = _block_size(registers, functions)
        self.batch = max((function.batch for function in functions), default=0)
        """The points that a Python function would like in one call. A block of many variables has fewer."""
        rows = [(OPCODES[op], out, *(*operands, 0, 0, 0)[:3], item) for op, out, operands, item in code]
        self._machine = Machine(
            np.array(rows, dtype=np.int32),
            np.array(constants, dtype=np.float64),
            tables,
            functions,
            registers,
            self._streams,
            extent("argument"),
            extent("weigh"),
        )

    def run(
        self,
        start: int,
        stop: int,
        *,
        key: Key = (0, 0),
        inputs: Floats | None = None,
        stop_if_undefined: bool = False,
        density: Mixture | None = None,
        occasion: Occasion | None = None,
    ) -> tuple[Floats, Tally]:
        """Run samples `start` to `stop`. The inputs and the outputs have one column for each sample."""
        if not 0 <= start <= stop:
            raise ValueError(f"samples {start} to {stop} are not a range")
        fits = inputs is not None and len(inputs) >= self.inputs and inputs.shape[1:] == (stop - start,)
        if self.inputs and not fits:
            raise ValueError(f"the tape reads an array of {self.inputs} by {stop - start} inputs")
        outputs = np.empty((self.outputs, stop - start))
        if self._weighted and (density is None or density.means.shape[1] != self._streams - 1):
            raise ValueError(f"the tape draws from a mixture in {self._streams - 1} dimensions")
        read = np.ascontiguousarray(inputs, dtype=np.float64) if self.inputs else _NO_ARRAY
        written = outputs if self.outputs else _NO_ARRAY
        # Fresh memory for long registers would cost a few points far more than their arithmetic.
        lanes = start % self.block + stop - start
        block = min(self.block, max(_LEAST_BLOCK, 1 << (lanes - 1).bit_length()))
        opened = self.open(occasion or Occasion(Flag()), block)
        *counts, sums = opened.run(start, stop, key, read, written, stop_if_undefined, density)
        return outputs, Tally._make((*counts, tuple(WeightSum(**each) for each in sums)))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Tape, self._parts

    def contents(self, places: Mapping[Function, int]) -> list[object]:
        """All that fixes what it computes, given a number for each of its `callouts`."""
        code, constants, tables, _ = self._parts
        numbers = [np.array(constants), *(each for table in tables for each in table[:3])]
        return [list(map(tuple, code)), [places[each] for each in self.callouts], *numbers]

    def open(self, occasion: Occasion, block: int | None = None) -> Pass:
        return Pass(self._machine, cpu_path(), occasion, block or self.block)

    def __call__(self, inputs: Floats) -> Floats:
        """The outputs at the points that are the columns of `inputs`."""
        return self.run(0, inputs.shape[1], inputs=inputs)[0]


def _block_size(registers: int, functions: Sequence[Function]) -> int:
    """The registers should stay in cache, unless a Python function wants long batches."""
    batch = max((function.batch for function in functions), default=0)
    short, long = _USUAL_BLOCKS
    cached = min(long, max(short, _CACHED_VALUES // registers))
    size = min(batch, _BATCH_VALUES // registers) if batch else cached
    return max(_LEAST_BLOCK, 1 << size.bit_length() >> 1)
