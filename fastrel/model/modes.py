"""A limit state's failure modes: its parts, and the branches of its min, max, abs and comparisons."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrel.model.combinations import FREE, Combinations, Settings
from fastrel.model.graph import Graph
from fastrel.model.switches import Switches, tree


def parts(graph: Graph, root: int) -> list[int]:
    """The leaves of the tree of min and max at the root. Scaling one changes no sample's fate."""
    return sorted(tree(graph, root, ("min", "max"))[1])


def scale_parts(graph: Graph, root: int, factors: Mapping[int, float]) -> dict[int, int]:
    """The scaled copy of each node of that tree."""
    copies = {part: graph.apply("mul", part, graph.constant(factor)) for part, factor in factors.items()}
    for index in sorted(tree(graph, root, ("min", "max"))[0]):
        op, args, _ = graph.nodes[index]
        copies[index] = graph.apply(op, *(copies[arg] for arg in args))
    return copies


class Mode(NamedTuple):
    """The node `top`, with some of the switches below it held on one branch."""

    top: int
    settings: Settings = FREE


class FailureModes:
    """Smoother functions, one of which is negative wherever a root is. They add their nodes to the graph.

    A search on g follows whichever governs at its start, and a search on each mode finds them all. A mode is
    negative only where its comparisons come out as it holds them. It can still be negative where g is not, as in
    `r - s*max(a, b)` with s < 0, so confirm on g what a mode leads to.

    If the switches combine in too many ways, each branch still has a mode, but `is_complete` is False.
    """

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        tops = [[top for top in tree(graph, root, ("min",))[1] if graph.value(top) is None] for root in roots]
        distinct = list(dict.fromkeys(top for each in tops for top in each))
        self.graph, self._switches = graph, Switches(graph, distinct)
        combinations = Combinations(self._switches, distinct)
        ways = {top: combinations.of(top) or [] for top in distinct}
        crowded = [top for top in distinct if not ways[top]]
        for top, settings in combinations.one_at_a_time(crowded):
            ways[top].append(settings)
        self.is_complete = not crowded
        self.of_roots = [
            [Mode(top, settings) for top in each for settings in ways[top]] or [Mode(root)]
            for root, each in zip(roots, tops, strict=True)
        ]

    def node(self, mode: Mode) -> int:
        """The mode as a function by itself: the greatest of its value and of its comparisons' margins."""
        graph, switches, held = self.graph, self._switches, dict(mode.settings)
        if not held:
            return mode.top

        def branch(index: int, sources: list[int]) -> int | None:
            if index not in held:
                return None
            return sources[0] if switches[index].margin is None else switches[index].branches[held[index]]

        conditions = [
            (node, k) for index, k in sorted(held.items()) if (node := switches[index].margin) is not None
        ]
        roots = [mode.top, *(margin for margin, _ in conditions)]
        copies = switches.rebuilt(roots, lambda index: self._sources(index, held), branch)
        margins = [copies[margin] if k else graph.apply("neg", copies[margin]) for margin, k in conditions]
        return graph.join("max", [copies[mode.top], *margins])

    def entry(self, mode: Mode) -> Mode:
        """One that is negative just where the switches, left to themselves, take this mode's branches."""
        graph, margins = self.graph, []
        for index, k in sorted(mode.settings):
            branches, sign, margin = self._switches[index]
            if margin is None:
                rival = graph.join("min" if sign > 0 else "max", [*branches[:k], *branches[k + 1 :]])
                margins.append(graph.apply("sub", *(branches[k], rival)[::sign]))
            else:
                margins.append(margin if k else graph.apply("neg", margin))
        return Mode(graph.join("max", margins))

    def rows(self, mode: Mode) -> list[int]:
        """The inputs that it depends on."""
        held = dict(mode.settings)
        order = self._switches.order([mode.top, *held], lambda index: self._sources(index, held))
        return sorted(node.item for index in order if (node := self.graph.nodes[index]).op == "input")

    def margins(self, modes: Sequence[Mode]) -> list[int]:
        """Those of the comparisons that any of the modes holds."""
        margins = (self._switches[index].margin for index in _held(modes))
        return [margin for margin in margins if margin is not None]

    def selectable(
        self, whole: int, modes: Sequence[Mode], row: int, factors: Mapping[int, float]
    ) -> tuple[int, NDArray[np.int32]]:
        """One node for all the modes, and a column for each: the inputs, from `row` on, that select it.

        A last column selects `whole`. `factors` bring the tops and the margins to one scale.
        """
        graph, switches = self.graph, self._switches
        tops = {top: number for number, top in enumerate(dict.fromkeys(mode.top for mode in modes))}
        rows = {index: number for number, index in enumerate(_held(modes), start=1)}
        table = np.full((1 + len(rows), len(modes) + 1), -1, dtype=np.int32)
        for column, mode in enumerate(modes):
            table[0, column] = tops[mode.top]
            for index, k in mode.settings:
                table[rows[index], column] = k

        def chosen(selector: int, choices: Sequence[int], otherwise: int) -> int:
            for k, choice in enumerate(choices):
                is_chosen = graph.apply("equal", graph.input(row + selector), graph.constant(k))
                otherwise = graph.apply("where", is_chosen, choice, otherwise)
            return otherwise

        def scaled(node: int, copy: int) -> int:
            return graph.apply("mul", copy, graph.constant(factors.get(node, 1.0)))

        margins = []

        def branch(index: int, sources: list[int]) -> int | None:
            if index not in rows:
                return None
            switch = switches[index]
            if switch.margin is not None:
                margin = scaled(switch.margin, sources[0])
                margins.append(
                    chosen(rows[index], [graph.apply("neg", margin), margin], graph.constant(-math.inf))
                )
            choices = sources if switch.margin is None else switch.branches
            return chosen(rows[index], choices, switches.free(index, sources))

        copies = switches.rebuilt(list(tops), lambda index: self._sources(index, {}), branch)
        selected = chosen(0, [scaled(top, copies[top]) for top in tops], whole)
        return graph.join("max", [selected, *margins]), table

    def _sources(self, index: int, held: Mapping[int, int]) -> list[int]:
        if index in held and self._switches[index].margin is None:
            return [self._switches[index].branches[held[index]]]
        return [node for node, _ in self._switches.sources(index)]


def _held(modes: Sequence[Mode]) -> list[int]:
    return sorted({index for mode in modes for index, _ in mode.settings})
