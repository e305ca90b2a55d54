"""Whether a function has a finite value throughout a region, and if it has not, why."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fastrel.algorithms.intervals.region import MISS, Region
from fastrel.arrays import Floats
from fastrel.core.effort import ByEffort
from fastrel.errors import UndefinedError, named_values, shown
from fastrel.kernels.ranges import LEAST, Found
from fastrel.model.assemble import tape_of
from fastrel.model.graph import Graph
from fastrel.model.model import Constraint
from fastrel.model.objective import ranges_of
from fastrel.model.singularities import (
    Indeterminate,
    Singularity,
    indeterminates_of,
    singularities_of,
    with_rounding,
)

_WORK = 0.1  # of a full search: only a sign is wanted
_PROBES = ByEffort(256, 16)  # points at which constraints that can only be called must have a value
_BESIDE = 1e-8  # as a share of the box: near a pole, yet clear of the rounding of its place
_SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}


class Domain(NamedTuple):
    """`root` equals g, and keeps a value where rounding alone takes an argument out of its domain."""

    root: int
    can_prove: bool


def check_domain(region: Region, root: int) -> Domain:
    """Raise an UndefinedError if a formula has no finite value at some feasible point."""
    graph = region.graph
    _check_constraints(region)
    if _has_call(region, root):
        return Domain(root, False)
    grazed, can_prove = {}, True
    for singularity in _possible(region, singularities_of(graph, root)):
        if singularity.is_pole:
            can_prove &= _check_pole(region, root, singularity)
        elif (edge := _check_edge(region, root, singularity, "g")) == "crossed":
            can_prove = False
        else:
            grazed[singularity.node] = singularity
            can_prove &= edge == "kept"
    ranges = ranges_of(graph, graph.needed_by([root]), region.box)
    for indeterminate in indeterminates_of(graph, root, ranges):
        can_prove &= _check_indeterminate(region, root, indeterminate)
    return Domain(_clamped(graph, root, grazed) if grazed else root, can_prove)


def within_domains(region: Region) -> Region:
    """For a search beyond the intervals: a point at which a constraint has no value does not meet it."""
    graph = region.graph
    edges = (edge for constraint in region.constraints for edge in _edges(graph, constraint.node))
    guards = [Constraint("", graph.apply("neg", _where_reached(graph, e, e.margin)), False) for e in edges]
    return region.with_constraints([*region.constraints, *guards])


def beside_poles(region: Region, root: int) -> Iterator[Floats]:
    """Points on either side of each pole of a formula, for a search to start from."""
    poles = [each for each in singularities_of(region.graph, root) if each.is_pole]
    for singularity in _possible(region, poles):
        point = _pole(region, singularity)
        if point is not None:
            move = _BESIDE * (region.scattered(1)[:, 0] - region.box[0])
            yield from np.clip([point - move, point + move], *region.box)


def _has_call(region: Region, *roots: int) -> bool:
    needed = region.graph.needed_by([*roots, *(constraint.node for constraint in region.constraints)])
    return any(region.graph.nodes[index].op == "call" for index in needed)


def _edges(graph: Graph, root: int) -> list[Singularity]:
    return [singularity for singularity in singularities_of(graph, root) if not singularity.is_pole]


def _where_reached(graph: Graph, singularity: Singularity, margin: int) -> int:
    return graph.apply("where", singularity.reached, margin, graph.constant(1))


def _check_constraints(region: Region) -> None:
    """Each must have a value wherever the others hold. A pole is no fault: either side of it is decided."""
    if _has_call(region):
        _sample_constraints(region)
        return
    edges = {each: list(_possible(region, _edges(region.graph, each.node))) for each in region.constraints}
    sound = [each for each in edges if not edges[each]]
    # One constraint may guard another, in any order, once it is itself known to be sound.
    while pending := [each for each in edges if each not in sound]:
        faults = []
        for constraint in pending:
            try:
                for singularity in edges[constraint]:
                    within = region.with_constraints(sound[:])
                    _check_edge(within, constraint.node, singularity, _named(constraint))
                sound.append(constraint)
            except UndefinedError as fault:
                faults.append(fault)
        if len(faults) == len(pending):
            raise faults[0]


def _sample_constraints(region: Region) -> None:
    points = region.scattered(_PROBES[region.run.effort])
    values = region.run.evaluate(tape_of(region.graph, [each.node for each in region.constraints]), points)
    is_ruled_out = (np.where(region.is_equality[:, None], np.abs(values), values) > 0).any(axis=0)
    for row, column in np.argwhere(np.isnan(values) & ~is_ruled_out):
        region.refuse("undefined", "it has no value", points[:, column], _named(region.constraints[row]))


def _named(constraint: Constraint) -> str:
    return f"The constraint {shown(constraint.text)}"


def _possible(region: Region, singularities: list[Singularity]) -> Iterator[Singularity]:
    """Those that plain interval arithmetic does not rule out."""
    ranges = ranges_of(region.graph, [singularity.margin for singularity in singularities], region.box)
    for singularity in singularities:
        lower, upper = ranges[singularity.margin]
        if lower <= 0 <= upper if singularity.is_pole else lower < 0:
            yield singularity


def _meeting(region: Region, conditions: list[Constraint], reached: int) -> Found:
    """A search for a feasible point that meets the conditions. A bound of zero proves that there is none."""
    graph = region.graph
    is_reached = Constraint("", graph.apply("sub", graph.constant(0.5), reached), False)
    within = region.with_constraints([*region.constraints, *conditions, is_reached])
    return within.find(within.objective(graph.constant(-1)), work=_WORK, sides=LEAST, sign_only=True)


def _pole(region: Region, singularity: Singularity) -> Floats | None:
    """A feasible point at the pole, if one is found."""
    found = _meeting(region, [Constraint("", singularity.margin, True)], singularity.reached)
    return found.points[0, 0] if np.isfinite(found.values[0, 0]) else None


def _check_pole(region: Region, root: int, singularity: Singularity) -> bool:
    """Whether g's value at the pole is one that interval arithmetic follows. The sign of a zero can make it another."""
    point = _pole(region, singularity)
    if point is None:
        return True
    graph, objective = region.graph, region.objective(root)
    around = np.clip(point + np.outer([-_BESIDE, _BESIDE], region.span), *region.box)
    value, ends = objective.tape(point[:, None])[0, 0], objective.enclose(around[None])[0][0, 0]
    # A guard may keep g away from the pole, or a function such as atan may tame it.
    is_guarded = graph.value(singularity.reached) is None
    if not (np.isfinite(value) and (is_guarded or np.isfinite(ends).all())):
        region.refuse("unbounded or undefined", f"it takes {singularity.cause}", point)
    if not ends[0] <= value <= ends[1]:
        _doubt(
            region, f"g takes {singularity.cause} at {named_values(region.names, point)}, and jumps there."
        )
    return bool(ends[0] <= value <= ends[1])


