"""The recorder of a user's function. It gives the graph Python's meaning of branches and of NaN."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntFlag
from itertools import takewhile
from types import FrameType
from typing import Any, NoReturn

from fastrel.kernels.native import handles_exceptions
from fastrel.model.graph import COMPARISONS, Graph
from fastrel.model.singularities import DOMAINS
from fastrel.model.symbol import Recorder, Symbol, TraceError
from fastrel.model.tracing.frames import (
    described,
    is_bound_to_raise,
    is_own_error,
    may_catch,
    own_frames,
    place_of,
)
from fastrel.model.tracing.path import Path
from fastrel.model.tracing.replica import Namespace

LONGEST_TRACE = 200_000  # operations, over all paths; a longer loop is better left a loop
MOST_REPEATS = 16  # of one test on one path; more is an iteration, whose every step the graph would take

_FLATTENING = {"min", "max", "where", "floor", *COMPARISONS}


class Trait(IntFlag):
    """What may be so of a value, and then of those that are made from it."""

    QUIET_NAN = 1
    """NaN, from which Python goes on, as after np.sqrt(-1)."""
    ERROR = 2
    """NaN in the graph where Python has raised, as in math.sqrt(-1). It must not be lost."""
    FLAT = 4
    """Exactly one value, such as 0, over a whole region."""


class Doomed(BaseException):
    """The path cannot be followed further, but would only have ended in `raise`."""


_OF_PLAIN_DATA = (LookupError, ImportError, OSError, StopIteration, GeneratorExit, Doomed)


class Tracer(Recorder):
    def __init__(self, graph: Graph, fills_arrays: bool = False) -> None:
        super().__init__(graph)
        self.fills_arrays = fills_arrays
        """Whether a new array of NumPy's is made of objects, so that a symbol can be stored in it."""
        self.path = Path(graph, ())
        self.refusal = ""
        """Why tracing stopped, and where. It is kept in case the code catches the exception."""
        self.budget = LONGEST_TRACE
        self.can_raise = False
        """Whether Python may raise where the graph gives NaN."""
        self.first_branch = ""
        """A clause that names its line."""
        self._traits: dict[int, int] = {}
        self._sources_of_error: set[int] = set()
        self._is_raising = self._has_branched = self._has_floats = self._has_handlers = False
        self._effect = ""

    def refuse(self, reason: str) -> NoReturn:
        frames = list(own_frames())
        unguarded = takewhile(lambda frame: not handles_exceptions(frame.f_code), reversed(frames))
        if any(map(is_bound_to_raise, unguarded)):
            raise Doomed  # as when a variable is written into the message
        self.refusal = self.refusal or reason + _place(frames)
        raise TraceError(reason)

    def apply(self, op: str, *operands: Any) -> Symbol:
        self.budget -= 1
        if self.budget < 0:
            self.refuse(f"it takes more than {LONGEST_TRACE:,} operations")
        nodes = [self.node(each) for each in operands]
        result = self.graph.apply(op, *nodes)
        if self._has_floats and (op in ("div", "pow") or self._is_raising):
            self._refuse_handlers()
        traits = self._traits_of(*nodes) | Trait.FLAT.value * (op in _FLATTENING)
        if self._may_be_nan(op, nodes):
            traits |= (Trait.ERROR if self._is_raising else Trait.QUIET_NAN).value
            self.can_raise |= self._is_raising
            self._sources_of_error.update([result] if self._is_raising and result not in nodes else [])
        elif op == "zero_if_nan":
            traits &= Trait.FLAT.value
        if traits and result not in nodes and self.graph.value(result) is None:  # as in max(x, x)
            self._traits[result] = traits | self._traits.get(result, 0)
        return Symbol(self, result)

    def test(self, op: str, a: Any, b: Any) -> Symbol:
        operands = self.node(a), self.node(b)
        traits = self._traits_of(*operands)
        if not traits & Trait.ERROR:
            return super().test(op, a, b)
        if not traits & Trait.QUIET_NAN:
            return self.apply(op, a, b).as_truth()
        truth = super().test(op, a, b)
        for node in sorted(self._sources_of_error.intersection(self.graph.needed_by(operands))):
            source = Symbol(self, node)
            is_sound = self.apply("equal", source, source)
            for operand in (Symbol(self, arg) for arg in self.graph.nodes[node].args):
                if self._traits_of(operand.node) & Trait.QUIET_NAN:  # math.sqrt(nan) does not raise
                    is_sound = self.apply("where", super().test("equal", operand, operand), is_sound, 1)
            truth = self.apply("min", truth, is_sound)
        return truth.as_truth()

    def decide(self, truth: Symbol) -> bool:
        if (value := self.graph.value(truth.node)) is not None:
            return bool(value)
        self._has_branched = self._has_floats = True
        self.note_effect(self._effect)
        outcome = self.path.known(truth.node, self._is_ordered)
        if outcome is None:
            frames = list(own_frames())
            site = tuple((frame.f_code, frame.f_lasti) for frame in frames)
            self.first_branch = self.first_branch or _place(frames)
            if self.path.visit(site) > MOST_REPEATS:
                self.refuse(f"it makes one test more than {MOST_REPEATS} times over")
            outcome = self.path.take(truth.node, self._is_ordered)
        return outcome

    def extreme(self, op: str, first: Any, second: Any) -> Any:
        """Python's "min" or "max", which keeps the first value if the second is NaN."""
        self._has_floats = True
        if self._traits_of(self.node(second)) & Trait.QUIET_NAN:
            never = math.inf if op == "min" else -math.inf
            second = self.apply("where", self.test("equal", second, second), second, never)
        return self.apply(op, first, second)

    @contextmanager
    def raising(self) -> Iterator[None]:
        """For the functions of `math`, which raise where NumPy's give NaN."""
        self._is_raising = self._has_floats = True
        try:
            yield
        finally:
            self._is_raising = False

    def note_effect(self, name: str) -> None:
        """A branch that no input takes must not print or write, and one that some take must not go quiet."""
        self._effect = self._effect or name
        if self._effect and self._has_branched:
            self.refuse(f"it both branches and uses {self._effect}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """For each run of the function. It takes a debugger's place only if there are handlers to watch."""
        earlier = sys.gettrace()
        if self._has_handlers:
            self.watch_handlers()
        try:
            yield
        finally:
            if self._has_handlers:
                sys.settrace(earlier)

    def watch_handlers(self) -> None:
        """A library may raise for a symbol and not for a number, and an `except` would then pass for a branch."""

        def on_call(frame: FrameType, *_: Any) -> Any:
            return (
                on_event
                if isinstance(frame.f_globals, Namespace) and handles_exceptions(frame.f_code)
                else None
            )

        def on_event(frame: FrameType, event: str, details: Any) -> Any:
            if event == "exception" and not isinstance(details[1], _OF_PLAIN_DATA):
                error = details[1].with_traceback(details[2])
                if not is_own_error(error):
                    self.refusal = self.refusal or described(error)
            return on_event

        self._has_handlers = True
        sys.settrace(on_call)

    def may_be_flat(self, value: Symbol) -> bool:
        return bool(self._traits_of(value.node) & Trait.FLAT)

    def _refuse_handlers(self) -> None:
        if any(may_catch(frame.f_code) for frame in own_frames()):
            self.refuse("it may catch an error that the graph would not raise")

    def _is_ordered(self, *nodes: int) -> bool:
        return not self._traits_of(*nodes) & Trait.QUIET_NAN

    def _traits_of(self, *nodes: int) -> int:
        traits = 0
        for node in nodes:
            traits |= self._traits.get(node, 0)
            if (value := self.graph.value(node)) != value:
                traits |= Trait.QUIET_NAN.value
        return traits

    def _may_be_nan(self, op: str, nodes: list[int]) -> bool:
        """From operands that are not, and leaving aside overflow and single points."""
        if op == "div":  # 0/0
            return bool(self._traits_of(nodes[1]) & Trait.FLAT)
        if op == "pow":
            base, exponent = map(self.graph.value, nodes)
            return not ((base is not None and base > 0) or (exponent is not None and exponent.is_integer()))
        return op in DOMAINS


def _place(frames: list[FrameType]) -> str:
    return place_of(frames[0].f_code, frames[0].f_lineno) if frames else ""
