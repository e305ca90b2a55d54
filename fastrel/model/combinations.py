"""Which settings of a graph's switches make its separate ways to fall below zero.

A switch that takes the least of its branches gives a way for each of them, if a low value of it leads to failure.
One that takes the greatest then needs them all low at once, and stays free. A comparison gives a way for each outcome.
"""

from collections.abc import Iterable, Sequence
from itertools import chain, product

from fastrel.model.switches import Setting, Switches

Settings = frozenset[Setting]
FREE: Settings = frozenset()

# Combinations multiply, so they are listed only up to so many, or to so many for each branch in the graph.
_MOST_COMBINATIONS, _FOR_EACH_BRANCH = 256, 4
_MOST_WORK = 10**7  # settings that are merged: about a second
_CLASHES = 16  # pairs that are tried for each one kept, since two sources may share their switches


class _TooMany(Exception):
    pass


class Combinations:
    """`of(root)` is None where there are too many to list."""

    def __init__(self, switches: Switches, roots: Sequence[int]) -> None:
        self._switches, self._graph, self._work = switches, switches.graph, 0
        branches = sum(len(each.branches) for each in switches.values())
        self._most = max(_MOST_COMBINATIONS, _FOR_EACH_BRANCH * branches)
        self._ways: dict[tuple[int, int], list[Settings] | None] = {}
        """For a node and +1, the ways in which it is low; for -1, those in which it is high."""
        self._outcomes: dict[int, dict[Settings, float]] = {}
        """The values of a node that is made only of comparisons, such as an "and"."""

        order = switches.order(roots) if switches else []
        wanted = {root: {1} for root in roots}
        for index in reversed(order):
            for node, direction in switches.sources(index):
                signs = {sign * direction for sign in wanted[index]} if direction else (1, -1)
                wanted.setdefault(node, set()).update(signs)
        self._switched = set(switches)
        for index in order:
            if index in switches or not self._switched.isdisjoint(self._graph.nodes[index].args):
                self._switched.add(index)
                self._add(index, wanted[index])

    def of(self, root: int) -> list[Settings] | None:
        return self._ways.get((root, 1), [FREE])

    def one_at_a_time(self, roots: Sequence[int]) -> list[tuple[int, Settings]]:
        """Each root as it is, and each branch below them once, with the fewest settings that bring it into play."""
        routes = {root: (root, FREE) for root in roots}
        found = list(routes.values())
        for index in reversed(self._switches.order(roots)):
            if index not in routes:
                continue
            (root, route), (op, args, _) = routes[index], self._graph.nodes[index]
            steps = [(node, FREE) for node, _ in self._switches.sources(index)]
            ways: list[Settings] = []
            if index in self._outcomes:
                ways, steps = list(self._outcomes[index]), []
            elif switch := self._switches.get(index):
                settings = [frozenset([(index, k)]) for k in range(len(switch.branches))]
                if switch.margin is not None or (index, switch.sign) in self._ways:
                    ways = settings
                    steps = (
                        steps if switch.margin is not None else list(zip(switch.branches, ways, strict=True))
                    )
            elif op == "where" and args[0] in self._outcomes:
                outcomes = self._outcomes[args[0]].items()
                steps = [steps[0], *((args[1 if value else 2], way) for way, value in outcomes)]
            found += [(root, route | way) for way in ways if _agree(route | way)]
            for node, step in steps:
                known = routes.get(node)
                if _agree(route | step) and (known is None or len(route | step) < len(known[1])):
                    routes[node] = root, route | step
        return list(dict.fromkeys(found))

    def _add(self, index: int, signs: Iterable[int]) -> None:
        try:
            if outcomes := self._outcomes_of(index):
                self._outcomes[index] = outcomes
        except _TooMany:
            outcomes = None
        for sign in signs:
            try:
                self._ways[index, sign] = list(outcomes) if outcomes else self._ways_of(index, sign)
            except _TooMany:
                self._ways[index, sign] = None

    def _outcomes_of(self, index: int) -> dict[Settings, float] | None:
        graph, switch = self._graph, self._switches.get(index)
        if switch and switch.margin is not None:
            ways = [
                self._joined([frozenset([(index, k)])], self._known(switch.margin, 2 * k - 1)) for k in (0, 1)
            ]
            return {way: k for k in (0, 1) for way in ways[k]}
        nodes = [node for node, _ in self._switches.sources(index)]
        op = graph.nodes[index].op
        if op in ("where", "call", "table", "abs"):
            return None
        if not all(node in self._outcomes or graph.value(node) is not None for node in nodes):
            return None
        first, *others = (self._outcomes.get(node) or {FREE: graph.nodes[node].item} for node in nodes)
        if not others:
            return {way: self._value(op, value) for way, value in first.items()}
        for other in others:
            first = self._paired(op, first, other)
        return first

    def _paired(
        self, op: str, first: dict[Settings, float], second: dict[Settings, float]
    ) -> dict[Settings, float]:
        """One side alone where it decides the value, as a false one does in an "and"."""
        if len(first) * len(second) > self._most:
            raise _TooMany
        a_values, b_values = set(first.values()), set(second.values())
        values = {(a, b): self._value(op, a, b) for a in a_values for b in b_values}
        paired = {}
        for (a_way, a), (b_way, b) in product(first.items(), second.items()):
            if len(b_values) > 1 and all(values[a, other] == values[a, b] for other in b_values):
                paired[a_way] = values[a, b]
            elif len(a_values) > 1 and all(values[other, b] == values[a, b] for other in a_values):
                paired[b_way] = values[a, b]
            elif _agree(a_way | b_way):
                paired[a_way | b_way] = values[a, b]
        return paired

    def _value(self, op: str, *values: float) -> float:
        graph = self._graph
        return float(graph.nodes[graph.apply(op, *map(graph.constant, values))].item)

    def _ways_of(self, index: int, sign: int) -> list[Settings]:
        (op, args, _), switch = self._graph.nodes[index], self._switches.get(index)
        if switch and switch.margin is not None:  # its outcomes were too many
            raise _TooMany
        if switch and switch.sign == sign:
            cases = [(frozenset([(index, k)]), node) for k, node in enumerate(switch.branches)]
        elif op == "where" and args[0] in self._outcomes:
            cases = [(way, args[1 if value else 2]) for way, value in self._outcomes[args[0]].items()]
        else:
            ways = [FREE]
            for node, direction in self._switches.sources(index):
                if node in self._switched:
                    ways = self._joined(ways, self._known(node, sign * direction))
            return ways
        return self._listed(
            chain.from_iterable(self._joined([way], self._known(node, sign)) for way, node in cases)
        )

    def _known(self, node: int, sign: int) -> list[Settings]:
        """With a `sign` of 0, the ways of both."""
        if not sign:
            low, high = self._known(node, 1), self._known(node, -1)
            return low if low == high else self._listed(low + high)
        if (ways := self._ways.get((node, sign), [FREE])) is None:
            raise _TooMany
        return ways

    def _joined(self, first: list[Settings], second: list[Settings]) -> list[Settings]:
        if first == [FREE] or second == [FREE] or first == second:
            return second if first == [FREE] else first
        if len(first) * len(second) > _CLASHES * self._most:
            raise _TooMany
        self._work += len(second) * sum(map(len, first)) + len(first) * sum(map(len, second))
        if self._work > _MOST_WORK:
            raise _TooMany
        return self._listed(filter(_agree, (a | b for a, b in product(first, second))))

    def _listed(self, ways: Iterable[Settings]) -> list[Settings]:
        if len(distinct := list(dict.fromkeys(ways))) > self._most:
            raise _TooMany
        return distinct


def _agree(settings: Settings) -> bool:
    return len(dict(settings)) == len(settings)