def _check_indeterminate(region: Region, root: int, indeterminate: Indeterminate) -> bool:
    """Whether it is proved not to occur."""
    found = _meeting(region, indeterminate.conditions, indeterminate.reached)
    if found.bounds[0, 0] >= 0:
        return True
    if np.isfinite(found.values[0, 0]):
        _refuse_if_undefined(region, root, indeterminate.cause, found.points[0, 0], "g")
    _doubt(region, f"g may take {indeterminate.cause}: that was neither seen nor ruled out.")
    return False


def _check_edge(
    region: Region, root: int, singularity: Singularity, subject: str
) -> Literal["kept", "unproved", "crossed"]:
    """Whether the argument stays within the domain, but for rounding.

    It is "crossed" only if the function makes something of the NaN, which interval arithmetic cannot follow.
    """
    graph = region.graph

    def least(margin: int, *, sign_only: bool) -> Found:
        objective = region.objective(_where_reached(graph, singularity, margin))
        return region.find(objective, work=_WORK, sides=LEAST, sign_only=sign_only)

    def is_fault(found: Found) -> bool:
        return bool(found.values[0, 0] < 0) and _is_beyond_rounding(region, singularity, found.points[0, 0])

    if (
        _is_a_constraint(region, singularity.margin)
        or least(singularity.margin, sign_only=True).bounds[0, 0] >= 0
    ):
        return "kept"
    if not is_fault(found := least(singularity.margin, sign_only=False)):
        found = least(with_rounding(graph, singularity.margin), sign_only=True)
        if found.bounds[0, 0] >= 0:
            return "kept"
        if not is_fault(found):
            _doubt(region, f"{subject} may take {singularity.cause}: that was neither seen nor ruled out.")
            return "unproved"
    _refuse_if_undefined(region, root, singularity.cause, found.points[0, 0], subject)
    return "crossed"


def _refuse_if_undefined(region: Region, root: int, cause: str, point: Floats, subject: str) -> None:
    if not np.isfinite(tape_of(region.graph, [root])(point[:, None])[0, 0]):
        region.refuse("undefined", f"it takes {cause}", point, subject)


def _doubt(region: Region, text: str) -> None:
    region.run.warn("domain_unproved", text)


def _is_a_constraint(region: Region, margin: int) -> bool:
    """Whether one says just that `margin` is not negative, which boxes along a curve are slow to prove."""
    graph = region.graph
    return any(_cancels(graph, graph.apply("add", margin, each.node)) for each in region.constraints)


def _cancels(graph: Graph, root: int) -> bool:
    """Whether the terms of a sum add up to zero, in whatever order they are written."""
    counts = Counter({root: 1})
    for index in reversed(graph.needed_by([root])):
        op, args, item = graph.nodes[index]
        if op in _SIGNS:
            count = counts.pop(index, 0)
            for arg, sign in zip(args, _SIGNS[op], strict=True):
                counts[arg] += sign * count
        elif op == "constant" and item == 0:
            del counts[index]
    return not any(counts.values())


def _is_beyond_rounding(region: Region, singularity: Singularity, point: Floats) -> bool:
    reach = 8 * np.spacing(np.abs(point)) + MISS * region.span * bool(region.constraints)
    ranges, _ = region.objective(singularity.margin).enclose(np.array([[point - reach, point + reach]]))
    return bool(ranges[0, 0, 1] < 0)


def _clamped(graph: Graph, root: int, singularities: dict[int, Singularity]) -> int:
    copies: dict[int, int] = {}
    for index in graph.needed_by([root]):
        op, args, item = graph.nodes[index]
        new = [copies[arg] for arg in args]
        if index in singularities:
            for clamp, limit in zip(("max", "min"), singularities[index].domain, strict=True):
                new[0] = graph.apply(clamp, new[0], graph.constant(limit))
        copies[index] = graph.apply(op, *new, item=item) if args else index
    return copies[root]
