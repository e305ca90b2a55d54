"""The design point and the extreme corner of a region at whose edge g jumps, so that only its sign is a guide."""

import math
from dataclasses import replace

import numpy as np

from fastrel.algorithms.mixed.gaps import has_value
from fastrel.algorithms.mixed.mpp import Mpp, rough_design_point
from fastrel.algorithms.mixed.space import MixedSpace
from fastrel.arrays import Floats
from fastrel.model.model import Part

_ROUNDS = 4  # of moves to a better corner: one is enough if the intervals act independently
_BRACKET, _BISECTIONS = 0.25, 12  # the share by which a rough distance can be out; and so to a part in 10,000


def across_jump(space: MixedSpace, y: Floats, u: Floats, sense: int) -> Mpp | None:
    """From a pair of points at which `sense` times g is negative, as it is not at the origin."""
    case = None
    for _ in range(_ROUNDS):
        if (rough := rough_design_point(space, y, u)) is None:
            break
        outside, inside = (1 - _BRACKET) * rough, (1 + _BRACKET) * rough
        if list(sense * space.at(np.column_stack([outside, inside]), y) < 0) != [False, True]:
            break
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            is_inside = sense * space.at(middle[:, None], y)[0] < 0
            outside, inside = (outside, middle) if is_inside else (middle, inside)
        case = Mpp(y, inside, sense * inside / np.linalg.norm(inside), math.nan)
        if (better := _better_corner(space, y, outside, sense)) is None:
            break
        y, u = better, inside
    return case


def edge_of_gap(space: MixedSpace, y: Floats, u: Floats) -> Mpp | None:
    """The likeliest point without a value, from a pair of points at which g has none."""
    graph = space.model.graph.copy()
    root = graph.apply("sub", has_value(graph, space.model.root), graph.constant(0.5))
    model = replace(space.model, graph=graph, root=root, system=Part("g", root), branches=None)
    return across_jump(MixedSpace(space.run.branch(model)), y, u, 1)


def _better_corner(space: MixedSpace, y: Floats, u: Floats, sense: int) -> Floats | None:
    """Move each interval to an end that takes u into the region: all at once, or else just one."""

    def entering(ys: Floats) -> Floats:
        ys = space.feasible(ys)
        return np.asarray(ys[sense * space.at(np.repeat(u[:, None], len(ys), axis=1), ys) < 0])

    is_moved = np.eye(len(y), dtype=bool)
    moves = entering(np.vstack([np.where(is_moved, end, y) for end in space.region.box]))
    if not len(moves):
        return None
    together = moves[np.abs(moves - y).argmax(axis=0), np.arange(len(y))]
    return np.asarray([*entering(together[None]), *moves][0])
