"""The mean areas between membership functions of pf with parameters held, and their errors by the jackknife."""

import math
from itertools import combinations, product

import numpy as np

from fastrel.algorithms.fuzzy.alpha_cuts import AlphaCutBounds, AlphaCutOptimiser
from fastrel.algorithms.fuzzy.quadrature import RULES, Rule, areas_between, level_nodes, value_nodes
from fastrel.arrays import Floats

Group = tuple[int, ...]

PARTS = 16  # of the samples, for the jackknife: its error is then itself known to a fifth
_AFFORDABLE_CUTS = 30_000  # a few seconds of searching


class Areas:
    """A quantity is an array: its estimate from all the samples, and then from all but each part in turn."""

    def __init__(self, optimiser: AlphaCutOptimiser, pairs: bool) -> None:
        self._optimiser = optimiser
        singles = range(len(optimiser.numbers))
        groups = [*((k,) for k in singles), *(combinations(singles, 2) if pairs else ())]
        self._rule = self._affordable_rule(groups)
        self._levels, self._level_weights = level_nodes(self._rule.levels)
        self._nodes = [value_nodes(number, self._rule.values) for number in optimiser.numbers]
        located = self._locate(groups)
        ends = {group: optimiser.valued(thetas) for group, thetas in located.items()}
        optimiser.warn(self._levels, ends[()])
        self._cuts = {group: self._replicated(group, ends[group]) for group in ends}
        self.whole = float(np.ptp(self._cuts[()][0], axis=-1) @ self._level_weights)
        self.effective_samples = float(optimiser.estimator.errors(ends[()].all_thetas)[1].min())

    def between(self, outer: Group, inner: Group) -> Floats:
        """The mean area between the functions with `outer` held and with `inner` held, which includes it."""
        first = self._cuts[outer]
        shape = [len(self._nodes[k][0]) if k in outer else 1 for k in inner]
        grouped = first.reshape(len(first), *shape, *first.shape[-2:])
        areas = areas_between(grouped, self._cuts[inner], self._level_weights)
        for k in reversed(inner):
            areas = areas @ self._nodes[k][1]
        return areas

    def error(self, quantity: Floats, size: float | None = None) -> float:
        """By the jackknife, together with the error of the quadrature in a quantity of that `size`."""
        if not self._cuts[()].any():  # the event was never seen
            return math.inf
        sampling = math.sqrt((PARTS - 1) * quantity[1:].var())
        return math.hypot(sampling, self._rule.error * (quantity[0] if size is None else size))

    def _affordable_rule(self, groups: list[Group]) -> Rule:
        def cuts(rule: Rule) -> int:
            sizes = [len(value_nodes(number, rule.values)[0]) for number in self._optimiser.numbers]
            return rule.levels * sum(math.prod(sizes[k] for k in group) for group in groups)

        if self._optimiser.is_nested:
            return RULES[-1]
        if self._optimiser.estimator.is_slow:
            return RULES[2]
        return next((rule for rule in RULES[:2] if cuts(rule) <= _AFFORDABLE_CUTS), RULES[2])

    def _locate(self, groups: list[Group]) -> dict[Group, Floats]:
        """The ends of the cuts with nothing held, and with each group held, once the samples serve the widest."""
        optimiser = self._optimiser
        held = {group: np.array(list(product(*(self._nodes[k][0] for k in group)))) for group in groups}
        located: dict[Group, Floats] = {(): optimiser.settle(self._levels, 1 + sum(map(len, held.values())))}
        for done, (group, values) in enumerate(held.items(), start=1):
            located[group] = optimiser.locate(self._levels, group, values)
            optimiser.run.progress.update(done, len(groups), "sets of cuts")
        if widest := [np.concatenate(located[group][:, -1]) for group in groups if len(group) == 1]:
            optimiser.refine(np.unique(np.vstack(widest), axis=0))
        return located

    def _replicated(self, group: Group, ends: AlphaCutBounds) -> Floats:
        """The cuts as a quantity, with an axis for each held parameter."""
        parts = self._optimiser.estimator.parts(ends.all_thetas).reshape(PARTS, *ends.probabilities.shape)
        without_each = (parts.sum(axis=0) - parts) / (PARTS - 1)
        cuts = np.concatenate([ends.probabilities[None], without_each]).clip(max=1)
        return np.reshape(cuts, (1 + PARTS, *(len(self._nodes[k][0]) for k in group), len(self._levels), 2))
