"""From a function to a graph: run it on symbols, once for each way through its branches."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fastrel.errors import ModelError
from fastrel.model.binding import Binding
from fastrel.model.graph import Graph
from fastrel.model.symbol import NEEDS_VALUE, Symbol, Symbols, is_truth
from fastrel.model.tracing.frames import described, is_own_error, place_of_error
from fastrel.model.tracing.merging import either
from fastrel.model.tracing.path import Decision, Path
from fastrel.model.tracing.sandbox import RANDOM, Sandbox
from fastrel.model.tracing.tracer import LONGEST_TRACE, Doomed, Tracer
from fastrel.model.tracing.watch import Watch

MOST_PATHS = 256  # each is a run of the function, and a combination of branches for the searches to try
_MOST_LOOKED_AT = 500_000  # containers, over all paths: about a second
_REMEMBERS = "it may depend on what an earlier call left behind"


class NotTraced(Exception):
    """Its text is the reason, and the line."""


class Trace(NamedTuple):
    """The input `row` of the graph is the function's `names[row]`, and there is a root for each output."""

    graph: Graph
    roots: list[int]
    takes_rows: bool
    can_raise: bool
    watches: list[Watch]
    is_all_watched: bool


def trace(binding: Binding, takes_rows: bool = False) -> Trace:
    """If it `takes_rows`, the function's one argument is a matrix with a row for each point."""
    try:
        return _steady_trace(binding, takes_rows, fills_arrays=False)
    except NotTraced as reason:
        if NEEDS_VALUE not in str(reason):
            raise
        # Perhaps to store it in np.zeros(3). Arrays of objects come second, since other libraries refuse them.
        with suppress(NotTraced):
            return _steady_trace(binding, takes_rows, fills_arrays=True)
        raise


def are_alike(a: Trace, b: Trace) -> bool:
    both = a.graph.copy()
    return both.adopt(b.graph, b.roots, both.input) == a.roots


def _steady_trace(binding: Binding, takes_rows: bool, fills_arrays: bool) -> Trace:
    """A library may draw from a generator of its own, which only a second trace would show."""
    first = _Explorer(binding, takes_rows, fills_arrays).trace()
    if not (first.is_all_watched or are_alike(first, _Explorer(binding, takes_rows, fills_arrays).trace())):
        raise NotTraced(f"{RANDOM}, or reads something else that changes from call to call")
    return first


class _Explorer:
    def __init__(self, binding: Binding, takes_rows: bool, fills_arrays: bool) -> None:
        self._binding, self._takes_rows = binding, takes_rows
        self._graph = Graph()
        self._tracer = Tracer(self._graph, fills_arrays)
        self._sandbox = Sandbox(self._tracer)
        self._has_leftovers, self._looked_at = False, 0

    def trace(self) -> Trace:
        sandbox, rows = self._sandbox, len(self._binding.names)
        roots = self._all_paths()
        if self._has_leftovers:  # now that they are unknowns, they must make no difference
            self._tracer.budget = LONGEST_TRACE
            if self._all_paths() != roots or rows in self._graph.rows_read(roots):
                raise NotTraced(_REMEMBERS)
        if sandbox.has_drawn:
            raise NotTraced(RANDOM)
        return Trace(
            self._graph,
            roots,
            self._takes_rows,
            self._tracer.can_raise,
            sandbox.watches,
            sandbox.is_all_watched,
        )

    def _all_paths(self) -> list[int]:
        """Depth first. A condition waits on the stack, with the values of its true branch, for those of the other."""
        waiting: list[tuple[int, list[int] | None]] = []
        for _ in range(MOST_PATHS):
            script = [(condition, if_true is None) for condition, if_true in waiting]
            values, decisions = self._follow(script)
            waiting += [(condition, None) for condition, _ in decisions[len(script) :]]
            while waiting and (if_true := waiting[-1][1]) is not None:
                condition = waiting.pop()[0]
                values = [either(self._graph, condition, *pair) for pair in zip(if_true, values, strict=True)]
            if not waiting:
                return values
            waiting[-1] = waiting[-1][0], values
        raise NotTraced(
            f"it has more than {MOST_PATHS} paths through its branches, the first{self._tracer.first_branch[1:]}"
        )

    def _follow(self, script: Sequence[Decision]) -> tuple[list[int], list[Decision]]:
        binding, tracer, graph = self._binding, self._tracer, self._graph
        tracer.path = path = Path(graph, script)
        try:
            with tracer.running():
                function = self._sandbox.copy(binding.function)
                values = self._nodes(binding.arguments.call(function, self._inputs()))
        except (Exception, SystemExit, Doomed) as error:
            if not (tracer.refusal or isinstance(error, Doomed) or is_own_error(error)):
                raise NotTraced(
                    _REMEMBERS + place_of_error(error) if self._has_leftovers else described(error)
                ) from None
            values = None
        if tracer.refusal:
            raise NotTraced(tracer.refusal)
        self._looked_at += len(self._sandbox.watches) * bool(script)
        if self._looked_at > _MOST_LOOKED_AT:
            raise NotTraced("it holds too many objects to check them after each of its paths")
        left = self._sandbox.leftovers.replace_with(Symbol(tracer, graph.input(len(binding.names))))
        if left is None or not path.has_kept_to_script:
            raise NotTraced(_REMEMBERS)
        self._has_leftovers |= left
        tracer.can_raise |= values is None
        return values or [graph.constant(math.nan)] * (len(binding.outputs) or 1), path.decisions

    def _inputs(self) -> Any:
        symbols = (Symbol(self._tracer, self._graph.input(row)) for row in range(len(self._binding.names)))
        if not self._binding.arguments.is_packed:
            return symbols
        vector = np.fromiter(symbols, dtype=object).view(Symbols)
        return vector[:, None] if self._takes_rows else vector

    def _nodes(self, result: Any) -> list[int] | None:
        """None for what Python's own call would refuse."""
        try:
            items = self._binding.unpacked(result)
        except ModelError:
            return None
        if any(each is None or is_truth(each) for each in items):
            return None
        return [self._tracer.node(each) for each in items]
