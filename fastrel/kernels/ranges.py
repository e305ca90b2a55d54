"""Ranges of a function over boxes: enclosed by interval arithmetic, and attained by search.

An array of boxes has the shape (boxes, 2, inputs): each box's lower ends and then its upper ends.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastrel.arrays import Bools, Floats
from fastrel.kernels._ranges import Searcher
from fastrel.kernels.tape import OPCODES, Occasion, Tape

LEAST, GREATEST, BOTH = 1, 2, 3
SIGNS = np.array([1.0, -1.0])  # which make both extremes least values
LAST_DIGITS = 64 * np.finfo(float).eps  # as in kernels/ranges/bound.h


class Step(NamedTuple):
    """`args` are earlier steps, or the row of an "input". A "constant" has a `value`."""

    op: str
    args: tuple[int, ...] = ()
    value: float = 0.0


class Program(NamedTuple):
    """See `formula` in kernels/ranges/ranges.h."""

    steps: Sequence[Step] = ()
    roots: Sequence[int] = ()
    fixed: int = 0


class SearchSettings(NamedTuple):
    """See `effort` in kernels/ranges/ranges.h."""

    boxes: int
    starts: int
    scatter: int
    scan: int
    hops: int
    sides: int = BOTH
    sign_only: bool = False
    strict: bool = False
    tolerance: float = 1e-6
    slack: float = 0.0
    seed: int = 0


class Found(NamedTuple):
    """For each box, the least and the greatest value: as attained at `points`, and as bounded by proof.

    With no feasible point the values are +inf and -inf. `noise` is the sum of the widths of the enclosures at
    the two points. `undefined` is the point at which a strict search stopped, if it did.
    """

    values: Floats
    bounds: Floats
    points: Floats
    noise: Floats
    calls: int = 0
    boxes: int = 0
    undefined: Floats | None = None

    def with_guessed_noise(self, tolerance: float) -> "Found":
        """If `noise` was only a guess, it becomes NaN for each box whose search it may have ended early."""
        with np.errstate(invalid="ignore", over="ignore"):
            allowed = np.maximum(tolerance * np.diff(self.values), LAST_DIGITS * np.abs(self.values))
            gaps = np.minimum(np.abs(self.values - self.bounds), self.noise[:, None])
        return self._replace(noise=np.where((gaps > allowed).any(axis=1), np.nan, self.noise))


def _searcher_of(program: Program, size: int, inputs: int, is_equality: Bools) -> Searcher:
    steps, roots, fixed = program
    return Searcher(
        np.array([(OPCODES.get(op, -1), *(*args, 0, 0, 0)[:3]) for op, args, _ in steps], dtype=np.int32),
        np.array([step.value for step in steps], dtype=np.float64),
        np.array(roots, dtype=np.int32),
        fixed,
        size,
        inputs - size,
        is_equality.astype(np.int32),
    )


def enclose_roots(program: Program, box: Floats) -> Floats:
    """The range of each root over one box, as a row. It needs no tape."""
    lower, upper = np.ascontiguousarray(box[:, None], dtype=np.float64)
    searcher = _searcher_of(program, box.shape[1], box.shape[1], np.zeros(len(program.roots) - 1, dtype=bool))
    return np.asarray(searcher.enclose(lower, upper)[0][0])


class Objective:
    """A function and its constraints. Of its inputs the first `size` are searched; the rest are parameters."""

    def __init__(
        self, tape: Tape, program: Program, size: int, inputs: int, is_equality: Sequence[bool]
    ) -> None:
        if not (0 < size <= inputs and tape.inputs <= inputs and tape.outputs == 1 + len(is_equality)):
            raise ValueError("the tape does not fit the inputs and the constraints")
        self.tape, self.size, self.inputs = tape, size, inputs
        self.is_equality = np.array(is_equality, dtype=bool)
        self.can_prove = bool(program.steps)
        self.length = max(len(program.steps), len(tape.code))
        self._program = program

    @cached_property
    def _searcher(self) -> Searcher:
        return _searcher_of(self._program, self.size, self.inputs, self.is_equality)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_searcher"}

    def enclose(self, boxes: Floats) -> tuple[Floats, Floats]:
        """Ranges, as pairs on the last axis: of the function and each constraint, and of its gradient."""
        if not self.can_prove:
            raise ValueError("the function can only be called")
        self._check(boxes)
        return self._searcher.enclose(*self._ends(boxes))

    def find(
        self, boxes: Floats, hints: Floats, settings: SearchSettings, first: int, occasion: Occasion
    ) -> Found:
        """`hints` has the shape (boxes, 2, any, size): points to start from for each extreme, or NaN."""
        self._check(boxes, hints)
        starts = np.ascontiguousarray(hints, dtype=np.float64)
        opened = self.tape.open(occasion)
        return Found(*self._searcher.find(opened, settings._asdict(), first, *self._ends(boxes), starts))

    def _check(self, boxes: Floats, hints: Floats | None = None) -> None:
        if boxes.shape[1:] != (2, self.inputs):
            raise ValueError(f"expected boxes of shape (any, 2, {self.inputs}), got {boxes.shape}")
        if hints is not None and hints.shape != (len(boxes), 2, hints.shape[2], self.size):
            raise ValueError(f"hints of shape {hints.shape} do not fit the boxes")

    def _ends(self, boxes: Floats) -> tuple[Floats, Floats]:
        lower, upper = np.ascontiguousarray(boxes.transpose(1, 0, 2), dtype=np.float64)
        return lower, upper
