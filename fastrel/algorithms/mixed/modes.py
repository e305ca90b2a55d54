"""Each failure mode as a mixed problem of its own, in the variables that it depends on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastrel.algorithms.mixed.mpp import Mpp
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.errors import InputError
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint, Model
from fastrel.model.switches import tree

_INSIDE = 1e-6  # of a condition's spread: enough to be past its switch, in spite of rounding
_SPREAD_POINTS = 4  # only the order of magnitude of that spread matters


class ModeSpace(MixedSpace):
    """The mode's conditions on y alone are constraints here. Without a random part, it `is_certain` within them."""

    def __init__(self, whole: MixedSpace, model: Model, is_certain: bool) -> None:
        super().__init__(whole.run.branch(model))
        self._whole, self.is_certain = whole, is_certain
        self.is_conditional = len(model.constraints) > len(whole.region.constraints)
        self.y_rows = [whole.y_names.index(name) for name in self.y_names]

    def lifted_u(self, u: Floats) -> Floats:
        """The likeliest point of the whole space with those values. Lengths and angles are kept."""
        z, whole = self.x_transform.likeliest_z(u), self._whole
        return whole.x_transform.decorrelate(np.array([z[name] for name in whole.x_names]))

    def lifted_y(self, y: Floats, others: Floats | None = None) -> Floats:
        lifted = (self._whole.centre if others is None else others).copy()
        lifted[self.y_rows] = y
        return lifted

    def lifted(self, case: Mpp) -> Mpp:
        return Mpp(self.lifted_y(case.y), self.lifted_u(case.u), self.lifted_u(case.normal), case.slope)


def mode_spaces(whole: MixedSpace, sense: int) -> Iterator[ModeSpace]:
    """The ways for `sense` times g to be negative, if there are several. Each has the sign of g."""
    graph = whole.model.graph.copy()
    root = whole.model.root if sense > 0 else graph.apply("neg", whole.model.root)
    run = whole.run.branch(replace(whole.model, graph=graph, root=root))
    modes = run.modes()
    whole.run.relay(run.warnings)
    for mode in modes if len(modes) > 1 else ():
        model = run.model.in_mode(mode)
        graph, random, conditions = model.graph, list[int](), list[int]()
        for leaf in tree(graph, model.root, ("max",))[1]:
            (conditions if _names(model, [leaf]).isdisjoint(whole.x_names) else random).append(leaf)
        root = graph.join("max", random or conditions)
        # A negative constant, as in `where(..., -1, ...)`, holds for every y.
        conditions = [leaf for leaf in conditions if (graph.value(leaf) or 0) >= 0]
        constraints = [*model.constraints, *(_strictly(whole, model, leaf) for leaf in conditions)]
        root = root if sense > 0 else graph.apply("neg", root)
        model = _narrowed(replace(model, root=root, constraints=tuple(constraints)))
        if space := _if_possible(whole, model, is_certain=not random):
            yield space


def _if_possible(whole: MixedSpace, model: Model, is_certain: bool) -> ModeSpace | None:
    """None if no y meets the mode's conditions."""
    try:
        space = ModeSpace(whole, model, is_certain)
        return space if not space.is_conditional or space.centre.size else None
    except InputError:
        if len(model.constraints) == len(whole.region.constraints):
            raise
        return None


def _names(model: Model, roots: list[int]) -> set[str]:
    return {model.names[row] for row in model.graph.rows_read(roots)}


def _strictly(whole: MixedSpace, model: Model, margin: int) -> Constraint:
    """That a function of y is below zero, and not just at it."""
    graph, inputs = model.graph, np.zeros((len(model.names), _SPREAD_POINTS))
    inputs[[model.names.index(name) for name in whole.y_names]] = whole.region.scattered(_SPREAD_POINTS)
    values = whole.run.evaluate(tape_of(graph, [margin]), inputs)
    spread = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
    return Constraint("", graph.apply("add", margin, graph.constant(_INSIDE * spread or 1e-300)), False)


def _narrowed(model: Model) -> Model:
    """Without the variables that it does not use, but for one of each kind."""
    used = _names(model, [model.root, *(each.node for each in model.constraints)])
    used |= {names[0] for names in (model.random_names, model.interval_names) if used.isdisjoint(names)}
    graph, names = Graph(), tuple(name for name in model.names if name in used)
    root, constraints = model.add_to(graph, {name: graph.input(row) for row, name in enumerate(names)})
    return replace(model, graph=graph, root=root, names=names, constraints=constraints)
