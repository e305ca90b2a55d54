"""One way through a function's branches."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence

from fastrel.model.graph import COMPARISONS, Graph

Decision = tuple[int, bool]
"""The node of a condition, and how it came out."""
_Range = tuple[float, float]
_IsOrdered = Callable[[int, int], bool]
"""Whether neither of two nodes can be NaN, so that a comparison that is false tells something too."""


class Path:
    """It repeats the outcomes in `script`, and after them takes every condition to be true.

    A condition that earlier ones settle is no decision. So `if x < 1 ... elif x >= 1 ...` has no third way out.
    """

    def __init__(self, graph: Graph, script: Sequence[Decision]) -> None:
        self._graph, self._script = graph, script
        self.decisions: list[Decision] = []
        self._outcomes: dict[int, bool] = {}
        self._ranges: dict[Hashable, _Range] = {}
        self._visits = Counter[Hashable]()

    @property
    def has_kept_to_script(self) -> bool:
        return self.decisions[: len(self._script)] == list(self._script)

    def visit(self, site: Hashable) -> int:
        """Count the decisions at a place in the code."""
        self._visits[site] += 1
        return self._visits[site]

    def known(self, node: int, is_ordered: _IsOrdered) -> bool | None:
        if node in self._outcomes or not (claim := self._claim(node, is_ordered)):
            return self._outcomes.get(node)
        subject, (least, most), holds_within = claim
        lower, upper = self._ranges.get(subject, (-math.inf, math.inf))
        if least <= lower and upper <= most:
            return holds_within
        return not holds_within if upper < least or most < lower else None

    def take(self, node: int, is_ordered: _IsOrdered) -> bool:
        step = len(self.decisions)
        outcome = self._script[step][1] if step < len(self._script) else True
        self.decisions.append((node, outcome))
        self._outcomes[node] = outcome
        if claim := self._claim(node, is_ordered):
            subject, (least, most), holds_within = claim
            lower, upper = self._ranges.get(subject, (-math.inf, math.inf))
            if outcome == holds_within:
                lower, upper = max(lower, least), min(upper, most)
            elif least <= lower:
                lower = math.nextafter(most, math.inf)
            elif upper <= most:
                upper = math.nextafter(least, -math.inf)
            self._ranges[subject] = lower, upper
        return outcome

    def _claim(self, node: int, is_ordered: _IsOrdered) -> tuple[Hashable, _Range, bool] | None:
        """A comparison as a node, or a difference of two, a closed range for it, and its truth within that."""
        graph, holds_within = self._graph, True
        op, args, _ = graph.nodes[node]
        while op == "zero_if_nan" or (op == "sub" and graph.value(args[0]) == 1):
            holds_within ^= op == "sub"
            op, args, _ = graph.nodes[args[-1]]
        if op not in COMPARISONS or not is_ordered(*args):
            return None
        a, b = args
        is_turned = graph.value(a) is not None or (graph.value(b) is None and b < a)
        a, b = (b, a) if is_turned else (a, b)
        subject, edge = ((a, b), 0.0) if (value := graph.value(b)) is None else (a, value)
        far = edge if op == "equal" else math.inf if is_turned else -math.inf
        near = math.nextafter(edge, far) if op == "less" else edge
        return subject, (min(near, far), max(near, far)), holds_within
